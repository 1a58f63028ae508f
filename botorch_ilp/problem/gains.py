"""What one more point adds to a batch. Gains fall as the batch grows, or nearly so."""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from botorch_ilp.problem.acquisitions.formula import Formula
from botorch_ilp.problem.acquisitions.sampled import Sampled, fat_step
from botorch_ilp.problem.arrays import Floats, mean_of
from botorch_ilp.problem.conditioning import Conditioned

_SAMPLES = 2048
_POINTS_AT_ONCE = 32


class Gains(Protocol):
    def scores(self, X: Floats) -> Floats:
        """They rise with the gain of each of `n x d` points."""

    def add(self, x: Floats) -> None:
        """Put a point into the batch."""

    def value(self, score: float) -> float:
        """About the acquisition value of a point with this score, given the batch."""


class ExactGains:
    """An analytic function, whose variances are conditioned on the batch."""

    def __init__(self, formula: Formula) -> None:
        self.formula, quantities = formula, formula.quantities
        self._processes = [Conditioned(gp, is_noisy=True) for gp in quantities.processes]
        squares = [variance.scales**2 for variance in quantities.variances]
        self._squares = np.array(squares).reshape(-1, len(self._processes))
        for x in quantities.anchors:
            self.add(x)

    def scores(self, X: Floats) -> Floats:
        means, _, variances = zip(*(process.at(X) for process in self._processes), strict=True)
        quantities = self.formula.quantities
        linear = quantities.offsets[:, None] + quantities.means @ means
        return self.formula.scores(np.vstack([linear, self._squares @ variances]).T)

    def add(self, x: Floats) -> None:
        if len(self._squares):
            for process in self._processes:
                process.add(x)

    def value(self, score: float) -> float:
        return self.formula.value(score)


class SampledGains:
    """A Monte Carlo function under many samples of our own, which stay as the batch grows.

    BoTorch draws new ones for each size of batch, and their noise soon exceeds a point's gain.
    Scores are logarithms.
    """

    def __init__(self, function: Sampled) -> None:
        self.function, self._posterior = function, function.sampler.posterior
        self._processes = [Conditioned(gp, is_noisy=False) for gp in self._posterior.processes]
        self._rng = np.random.default_rng(0)
        # For each process, the base samples of each anchor, and then those of the next point.
        self._base = self._draws()
        self._best = function.least_utilities(_SAMPLES)
        self._empty = self._best
        for x in function.sampler.anchors:
            self.add(x)

    def scores(self, X: Floats) -> Floats:
        parts = [process.at(X) for process in self._processes]
        means = np.array([mean for mean, _, _ in parts])
        rows = np.array([np.column_stack([part[1], np.sqrt(part[2])]) for part in parts])
        gains = np.empty(len(X))
        for first in range(0, len(X), _POINTS_AT_ONCE):
            chunk = slice(first, first + _POINTS_AT_ONCE)
            utilities, weights = self._utilities(X[chunk], means[:, chunk], rows[:, chunk])
            gains[chunk] = self._mean_gains(utilities, weights)
        return np.log(np.nan_to_num(gains) + 1e-300)

    def add(self, x: Floats) -> None:
        means, rows = zip(*(process.add(x) for process in self._processes), strict=True)
        utilities, weights = self._utilities(x[None], np.c_[list(means)], np.array(rows)[:, None])
        if weights is not None:
            utilities = np.where(weights > 0.5, utilities, -np.inf)
        self._best = np.fmax(self._best, utilities[:, 0])
        self._base = np.concatenate([self._base, self._draws()], axis=1)

    def value(self, score: float) -> float:
        """A function with a baseline gives the gain, and any other the whole batch's worth."""
        total = math.exp(score)
        if not self.function.sampler.num_before:
            total += (self._best - np.nan_to_num(self._empty, neginf=0.0)).mean()
        return math.log(total) if self.function.smoothing.is_logarithm else total

    def _draws(self) -> Floats:
        half = self._rng.standard_normal((len(self._processes), 1, _SAMPLES // 2))
        return np.concatenate([half, -half], axis=2)

    def _utilities(self, X: Floats, means: Floats, rows: Floats) -> tuple[Floats, Floats | None]:
        """With their weights, if there are constraints. `rows` weigh the base samples."""
        posterior, function = self._posterior, self.function
        centres = (posterior.offsets[:, None] + posterior.scales @ means)[:, None, None]
        noise = np.tensordot(
            posterior.scales, self._base.transpose(0, 2, 1) @ rows.transpose(0, 2, 1), 1
        )
        outcomes = function.outcomes.of_one_point(centres + noise[:, None], X)
        utilities = function.utilities(outcomes, outcomes.mean(axis=1, keepdims=True))
        etas = np.array(function.smoothing.etas)[:, None, None]
        if not len(etas):
            return utilities, None
        weights = fat_step(outcomes[-len(etas) :] / etas).prod(axis=0)
        return utilities, np.tile(weights, (len(utilities) // _SAMPLES, 1))

    def _mean_gains(self, utilities: Floats, weights: Floats | None) -> Floats:
        """A point that gains in no sample is ranked by how near it comes."""
        best = self._best[:, None]
        if np.isinf(best).any():
            best = np.where(np.isinf(best), utilities.min(), best)
        above = utilities - best
        nearest = above.max(axis=0).clip(max=0)
        np.maximum(above, 0, out=above)
        if weights is None:
            return above.mean(axis=0) + 1e-100 / (1e-30 - nearest)
        return (above * weights).mean(axis=0) + 1e-100 * weights.mean(axis=0) / (1e-30 - nearest)


class EnsembleGains:
    """The mean of the members' gains."""

    def __init__(self, members: Sequence[SampledGains]) -> None:
        self.members = members

    def scores(self, X: Floats) -> Floats:
        return mean_of([member.scores(X) for member in self.members], are_logarithms=True)

    def add(self, x: Floats) -> None:
        for member in self.members:
            member.add(x)

    def value(self, score: float) -> float:
        values = [member.value(score) for member in self.members]
        return float(mean_of(values, self.members[0].function.smoothing.is_logarithm))
