"""The two kernels of the ILP-BO paper that GPyTorch lacks."""

import math
from typing import Any

import numpy as np
import torch
from gpytorch.kernels import Kernel
from scipy.special import kve
from torch import Tensor

from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.problem.arrays import Floats

_LARGEST_NU = 100.0


def pair_differences(x1: Tensor, x2: Tensor, diag: bool) -> Tensor:
    return x1 - x2 if diag else x1.unsqueeze(-2) - x2.unsqueeze(-3)


class WhiteKernel(Kernel):
    """1 where two points are equal and 0 elsewhere. A `ScaleKernel` around it learns its size."""

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        is_equal = (pair_differences(x1, x2, diag) == 0).all(dim=-1).to(x1.dtype)
        if not self.batch_shape:
            return is_equal
        return is_equal * x1.new_ones(*self.batch_shape, *[1] * (1 if diag else 2))


def matern(q: Floats, nu: float) -> Floats:
    """The Matérn correlation at the squared, scaled distances `q`."""
    return _bessel_correlation(np.sqrt(2 * nu * q), nu)


def _bessel_correlation(r: Floats, nu: float) -> Floats:
    """`2^(1 - nu) / Gamma(nu) * r^nu * K_nu(r)`, by a recurrence in `nu` that cannot overflow."""
    r = np.clip(r, 1e-140, 1e6)
    steps = math.ceil(nu) - 1
    order = nu - steps

    def directly(order: float) -> Floats:
        return 2 / math.gamma(order) * (r / 2) ** order * kve(order, r) * np.exp(-r)

    lower, upper = directly(order), directly(order + 1)
    for step in range(1, steps + 1):
        lower, upper = upper, upper + r**2 / (4 * (order + step) * (order + step - 1)) * lower
    return np.where(r > 1e-140, lower, 1.0)


def matern_slope(q: Floats, nu: float) -> Floats:
    r = np.sqrt(2 * nu * q).clip(1e-100, 1e6)
    if nu > 1:
        slope = -nu / (2 * (nu - 1)) * _bessel_correlation(r, nu - 1)
    else:
        slope = -nu / math.gamma(nu) * (r / 2) ** (nu - 1) * kve(nu - 1, r) * np.exp(-r)
    # A zero distance stays zero whatever the lengthscale, and its slope may be infinite.
    return np.where(q > 0, slope, 0.0)


class _Matern(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, q: Tensor, nu: float) -> Tensor:
        distinct, inverse = np.unique(q.detach().double().cpu().numpy(), return_inverse=True)
        ctx.distinct, ctx.inverse, ctx.nu = distinct, inverse.reshape(q.shape), nu
        return q.new_tensor(matern(distinct, nu)[ctx.inverse])

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        return gradient * gradient.new_tensor(matern_slope(ctx.distinct, ctx.nu)[ctx.inverse]), None


class GeneralMaternKernel(Kernel):
    """The Matérn kernel of any smoothness. GPyTorch's own takes only 0.5, 1.5 and 2.5.

    Args:
        nu: The smoothness, above 0 and at most 100. It is not learnt.
        kwargs: As for any GPyTorch kernel: `ard_num_dims`, `lengthscale_prior` and so on.
    """

    has_lengthscale = True

    def __init__(self, nu: float = 2.5, **kwargs: Any) -> None:
        if not 0 < nu <= _LARGEST_NU:
            raise InvalidArgumentError(
                f"`nu` must be above 0 and at most {_LARGEST_NU:g}, got {nu!r}. "
                "For a smoother kernel use GPyTorch's RBFKernel."
            )
        super().__init__(**kwargs)
        self.nu = float(nu)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        differences = pair_differences(x1 / self.lengthscale, x2 / self.lengthscale, diag)
        return _Matern.apply(differences.square().sum(dim=-1), self.nu)
