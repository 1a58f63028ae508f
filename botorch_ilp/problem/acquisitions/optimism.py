"""Monte Carlo confidence bounds: qUCB, qSimpleRegret and qPosteriorStandardDeviation."""

from dataclasses import dataclass

import numpy as np

from botorch_ilp.problem.acquisitions.affine_samples import AffineSamples
from botorch_ilp.problem.acquisitions.analytic import Linear
from botorch_ilp.problem.acquisitions.formula import Formula
from botorch_ilp.problem.acquisitions.sampled import Sampled, Utilities
from botorch_ilp.problem.arrays import Floats, ValueAndGrad

# The floor under a standard deviation, as a share of the outcome's.
_MIN_SIGMA_SHARE = 1e-12


@dataclass(frozen=True, eq=False)
class SampledOptimism(Sampled):
    """The mean over the samples `y` of the largest in a batch of

        mean_weight * mean(y) + signed_weight * (y - mean(y)) + absolute_weight * |y - mean(y)|

    times a sigmoid for each constraint.
    """

    mean_weight: float
    signed_weight: float
    absolute_weight: float

    def evaluate(self, outcomes: Floats) -> ValueAndGrad:
        utilities, utilities_vjp = self.utilities(outcomes)
        slacks = outcomes[1:]
        terms = utilities
        if len(slacks):
            feasibility = np.exp(self.smoothing.log_feasibility(slacks))[:, None]
            terms = utilities * feasibility
        best = terms.max(axis=0)

        def grad() -> Floats:
            grad_terms = (terms == best) / outcomes.shape[2]
            if not len(slacks):
                return utilities_vjp(grad_terms)
            grad_outcomes = utilities_vjp(grad_terms * feasibility)
            grad_log_feasibility = (grad_terms * terms)[:, 0]
            grad_outcomes[1:] = grad_log_feasibility * self.smoothing.log_feasibility_grad(slacks)
            return grad_outcomes

        return best[0].mean(axis=0), grad

    def utilities(self, outcomes: Floats) -> Utilities:
        means = outcomes[0].mean(axis=1, keepdims=True)
        deviations = outcomes[0] - means
        utilities = self.absolute_weight * np.abs(deviations)
        utilities += self.signed_weight * deviations
        utilities += self.mean_weight * means

        def vjp(grad_utilities: Floats) -> Floats:
            deviation_weights = self.signed_weight + self.absolute_weight * np.sign(deviations)
            grad_deviations = grad_utilities[:, 0] * deviation_weights
            grad_means = self.mean_weight * grad_utilities[:, 0] - grad_deviations
            grad_outcomes = np.zeros_like(outcomes)
            grad_outcomes[0] = grad_deviations + grad_means.mean(axis=1, keepdims=True)
            return grad_outcomes

        return utilities[:, None], vjp

    def empty_batch_utilities(self, num_samples: int) -> Floats:
        return np.full((1, num_samples), 0.0 if self.smoothing.etas else -np.inf)

    @property
    def has_log_scores(self) -> bool:
        return False

    def formula(self, tolerance: float) -> Formula | None:
        """For one point the signed term averages to zero, and the rest has a closed form."""
        if not self.is_affine or self.sampler.num_after or self.smoothing.etas:
            return None
        samples = AffineSamples.of(self)
        weighted = np.full((1, 1), self.mean_weight)
        quantities = samples.quantities.mixed(weighted, 0.0, samples.quantities.variances)
        spread = float(samples.spreads[0])
        draws = samples.draws[0, 1:]  # V x S: these functions have no baseline, and so no loadings.
        draw_means = draws.mean(axis=1)
        centred = self.absolute_weight * (draws - draw_means[:, None])
        common = quantities, np.full(len(draws), _MIN_SIGMA_SHARE * spread), spread, tolerance
        if len(draws) == 1:
            absolute_part = np.sign(self.absolute_weight) * np.abs(centred).mean()
            return Linear(*common, slope=float(self.mean_weight * draw_means[0] + absolute_part))
        if self.absolute_weight < 0:
            return None
        return OptimismFormula(*common, drifts=self.mean_weight * draw_means, draws=centred)


@dataclass(frozen=True, eq=False)
class OptimismFormula(Formula):
    """`mean + drifts @ sigmas + mean_s |sigmas @ draws[:, s]|`, for `V` outputs or members.

    Attributes:
        drifts: `V`.
        draws: `V x S`.
    """

    drifts: Floats
    draws: Floats

    @property
    def rises_with_variance(self) -> bool:
        return bool((self.drifts >= 0).all() and not self.draws.any())

    @property
    def has_cutoff_rule(self) -> bool:
        return bool((self.drifts >= 0).all() or self.draws.any())

    def score_bound(self, least: Floats, most: Floats) -> float:
        largest_weights = self.drifts.clip(min=0) + np.abs(self.draws).mean(axis=1)
        return float(most[0] + largest_weights @ np.maximum(most[1:], self.least_sigmas))

    def evaluate(self, linear: Floats, sigmas: Floats) -> ValueAndGrad:
        samples = sigmas @ self.draws

        def grad() -> Floats:
            grad_sigmas = self.drifts + np.sign(samples) @ self.draws.T / samples.shape[1]
            return np.hstack([np.ones_like(linear), grad_sigmas])

        return linear[:, 0] + sigmas @ self.drifts + np.abs(samples).mean(axis=1), grad
