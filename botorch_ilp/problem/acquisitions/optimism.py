"""Monte Carlo confidence bounds: qUCB, qSimpleRegret and qPosteriorStandardDeviation."""

from dataclasses import dataclass

import numpy as np

from botorch_ilp.problem.acquisitions.analytic import Linear
from botorch_ilp.problem.acquisitions.formula import Formula
from botorch_ilp.problem.acquisitions.sampled import Sampled, Utilities
from botorch_ilp.problem.arrays import Floats, ValueAndGrad


@dataclass(frozen=True, eq=False)
class SampledOptimism(Sampled):
    """The mean over the samples `y` of the largest in a batch of

        mean_weight * mean(y) + signed_weight * (y - mean(y)) + absolute_weight * |y - mean(y)|

    times a sigmoid for each constraint.
    """

    mean_weight: float
    signed_weight: float
    absolute_weight: float

    def worth(self, outcomes: Floats) -> ValueAndGrad:
        (utilities, vjp), slacks = self.utilities(outcomes), outcomes[1:]
        chances = np.exp(self.smoothing.log_chances(slacks))[:, None] if len(slacks) else 1.0
        terms = utilities * chances
        tops = terms.max(axis=0)

        def slopes() -> Floats:
            shares = (terms == tops) / outcomes.shape[2]
            found = vjp(shares * chances)
            found[1:] = (shares * terms)[:, 0] * self.smoothing.log_chance_slopes(slacks)
            return found

        return tops[0].mean(axis=0), slopes

    def utilities(self, outcomes: Floats) -> Utilities:
        means = outcomes[0].mean(axis=1, keepdims=True)
        above = outcomes[0] - means
        rates = self.signed_weight + self.absolute_weight * np.sign(above)

        def vjp(slopes: Floats) -> Floats:
            found, own = np.zeros_like(outcomes), slopes[:, 0] * rates
            found[0] = own + (self.mean_weight * slopes[:, 0] - own).mean(axis=1, keepdims=True)
            return found

        return (self.mean_weight * means + rates * above)[:, None], vjp

    def least_utilities(self, count: int) -> Floats:
        return np.full((1, count), 0.0 if self.smoothing.etas else -np.inf)

    @property
    def has_log_scores(self) -> bool:
        return False

    def formula(self, tolerance: float) -> Formula | None:
        if not self.is_affine or self.sampler.num_after or self.smoothing.etas:
            return None
        forms = self.affine_forms()
        quantities, spread = forms.quantities, float(forms.spreads[0])
        quantities = quantities.mixed(np.full((1, 1), self.mean_weight), 0.0, quantities.variances)
        draws = forms.draws[0, 1:]
        drifts = draws.mean(axis=1)
        centred = self.absolute_weight * (draws - drifts[:, None])
        floors = np.full(len(draws), 1e-12 * spread)
        if len(draws) == 1:
            slope = (
                self.mean_weight * drifts[0]
                + np.sign(self.absolute_weight) * np.abs(centred).mean()
            )
            return Linear(quantities, floors, spread, tolerance, float(slope))
        if self.absolute_weight < 0:
            return None
        drifts *= self.mean_weight
        return OptimismFormula(quantities, floors, spread, tolerance, drifts, centred)


@dataclass(frozen=True, eq=False)
class OptimismFormula(Formula):
    """`mean + drifts @ sigmas + mean_s |sigmas @ draws[:, s]|`, for several outputs or members."""

    drifts: Floats
    draws: Floats

    @property
    def rises_with_variance(self) -> bool:
        return bool((self.drifts >= 0).all() and not self.draws.any())

    @property
    def has_cutoff_rule(self) -> bool:
        return bool((self.drifts >= 0).all() or self.draws.any())

    def score_bound(self, least: Floats, most: Floats) -> float:
        slopes = self.drifts.clip(min=0) + np.abs(self.draws).mean(axis=1)
        return float(most[0] + slopes @ np.maximum(most[1:], self.least_sigmas))

    def graded(self, linear: Floats, sigmas: Floats) -> ValueAndGrad:
        samples = sigmas @ self.draws

        def slopes() -> Floats:
            in_sigmas = self.drifts + np.sign(samples) @ self.draws.T / samples.shape[1]
            return np.hstack([np.ones_like(linear), in_sigmas])

        return linear[:, 0] + sigmas @ self.drifts + np.abs(samples).mean(axis=1), slopes
