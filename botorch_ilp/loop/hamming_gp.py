"""The surrogate model of the ILP-BO paper: a GP with one lengthscale for all columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from botorch.models import SingleTaskGP
from botorch.models.transforms.input import InputTransform
from gpytorch import kernels
from gpytorch.constraints import Interval
from gpytorch.likelihoods import GaussianLikelihood
from gpytorch.means import ConstantMean, ZeroMean
from torch import Tensor

from botorch_ilp.arguments.values import column_indices
from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.kernels import GeneralMaternKernel, WhiteKernel, pair_differences
from botorch_ilp.problem.gp.kernel import KernelTerm
from botorch_ilp.reading.kernels import read_kernel, register_kernel

# The valid values of `kernel`.
KERNELS = ("matern", "ornstein_uhlenbeck", "polynomial", "rational_quadratic", "rbf", "white")

# The smallest noise variance of the standardised outcomes, and its value if it is not learnt.
_MIN_NOISE = 1e-6
# The largest noise variance of the standardised outcomes.
_MAX_NOISE = 1.0
# The value of a learnt noise variance before the model is fitted.
_INITIAL_NOISE = 1e-2
# The smallest prior variance of the standardised outcomes, if it is learnt.
_MIN_OUTPUTSCALE = 1e-3
# The largest prior variance of the standardised outcomes, if it is learnt.
_MAX_OUTPUTSCALE = 1e4


class HammingGP(SingleTaskGP):
    """A `SingleTaskGP` whose kernel, on bits, depends only on the Hamming distance.

    By default it is the paper's: Matérn 5/2 with one lengthscale in `[1, 2 d]`, on standardised
    outcomes with zero mean, unit variance and nearly no noise. Fit it with `fit_hamming_gp`.

    Args:
        train_X: `n x d` inputs.
        train_Y: `n x 1` outcomes.
        train_Yvar: `n x 1` noise variances, if they are known.
        kernel: `"matern"`, `"rbf"`, `"ornstein_uhlenbeck"`, `"rational_quadratic"` (alpha = 1),
            `"polynomial"` (`(x.y + 1)^2`) or `"white"`.
        nu: The Matérn kernel's smoothness.
        infer_noise: Whether to learn the noise.
        infer_scale: Whether to learn the prior's mean and variance, which UCB and expected
            improvement gain from.
        categorical_features: Columns whose values have no order, so that any two are 1 apart.
        input_transform: Brings ordered columns to the scale of bits, as `Normalize` does.
    """

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        train_Yvar: Tensor | None = None,
        *,
        kernel: str = "matern",
        nu: float = 2.5,
        infer_noise: bool = False,
        infer_scale: bool = False,
        categorical_features: Sequence[int] = (),
        input_transform: InputTransform | None = None,
    ) -> None:
        _check_data(train_X, train_Y)
        if infer_noise and train_Yvar is not None:
            raise InvalidArgumentError("Pass `train_Yvar` or `infer_noise=True`, not both.")
        covar_module = _new_kernel(kernel, nu, categorical_features, train_X.shape[-1])
        if infer_scale:
            interval = Interval(
                _MIN_OUTPUTSCALE, _MAX_OUTPUTSCALE, transform=None, initial_value=1.0
            )
            covar_module = kernels.ScaleKernel(covar_module, outputscale_constraint=interval)
        if not train_X.is_floating_point():
            train_X = train_X.to(train_Y.dtype)
        super().__init__(
            train_X,
            train_Y,
            train_Yvar,
            likelihood=_new_likelihood(infer_noise) if train_Yvar is None else None,
            covar_module=covar_module,
            mean_module=ConstantMean() if infer_scale else ZeroMean(),
            input_transform=input_transform,
        )


def _check_data(train_X: Any, train_Y: Any) -> None:
    if not (isinstance(train_X, Tensor) and train_X.ndim == 2 and train_X.numel()):
        raise InvalidArgumentError("`train_X` must be an n x d tensor with at least one row.")
    if not (isinstance(train_Y, Tensor) and train_Y.shape == (len(train_X), 1)):
        raise InvalidArgumentError(
            f"`train_Y` must be a {len(train_X)} x 1 tensor. For a vector, use `.unsqueeze(-1)`."
        )
    for name, data in [("train_X", train_X), ("train_Y", train_Y)]:
        if not data.isfinite().all():
            raise InvalidArgumentError(f"`{name}` holds NaN or infinity. Leave those rows out.")


def _new_likelihood(infer_noise: bool) -> GaussianLikelihood:
    initial = _INITIAL_NOISE if infer_noise else _MIN_NOISE
    interval = Interval(_MIN_NOISE, _MAX_NOISE, transform=None, initial_value=initial)
    return GaussianLikelihood(noise_constraint=interval).requires_grad_(infer_noise)


def check_kernel(name: str, categorical_features: Sequence[int], d: int) -> list[int]:
    """Check that the named kernel exists and suits the columns. Return the categorical ones."""
    categorical = column_indices("categorical_features", categorical_features, d).tolist()
    if name not in KERNELS or (name == "polynomial" and categorical):
        raise InvalidArgumentError(
            f"`kernel` must be one of {KERNELS}, and not polynomial if there are "
            f"`categorical_features`. Got {name!r}."
        )
    return categorical


def _new_kernel(
    name: str, nu: float, categorical_features: Sequence[int], d: int
) -> kernels.Kernel:
    categorical = check_kernel(name, categorical_features, d)
    if name == "white":
        return WhiteKernel()
    if name == "polynomial":
        return kernels.PolynomialKernel(power=2).initialize(offset=1.0).requires_grad_(False)
    kernel = _new_stationary_kernel(name, nu, d)
    return _MixedDistanceKernel(kernel, categorical) if categorical else kernel


def _new_stationary_kernel(name: str, nu: float, d: int) -> kernels.Kernel:
    """Return a kernel whose only learnt parameter is one lengthscale in `[1, 2 d]`."""
    interval = Interval(1, 2 * d, transform=None, initial_value=float(d))
    if name == "rbf":
        return kernels.RBFKernel(lengthscale_constraint=interval)
    if name == "rational_quadratic":
        kernel = kernels.RQKernel(lengthscale_constraint=interval).initialize(alpha=1.0)
        kernel.raw_alpha.requires_grad_(False)
        return kernel
    if name == "ornstein_uhlenbeck":  # This is the Matérn 1/2 kernel.
        nu = 0.5
    if nu in (1.5, 2.5):
        return kernels.MaternKernel(nu, lengthscale_constraint=interval)
    return GeneralMaternKernel(nu, lengthscale_constraint=interval)


class _MixedDistanceKernel(kernels.Kernel):
    """A stationary kernel, with any two values of a categorical column 1 apart."""

    def __init__(self, base_kernel: kernels.Kernel, categorical: list[int]) -> None:
        super().__init__()
        self.base_kernel = base_kernel
        self.categorical = categorical

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        differences = pair_differences(x1, x2, diag)  # ... x n1 x n2 x d, or ... x n x d if `diag`
        is_mismatch = differences[..., self.categorical] != 0
        differences[..., self.categorical] = is_mismatch.to(differences.dtype)
        distances = torch.linalg.vector_norm(differences, dim=-1)
        # The base kernel sees each distance as a point in one dimension, paired with the origin.
        points = distances.reshape(-1, 1)
        values = self.base_kernel.forward(points, torch.zeros_like(points), diag=True)
        return values.reshape(distances.shape)


@register_kernel(_MixedDistanceKernel)
def _read_mixed_distance(kernel: _MixedDistanceKernel, d: int) -> KernelTerm:
    """Describe the kernel to the solvers: a categorical column's weight goes to its mismatch."""
    (term,) = read_kernel(kernel.base_kernel, np.arange(d), d)
    weights = term.weights[0]  # The `d` weights of the squared differences.
    mismatch = weights * np.isin(np.arange(d), kernel.categorical)
    return KernelTerm(term.profile, squared=weights - mismatch, mismatch=mismatch)
