"""The model of `acquisition="auto"`: warped outcomes, shrunk lengthscales and learnt noise."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from botorch.exceptions import InputDataWarning
from botorch.models import SingleTaskGP
from gpytorch.constraints import Positive
from gpytorch.kernels import Kernel
from gpytorch.likelihoods import GaussianLikelihood
from scipy.special import ndtri
from torch import Tensor

from botorch_ilp.blas import one_blas_thread
from botorch_ilp.kernels import pair_differences
from botorch_ilp.lazy import cached_property
from botorch_ilp.loop import shrunk_ard
from botorch_ilp.loop.plan import Plan
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.gp.kernel import KernelTerm, PlacedTerm, decay
from botorch_ilp.problem.gp.process import cholesky, inverse_factor
from botorch_ilp.quiet import ignoring
from botorch_ilp.reading.kernels import register_kernel

# Outcomes are rounded to this many decimals of their spread, so that their unit breaks no ties.
_DECIMALS = 7


def warped(y: Floats, is_noisy: bool, is_continuous: bool) -> Floats:
    """Standardised, with the worse half raised to the normal quantiles of its ranks.

    Otherwise a few very bad outcomes would set the scale. On a grid, all are then drawn half way to
    their quantiles. On a continuous column that would turn a peak into a spike as points gather on
    it, so they are drawn half way back instead. Noise would be bent too, so noisy outcomes keep
    their shape.
    """
    y = np.round(standardised(y), _DECIMALS)
    if is_noisy:
        return y
    _, inverse, counts = np.unique(y, return_inverse=True, return_counts=True)
    quantiles, y = ndtri((counts.cumsum() - counts / 2) / len(y))[inverse], y - np.median(y)
    spread = np.sqrt(np.mean(y[y >= 0] ** 2)) or 1.0
    raised = np.where(y < 0, np.maximum(y, spread * quantiles), y)
    return standardised(standardised(raised) + (standardised(y) if is_continuous else quantiles))


def standardised(y: Floats) -> Floats:
    return (y - y.mean()) / y.std() if np.ptp(y) else np.zeros(len(y))


@dataclass(frozen=True, eq=False)
class AutoFit:
    """A GP that is fitted to the standardised outcomes `y` at the `n x d` points `X`.

    Attributes:
        term: Its kernel.
        mean: Its prior mean.
        noise: The variance of a measurement's noise.
    """

    X: Floats
    y: Floats
    term: KernelTerm
    mean: float
    noise: float

    @classmethod
    @one_blas_thread()
    def of(cls, X: Floats, y: Floats, plan: Plan) -> "AutoFit":
        """On a continuous column, an exponential kernel would be too sure between observations."""
        low, high = plan.bounds
        widths = high - low
        is_categorical = np.isin(np.arange(plan.d), plan.categorical)
        shape = shrunk_ard.MATERN if plan.grid.continuous else shrunk_ard.EXPONENTIAL
        categories = plan.grid.sizes * is_categorical
        fit = shrunk_ard.fit_shrunk_ard((X - low) / widths, y, categories, shape)
        squared = fit.weights * ~is_categorical / widths**2
        mismatch = fit.weights * is_categorical
        term = KernelTerm(shape.profile, squared, mismatch, scale=fit.scale)
        return cls(X, y, term, fit.mean, fit.scale * fit.noise)

    def model(self) -> SingleTaskGP:
        with ignoring(InputDataWarning):  # Of equal outcomes, or of points outside the unit cube.
            model = SingleTaskGP(
                torch.tensor(self.X),
                torch.tensor(self.y[:, None]),
                likelihood=GaussianLikelihood(noise_constraint=Positive(transform=None)),
                covar_module=_FittedKernel(self.term),
                outcome_transform=None,
            )
        with torch.no_grad():
            model.likelihood.raw_noise.fill_(self.noise)
            model.mean_module.raw_constant.fill_(self.mean)
        return model.eval()

    @one_blas_thread()
    def posterior(self, X: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance at each of `k x d` points, without the noise."""
        whitened = self._kernel(X) @ self._whitening.T  # k x n
        mean = self.mean + whitened @ (self._whitening @ (self.y - self.mean))
        return mean, (self.term.scale - (whitened**2).sum(axis=1)).clip(min=0)

    @one_blas_thread()
    def left_out_means(self) -> Floats:
        """Each outcome's mean given all the others (Rasmussen and Williams, 2006, Eq. 5.12)."""
        weights = self._whitening.T @ (self._whitening @ (self.y - self.mean))
        return self.y - weights / (self._whitening**2).sum(axis=0)

    @cached_property
    def _whitening(self) -> Floats:
        """`W`, such that `W^T W` is the inverse of the outcomes' covariance."""
        return inverse_factor(cholesky(self._kernel(self.X) + self.noise * np.eye(len(self.X))))

    def _kernel(self, X: Floats) -> Floats:
        d = self.X.shape[1]
        return PlacedTerm.on_columns(self.term, np.arange(d), d).between(X, self.X)


class _FittedKernel(Kernel):
    """An exponential or Matérn 5/2 `term`."""

    def __init__(self, term: KernelTerm) -> None:
        super().__init__()
        self.term = term

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        term, gaps = self.term, pair_differences(x1, x2, diag)
        q = gaps.square() @ gaps.new_tensor(term.squared)
        if np.any(term.mismatch):
            q += (gaps != 0).to(gaps) @ gaps.new_tensor(term.mismatch)
        if term.profile is decay:
            return term.scale * torch.exp(-q)
        return term.scale * (1 + q.sqrt() + q / 3) * torch.exp(-q.sqrt())


@register_kernel(_FittedKernel)
def _read_fitted(kernel: _FittedKernel, d: int) -> KernelTerm:
    return kernel.term
