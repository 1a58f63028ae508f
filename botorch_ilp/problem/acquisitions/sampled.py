"""What all Monte Carlo functions share: the way from points to samples, to a score, and back.

Shapes have `n` points or sets, `Q` points that are sampled with each, and `S` samples.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from botorch_ilp.problem.acquisitions.formula import Formula
from botorch_ilp.problem.acquisitions.mean_improvement import log_mean_improvement
from botorch_ilp.problem.acquisitions.outcomes import Outcomes
from botorch_ilp.problem.acquisitions.smoothing import Ramp, Smoothing
from botorch_ilp.problem.arrays import Floats, ValueAndGrad, chunks_of
from botorch_ilp.problem.gp.quantities import Quantities
from botorch_ilp.problem.gp.sampler import Sampler

# Samples in one chunk: few enough to stay in the processor's cache.
CHUNK_ENTRIES = 2**15
# A chunk has at least this many points, since each call of NumPy has a fixed cost.
_MIN_CHUNK_POINTS = 32
# A function that BoTorch does not smooth climbs at this temperature, as a share of its unit.
DEFAULT_TAU = 1e-6
# BoTorch's default temperature of the positive part, and of the maximum over a batch.
_BOTORCH_TAU = 1e-6
_BOTORCH_TAU_MAX = 1e-2
# Even the default is too wide to ignore once it is above this share of the unit.
_MAX_TAU_SHARE = 1e-2

# Utilities, and what takes a score's gradient in them to its gradient in the outcomes.
Utilities = tuple[Floats, Callable[[Floats], Floats]]


@dataclass(frozen=True, eq=False)
class Sampled(ABC):
    """A Monte Carlo acquisition function under fixed base samples.

    Its *scores* are for climbing. They take the maximum over a batch sharply, and have a fat tail
    where no sample improves. So they estimate BoTorch's values, but are not those.
    """

    sampler: Sampler
    outcomes: Outcomes
    smoothing: Smoothing

    @abstractmethod
    def evaluate(self, outcomes: Floats) -> ValueAndGrad:
        """The `n` scores of `outcomes x Q x S x n` samples, and their gradients in those."""

    @abstractmethod
    def utilities(self, outcomes: Floats) -> Utilities:
        """`Q x D x S x n`, such that a batch is worth the mean of its largest feasible utility."""

    @abstractmethod
    def empty_batch_utilities(self, num_samples: int) -> Floats:
        """`D x num_samples`: the utilities to beat while no point has been picked."""

    def formula(self, tolerance: float) -> Formula | None:
        """The same function in a form that the branch and bound takes, if there is one."""
        return None

    @property
    def unproved_part(self) -> str:
        """What it has that its family's formula does not take, for a message. It may be empty."""
        return ""

    @property
    def quantities(self) -> Quantities:
        return self.sampler.quantities

    @property
    def is_affine(self) -> bool:
        return self.outcomes.matrix is not None

    @property
    def unit(self) -> float:
        """About how much the utilities vary."""
        return float(self.sampler.posterior.spreads.mean())

    @property
    def has_log_scores(self) -> bool:
        return True

    @property
    def is_sharp(self) -> bool:
        """Whether its temperatures are so low that a sharp maximum stands for the smoothed one."""
        max_tau = min(_BOTORCH_TAU, _MAX_TAU_SHARE * self.unit)
        return self.smoothing.tau <= max_tau and self.smoothing.tau_max <= _BOTORCH_TAU_MAX

    @property
    def is_quicker_than_formula(self) -> bool:
        """Whether a local search should climb on these scores even where there is a formula."""
        return False

    @property
    def costs_double_per_point(self) -> bool:
        """Whether BoTorch's own value of a batch has a term for each of its subsets."""
        return False

    def value(self, score: float) -> float:
        """The acquisition value that a score stands for."""
        return score if self.smoothing.is_logarithm == self.has_log_scores else float(np.exp(score))

    def scores_at(self, X: Floats) -> Floats:
        """The `n` scores of `n x d` points, or of `n x q x d` sets."""
        weights, _ = self.sampler.weights_at(_as_sets(X))
        scores = np.empty(len(X))
        for rows in self._chunks(X):
            samples = self.sampler.samples(weights[:, rows])
            scores[rows], _ = self.evaluate(self.outcomes.apply(samples, X[rows]))
        return scores

    def value_and_grad(self, X: Floats) -> tuple[Floats, Floats]:
        """The same scores, and their gradients in the shape of `X`."""
        weights, weights_vjp = self.sampler.weights_at(_as_sets(X))
        scores = np.empty(len(X))
        grad_weights = np.empty(weights.shape)
        grad_x = np.empty(X.shape)  # An objective may depend on the points themselves.
        for rows in self._chunks(X):
            samples = self.sampler.samples(weights[:, rows])
            scores[rows], grad_outcomes = self.evaluate(self.outcomes.apply(samples, X[rows]))
            grad_samples, grad_x[rows] = self.outcomes.vjp(samples, X[rows], grad_outcomes())
            grad_weights[:, rows] = self.sampler.samples_vjp(grad_samples)
        return scores, grad_x + weights_vjp(grad_weights).reshape(X.shape)

    def log_improvement_over(self, outcomes: Floats, to_beat: Floats) -> ValueAndGrad:
        """`evaluate`, for the mean by which the best feasible utility exceeds `D x S` others."""
        utilities, utilities_vjp = self.utilities(outcomes)
        slacks = outcomes[self.outcomes.num_objectives :]
        ramp = Ramp(self.smoothing.tau or DEFAULT_TAU * self.unit, is_fat=True)
        excess = utilities - to_beat[..., None]
        scores, improvement_grad = log_mean_improvement(excess, slacks, ramp, self.smoothing)

        def grad() -> Floats:
            grad_excess, grad_slacks = improvement_grad()
            grad_outcomes = utilities_vjp(grad_excess)
            grad_outcomes[self.outcomes.num_objectives :] += grad_slacks
            return grad_outcomes

        return scores, grad

    def _chunks(self, X: Floats) -> list[slice]:
        q = _as_sets(X).shape[1]
        size = max(CHUNK_ENTRIES // self.sampler.samples_per_set, _MIN_CHUNK_POINTS // q, 1)
        return chunks_of(len(X), size)


def _as_sets(X: Floats) -> Floats:
    return X if X.ndim == 3 else X[:, None]
