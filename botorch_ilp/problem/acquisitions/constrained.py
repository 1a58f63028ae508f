"""The analytic probability that outcomes lie within limits, alone or times an improvement."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from botorch_ilp.problem.acquisitions.analytic import log_improvement
from botorch_ilp.problem.acquisitions.formula import LogFormula
from botorch_ilp.problem.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Feasibility(LogFormula):
    """Each *slack* is a linear quantity: by how much a mean clears one limit.

    Attributes:
        deviations: Which standard deviation each slack has. An outcome's two limits share one.
        has_improvement: Whether the first quantity and deviation are an objective's, less the
            best value. If not, they repeat the first slack.
    """

    deviations: Ints
    has_improvement: bool

    @property
    def num_slacks(self) -> int:
        return len(self.deviations)

    def score_bound(self, least: Floats, most: Floats) -> float:
        sigma = np.maximum(most[self.quantities.num_linear], self.least_sigmas[0])
        return float(log_improvement(most[0], sigma)) if self.has_improvement else 0.0

    def scores(self, moments: Floats) -> Floats:
        sigmas = self.sigmas(moments)
        total = np.zeros(len(moments))
        if self.has_improvement:
            total += log_improvement(moments[:, 0], sigmas[:, 0])
        for v in np.unique(self.deviations):
            z = np.sort(moments[:, 1 + np.flatnonzero(self.deviations == v)]) / sigmas[:, [v]]
            nearer = log_ndtr(z[:, 0])
            total += nearer
            if z.shape[1] == 2:
                total += np.log(-np.expm1(np.minimum(log_ndtr(-z[:, 1]) - nearer, -1e-300)))
        return total
