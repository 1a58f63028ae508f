"""The basic climb: the continuous values go to their optimum, and then the best move is made."""

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.local.neighbourhoods.base import Neighbourhood, Scored
from botorch_ilp.solvers.local.neighbourhoods.gradient_ascent import GradientAscent
from botorch_ilp.solvers.local.neighbours import MOVES_PER_STEP
from botorch_ilp.solvers.local.state import SearchState

# Along a column of many values a climb creeps. It is dropped if, at its latest pace, it needs more
# steps than this to reach the best score.
_MAX_STEPS_BEHIND = 50


class BestImprovement(Neighbourhood):
    """A climb ends at a local optimum, or where it meets another climb's path."""

    def __init__(self, state: SearchState, ascent: GradientAscent) -> None:
        super().__init__(state)
        self._ascent = ascent

    def step(self, X: Floats, scores: Floats, budget: Budget) -> Scored:
        moves = self.state.moves
        X, scores = self.visit(*self._ascent.step(X, scores, budget))
        if not len(X) or moves.is_continuous.all():
            return X[:0], scores[:0]
        points, new_scores, parents = self.state.neighbours.of(X, scores, MOVES_PER_STEP, budget)
        better = np.flatnonzero(new_scores > scores[parents])
        by_parent = better[np.lexsort((-new_scores[better], parents[better]))]
        best = by_parent[np.diff(parents[by_parent], prepend=-1) != 0]  # The first of each parent.
        if (moves.is_step & ~moves.is_continuous).any():
            gains = new_scores[best] - scores[parents[best]]
            shortfalls = self.state.archive.best_score - new_scores[best]
            best = best[gains >= shortfalls / _MAX_STEPS_BEHIND]
        return points[best], new_scores[best]
