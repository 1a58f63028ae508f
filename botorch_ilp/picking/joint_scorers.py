"""A scorer of whole batches, as the local search sees it: by variables, or by one point."""

from dataclasses import dataclass

import numpy as np

from botorch_ilp.picking.scorers import AnyScorer
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.domain.batch_domain import BatchDomain


@dataclass(frozen=True, eq=False)
class VariablesScorer:
    """Scores rows of a `BatchDomain`'s variables. One variable may stand in several points."""

    batch_scorer: AnyScorer
    domain: BatchDomain

    def scores(self, X: Floats) -> Floats:
        return self.batch_scorer.scores(X[:, self.domain.places])

    def value_and_grad(self, X: Floats) -> tuple[Floats, Floats]:
        scores, grad = self.batch_scorer.value_and_grad(X[:, self.domain.places])
        return scores, self._summed_by_variable(grad)

    def inverse_lengthscales(self, X: Floats) -> Floats:
        by_point = self.batch_scorer.inverse_lengthscales(X[:, self.domain.places])
        return np.sqrt(self._summed_by_variable(by_point**2))

    def start_ranks(self, X: Floats) -> None:
        return None

    def nearby(self, probes: Floats) -> None:
        return None

    def _summed_by_variable(self, by_point: Floats) -> Floats:
        """From `n x q x d` to `n x variables`."""
        n = len(by_point)
        num_variables = self.domain.space.d
        bins = num_variables * np.arange(n)[:, None, None] + self.domain.places
        totals = np.bincount(bins.ravel(), by_point.ravel(), minlength=n * num_variables)
        return totals.astype(float, copy=False).reshape(n, num_variables)


@dataclass(frozen=True, eq=False)
class OnePointScorer:
    """Scores `n x d` points by the batch that each makes, in this `place` among `q x d` others."""

    batch_scorer: AnyScorer
    points: Floats
    place: int

    def scores(self, X: Floats) -> Floats:
        return self.batch_scorer.scores(self._batches(X))

    def value_and_grad(self, X: Floats) -> tuple[Floats, Floats]:
        scores, grad = self.batch_scorer.value_and_grad(self._batches(X))
        return scores, grad[:, self.place]

    def inverse_lengthscales(self, X: Floats) -> Floats:
        return np.zeros(X.shape)

    def start_ranks(self, X: Floats) -> None:
        return None

    def nearby(self, probes: Floats) -> None:
        return None

    def _batches(self, X: Floats) -> Floats:
        batches = np.tile(self.points, (len(X), 1, 1))
        batches[:, self.place] = X
        return batches
