"""The expected improvement of the hypervolume, for one point with independent outcomes."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.acquisitions.analytic import (
    density_over_cdf,
    log_density,
    unit_improvement,
)
from botorch_ilp.problem.acquisitions.formula import Formula
from botorch_ilp.problem.arrays import Floats, Ints, ValueAndGrad


@dataclass(frozen=True, eq=False)
class ExpectedHypervolume(Formula):
    """`corners` are `2 x cells x objectives`: the lower and upper ends of what is not dominated.

    A point is expected to reach into a cell by its improvement on the one, less that on the other.
    It counts only if each outcome after the objectives is at most its entry of `tops`.
    """

    corners: Floats
    tops: Floats

    @property
    def has_cutoff_rule(self) -> bool:
        return False

    def graded(self, linear: Floats, sigmas: Floats) -> ValueAndGrad:
        zs = [(linear[:, [m]] - ends) / sigmas[:, [m]] for m, (ends, _) in enumerate(self._ends)]
        sides = [self._across(m, sigmas[:, [m]] * unit_improvement(z)) for m, z in enumerate(zs)]

        volumes, count = np.prod(sides, axis=0).sum(axis=1), len(zs)
        slacks = (self.tops - linear[:, count:]) / sigmas[:, count:]
        chances = ndtr(slacks).prod(axis=1)

        def slopes() -> Floats:
            found = np.empty((2, *linear.shape[::-1]))
            for m, z in enumerate(zs):
                others = np.prod(sides[:m] + sides[m + 1 :], axis=0)
                found[0, m] = (others * self._across(m, ndtr(z))).sum(axis=1)
                found[1, m] = (others * self._across(m, np.exp(log_density(z)))).sum(axis=1)
            found[0, count:] = -volumes * (density_over_cdf(slacks) / sigmas[:, count:]).T
            found[1, count:] = found[0, count:] * slacks.T
            return np.vstack(list(found * chances)).T

        return volumes * chances, slopes

    def score_bound(self, least: Floats, most: Floats) -> float:
        (lower, upper), count = self.corners, len(self._ends)
        means, sigmas = most.reshape(2, -1)[:, :count]
        sigmas = np.maximum(sigmas, self.least_sigmas[:count])
        reaches = sigmas * unit_improvement((means - lower) / sigmas)
        return float(np.minimum(reaches, upper - lower).prod(axis=1).sum())

    @cached_property
    def _ends(self) -> list[tuple[Floats, Ints]]:
        """Cells share their ends, so each outcome's are listed once, with the cells' places."""
        return [np.unique(own.T.ravel(), return_inverse=True) for own in self.corners.T]

    def _across(self, outcome: int, at_ends: Floats) -> Floats:
        """`n x cells`: a function at each cell's lower end, less the same at its upper one."""
        lower, upper = self._ends[outcome][1].reshape(2, -1)
        return at_ends[:, lower] - at_ends[:, upper]
