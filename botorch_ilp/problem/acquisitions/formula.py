"""What a solver needs of an acquisition function that it can bound."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from botorch_ilp.problem.arrays import EPSILON, Bools, Floats, ValueAndGrad
from botorch_ilp.problem.gp.quantities import Quantities

# A larger exponent would overflow.
_LOG_LARGEST_FLOAT = 709.0
# No tolerance is finer than this share of the value, which a few roundings can reach.
_ROUNDING_SHARE = 64 * EPSILON


@dataclass(frozen=True, eq=False)
class Formula(ABC):
    """An exact function of a point's `Quantities`, to be maximised. It rises with the first.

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
    def evaluate(self, linear: Floats, sigmas: Floats) -> ValueAndGrad:
        """The `n` scores of `n x N` linear quantities and `n x V` standard deviations.

        Their gradient is `n x (N + V)`, in the same order.
        """

    def scores(self, moments: Floats) -> Floats:
        """The `n` scores of `n x (N + V)` moments, which hold variances."""
        return self.evaluate(moments[:, : self.quantities.num_linear], self.sigmas(moments))[0]

    def scores_at(self, X: Floats) -> Floats:
        """The `n` scores of `n x d` points."""
        return self.scores(self.quantities.moments(X))

    def start_ranks(self, X: Floats) -> Floats | None:
        """`n` numbers by which to choose starts among `n x d` points, where the scores mislead."""
        return None

    def value_and_grad(self, X: Floats) -> tuple[Floats, Floats]:
        """The same scores, and their `n x d` gradients."""
        linear, covariances, vjp = self.quantities.at_sets(X[:, None])
        floors = self.smallest_sigmas
        sigmas = np.sqrt(np.maximum(covariances[:, :, 0, 0].T, floors**2))
        scores, formula_grad = self.evaluate(linear, sigmas)
        grad = formula_grad()
        num_linear = self.quantities.num_linear
        grad_variances = grad[:, num_linear:] / np.where(sigmas > floors, 2 * sigmas, np.inf)
        return scores, vjp(grad[:, :num_linear], grad_variances.T[..., None, None])[:, 0]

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

    @property
    def has_concave_threshold(self) -> bool:
        """Whether the mean that it needs for a given score is concave in one standard deviation."""
        return False

    @property
    def needs_every_range(self) -> bool:
        """Whether its line is close only if all the ranges are short. Only patches give those."""
        return False

    @property
    def is_relaxation(self) -> bool:
        """Whether it only bounds another formula, so that a coarser bound may stand for it."""
        return False

    def without_loadings(self) -> "Formula | None":
        """A relaxation that depends on the first mean and its standard deviation alone, if any."""
        return None

    def score_bound(self, least: Floats, most: Floats) -> float:
        """At least the score of any point whose quantities and deviations lie in the ranges."""
        if not self.rises_with_variance:
            return math.inf
        linear, sigmas = np.split(most[None], [self.quantities.num_linear], axis=1)
        return float(self.evaluate(linear, np.maximum(sigmas, self.least_sigmas))[0][0])

    def on_principal_axes(self) -> Self:
        """The same function, of quantities that a box fits more tightly."""
        return self

    def sigmas(self, moments: Floats) -> Floats:
        """The `n x V` standard deviations."""
        variances = moments[:, self.quantities.num_linear :]
        return np.sqrt(np.maximum(variances, self.smallest_sigmas**2))

    def is_unsure(self, moments: Floats) -> Bools:
        """Where rounding decides BoTorch's value, so that only it can tell."""
        return np.zeros(len(moments), dtype=bool)

    def value(self, score: float) -> float:
        """The acquisition value that a score stands for."""
        return score

    def log_values(self, scores: Floats) -> Floats:
        """The values' logarithms, or the values if they are logarithms. Ensembles average these."""
        return np.log(scores.clip(min=1e-300))

    def log_value_derivatives(self, scores: Floats) -> Floats:
        """Those of `log_values`."""
        return 1 / scores.clip(min=1e-300)

    def score(self, value: float) -> float:
        """The inverse of `value`, for families that can be unsure."""
        return value

    def gap(self, score: float, bound: float) -> float:
        """The distance from `score` up to `bound`, in standard deviations of the outcome."""
        return (bound - score) / self.spread

    def rounding(self, mean_rounding: float) -> float:
        """What to add to a bound, given the rounding in the first quantity."""
        return mean_rounding

    def tolerance(self, value: float) -> float:
        """The largest gap above `value` that counts as proved."""
        return max(self.relative_tolerance * self.unit, _ROUNDING_SHARE * abs(value))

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
        return score if self.is_logarithm else math.exp(min(score, _LOG_LARGEST_FLOAT))

    def score(self, value: float) -> float:
        if self.is_logarithm:
            return value
        return math.log(value) if value > 0 else -math.inf

    def log_values(self, scores: Floats) -> Floats:
        return scores

    def log_value_derivatives(self, scores: Floats) -> Floats:
        return np.ones_like(scores)

    def gap(self, score: float, bound: float) -> float:
        return (math.exp(min(bound, 700.0)) - math.exp(min(score, 700.0))) / self.spread

    def rounding(self, mean_rounding: float) -> float:
        return 0.0

    def target(self, score: float) -> float:
        if score == -math.inf:
            return score
        slack = max(self.relative_tolerance, _ROUNDING_SHARE * abs(score)) / 2
        if not self.is_logarithm:
            slack = math.log1p(slack * math.exp(min(0.0, math.log(self.unit) - score)))
        return score + slack
