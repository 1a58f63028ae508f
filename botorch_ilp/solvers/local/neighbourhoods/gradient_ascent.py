"""Take the continuous values of points to their local optima, with the discrete ones held."""

import math

import numpy as np

from botorch_ilp.problem.arrays import Floats, row_keys
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.local import lbfgs
from botorch_ilp.solvers.local.duplicates import nearest_distinct_points
from botorch_ilp.solvers.local.neighbourhoods.base import Neighbourhood, Scored
from botorch_ilp.solvers.local.state import SearchState


class GradientAscent(Neighbourhood):
    """`tolerance` says how exactly the best start's optimum is found, as in `lbfgs.maximise`."""

    def __init__(self, state: SearchState, tolerance: float) -> None:
        super().__init__(state)
        self._tolerance = tolerance
        self._optima: list[tuple[float, Floats]] = []

    @property
    def optima(self) -> list[tuple[float, Floats]]:
        """The score and the end of every ascent so far, the best first. Some may be infeasible."""
        return sorted(self._optima, key=lambda optimum: -optimum[0])

    def step(self, X: Floats, scores: Floats, budget: Budget) -> Scored:
        """A point that it has started from or ended at before comes back as it is."""
        domain = self.state.domain
        archive = self.state.archive
        if not domain.space.continuous:
            return X, scores
        is_old = np.isin(row_keys(X), list(self.visited))
        starts, _ = self.visit(X, scores)
        if not len(starts):
            return X[is_old], scores[is_old]
        # A nonlinear constraint may reject the best point, and then lower optima matter.
        best_known = -math.inf if domain.nonlinear else archive.best_score
        optima, heights = lbfgs.maximise(
            self.state.gradients, starts, best_known, self._tolerance, budget
        )
        self.visited.update(row_keys(optima).tolist())
        self._optima += zip(heights.tolist(), optima, strict=True)
        feasible_scores = archive.scores(optima, budget)

        # If the highest optimum is a point to avoid, the best allowed ones lie just beside it.
        avoided = np.flatnonzero(domain.is_duplicate(optima) & (heights > feasible_scores.max()))
        if len(avoided):
            beside = nearest_distinct_points(domain, optima[avoided[heights[avoided].argmax()]])
            self.visited.update(row_keys(beside).tolist())
            archive.scores(beside, budget)
        return np.vstack([X[is_old], optima]), np.append(scores[is_old], feasible_scores)
