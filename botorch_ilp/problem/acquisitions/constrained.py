"""The analytic probability that outcomes lie within limits, alone or times an improvement."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from botorch_ilp.problem.acquisitions.analytic import (
    FAR_TAIL,
    density_over_cdf,
    log_density,
    log_improvement,
)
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
        """The probability is at most 1, and the improvement rises with both its moments."""
        sigma = np.maximum(most[self.quantities.num_linear], self.least_sigmas[0])
        return float(log_improvement(most[:1], sigma)[0][0]) if self.has_improvement else 0.0

    def gap(self, score: float, bound: float) -> float:
        return super().gap(score, bound) * (1.0 if self.has_improvement else self.spread)

    def evaluate(self, linear: Floats, sigmas: Floats) -> ValueAndGrad:
        slack_sigmas = sigmas[:, self.deviations]
        z = linear[:, 1:] / slack_sigmas
        log_probabilities = np.zeros(sigmas.shape)  # One for each outcome.
        for v in np.unique(self.deviations):
            log_probabilities[:, v] = _log_probability_within(z[:, self.deviations == v])
        log_ei, log_ei_grad = log_improvement(linear[:, 0], sigmas[:, 0])

        def grad() -> Floats:
            log_ratios = log_density(z) - log_probabilities[:, self.deviations]
            grad_z = np.where(z > FAR_TAIL, np.exp(log_ratios.clip(max=700)), density_over_cdf(z))
            grad_slacks = grad_z / slack_sigmas
            grad_sigmas = -(grad_slacks * z) @ np.eye(sigmas.shape[1])[self.deviations]
            grad_mean, grad_first_sigma = self.has_improvement * log_ei_grad().T
            grad_sigmas[:, 0] += grad_first_sigma
            return np.column_stack([grad_mean, grad_slacks, grad_sigmas])

        return log_probabilities.sum(axis=1) + (log_ei if self.has_improvement else 0.0), grad


def _log_probability_within(z: Floats) -> Floats:
    """For an outcome whose mean clears one or two limits by `n x 1` or `n x 2` deviations.

    With two, it is `log(cdf(nearer) - cdf(-farther))`.
    """
    z = np.sort(z)
    log_nearer = log_ndtr(z[:, 0])
    if z.shape[1] == 1:
        return log_nearer
    log_ratio = np.minimum(log_ndtr(-z[:, 1]) - log_nearer, -1e-300)
    return log_nearer + np.log(-np.expm1(log_ratio))
