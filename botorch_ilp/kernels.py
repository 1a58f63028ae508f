"""The two kernels of the ILP-BO paper that GPyTorch lacks: white noise, and any Matérn kernel.

In this file `q` is a squared distance in units of the lengthscale, and `r = sqrt(2 * nu * q)`. The
Matérn correlation of smoothness `nu` is then

    C_nu(r) = 2 / Gamma(nu) * (r / 2)^nu * K_nu(r),

where `K_nu` is the modified Bessel function of the second kind (Rasmussen and Williams, *Gaussian
Processes for Machine Learning*, Eq. 4.14).
"""

import math
from typing import Any

import numpy as np
import torch
from gpytorch.kernels import Kernel
from scipy.special import kve
from torch import Tensor

from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.problem.arrays import Floats

# The largest smoothness that is accepted. The cost grows with it, and the RBF kernel is its limit.
_MAX_NU = 100.0
# At or below this `r` the correlation is taken to be 1, since `K_nu(r)` would soon overflow.
_MIN_R = 1e-140
# The derivative is evaluated at no smaller `r` than this, since for `nu <= 1` it is unbounded at 0.
_MIN_R_IN_DERIVATIVE = 1e-100
# A larger `r` is lowered to this, at which the correlation has long underflowed to zero.
_MAX_R = 1e6


def pair_differences(x1: Tensor, x2: Tensor, diag: bool) -> Tensor:
    """The `... x n x m x d` differences between `... x n x d` and `... x m x d` points.

    With `diag`, each point is paired only with the one in the same row, which gives `... x n x d`.
    """
    if diag:
        return x1 - x2
    return x1.unsqueeze(-2) - x2.unsqueeze(-3)


class WhiteKernel(Kernel):
    """1 where two points are equal and 0 elsewhere. A `ScaleKernel` around it learns its size."""

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        is_equal = (pair_differences(x1, x2, diag) == 0).all(dim=-1).to(x1.dtype)
        if not self.batch_shape:
            return is_equal
        # The result must have the kernel's batch dimensions, though the points may lack them.
        point_dims = (1,) if diag else (1, 1)
        return is_equal * x1.new_ones(*self.batch_shape, *point_dims)


def matern(q: Floats, nu: float) -> Floats:
    """The Matérn correlation at each of the squared, scaled distances `q`."""
    return _correlation(np.sqrt(2 * nu * q), nu)


def matern_derivative(q: Floats, nu: float) -> Floats:
    """The derivative of `matern` with respect to `q`, at each entry of `q`.

    It follows from `d/dr (r^nu K_nu(r)) = -r^nu K_(nu-1)(r)` and `dr/dq = nu / r`.
    """
    r = np.sqrt(2 * nu * q).clip(_MIN_R_IN_DERIVATIVE, _MAX_R)
    if nu > 1:
        derivative = -nu / (2 * (nu - 1)) * _correlation(r, nu - 1)
    else:
        derivative = -nu / math.gamma(nu) * (r / 2) ** (nu - 1) * kve(nu - 1, r) * np.exp(-r)
    # At a zero distance the derivative may be infinite. That distance stays zero whatever the
    # lengthscale, so it adds nothing to a gradient.
    return np.where(q > 0, derivative, 0.0)


def _correlation(r: Floats, nu: float) -> Floats:
    """`C_nu` at each entry of `r`.

    For a large `nu` the factors of `C_nu` overflow, though it lies between 0 and 1. So only two
    orders of at most 2 are computed from the definition, and the others by

        C_(v+1) = C_v + r^2 / (4 v (v - 1)) * C_(v-1).

    That is the recurrence `K_(v+1) = K_(v-1) + (2 v / r) K_v` (Abramowitz and Stegun, Eq. 9.6.26).
    """
    r = np.clip(r, _MIN_R, _MAX_R)
    num_steps = math.ceil(nu) - 1
    first_order = nu - num_steps  # In (0, 1].
    current = _correlation_by_definition(r, first_order)
    following = _correlation_by_definition(r, first_order + 1)
    for step in range(1, num_steps + 1):
        v = first_order + step
        previous, current = current, following
        following = current + r**2 / (4 * v * (v - 1)) * previous
    return np.where(r > _MIN_R, current, 1.0)


def _correlation_by_definition(r: Floats, nu: float) -> Floats:
    # SciPy's `kve(nu, r)` is `K_nu(r) * exp(r)`.
    return 2 / math.gamma(nu) * (r / 2) ** nu * kve(nu, r) * np.exp(-r)


class _Matern(torch.autograd.Function):
    """`matern` for autograd, since torch has no Bessel function of arbitrary order."""

    @staticmethod
    def forward(ctx: Any, q: Tensor, nu: float) -> Tensor:
        # Bessel functions are slow, and points on a grid have few distinct distances.
        distinct_q, inverse = np.unique(q.detach().double().cpu().numpy(), return_inverse=True)
        ctx.distinct_q = distinct_q
        ctx.inverse = inverse.reshape(q.shape)
        ctx.nu = nu
        return q.new_tensor(matern(distinct_q, nu)[ctx.inverse])

    @staticmethod
    def backward(ctx: Any, grad_output: Tensor) -> tuple[Tensor, None]:
        derivative = matern_derivative(ctx.distinct_q, ctx.nu)[ctx.inverse]
        return grad_output * grad_output.new_tensor(derivative), None


class GeneralMaternKernel(Kernel):
    """The Matérn kernel of any smoothness. GPyTorch's own takes only 0.5, 1.5 and 2.5.

    Args:
        nu: The smoothness, above 0 and at most 100. It is not learnt.
        kwargs: As for any GPyTorch kernel: `ard_num_dims`, `lengthscale_prior` and so on.
    """

    has_lengthscale = True

    def __init__(self, nu: float = 2.5, **kwargs: Any) -> None:
        if not 0 < nu <= _MAX_NU:
            raise InvalidArgumentError(
                f"`nu` must be above 0 and at most {_MAX_NU:g}, got {nu!r}. "
                "For a smoother kernel use GPyTorch's RBFKernel."
            )
        super().__init__(**kwargs)
        self.nu = float(nu)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        differences = pair_differences(x1 / self.lengthscale, x2 / self.lengthscale, diag)
        return _Matern.apply(differences.square().sum(dim=-1), self.nu)
