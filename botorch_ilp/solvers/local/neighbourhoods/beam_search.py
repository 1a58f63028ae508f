"""Search a trust region from its centre outwards, keeping the best few points at each distance."""

import numpy as np

from botorch_ilp.problem.arrays import Floats, row_keys
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.local.neighbourhoods.base import Neighbourhood, Scored
from botorch_ilp.solvers.local.neighbours import MOVES_PER_STEP

_BEAM_WIDTH = 8


class BeamSearch(Neighbourhood):
    """Its one climb starts from the centre. There every move is allowed, and shows its effect."""

    _has_left_centre = False

    def step(self, X: Floats, scores: Floats, budget: Budget) -> Scored:
        neighbours = self.state.neighbours
        if self._has_left_centre:
            points, new_scores, _ = neighbours.of(X, scores, MOVES_PER_STEP, budget)
            if not new_scores.max(initial=-np.inf) > scores[0]:
                return X[:0], scores[:0]
        else:
            self._has_left_centre = True
            # The centre is often excluded, and then the archive has no score for it.
            centre_score = np.fmax(self.state.scorer.scores(X), -1e100)
            points, new_scores, _ = neighbours.of(X, centre_score, neighbours.max_moves, budget)
        rows = np.unique(row_keys(points), return_index=True)[1]
        rows = rows[np.argsort(-new_scores[rows], kind="stable")[:_BEAM_WIDTH]]
        rows = rows[new_scores[rows] > -np.inf]
        return points[rows], new_scores[rows]
