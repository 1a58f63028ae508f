"""Monte Carlo improvement: qEI, qNEI, their logarithms, ParEGO and the chance of feasibility."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import log_expit

from botorch_ilp.problem.acquisitions.formula import LogFormula
from botorch_ilp.problem.acquisitions.sampled import Sampled, Smoothing, fat_step, sampled_sigmas
from botorch_ilp.problem.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class SampledImprovement(Sampled):
    """The mean over the samples of the best feasible `(objective - threshold)+` in a batch.

    Of several objectives the lowest counts, and with none the improvement is 1.
    """

    thresholds: Floats

    def utilities(self, outcomes: Floats, means: Floats) -> Floats:
        count = self.outcomes.num_objectives
        return outcomes[:count].min(axis=0) if count else np.ones(outcomes.shape[1:])

    def least_utilities(self, count: int) -> Floats:
        return np.full(count, self.thresholds.min())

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

    def scores(self, moments: Floats) -> Floats:
        objective, *slacks = sampled_sigmas(moments, self.quantities) @ self.draws
        if self.smoothing.is_fat and self.smoothing.tau and not slacks:  # Nothing can underflow.
            objective -= self.thresholds
            return np.log(fat_ramp(objective, self.smoothing.tau).mean(axis=1) + 1e-300)
        with np.errstate(divide="ignore"):
            logs = _log_ramp(objective - self.thresholds, self.smoothing)
            for slack, eta in zip(slacks, self.smoothing.etas, strict=True):
                logs += _log_step(slack / eta, self.smoothing.is_fat)
            largest = logs.max(axis=1).clip(min=-1e300)
            return largest + np.log(np.exp(logs - largest[:, None]).mean(axis=1))

    def target(self, score: float) -> float:
        if self.is_logarithm:
            return super().target(score)
        # Without smoothing the value can be zero everywhere, and only a difference can prune.
        return math.log(self.value(score) + self.tolerance(self.value(score)) / 2)


def _softplus(x: Floats) -> Floats:
    soft = np.maximum(x, 0)
    if (is_near := np.abs(x) < 40).any():
        soft[is_near] = np.logaddexp(0, x[is_near])
    return soft


def fat_ramp(y: Floats, tau: float) -> Floats:
    """BoTorch's `fatplus`."""
    x = y * (1 / tau)
    heights = _softplus(x)
    x *= x
    x += 1
    heights += np.divide(0.1, x, out=x)
    heights *= tau
    return heights


def _log_ramp(y: Floats, smoothing: Smoothing) -> Floats:
    """The logarithm of BoTorch's `fatplus`, `softplus` or plain positive part."""
    if not smoothing.tau:
        return np.log(y.clip(min=0))
    if smoothing.is_fat:
        return np.log(fat_ramp(y, smoothing.tau))
    x = y / smoothing.tau
    return math.log(smoothing.tau) + np.where(x > -35, np.log(_softplus(x)), x)


def _log_step(x: Floats, is_fat: bool) -> Floats:
    """The logarithm of BoTorch's `fatmoid` or sigmoid."""
    return np.log(fat_step(x)) if is_fat else log_expit(x)
