"""The GP of `ILPBO(acquisition="auto")`, with a lengthscale for each column and learnt noise.

`fitting/shrunk_ard.py` finds its hyperparameters. This file turns them into predictions, in NumPy,
and into a BoTorch model for an acquisition function.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from botorch.exceptions import InputDataWarning
from botorch.models import SingleTaskGP
from gpytorch.constraints import Positive
from gpytorch.kernels import Kernel
from gpytorch.likelihoods import GaussianLikelihood
from torch import Tensor

from botorch_ilp.blas import one_blas_thread
from botorch_ilp.fitting import shrunk_ard
from botorch_ilp.kernels import pair_differences
from botorch_ilp.lazy import cached_property
from botorch_ilp.loop.plan import Plan
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.gp.factors import cholesky, inverse_factor
from botorch_ilp.problem.gp.kernel import KernelTerm, PlacedTerm, decay
from botorch_ilp.quiet import ignoring
from botorch_ilp.reading.kernels import register_kernel


@dataclass(frozen=True, eq=False)
class AutoGP:
    """A fitted GP.

    Attributes:
        X: The `n x d` training points, in the space's units.
        y: Their `n` standardised outcomes.
        term: The kernel.
        mean: The constant prior mean.
        noise: The variance of a measurement's noise.
    """

    X: Floats
    y: Floats
    term: KernelTerm
    mean: float
    noise: float

    @classmethod
    @one_blas_thread()
    def fit(cls, X: Floats, y: Floats, plan: Plan) -> "AutoGP":
        """Fit `n` standardised outcomes at `n x d` points. The run's `plan` describes the space."""
        low, high = plan.bounds
        widths = high - low
        is_categorical = np.isin(np.arange(plan.d), plan.categorical)
        num_categories = plan.grid.sizes * is_categorical
        # On a continuous column, `exp(-q)` would be overconfident between the observations.
        family = shrunk_ard.MATERN if plan.grid.continuous else shrunk_ard.EXPONENTIAL
        fit = shrunk_ard.fit_shrunk_ard((X - low) / widths, y, num_categories, family)
        term = KernelTerm(
            family.profile,
            squared=fit.weights * ~is_categorical / widths**2,
            mismatch=fit.weights * is_categorical,
            scale=fit.scale,
        )
        return cls(X=X, y=y, term=term, mean=fit.mean, noise=fit.scale * fit.noise)

    def to_botorch(self) -> SingleTaskGP:
        """Return the same GP as a BoTorch model, in eval mode."""
        # BoTorch would warn of equal outcomes, and of points outside the unit cube.
        with ignoring(InputDataWarning):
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
        """Return the `k` means and `k` variances at `k x d` points, without the noise."""
        whitened_kernel = self._kernel_to_training(X) @ self._inverse_cholesky.T  # k x n
        whitened_y = self._inverse_cholesky @ (self.y - self.mean)
        mean = self.mean + whitened_kernel @ whitened_y
        variance = self.term.scale - (whitened_kernel**2).sum(axis=1)
        return mean, variance.clip(min=0)

    @one_blas_thread()
    def leave_one_out_means(self) -> Floats:
        """Return each outcome's mean given the others (Rasmussen and Williams, 2006, Eq. 5.12)."""
        whitened_y = self._inverse_cholesky @ (self.y - self.mean)
        alpha = self._inverse_cholesky.T @ whitened_y
        precision_diagonal = (self._inverse_cholesky**2).sum(axis=0)
        return self.y - alpha / precision_diagonal

    @cached_property
    def _inverse_cholesky(self) -> Floats:
        """The `n x n` inverse of the lower Cholesky factor of the outcomes' covariance."""
        covariance = self._kernel_to_training(self.X) + self.noise * np.eye(len(self.X))
        return inverse_factor(cholesky(covariance))

    def _kernel_to_training(self, X: Floats) -> Floats:
        """Return the `k x n` kernel values between `k x d` points and the training points."""
        d = self.X.shape[1]
        return PlacedTerm.on_columns(self.term, np.arange(d), d).between(X, self.X)


class _FittedKernel(Kernel):
    """A GPyTorch kernel without parameters, for an exponential or Matérn 5/2 `KernelTerm`."""

    def __init__(self, term: KernelTerm) -> None:
        super().__init__()
        self.term = term

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        term = self.term
        differences = pair_differences(x1, x2, diag)  # ... x n1 x n2 x d, or ... x n x d if `diag`
        q = differences.square() @ differences.new_tensor(term.squared)
        if np.any(term.mismatch):
            q += (differences != 0).to(differences) @ differences.new_tensor(term.mismatch)
        if term.profile is decay:
            return term.scale * torch.exp(-q)
        return term.scale * (1 + q.sqrt() + q / 3) * torch.exp(-q.sqrt())


@register_kernel(_FittedKernel)
def _read_fitted(kernel: _FittedKernel, d: int) -> KernelTerm:
    return kernel.term
