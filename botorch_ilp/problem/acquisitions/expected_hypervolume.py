"""The expected improvement of the hypervolume, for one point with independent outcomes."""

from dataclasses import dataclass

import numpy as np

from botorch_ilp.problem.acquisitions.analytic import unit_improvement
from botorch_ilp.problem.acquisitions.formula import Formula
from botorch_ilp.problem.arrays import Floats


@dataclass(frozen=True, eq=False)
class ExpectedHypervolume(Formula):
    """`corners` are `2 x cells x outcomes`: the lower and upper ends of what is not dominated.

    A point is expected to reach into a cell by its improvement on the one, less that on the other.
    """

    corners: Floats

    @property
    def has_goal(self) -> bool:
        return False

    @property
    def takes_pending_as_observed(self) -> bool:
        return False

    def scores(self, moments: Floats) -> Floats:
        volumes = np.ones((len(moments), self.corners.shape[1]))
        for outcome in range(self.quantities.num_linear):
            lower, upper = self._improvements(moments, outcome)
            volumes *= lower - upper
        return volumes.sum(axis=1)

    def score_bound(self, least: Floats, most: Floats) -> float:
        count, moments = self.quantities.num_linear, self._moments_of(most)
        reaches = np.transpose([self._improvements(moments, i)[0, 0] for i in range(count)])
        return float(np.minimum(reaches, self.corners[1] - self.corners[0]).prod(axis=1).sum())

    def _improvements(self, moments: Floats, outcome: int) -> Floats:
        """`2 x n x cells`. Cells share their ends, so each is computed once."""
        ends, places = np.unique(self.corners[..., outcome], return_inverse=True)
        sigmas = self.sigmas(moments)[:, [outcome]]
        improvements = sigmas * unit_improvement((moments[:, [outcome]] - ends) / sigmas)
        return improvements[:, places.reshape(2, -1)].transpose(1, 0, 2)
