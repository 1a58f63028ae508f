"""The model of `acquisition="auto"`: warped outcomes, shrunk lengthscales and learnt noise."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from botorch.models import SingleTaskGP
from gpytorch.constraints import Positive
from gpytorch.kernels import Kernel
from gpytorch.likelihoods import GaussianLikelihood
from scipy.special import ndtri
from torch import Tensor

from botorch_ilp.blas import one_blas_thread
from botorch_ilp.kernels import pair_differences
from botorch_ilp.loop.shrunk_ard import correlation, fit_shrunk_ard
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.kernel import KernelTerm
from botorch_ilp.reading.kernels import register_kernel

# Outcomes are rounded to this many decimals of their spread, so that their unit breaks no ties.
_DECIMALS = 7


def warped(y: Floats, is_noisy: bool) -> Floats:
    """Standardised, with the worse half raised to normal quantiles of its ranks where it is below.

    A few very bad outcomes would otherwise set the scale. Noise would be bent too, so noisy
    outcomes are left as they are.
    """
    y = y - np.median(y)
    y = np.round(y / (y.std() or 1.0), _DECIMALS)
    if not is_noisy:
        _, inverse, counts = np.unique(y, return_inverse=True, return_counts=True)
        quantiles = ndtri((counts.cumsum() - counts / 2) / len(y))[inverse]
        spread = np.sqrt(np.mean(y[y >= 0] ** 2)) or 1.0
        y = np.where(y < 0, np.maximum(y, spread * quantiles), y)
    return (y - y.mean()) / (y.std() or 1.0)


@one_blas_thread()
def fit_auto_gp(X: Floats, y: Floats, bounds: Floats, categorical: Sequence[int]) -> SingleTaskGP:
    is_categorical, widths = np.isin(np.arange(X.shape[1]), categorical), bounds[1] - bounds[0]
    fit = fit_shrunk_ard((X - bounds[0]) / widths, y, is_categorical)
    kernel = _FittedKernel(
        fit.weights * ~is_categorical / widths**2, fit.weights * is_categorical, fit.scale
    )
    model = SingleTaskGP(
        torch.tensor(X),
        torch.tensor(y[:, None]),
        likelihood=GaussianLikelihood(noise_constraint=Positive(transform=None)),
        covar_module=kernel,
        outcome_transform=None,
    )
    with torch.no_grad():
        model.likelihood.raw_noise.fill_(fit.scale * fit.noise)
        model.mean_module.raw_constant.fill_(fit.mean)
    return model.eval()


class _FittedKernel(Kernel):
    """`scale * correlation(q)`, with the weights of a `KernelTerm`. It has no gradient."""

    def __init__(self, squared: Floats, mismatch: Floats, scale: float) -> None:
        super().__init__()
        self.term = KernelTerm(correlation, squared, mismatch, scale=scale)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        term, gaps = self.term, pair_differences(x1, x2, diag)
        q = gaps.square() @ gaps.new_tensor(term.squared)
        if np.any(term.mismatch):
            q += (gaps != 0).to(gaps) @ gaps.new_tensor(term.mismatch)
        return term.scale * torch.from_numpy(correlation(q.numpy()))


@register_kernel(_FittedKernel)
def _read_fitted(kernel: _FittedKernel, d: int) -> KernelTerm:
    return kernel.term
