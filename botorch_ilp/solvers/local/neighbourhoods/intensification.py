"""Search hard around the best point: try all its moves, and climb again from the runners-up."""

from collections.abc import Callable

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.local.neighbourhoods.base import Neighbourhood, Scored
from botorch_ilp.solvers.local.state import SearchState

# The points from which it climbs again in each step.
_NUM_RUNNERS_UP = 8


class Intensification(Neighbourhood):
    """It steps from one point at a time. `climb_from` is the search's ordinary climb."""

    def __init__(self, state: SearchState, climb_from: Callable[[Floats, Budget], None]) -> None:
        super().__init__(state)
        self._climb_from = climb_from

    def step(self, X: Floats, scores: Floats, budget: Budget) -> Scored:
        state = self.state
        space = state.domain.space
        if not (budget.seconds_left and len(self.visit(X, scores)[0]) and len(state.moves)):
            return X[:0], scores[:0]
        points, new_scores, _ = state.neighbours.of(
            X, scores, state.neighbours.max_moves, budget, with_continuous=True
        )
        starts, _ = state.archive.best(_NUM_RUNNERS_UP)
        if space.continuous:  # There the best points all lie on one peak.
            has_other_levels = (points != X)[:, ~space.is_continuous].any(axis=1)
            rows = np.flatnonzero(has_other_levels & (new_scores > -np.inf))
            rows = rows[np.argsort(-new_scores[rows])[:_NUM_RUNNERS_UP]]
            starts = np.vstack([starts[:1], points[rows]])
        self._climb_from(starts, budget)
        return self.best_if_above(scores[0])
