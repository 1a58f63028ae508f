"""The mean that a point needs to beat a target, as a function of its standard deviation."""

from dataclasses import dataclass

import numpy as np

from botorch_ilp.problem.arrays import Bools, Floats
from botorch_ilp.problem.problem import Objective

# As shares of the deviation's range.
_KNOTS = np.append(0.0, np.geomspace(2**-8, 1, 17))


@dataclass(frozen=True, eq=False)
class NeededMean:
    """At each of `sigmas`, a mean that beats a target neither there nor at a smaller deviation.

    The largest such mean is concave in the deviation, so it lies above the chords between these.
    """

    sigmas: Floats
    means: Floats
    floor: float  # BoTorch may raise a deviation to this.

    @classmethod
    def of(cls, objective: Objective, target: float) -> "NeededMean":
        """By bisection, from below. For one mean and at most one deviation."""
        formula, (least, *_), (most, *tops) = objective.formula, objective.least, objective.most
        bottoms = formula.smallest_sigmas
        sigmas = bottoms + np.outer(_KNOTS, np.maximum(tops, formula.least_sigmas) - bottoms)

        def is_short(means: Floats) -> Bools:
            return formula.evaluate(means[:, None], sigmas)[0] <= target

        reach = 1e3 * (most - least + sigmas[-1].sum() + formula.spread)
        low, high = np.full(len(sigmas), least - reach), np.full(len(sigmas), most + reach)
        if not is_short(low).all():
            low = high = np.full(len(sigmas), -1e100)
        for _ in range(50):
            is_below = is_short(middle := (low + high) / 2)
            low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
        return cls(sigmas.sum(axis=1), np.minimum.accumulate(low), formula.least_sigmas.sum())

    @property
    def line(self) -> tuple[float, float]:
        """A point beats the target only if `mean + slope * sigma > cutoff`."""
        (bottom, top), (first, last) = self.sigmas[[0, -1]], self.means[[0, -1]]
        slope = (first - last) / (top - bottom) if top > bottom else 0.0
        return slope, first + slope * bottom

    def is_met(self, means: Floats, sigmas: Floats) -> Bools:
        return means >= np.interp(sigmas.clip(min=self.floor), self.sigmas, self.means)
