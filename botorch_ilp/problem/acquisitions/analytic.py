"""Analytic acquisition functions of one mean and one standard deviation.

A minimised outcome has been negated beforehand.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr, ndtri_exp

from botorch_ilp.problem.acquisitions.formula import Formula, LogFormula
from botorch_ilp.problem.arrays import Floats, ValueAndGrad

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
# Below this `z`, a difference of the normal's logarithms has lost its digits.
FAR_TAIL = -1e4


def log_density(z: Floats) -> Floats:
    return -(z**2) / 2 - math.log(_ROOT_TWO_PI)


def density_over_cdf(z: Floats) -> Floats:
    """The derivative of `log cdf(z)`."""
    return math.sqrt(2 / math.pi) / erfcx(-z.clip(max=35) / math.sqrt(2))


def unit_improvement(z: Floats) -> Floats:
    """`pdf(z) + z * cdf(z)` for the standard normal. It loses its digits far below zero."""
    return np.exp(-(z**2) / 2) / _ROOT_TWO_PI + z * ndtr(z)


def log_unit_improvement(z: Floats) -> Floats:
    """Its logarithm, which stays accurate in the tail, as in Ament et al. (2023)."""
    logs = np.empty(np.shape(z))
    is_tail = z <= -1
    logs[~is_tail] = np.log(unit_improvement(z[~is_tail]))
    tail = z[is_tail]
    over_density = 1 + tail * math.sqrt(math.pi / 2) * erfcx(-tail / math.sqrt(2))
    is_far = tail <= -100
    if is_far.any():  # There that sum cancels, and its asymptotic series takes over.
        inverse = 1 / tail[is_far] ** 2
        over_density[is_far] = inverse * (1 - 3 * inverse * (1 - 5 * inverse * (1 - 7 * inverse)))
    logs[is_tail] = np.log(over_density) + log_density(tail)
    return logs


def log_improvement(excess: Floats, sigma: Floats) -> ValueAndGrad:
    """Log EI, for `n` means less the best value. Its gradient is `n x 2`, in those and `sigma`.

    The derivatives of EI itself are the normal's `cdf(z)` and its `pdf(z)`.
    """
    z = excess / sigma
    logs = log_unit_improvement(z)

    def grad() -> Floats:
        near = np.exp(np.minimum(np.array([log_ndtr(z), log_density(z)]) - logs, 700))
        # Far in the tail those logarithms cancel, and the first terms of a series are exact.
        return (np.where(z > FAR_TAIL, near, [-z, z**2]) / sigma).T

    return logs + np.log(sigma), grad


@dataclass(frozen=True, eq=False)
class Linear(Formula):
    """`mean + slope * sigma`. With no slope, there is no variance among the quantities."""

    slope: float

    @property
    def rises_with_variance(self) -> bool:
        return self.slope >= 0

    @property
    def has_concave_threshold(self) -> bool:
        return True

    def evaluate(self, linear: Floats, sigmas: Floats) -> ValueAndGrad:
        scores = linear[:, 0] + self.slope * sigmas.sum(axis=1)
        return scores, lambda: np.hstack([np.ones_like(linear), np.full_like(sigmas, self.slope)])


@dataclass(frozen=True, eq=False)
class ExpectedImprovement(LogFormula):
    """The expected amount by which the outcome exceeds `best`."""

    best: float

    @property
    def rises_with_variance(self) -> bool:
        return True

    @property
    def has_concave_threshold(self) -> bool:
        return True

    def evaluate(self, linear: Floats, sigmas: Floats) -> ValueAndGrad:
        return log_improvement(linear[:, 0] - self.best, sigmas[:, 0])


@dataclass(frozen=True, eq=False)
class ProbabilityOfImprovement(LogFormula):
    """Scored by `(mean - best) / sigma`, since a probability near 1 rounds too."""

    best: float

    @property
    def has_concave_threshold(self) -> bool:
        return True

    def evaluate(self, linear: Floats, sigmas: Floats) -> ValueAndGrad:
        z = (linear - self.best) / sigmas
        return z[:, 0], lambda: np.hstack([1 / sigmas, -z / sigmas])

    @property
    def unit(self) -> float:
        return 1.0

    def value(self, score: float) -> float:
        return super().value(float(log_ndtr(score)))

    def log_values(self, scores: Floats) -> Floats:
        return log_ndtr(scores)

    def log_value_derivatives(self, scores: Floats) -> Floats:
        return density_over_cdf(scores)

    def gap(self, score: float, bound: float) -> float:
        return float(ndtr(bound) - ndtr(score))

    def target(self, score: float) -> float:
        log_probability = super().target(float(log_ndtr(score)))
        return max(score, float(ndtri_exp(min(log_probability, 0.0))))
