"""BoTorch's smooth positive part and smooth step, with their derivatives.

The *fat* forms have tails that fall as an inverse square, so their gradients never vanish. They
are `fatplus` and `fatmoid` in `botorch.utils.safe_math`.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit

from botorch_ilp.problem.arrays import Bools, Floats

# The height of the fat tail at zero, in units of the temperature.
FAT_TAIL = 0.1
# Beyond this many temperatures from zero, `softplus` is the plain positive part to rounding.
_SOFTPLUS_WIDTH = 40
# Below this, `log(softplus(x))` is `x` to rounding.
_SOFTPLUS_TAIL = -35
# `fatmoid` joins two Cauchy densities at their points of inflection, this far from their peaks.
_INFLECTION = 3**-0.5


@dataclass(frozen=True)
class Ramp:
    """`fatplus` or `softplus` at the temperature `tau`. At zero it is the plain positive part."""

    tau: float
    is_fat: bool

    def log(self, y: Floats) -> Floats:
        if not self.tau:
            return np.log(y.clip(min=0))
        if self.is_fat:
            return np.log(fatplus(y, self.tau))
        x = y / self.tau
        return math.log(self.tau) + np.where(x > _SOFTPLUS_TAIL, np.log(_softplus(x)), x)

    def log_derivative(self, y: Floats) -> Floats:
        """That of `log`."""
        if not self.tau:
            return 1 / np.where(y > 0, y, np.inf)
        if self.is_fat:
            return fatplus_derivative(y, self.tau) / fatplus(y, self.tau)
        x = np.maximum(y / self.tau, _SOFTPLUS_TAIL)
        return expit(x) / _softplus(x) / self.tau


@dataclass(frozen=True)
class Smoothing:
    """How one of BoTorch's Monte Carlo functions is smoothed.

    Attributes:
        tau: The temperature of the positive part.
        tau_max: That of the maximum over a batch.
        etas: That of each outcome constraint's step.
        is_fat: Whether they have fat tails.
        is_logarithm: Whether the function's value is the logarithm of its mean.
    """

    tau: float
    tau_max: float
    etas: tuple[float, ...]
    is_fat: bool
    is_logarithm: bool

    def log_feasibility(self, slacks: Floats) -> Floats:
        """The log of the product of the steps, for `constraints x ...` slacks. It is `...`."""
        x = (slacks.T / self.etas).T
        return (np.log(_fatmoid(x)) if self.is_fat else log_expit(x)).sum(axis=0)

    def log_feasibility_grad(self, slacks: Floats) -> Floats:
        """`constraints x ...`: its derivative in each slack."""
        x = (slacks.T / self.etas).T
        if self.is_fat:
            shifted = np.abs(x) + _INFLECTION
            derivatives = 4 / 3 * shifted / (1 + shifted**2) ** 2 / _fatmoid(x)
        else:
            derivatives = expit(-x)
        return (derivatives.T / self.etas).T


def fatplus(y: Floats, tau: float) -> Floats:
    """`tau * (softplus(x) + 0.1 / (1 + x^2))` at `x = y / tau`."""
    heights = np.maximum(y, 0)
    denominators = _denominators(y, tau)
    near = _near_zero(denominators)
    if near is not None:
        heights[near] = tau * np.logaddexp(0, y[near] / tau)
    heights += np.divide(FAT_TAIL * tau, denominators, out=denominators)
    return heights


def fatplus_derivative(y: Floats, tau: float) -> Floats:
    denominators = _denominators(y, tau)
    near = _near_zero(denominators)
    sigmoids: Floats | Bools = y > 0
    if near is not None:
        sigmoids = sigmoids.astype(float)
        sigmoids[near] = expit(y[near] / tau)
    denominators *= denominators
    derivatives = np.divide(y, denominators, out=denominators)
    derivatives *= -2 * FAT_TAIL / tau
    derivatives += sigmoids
    return derivatives


def _denominators(y: Floats, tau: float) -> Floats:
    """`1 + x^2`. Most of a search's time goes to these few passes, so they work in place."""
    x = y * (1 / tau)
    x *= x
    x += 1
    return x


def _near_zero(denominators: Floats) -> Bools | None:
    """Where `softplus` is not just the positive part, or `None` if nowhere, which is usual."""
    limit = 1 + _SOFTPLUS_WIDTH**2
    return None if denominators.min(initial=np.inf) >= limit else denominators < limit


def _softplus(x: Floats) -> Floats:
    soft = np.maximum(x, 0)
    is_near = np.abs(x) < _SOFTPLUS_WIDTH
    if is_near.any():
        soft[is_near] = np.logaddexp(0, x[is_near])
    return soft


def _fatmoid(x: Floats) -> Floats:
    tail = 2 / 3 / (1 + (np.abs(x) + _INFLECTION) ** 2)
    return np.where(x < 0, tail, 1 - tail)
