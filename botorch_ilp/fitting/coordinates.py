"""The coordinates in which a descent sees the `k` free hyperparameters of an objective.

The loss is the same in all of them. They decide only how fast a descent is, and to which local
minimum it leads.
"""

from typing import Protocol

import numpy as np
from scipy.special import expit

from botorch_ilp.problem.arrays import Bools, Floats


class Coordinates(Protocol):
    def of(self, values: Floats) -> Floats:
        """The `k` coordinates of `k` values. Each rises with its value."""

    def values_at(self, point: Floats) -> tuple[Floats, Floats]:
        """The `k` values at these coordinates, and the derivative of each in its coordinate."""


class Logarithms:
    """The logarithm of each value that must be positive, and any other value as it is.

    Lengthscales and noise levels range over many decades, and the loss is far better scaled here.
    """

    def __init__(self, lower_bounds: Floats) -> None:
        self.is_logarithm = lower_bounds > 0

    def of(self, values: Floats) -> Floats:
        return np.where(self.is_logarithm, np.log(values), values)

    def values_at(self, point: Floats) -> tuple[Floats, Floats]:
        powers = np.exp(point)
        return np.where(self.is_logarithm, powers, point), np.where(self.is_logarithm, powers, 1.0)


class RawParameters:
    """BoTorch's own coordinates, under GPyTorch's default transform.

    A value whose lower bound is enforced is that bound plus the softplus of its coordinate.
    """

    def __init__(self, lower_bounds: Floats, is_enforced: Bools) -> None:
        self.is_softplus = is_enforced & np.isfinite(lower_bounds)
        self.offsets = np.where(self.is_softplus, lower_bounds, 0.0)

    def of(self, values: Floats) -> Floats:
        excess = values - self.offsets
        return np.where(self.is_softplus, excess + np.log(-np.expm1(-excess)), values)

    def values_at(self, point: Floats) -> tuple[Floats, Floats]:
        values = np.where(self.is_softplus, self.offsets + np.logaddexp(0.0, point), point)
        return values, np.where(self.is_softplus, expit(point), 1.0)
