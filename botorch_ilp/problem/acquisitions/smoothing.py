"""BoTorch's smooth positive part and smooth step, with their derivatives."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit

from botorch_ilp.problem.arrays import Floats


@dataclass(frozen=True)
class Smoothing:
    """How BoTorch softens a positive part (`tau`), a maximum (`tau_max`) and constraints."""

    tau: float
    tau_max: float
    etas: tuple[float, ...]
    is_fat: bool
    is_logarithm: bool

    def log_ramp(self, y: Floats) -> Floats:
        """The logarithm of `fatplus`, `softplus` or the plain positive part."""
        if not self.tau:
            return np.log(y.clip(min=0))
        if self.is_fat:
            return np.log(fat_ramp(y, self.tau))
        x = y / self.tau
        return math.log(self.tau) + np.where(x > -35, np.log(_softplus(x)), x)

    def log_ramp_slopes(self, y: Floats) -> Floats:
        if not self.tau:
            return 1 / np.where(y > 0, y, np.inf)
        if self.is_fat:
            return fat_ramp_slopes(y, self.tau) / fat_ramp(y, self.tau)
        x = np.maximum(y / self.tau, -35)
        return expit(x) / _softplus(x) / self.tau

    def log_chances(self, slacks: Floats) -> Floats:
        """The logarithm of the product of the constraints' `fatmoid`s or sigmoids."""
        x = (slacks.T / self.etas).T
        return (np.log(_fat_step(x)) if self.is_fat else log_expit(x)).sum(axis=0)

    def log_chance_slopes(self, slacks: Floats) -> Floats:
        x = (slacks.T / self.etas).T
        shifted = np.abs(x) + 3**-0.5
        slopes = (
            4 / 3 * shifted / (1 + shifted**2) ** 2 / _fat_step(x) if self.is_fat else expit(-x)
        )
        return (slopes.T / self.etas).T


def fat_ramp(y: Floats, tau: float) -> Floats:
    """BoTorch's `fatplus`."""
    x = y * (1 / tau)
    heights = _softplus(x)
    x *= x
    x += 1
    heights += np.divide(0.1, x, out=x)
    heights *= tau
    return heights


def fat_ramp_slopes(y: Floats, tau: float) -> Floats:
    x = y * (1 / tau)
    slopes = (x > 0).astype(float)
    if (is_near := np.abs(x) < 40).any():
        slopes[is_near] = expit(x[is_near])
    return slopes - 0.2 * x / (1 + x * x) ** 2


def _softplus(x: Floats) -> Floats:
    soft = np.maximum(x, 0)
    if (is_near := np.abs(x) < 40).any():
        soft[is_near] = np.logaddexp(0, x[is_near])
    return soft


def _fat_step(x: Floats) -> Floats:
    tail = 2 / 3 / (1 + (np.abs(x) + 3**-0.5) ** 2)
    return np.where(x < 0, tail, 1 - tail)
