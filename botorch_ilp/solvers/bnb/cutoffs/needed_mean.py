"""A table of the mean that a point needs to beat a target, for each standard deviation.

It serves a score that depends on one mean `mu`, with which it rises, and on at most one standard
deviation `sigma`. The *needed mean* `m(sigma)` is the largest `mu` whose score does not exceed the
target. The formula must have `has_concave_threshold`, which says that `m` is concave.

The table holds values of at most `m` at some knots. A concave function lies above its chords, so
the straight line between any two entries is at most `m` too. A point whose mean is below such a
line cannot beat the target.
"""

from dataclasses import dataclass

import numpy as np

from botorch_ilp.problem.arrays import Bools, Floats
from botorch_ilp.problem.problem import Objective

# The knots, as fractions of the way from the smallest standard deviation to the largest.
_KNOT_FRACTIONS = np.append(0.0, np.geomspace(2**-8, 1, 17))
# The bisection starts outside the mean's range, by this many times the problem's scale.
_BRACKET_SCALES = 1e3
# The number of times that the bisection halves its bracket.
_BISECTION_STEPS = 50
# A needed mean so low that every point has more. It is finite, so that it can be interpolated.
_LOWEST_MEAN = -1e100


@dataclass(frozen=True, eq=False)
class NeededMean:
    """Lower bounds on the needed mean, for one target.

    Attributes:
        sigmas: The knots, in rising order. They span the standard deviations of all points, and
            are zeros if the score depends on the mean alone.
        means: For each knot, at most the needed mean there. They never rise from one knot to the
            next, so an upper bound on a standard deviation may be looked up in its place.
        sigma_floor: BoTorch may raise a smaller standard deviation to this.
    """

    sigmas: Floats
    means: Floats
    sigma_floor: float

    @classmethod
    def of(cls, objective: Objective, target: float) -> "NeededMean":
        """The table for `target`, by bisection at all the knots at once.

        It keeps each bracket's lower end, where the formula's score was seen not to exceed the
        target. Stopping early can therefore only loosen the table.
        """
        formula = objective.formula
        min_sigmas = formula.smallest_sigmas
        max_sigmas = np.maximum(objective.most[1:], formula.least_sigmas)
        # knots x V, where the number V of standard deviations is 0 or 1
        sigmas = min_sigmas + np.outer(_KNOT_FRACTIONS, max_sigmas - min_sigmas)

        def falls_short(means: Floats) -> Bools:
            scores, _ = formula.evaluate(means[:, None], sigmas)
            return scores <= target

        min_mean, max_mean = objective.least[0], objective.most[0]
        scale = max_mean - min_mean + sigmas[-1].sum() + formula.spread
        low = np.full(len(sigmas), min_mean - _BRACKET_SCALES * scale)
        high = np.full(len(sigmas), max_mean + _BRACKET_SCALES * scale)
        if not falls_short(low).all():
            # The target is too low to rule out any point.
            low = high = np.full(len(sigmas), _LOWEST_MEAN)
        for _ in range(_BISECTION_STEPS):
            middle = (low + high) / 2
            is_short = falls_short(middle)
            low = np.where(is_short, middle, low)
            high = np.where(is_short, high, middle)
        return cls(
            sigmas=sigmas.sum(axis=1),
            means=np.minimum.accumulate(low),
            sigma_floor=formula.least_sigmas.sum(),
        )

    @property
    def line(self) -> tuple[float, float]:
        """The slope and the cutoff of the chord from the first knot to the last.

        A point beats the target only if `mu + slope * sigma > cutoff`. The slope is not negative.
        """
        min_sigma, max_sigma = self.sigmas[0], self.sigmas[-1]
        slope = 0.0
        if max_sigma > min_sigma:
            slope = (self.means[0] - self.means[-1]) / (max_sigma - min_sigma)
        return slope, self.means[0] + slope * min_sigma

    def is_met(self, means: Floats, sigmas: Floats) -> Bools:
        """Whether each of `n` points may beat the target, given upper bounds on its two moments."""
        floored_sigmas = sigmas.clip(min=self.sigma_floor)
        return means >= np.interp(floored_sigmas, self.sigmas, self.means)
