"""Monte Carlo improvement: qEI, qNEI, their logarithms, ParEGO and the chance of feasibility."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from botorch_ilp.problem.acquisitions.formula import LogFormula
from botorch_ilp.problem.acquisitions.sampled import Sampled, Utilities
from botorch_ilp.problem.acquisitions.smoothing import Smoothing, fat_ramp, fat_ramp_slopes
from botorch_ilp.problem.arrays import Bools, Floats, ValueAndGrad
from botorch_ilp.problem.tables.expander import linear_loadings
from botorch_ilp.problem.tables.ranges import centres_covariance

# Samples in one chunk of points: few enough to stay in the processor's cache.
_CHUNK_ENTRIES = 2**15


@dataclass(frozen=True, eq=False)
class SampledImprovement(Sampled):
    """The mean over the samples of the best feasible `(objective - threshold)+` in a batch.

    Of several objectives the lowest counts, and with none the improvement is 1.
    """

    thresholds: Floats

    @property
    def unit(self) -> float:
        return super().unit if self.outcomes.num_objectives else 1.0

    def worth(self, outcomes: Floats) -> ValueAndGrad:
        return self.log_gain(outcomes, self.thresholds[None])

    def utilities(self, outcomes: Floats) -> Utilities:
        objectives = outcomes[: self.outcomes.num_objectives]
        lowest = objectives.min(axis=0) if len(objectives) else np.ones(outcomes.shape[1:])

        def vjp(slopes: Floats) -> Floats:
            found = np.zeros_like(outcomes)
            found[: len(objectives)] = (objectives == lowest) * slopes[:, 0]
            return found

        return lowest[:, None], vjp

    def least_utilities(self, count: int) -> Floats:
        return np.full((1, count), self.thresholds.min())

    def formula(self, tolerance: float) -> "ImprovementFormula | None":
        if not self.is_affine or self.sampler.num_after or self.outcomes.num_objectives != 1:
            return None
        forms = self.affine_forms()
        return ImprovementFormula(
            forms.quantities,
            forms.jitter_sigmas,
            float(forms.spreads[0]),
            tolerance,
            self.smoothing.is_logarithm,
            forms.draws,
            forms.unsure_variances,
            forms.spreads,
            self.thresholds,
            self.smoothing,
        )


@dataclass(frozen=True, eq=False)
class ImprovementFormula(LogFormula):
    """A `SampledImprovement` of one point, whose objective and constraints are affine.

    `least_sigmas` are the most that BoTorch's jitter makes of a variance below `unsure_variances`.
    See `AffineForms` for `draws` and `spreads`.
    """

    draws: Floats
    unsure_variances: Floats
    spreads: Floats
    thresholds: Floats
    smoothing: Smoothing

    @property
    def num_slacks(self) -> int:
        return len(self.draws) - 1

    @property
    def smallest_sigmas(self) -> Floats:
        return 0 * self.least_sigmas

    @property
    def floored_below(self) -> Floats:
        return np.sqrt(2 * self.unsure_variances)

    def is_unsure(self, moments: Floats) -> Bools:
        return np.any(moments[:, self.quantities.num_linear :] < self.unsure_variances, axis=1)

    def score_bound(self, least: Floats, most: Floats) -> float:
        """Each sample at its own best corner. Jitter may raise a deviation to `least_sigmas`."""
        most = np.maximum(most, np.append(most[: self.quantities.num_linear], self.least_sigmas))
        samples = (least + most) / 2 @ self.draws + (most - least) / 2 @ np.abs(self.draws)
        return float(self._of_samples(samples[:, None])[0][0])

    def on_principal_axes(self) -> Self:
        """The loadings become orthogonal in the kernel's space, where most are then short."""
        quantities, count = self.quantities, self.quantities.num_linear
        if count < 3 or self.num_slacks or not quantities.has_only_loadings:
            return self
        products = np.zeros((count, count))
        for g in quantities.in_use:
            weights = linear_loadings(quantities, g)
            products += weights @ centres_covariance(quantities, g) @ weights.T
        rotation = np.eye(count + 1)
        rotation[1:-1, 1:-1] = np.linalg.eigh(products[1:, 1:])[1].T
        rotated = quantities.mixed(rotation[:-1, :-1], 0.0, [])
        variance = replace(quantities.variances[0], explained=rotated.loadings[1:])
        return replace(
            self, quantities=replace(rotated, variances=[variance]), draws=rotation @ self.draws
        )

    def graded(self, linear: Floats, sigmas: Floats) -> ValueAndGrad:
        rows, size = np.hstack([linear, sigmas]), 1 + _CHUNK_ENTRIES // len(self.thresholds)
        chunks = [rows[first : first + size] for first in range(0, len(rows) or 1, size)]
        scores, first = self._of_samples(chunks[0] @ self.draws)
        rest = [self._of_samples(chunk @ self.draws)[0] for chunk in chunks[1:]]

        def slopes() -> Floats:
            return np.vstack(
                [first(), *(self._of_samples(own @ self.draws)[1]() for own in chunks[1:])]
            )

        return np.concatenate([scores, *rest]), slopes

    def _of_samples(self, samples: Floats) -> ValueAndGrad:
        """From `outcomes x n x S` samples, which it overwrites."""
        above, slacks, smoothing, tau = samples[0], samples[1:], self.smoothing, self.smoothing.tau
        above -= self.thresholds
        if smoothing.is_fat and tau and not len(slacks):  # Nothing can underflow.
            totals = fat_ramp(above, tau).sum(axis=1) + 1e-300
            return (
                np.log(totals / len(self.thresholds)),
                lambda: fat_ramp_slopes(above, tau) @ self.draws[0].T / totals[:, None],
            )
        with np.errstate(divide="ignore"):
            logs = smoothing.log_ramp(above) + smoothing.log_chances(slacks)
            largest = logs.max(axis=1).clip(min=-1e300)
            terms = np.exp(logs - largest[:, None])
            scores = largest + np.log(terms.mean(axis=1))

        def slopes() -> Floats:
            shares = terms / (terms.sum(axis=1, keepdims=True) + 1e-300)
            own = np.array([smoothing.log_ramp_slopes(above), *smoothing.log_chance_slopes(slacks)])
            return (shares * own @ self.draws.transpose(0, 2, 1)).sum(axis=0)

        return scores, slopes

    def target(self, score: float) -> float:
        if self.is_logarithm:
            return super().target(score)
        # Without smoothing the value can be zero everywhere, and only a difference can prune.
        return math.log(self.value(score) + self.tolerance(self.value(score)) / 2)
