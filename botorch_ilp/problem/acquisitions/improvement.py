"""Monte Carlo improvement: qEI, qNEI, their logarithms, ParEGO and the chance of feasibility."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import log_expit

from botorch_ilp.problem.acquisitions.formula import LogFormula
from botorch_ilp.problem.acquisitions.sampled import Sampled, Smoothing, sampled_sigmas
from botorch_ilp.problem.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Improvement(Sampled):
    """The mean over the samples of the best feasible `(objective - threshold)+` in a batch.

    Of several objectives the lowest counts, and with none the improvement is 1.
    """

    smoothing: Smoothing
    thresholds: Floats

    def formula(self, tolerance: float) -> "SampledImprovement | None":
        if not self.is_affine or self.sampler.num_after or self.outcomes.num_objectives != 1:
            return None
        forms = self.affine_forms()
        return SampledImprovement(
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
class SampledImprovement(LogFormula):
    """An `Improvement` of one point, whose objective and constraints are affine.

    `least_sigmas` are the most that BoTorch's jitter makes of a variance below `unsure_variances`.
    See `AffineForms` for `draws` and `spreads`.
    """

    draws: Floats
    unsure_variances: Floats
    spreads: Floats
    thresholds: Floats
    smoothing: Smoothing

    @property
    def num_sides(self) -> int:
        return len(self.draws) - 1

    @property
    def smallest_sigmas(self) -> Floats:
        return 0 * self.least_sigmas

    def is_unsure(self, moments: Floats) -> Bools:
        return np.any(moments[:, self.quantities.num_linear :] < self.unsure_variances, axis=1)

    def scores(self, moments: Floats) -> Floats:
        objective, *sides = sampled_sigmas(moments, self.quantities) @ self.draws
        with np.errstate(divide="ignore"):
            logs = _log_ramp(objective - self.thresholds, self.smoothing)
            for side, eta in zip(sides, self.smoothing.etas, strict=True):
                logs += _log_step(side / eta, self.smoothing.is_fat)
            largest = logs.max(axis=1).clip(min=-1e300)
            return largest + np.log(np.exp(logs - largest[:, None]).mean(axis=1))

    def target(self, score: float) -> float:
        if self.is_logarithm:
            return super().target(score)
        # Without smoothing the value can be zero everywhere, and only a difference can prune.
        return math.log(self.value(score) + self.tolerance(self.value(score)) / 2)


def _log_ramp(y: Floats, smoothing: Smoothing) -> Floats:
    """The logarithm of BoTorch's `fatplus`, `softplus` or plain positive part."""
    if not smoothing.tau:
        return np.log(y.clip(min=0))
    x = y / smoothing.tau
    soft, is_near = x.clip(min=0), np.abs(x) < 40
    soft[is_near] = np.logaddexp(0, x[is_near])
    if smoothing.is_fat:
        return np.log(smoothing.tau * (soft + 0.1 / (1 + x * x)))
    return math.log(smoothing.tau) + np.where(x > -35, np.log(soft), x)


def _log_step(x: Floats, is_fat: bool) -> Floats:
    """The logarithm of BoTorch's `fatmoid` or sigmoid."""
    if not is_fat:
        return log_expit(x)
    tail = 2 / 3 / (1 + (np.abs(x) + 3**-0.5) ** 2)
    return np.log(np.where(x < 0, tail, 1 - tail))
