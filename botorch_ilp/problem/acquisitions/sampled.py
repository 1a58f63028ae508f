"""What all Monte Carlo acquisition functions share: samples, and outcomes made from them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from botorch_ilp.problem.acquisitions.formula import Formula
from botorch_ilp.problem.acquisitions.smoothing import Smoothing, fat_ramp, fat_ramp_slopes
from botorch_ilp.problem.arrays import Floats, ValueAndGrad
from botorch_ilp.problem.gp.quantities import Quantities
from botorch_ilp.problem.gp.sampler import Sampler

# Samples in one chunk of points: few enough to stay in the processor's cache.
_CHUNK_ENTRIES, _LEAST_CHUNK = 2**15, 32
# Utilities, and what takes a score's slopes in them to its slopes in the outcomes.
Utilities = tuple[Floats, Callable[[Floats], Floats]]


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The objectives, and then the *slacks*: minus each constraint, so that more is better.

    Attributes:
        apply: Maps `C x Q x S x n` samples, and the `n` points, to as many of each outcome.
        vjp: Takes the same, and a score's slopes in the outcomes, to those in both.
        matrix: `C + 1` weights for each outcome, the last an offset, if all are affine.
        unsupported_reason: Otherwise, the one that is not known to be.
    """

    num_objectives: int
    apply: Callable[[Floats, Floats], Floats]
    vjp: Callable[[Floats, Floats, Floats], tuple[Floats, Floats | float]]
    matrix: Floats | None
    unsupported_reason: str | None = None

    def with_objective_as_slack(self, limit: float) -> "Outcomes":
        """The one objective becomes a constraint: that it exceeds `limit`."""
        if self.matrix is not None:
            matrix = self.matrix.copy()
            matrix[0, -1] -= limit
            return Outcomes.affine(matrix, 0)

        def apply(samples: Floats, X: Floats) -> Floats:
            outcomes = self.apply(samples, X)
            return np.concatenate([outcomes[:1] - limit, outcomes[1:]])

        return replace(self, num_objectives=0, apply=apply)

    @classmethod
    def affine(cls, matrix: Floats, num_objectives: int) -> "Outcomes":
        weights, offsets = matrix[:, :-1], matrix[:, -1, None, None, None]
        is_identity = np.array_equal(matrix, np.eye(len(weights.T), len(matrix.T)))

        def apply(samples: Floats, _: Floats) -> Floats:
            return samples if is_identity else np.tensordot(weights, samples, 1) + offsets

        def vjp(_: Floats, __: Floats, slopes: Floats) -> tuple[Floats, float]:
            return slopes if is_identity else np.tensordot(weights.T, slopes, 1), 0.0

        return cls(num_objectives, apply, vjp, matrix)


@dataclass(frozen=True, eq=False)
class AffineForms:
    """Sample `s` of outcome `i` is `v @ draws[i, :, s]`, where `v` holds moments with deviations.

    The quantities are the outcomes' means, then the loadings and variances that they depend on.
    `spreads` are the outcomes' standard deviations in the data.
    """

    quantities: Quantities
    draws: Floats
    spreads: Floats
    unsure_variances: Floats
    jitter_sigmas: Floats


