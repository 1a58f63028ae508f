"""The scorers that a local search climbs on: the caller's function, or our own form of it.

A *score* rises with the acquisition value, and `value_of` gives that value. Scorers only score:
`bounds.py` bounds, and `checks.py` compares our scores with the caller's function.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from botorch_ilp.problem.acquisitions.formula import Formula
from botorch_ilp.problem.acquisitions.gain import Gain
from botorch_ilp.problem.acquisitions.sampled import Sampled
from botorch_ilp.problem.arrays import Floats, mean_of, softmax
from botorch_ilp.problem.gp.nearby import Nearby
from botorch_ilp.problem.gp.process import GaussianProcess
from botorch_ilp.reading.private_copy import PrivateCopy
from botorch_ilp.solvers.local.scorer import NearbyScores


@dataclass(frozen=True, eq=False)
class CallerScorer:
    """Calls the function that `private` gives, on `n x d` points or `n x q x d` batches."""

    private: Callable[[], PrivateCopy]

    def scores(self, X: Floats) -> Floats:
        return self.private().quiet_values(X)

    def value_and_grad(self, X: Floats) -> tuple[Floats, Floats]:
        return self.private().value_and_grad(X)

    def value_of(self, score: float) -> float:
        return score

    def inverse_lengthscales(self, X: Floats) -> Floats:
        return np.zeros(X.shape)

    def start_ranks(self, X: Floats) -> None:
        return None

    def nearby(self, probes: Floats) -> None:
        return None


@dataclass(frozen=True, eq=False)
class FormulaScorer:
    """Scores `n x d` points by an exact formula of their posterior moments."""

    formula: Formula

    def scores(self, X: Floats) -> Floats:
        return self.formula.scores_at(X)

    def value_and_grad(self, X: Floats) -> tuple[Floats, Floats]:
        return self.formula.value_and_grad(X)

    def value_of(self, score: float) -> float:
        return self.formula.value(score)

    def inverse_lengthscales(self, X: Floats) -> Floats:
        return _mean_inverse_lengthscales(self.formula.quantities.processes, X)

    def start_ranks(self, X: Floats) -> Floats | None:
        return self.formula.start_ranks(X)

    def nearby(self, probes: Floats) -> NearbyScores | None:
        if not Nearby.serves(self.formula.quantities):
            return None
        nearby = Nearby(self.formula.quantities, probes)
        return lambda *changes: self.formula.scores(nearby.moments(*changes))


@dataclass(frozen=True, eq=False)
class SampledScorer:
    """Scores `n x d` points or `n x q x d` batches by samples.

    `members` has one function for each member of an ensemble, and the score is their mean.
    """

    members: Sequence[Sampled]

    def scores(self, X: Floats) -> Floats:
        scores = [member.scores_at(X) for member in self.members]
        return scores[0] if len(scores) == 1 else mean_of(scores, self._has_log_scores)

    def value_and_grad(self, X: Floats) -> tuple[Floats, Floats]:
        results = [member.value_and_grad(X) for member in self.members]
        if len(results) == 1:
            return results[0]
        scores = np.array([member_scores for member_scores, _ in results])
        shares = softmax(scores) if self._has_log_scores else np.full(scores.shape, 1 / len(scores))
        grad = np.einsum("mn,mn...->n...", shares, [member_grad for _, member_grad in results])
        return mean_of(list(scores), self._has_log_scores), grad

    def value_of(self, score: float) -> float:
        values = [member.value(score) for member in self.members]
        return float(mean_of(values, self.members[0].smoothing.is_logarithm))

    def inverse_lengthscales(self, X: Floats) -> Floats:
        processes = [gp for member in self.members for gp in member.sampler.posterior.processes]
        return _mean_inverse_lengthscales(processes, X.reshape(-1, X.shape[-1])).reshape(X.shape)

    def start_ranks(self, X: Floats) -> None:
        return None

    def nearby(self, probes: Floats) -> None:
        return None

    @property
    def _has_log_scores(self) -> bool:
        return self.members[0].has_log_scores


@dataclass(frozen=True, eq=False)
class GainScorer(SampledScorer):
    """Scores what a point adds to a batch, under many samples of our own."""

    members: Sequence[Gain]

    @classmethod
    def of(cls, functions: Sequence[Sampled], num_samples: int = 2048) -> "GainScorer":
        return cls([Gain.of(function, num_samples) for function in functions])

    def with_points(self, X: Floats) -> "GainScorer":
        """Once these `n x d` points are in the batch too."""
        return GainScorer([member.with_points(X) for member in self.members])

    def for_sets(self, q: int) -> "GainScorer":
        """For `q` further points together."""
        return GainScorer([member.for_sets(q) for member in self.members])


AnyScorer = CallerScorer | FormulaScorer | SampledScorer


def _mean_inverse_lengthscales(processes: Sequence[GaussianProcess], X: Floats) -> Floats:
    return np.mean([gp.inverse_lengthscales(X) for gp in processes], axis=0)
