"""The analytic probability that outcomes lie within limits, alone or times an improvement."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from botorch_ilp.problem.acquisitions.analytic import density_over_cdf, log_density, log_improvement
from botorch_ilp.problem.acquisitions.formula import LogFormula
from botorch_ilp.problem.arrays import Floats, Ints, ValueAndGrad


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
        return float(log_improvement(most[:1], sigma)[0][0]) if self.has_improvement else 0.0

    def gap(self, score: float, bound: float) -> float:
        return super().gap(score, bound) * (1.0 if self.has_improvement else self.spread)

    def graded(self, linear: Floats, sigmas: Floats) -> ValueAndGrad:
        z, chances = linear[:, 1:] / sigmas[:, self.deviations], np.zeros(sigmas.shape)
        for v in np.unique(self.deviations):
            own = np.sort(z[:, self.deviations == v])
            chances[:, v] = nearer = log_ndtr(own[:, 0])
            if own.shape[1] == 2:
                chances[:, v] += np.log(
                    -np.expm1(np.minimum(log_ndtr(-own[:, 1]) - nearer, -1e-300))
                )
        gains, find_gain_slopes = log_improvement(linear[:, 0], sigmas[:, 0])

        def slopes() -> Floats:
            in_z = np.exp((log_density(z) - chances[:, self.deviations]).clip(max=700))
            in_z = np.where(z > -1e4, in_z, density_over_cdf(z)) / sigmas[:, self.deviations]
            in_sigmas = -(in_z * z) @ np.eye(sigmas.shape[1])[self.deviations]
            in_mean, in_sigma = self.has_improvement * find_gain_slopes().T
            in_sigmas[:, 0] += in_sigma
            return np.column_stack([in_mean, in_z, in_sigmas])

        return chances.sum(axis=1) + (gains if self.has_improvement else 0.0), slopes
