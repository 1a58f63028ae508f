"""Analytic acquisition functions, as functions of the posterior mean and standard deviation.

Solvers compare *scores*, which rise with the acquisition value but do not underflow.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr, ndtri_exp

from botorch_ilp.problem.arrays import EPSILON, Floats


class Kind(Enum):
    LINEAR = auto()  # scored by mean + parameter * sigma
    IMPROVEMENT = auto()  # scored by the log of the expected improvement over parameter
    PROBABILITY = auto()  # scored by (mean - parameter) / sigma


def log_unit_improvement(z: Floats) -> Floats:
    """`log(pdf(z) + z * cdf(z))` for the standard normal."""
    near, tail = np.maximum(z, -1.0), np.minimum(z, -1.0)
    inverse = 1 / tail**2
    ratio = np.where(
        tail > -100,
        1 + tail * math.sqrt(math.pi / 2) * erfcx(-tail / math.sqrt(2)),
        inverse * (1 - 3 * inverse * (1 - 5 * inverse * (1 - 7 * inverse))),
    )
    root = math.sqrt(2 * math.pi)
    return np.where(
        z > -1,
        np.log(np.exp(-(near**2) / 2) / root + near * ndtr(near)),
        np.log(ratio / root) - tail**2 / 2,
    )


@dataclass(frozen=True)
class Acquisition:
    """What to maximise. A minimised outcome has been negated beforehand.

    Attributes:
        kind: The formula of the score.
        parameter: See `Kind`.
        is_logarithm: Whether the value is the logarithm of the improvement or probability.
        least_sigma: The floor that BoTorch puts under the standard deviation.
        spread: The outcome's standard deviation.
        relative_tolerance: The gap that counts as proved, in units of `spread` where the value
            has the outcome's units.
    """

    kind: Kind
    parameter: float
    is_logarithm: bool
    least_sigma: float
    spread: float
    relative_tolerance: float

    @property
    def needs_variance(self) -> bool:
        return self.kind is not Kind.LINEAR or self.parameter != 0

    def sigma(self, variance: Floats) -> Floats:
        return np.sqrt(np.maximum(variance, self.least_sigma**2))

    def scores(self, mean: Floats, sigma: Floats) -> Floats:
        if self.kind is Kind.LINEAR:
            return mean + self.parameter * sigma
        z = (mean - self.parameter) / sigma
        return z if self.kind is Kind.PROBABILITY else log_unit_improvement(z) + np.log(sigma)

    def value(self, score: float) -> float:
        if self.kind is Kind.LINEAR:
            return score
        logarithm = float(log_ndtr(score)) if self.kind is Kind.PROBABILITY else score
        return logarithm if self.is_logarithm else math.exp(logarithm)

    def tolerance(self, value: float) -> float:
        """The largest gap above `value` that counts as proved."""
        is_unitless = self.is_logarithm or self.kind is Kind.PROBABILITY
        unit = 1.0 if is_unitless else self.spread
        return max(self.relative_tolerance * unit, 64 * EPSILON * abs(value))

    def target(self, score: float) -> float:
        """The score that a point must pass to be worth finding, once `score` is in hand.

        Half the tolerance is spent here, which prunes ties. Improvements and probabilities are
        compared as ratios, so the best point is found even where all of them round to zero.
        """
        if score == -math.inf:
            return score
        if self.kind is Kind.LINEAR:
            return score + self.tolerance(score) / 2
        logarithm = float(log_ndtr(score)) if self.kind is Kind.PROBABILITY else score
        slack = max(self.relative_tolerance, 64 * EPSILON * abs(logarithm)) / 2
        if self.kind is Kind.PROBABILITY:
            return max(score, float(ndtri_exp(min(logarithm + slack, 0.0))))
        if not self.is_logarithm:
            slack = math.log1p(slack * math.exp(min(0.0, math.log(self.spread) - score)))
        return score + slack
