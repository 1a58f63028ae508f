"""Analytic acquisition functions of one mean and one standard deviation.

A minimised outcome has been negated beforehand.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr, ndtri_exp

from botorch_ilp.problem.acquisitions.formula import Formula, LogFormula
from botorch_ilp.problem.arrays import Floats

_ROOT_TWO_PI = math.sqrt(2 * math.pi)


def unit_improvement(z: Floats) -> Floats:
    """`pdf(z) + z * cdf(z)` for the standard normal. It loses its digits far below zero."""
    return np.exp(-(z**2) / 2) / _ROOT_TWO_PI + z * ndtr(z)


def log_unit_improvement(z: Floats) -> Floats:
    near, tail = np.maximum(z, -1.0), np.minimum(z, -1.0)
    inverse = 1 / tail**2
    ratio = np.where(
        tail > -100,
        1 + tail * math.sqrt(math.pi / 2) * erfcx(-tail / math.sqrt(2)),
        inverse * (1 - 3 * inverse * (1 - 5 * inverse * (1 - 7 * inverse))),
    )
    return np.where(
        z > -1,
        np.log(unit_improvement(near)),
        np.log(ratio / _ROOT_TWO_PI) - tail**2 / 2,
    )


def log_improvement(excess: Floats, sigma: Floats) -> Floats:
    return log_unit_improvement(excess / sigma) + np.log(sigma)


@dataclass(frozen=True, eq=False)
class Linear(Formula):
    """`mean + slope * sigma`. With no slope, there is no variance among the quantities."""

    slope: float

    @property
    def rises_with_variance(self) -> bool:
        return self.slope >= 0

    def scores(self, moments: Floats) -> Floats:
        return moments[:, 0] + self.slope * self.sigmas(moments).sum(axis=1)


@dataclass(frozen=True, eq=False)
class ExpectedImprovement(LogFormula):
    best: float

    @property
    def rises_with_variance(self) -> bool:
        return True

    def scores(self, moments: Floats) -> Floats:
        return log_improvement(moments[:, 0] - self.best, self.sigmas(moments)[:, 0])


@dataclass(frozen=True, eq=False)
class ProbabilityOfImprovement(LogFormula):
    """Scored by `(mean - best) / sigma`, since a probability near 1 rounds too."""

    best: float

    def scores(self, moments: Floats) -> Floats:
        return (moments[:, 0] - self.best) / self.sigmas(moments)[:, 0]

    @property
    def unit(self) -> float:
        return 1.0

    def value(self, score: float) -> float:
        return super().value(float(log_ndtr(score)))

    def log_values(self, scores: Floats) -> Floats:
        return log_ndtr(scores)

    def target(self, score: float) -> float:
        return max(score, float(ndtri_exp(min(super().target(float(log_ndtr(score))), 0.0))))