@dataclass(frozen=True, eq=False)
class Sampled(ABC):
    """A Monte Carlo acquisition function under fixed base samples.

    Its scores take the maximum over a batch sharply, and have a tail where no sample gains.
    """

    sampler: Sampler
    outcomes: Outcomes
    smoothing: Smoothing

    @abstractmethod
    def worth(self, outcomes: Floats) -> ValueAndGrad:
        """The scores of `n` batches, from their `outcomes x Q x S x n` samples."""

    @abstractmethod
    def utilities(self, outcomes: Floats) -> Utilities:
        """`Q x D x S x n`, such that a batch is worth the mean of its largest feasible one."""

    @abstractmethod
    def least_utilities(self, count: int) -> Floats:
        """`D x count`: those of an empty batch."""

    @property
    def quantities(self) -> Quantities:
        return self.sampler.quantities

    @property
    def unit(self) -> float:
        """About how much the utilities vary."""
        return float(self.sampler.posterior.spreads.mean())

    @property
    def has_log_scores(self) -> bool:
        return True

    def value(self, score: float) -> float:
        return score if self.smoothing.is_logarithm == self.has_log_scores else float(np.exp(score))

    def at(self, X: Floats) -> ValueAndGrad:
        """The scores of points, and what gives their gradients."""
        (moments, vjp), sampler = self.quantities.at(X), self.sampler
        size = max(
            _LEAST_CHUNK, _CHUNK_ENTRIES // (sampler.base[:, 0].size * (1 + sampler.num_after))
        )
        chunks = [slice(first, first + size) for first in range(0, len(X), size)]

        def graded(rows: slice) -> tuple[Floats, Floats, Callable[[], Floats]]:
            samples = sampler.samples(*sampler.coefficients(moments[rows]))
            return samples, *self.worth(self.outcomes.apply(samples, X[rows]))

        def gradients() -> Floats:
            slopes, direct = np.empty(moments.shape), np.empty(X.shape)
            for rows in chunks:
                samples, _, find_slopes = first if rows is chunks[0] else graded(rows)
                in_samples, direct[rows] = self.outcomes.vjp(samples, X[rows], find_slopes())
                slopes[rows] = sampler.vjp(moments[rows], in_samples)
            return vjp(slopes) + direct

        first = graded(chunks[0])
        return np.concatenate([first[1], *(graded(rows)[1] for rows in chunks[1:])]), gradients

    def log_gain(self, outcomes: Floats, floors: Floats) -> ValueAndGrad:
        """Of the mean by which a batch's best feasible utility exceeds the `D x S` floors."""
        (utilities, vjp), smoothing = self.utilities(outcomes), self.smoothing
        slacks, tau = outcomes[self.outcomes.num_objectives :], smoothing.tau or 1e-6 * self.unit
        # Without constraints the ramp keeps the order, so only the leader needs it.
        rivals = utilities if len(slacks) else utilities.max(axis=0, keepdims=True)
        above = rivals - floors[..., None]
        chances = np.exp(smoothing.log_chances(slacks))[:, None] if len(slacks) else 1.0
        gains = fat_ramp(above, tau) * chances
        tops = gains.max(axis=0)
        totals = tops.sum(axis=(0, 1)) + 1e-300

        def slopes() -> Floats:
            shares = (gains == tops if len(slacks) else utilities == rivals) / totals
            found = vjp(shares * chances * fat_ramp_slopes(above, tau))
            if len(slacks):
                in_chances = (shares * gains).sum(axis=1)
                found[-len(slacks) :] += in_chances * smoothing.log_chance_slopes(slacks)
            return found

        return np.log(totals / floors.size), slopes

    @property
    def is_affine(self) -> bool:
        return self.outcomes.matrix is not None

    def formula(self, tolerance: float) -> Formula | None:
        """The same function in a form that the branch and bound takes, if there is one."""
        return None

    def affine_forms(self) -> AffineForms:
        """For affine outcomes of a point that no pending point follows."""
        sampler, matrix = self.sampler, self.outcomes.matrix
        assert matrix is not None
        weights, count = matrix[:, :-1], len(matrix)
        used = np.flatnonzero(weights.any(axis=0)) if weights.any() else np.arange(1)
        channels, width, samples = sampler.base.shape
        picks = np.eye(channels * width).reshape(channels, width, -1)
        mixing = np.vstack([weights @ picks[:, 0], *picks[used, 1:]])
        offsets = np.pad(matrix[:, -1], (0, len(mixing) - count))
        variances = [sampler.quantities.variances[c] for c in used.tolist()]
        draws = weights[:, used, None, None] * sampler.base[used]
        means = np.broadcast_to(np.eye(count)[:, :, None], (count, count, samples))
        loadings = draws[:, :, :-1].reshape(count, len(mixing) - count, samples)
        spreads = np.sqrt(weights**2 @ sampler.posterior.spreads**2)
        return AffineForms(
            sampler.quantities.mixed(mixing, offsets, variances),
            np.concatenate([means, loadings, draws[:, :, -1]], axis=1),
            np.where(spreads > 0, spreads, 1.0),
            sampler.unsure_variances[used],
            sampler.jitter_sigmas[used],
        )
