"""What all Monte Carlo acquisition functions share: samples, and outcomes made from them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from botorch_ilp.problem.acquisitions.formula import Formula
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.quantities import Quantities
from botorch_ilp.problem.sampler import Sampler


@dataclass(frozen=True)
class Smoothing:
    """How BoTorch softens a positive part (`tau`), a maximum (`tau_max`) and constraints."""

    tau: float
    tau_max: float
    etas: tuple[float, ...]
    is_fat: bool
    is_logarithm: bool


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The objectives, and then the *slacks*: minus each constraint, so that more is better.

    Attributes:
        apply: Maps `C x Q x S x n` samples, and the `n` points, to as many of each outcome.
        matrix: `C + 1` weights for each outcome, the last an offset, if all are affine.
        obstacle: Otherwise, the one that is not known to be.
    """

    num_objectives: int
    apply: Callable[[Floats, Floats], Floats]
    matrix: Floats | None
    obstacle: str | None = None

    def of_one_point(self, samples: Floats, X: Floats) -> Floats:
        """`outcomes x S x n`, from `C x 1 x S x n` samples of points that none follows."""
        return self.apply(samples, X)[:, 0]

    def with_objective_as_slack(self, limit: float) -> "Outcomes":
        """The one objective becomes a constraint: that it exceeds `limit`."""
        if self.matrix is not None:
            matrix = self.matrix.copy()
            matrix[0, -1] -= limit
            return Outcomes.affine(matrix, 0)

        def apply(samples: Floats, X: Floats) -> Floats:
            outcomes = self.apply(samples, X)
            return np.concatenate([outcomes[:1] - limit, outcomes[1:]])

        return Outcomes(0, apply, None, self.obstacle)

    @classmethod
    def affine(cls, matrix: Floats, num_objectives: int) -> "Outcomes":
        weights, offsets = matrix[:, :-1], matrix[:, -1, None, None, None]
        is_identity = np.array_equal(matrix, np.eye(len(weights.T), len(matrix.T)))

        def apply(samples: Floats, _: Floats) -> Floats:
            return samples if is_identity else np.tensordot(weights, samples, 1) + offsets

        return cls(num_objectives, apply, matrix)


@dataclass(frozen=True, eq=False)
class AffineForms:
    """Sample `s` of outcome `i` is `v @ draws[i, :, s]`, with `v` from `sampled_sigmas`.

    The quantities are the outcomes' means, then the loadings and variances that they depend on.
    `spreads` are the outcomes' standard deviations in the data.
    """

    quantities: Quantities
    draws: Floats
    spreads: Floats
    unsure_variances: Floats
    jitter_sigmas: Floats


def sampled_sigmas(moments: Floats, quantities: Quantities) -> Floats:
    """The moments with a standard deviation in place of each variance."""
    linear, variances = np.split(moments, [quantities.num_linear], axis=1)
    return np.hstack([linear, np.sqrt(variances.clip(min=0))])


def fat_step(x: Floats) -> Floats:
    """BoTorch's `fatmoid`."""
    tail = 2 / 3 / (1 + (np.abs(x) + 3**-0.5) ** 2)
    return np.where(x < 0, tail, 1 - tail)


@dataclass(frozen=True, eq=False)
class Sampled(ABC):
    """A Monte Carlo acquisition function under its fixed base samples."""

    sampler: Sampler
    outcomes: Outcomes
    smoothing: Smoothing

    @abstractmethod
    def utilities(self, outcomes: Floats, means: Floats) -> Floats:
        """`D S x n`, such that a batch is worth the mean over the rows of its largest feasible one.

        `outcomes` holds `S x n` samples of each outcome, and `means` their expected values.
        """

    @abstractmethod
    def least_utilities(self, count: int) -> Floats:
        """Those of an empty batch, for `count` samples."""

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
