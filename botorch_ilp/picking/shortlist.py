"""The good points that a batch's searches have met, from which its later picks start."""

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints, first_occurrences, row_keys
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.lists.screening import screen
from botorch_ilp.solvers.local.search import LocalSearch

# Each continuous column is cut into this many cells, and only the best point of a cell is taken.
_CELLS_PER_COLUMN = 12


class Shortlist:
    """A point's gain falls as the batch grows, so its last score is an upper bound on its next.

    It is therefore scored again only while that bound can win. This is the lazy greedy algorithm
    (Minoux, 1978).
    """

    def __init__(self, d: int) -> None:
        self.X = np.empty((0, d))
        self._scores = np.empty(0)

    def add_best_of(self, search: LocalSearch, count: int) -> None:
        """Add the search's best `count` points, or twice as many with continuous columns."""
        X, scores = search.archive.best()
        space = search.domain.space
        rows = np.arange(min(count, len(X)))
        if space.continuous:
            widths = np.ptp(space.bounds, axis=0) + 1e-300
            cells = np.floor(_CELLS_PER_COLUMN * (X - space.bounds[0]) / widths)
            rows = first_occurrences(row_keys(np.where(space.is_continuous, cells, X)))[: 2 * count]
        is_kept = ~np.isin(row_keys(self.X), row_keys(X[rows]))
        self.X = np.vstack([self.X[is_kept], X[rows]])
        self._scores = np.append(self._scores[is_kept], scores[rows])

    def forget_scores(self) -> None:
        """For when they no longer bound the next ones."""
        self._scores[:] = np.inf

    def score_into(self, search: LocalSearch, budget: Budget) -> None:
        """Score the points that may be the best, into the archive of `search`."""

        def renewed_scores(rows: Ints) -> Floats:
            self._scores[rows] = search.archive.scores(self.X[rows], budget)
            return self._scores[rows]

        screen(
            self._scores,
            renewed_scores,
            is_feasible=lambda rows: search.domain.keeps_explicit(self.X[rows]),
            accepts=lambda row: search.domain.keeps_nonlinear(self.X[row]),
            is_overdue=budget.is_spent,
        )
