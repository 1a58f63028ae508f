"""Monte Carlo confidence bounds: qUCB, qSimpleRegret and qPosteriorStandardDeviation."""

from dataclasses import dataclass

import numpy as np

from botorch_ilp.problem.acquisitions.analytic import Linear
from botorch_ilp.problem.acquisitions.formula import Formula
from botorch_ilp.problem.acquisitions.sampled import Sampled
from botorch_ilp.problem.arrays import Floats


@dataclass(frozen=True, eq=False)
class SampledOptimism(Sampled):
    """The mean over the samples `y` of the largest in a batch of

        mean_weight * mean(y) + signed_weight * (y - mean(y)) + absolute_weight * |y - mean(y)|

    times a sigmoid for each constraint.
    """

    mean_weight: float
    signed_weight: float
    absolute_weight: float

    def utilities(self, outcomes: Floats, means: Floats) -> Floats:
        above = outcomes[0] - means[0]
        spread = self.signed_weight * above + self.absolute_weight * np.abs(above)
        return self.mean_weight * means[0] + spread

    def least_utilities(self, count: int) -> Floats:
        return np.full(count, -np.inf)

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
    def has_goal(self) -> bool:
        return bool((self.drifts >= 0).all() or self.draws.any())

    def score_bound(self, least: Floats, most: Floats) -> float:
        slopes = self.drifts.clip(min=0) + np.abs(self.draws).mean(axis=1)
        return float(most[0] + slopes @ np.maximum(most[1:], self.least_sigmas))

    def scores(self, moments: Floats) -> Floats:
        sigmas = self.sigmas(moments)
        return moments[:, 0] + sigmas @ self.drifts + np.abs(sigmas @ self.draws).mean(axis=1)
