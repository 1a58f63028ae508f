"""What a solver needs of an acquisition function that it can bound."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from botorch_ilp.problem.arrays import EPSILON, Bools, Floats, ValueAndGrad
from botorch_ilp.problem.gp.quantities import Quantities


@dataclass(frozen=True, eq=False)
class Formula(ABC):
    """An exact function of moments, to be maximised. It rises with the first quantity.

    Solvers compare *scores*, which rise with the acquisition value but do not underflow. Unless a
    family says otherwise, a score is the value itself.

    Attributes:
        quantities: What it depends on.
        least_sigmas: The floor that BoTorch puts under each standard deviation.
        spread: The outcome's standard deviation.
        relative_tolerance: The gap that counts as proved, in units of `spread` where the value
            has the outcome's units.
    """

    quantities: Quantities
    least_sigmas: Floats
    spread: float
    relative_tolerance: float

    @abstractmethod
    def graded(self, linear: Floats, sigmas: Floats) -> ValueAndGrad:
        """The scores, and what gives their slopes in the linear quantities and the deviations."""

    def scores(self, moments: Floats) -> Floats:
        return self.graded(moments[:, : self.quantities.num_linear], self.sigmas(moments))[0]

    def at(self, X: Floats) -> ValueAndGrad:
        """The scores of points, and what gives their gradients."""
        (moments, vjp), count = self.quantities.at(X), self.quantities.num_linear
        sigmas = self.sigmas(moments)
        scores, find_slopes = self.graded(moments[:, :count], sigmas)

        def gradients() -> Floats:
            slopes = find_slopes()
            slopes[:, count:] /= np.where(sigmas > self.smallest_sigmas, 2 * sigmas, np.inf)
            return vjp(slopes)

        return scores, gradients

    @property
    def num_slacks(self) -> int:
        """The quantities after the first that are the means of outcome constraints."""
        return 0

    @property
    def unit(self) -> float:
        """What the tolerance is a share of."""
        return self.spread

    @property
    def smallest_sigmas(self) -> Floats:
        """No standard deviation that BoTorch computes with is smaller."""
        return self.least_sigmas

    @property
    def floored_below(self) -> Floats:
        """BoTorch leaves a larger standard deviation as it is."""
        return self.least_sigmas

    @property
    def rises_with_variance(self) -> bool:
        """If so, pending points only lower it."""
        return False

    @property
    def has_cutoff_rule(self) -> bool:
        """Whether the branch and bound can bound it."""
        return True

    def score_bound(self, least: Floats, most: Floats) -> float:
        """At least the score of any point whose quantities and deviations lie in the ranges."""
        if not self.rises_with_variance:
            return math.inf
        linear, sigmas = np.split(most[None], [self.quantities.num_linear], axis=1)
        return float(self.graded(linear, np.maximum(sigmas, self.least_sigmas))[0][0])

    def on_principal_axes(self) -> Self:
        """The same function, of quantities that a box fits more tightly."""
        return self

    def sigmas(self, moments: Floats) -> Floats:
        variances = moments[:, self.quantities.num_linear :]
        return np.sqrt(np.maximum(variances, self.smallest_sigmas**2))

    def is_unsure(self, moments: Floats) -> Bools:
        """Where rounding decides BoTorch's value, so that only it can tell."""
        return np.zeros(len(moments), dtype=bool)

    def value(self, score: float) -> float:
        return score

    def log_values(self, scores: Floats) -> Floats:
        """For a family that is never negative, or is a logarithm already."""
        return np.log(scores.clip(min=1e-300))

    def log_value_slopes(self, scores: Floats) -> Floats:
        return 1 / scores.clip(min=1e-300)

    def score(self, value: float) -> float:
        """The inverse of `value`, for families that can be unsure."""
        return value

    def gap(self, score: float, bound: float) -> float:
        """By how many deviations of the outcome a point at `bound` would gain more."""
        return (bound - score) / self.spread

    def rounding(self, mean_rounding: float) -> float:
        """What to add to a bound, given the rounding in the first quantity."""
        return mean_rounding

    def tolerance(self, value: float) -> float:
        """The largest gap above `value` that counts as proved."""
        return max(self.relative_tolerance * self.unit, 64 * EPSILON * abs(value))

    def target(self, score: float) -> float:
        """The score that a point must pass to be worth finding, once `score` is in hand.

        Half the tolerance is spent here, which prunes ties.
        """
        return score + self.tolerance(score) / 2 if score > -math.inf else score


@dataclass(frozen=True, eq=False)
class LogFormula(Formula):
    """Scored by a logarithm, so that the best point is found even where all values round to zero.

    `is_logarithm` says whether the value is that logarithm too.
    """

    is_logarithm: bool

    @property
    def unit(self) -> float:
        return 1.0 if self.is_logarithm else self.spread

    def value(self, score: float) -> float:
        return score if self.is_logarithm else math.exp(min(score, 709.0))

    def score(self, value: float) -> float:
        return value if self.is_logarithm else math.log(value) if value > 0 else -math.inf

    def log_values(self, scores: Floats) -> Floats:
        return scores

    def log_value_slopes(self, scores: Floats) -> Floats:
        return np.ones_like(scores)

    def gap(self, score: float, bound: float) -> float:
        return (math.exp(min(bound, 700.0)) - math.exp(min(score, 700.0))) / self.spread

    def rounding(self, mean_rounding: float) -> float:
        return 0.0

    def target(self, score: float) -> float:
        if score == -math.inf:
            return score
        slack = max(self.relative_tolerance, 64 * EPSILON * abs(score)) / 2
        if not self.is_logarithm:
            slack = math.log1p(slack * math.exp(min(0.0, math.log(self.unit) - score)))
        return score + slack
