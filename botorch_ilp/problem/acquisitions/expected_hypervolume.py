"""The expected improvement of the hypervolume, for one point with independent outcomes."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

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
        count = self.quantities.num_linear
        moments = np.append(most[:count], most[count:] ** 2)[None]
        reaches = np.transpose([self._improvements(moments, i)[0, 0] for i in range(count)])
        return float(np.minimum(reaches, self.corners[1] - self.corners[0]).prod(axis=1).sum())

    def _improvements(self, moments: Floats, outcome: int) -> Floats:
        """`2 x n x cells`. Cells share their ends, so each is computed once."""
        ends, places = np.unique(self.corners[..., outcome], return_inverse=True)
        sigmas = self.sigmas(moments)[:, [outcome]]
        z = (moments[:, [outcome]] - ends) / sigmas
        improvements = sigmas * (np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi) + z * ndtr(z))
        return improvements[:, places.reshape(2, -1)].transpose(1, 0, 2)
