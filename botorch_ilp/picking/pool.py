"""Candidates for a batch's later picks, each with the score that it had when it was last scored.

Gains only fall as a batch grows, so a point is scored again only while its last score can win.
"""

from collections.abc import Callable

import numpy as np

from botorch_ilp.problem.arrays import Bools, Floats, row_keys
from botorch_ilp.solvers.schedule import Budget

_FIRST_BLOCK = 8


class Pool:
    """A score is *fresh* if it takes the whole batch so far into account."""

    def __init__(self, X: Floats) -> None:
        self.X, self.scores, self.is_fresh = X, np.full(len(X), np.inf), np.zeros(len(X), bool)

    def renew(
        self, scores: Callable[[Floats], Floats], is_open: Callable[[Floats], Bools], budget: Budget
    ) -> None:
        """For a longer batch: until the highest score is fresh. Points that are not open leave."""
        self.is_fresh[:], size = False, _FIRST_BLOCK
        while not self.is_fresh.all():
            stale = np.flatnonzero(~self.is_fresh)
            is_settled = self.scores[self.is_fresh].max(initial=-np.inf) >= self.scores[stale].max()
            if self.is_fresh.any() and (is_settled or not budget.seconds_left):
                return
            rows, size = stale[np.argsort(-self.scores[stale], kind="stable")[:size]], 2 * size
            is_kept = np.ones(len(self.X), dtype=bool)
            is_kept[rows] = is_open(self.X[rows])
            if len(rows := rows[is_kept[rows]]):
                self.scores[rows], self.is_fresh[rows] = np.fmax(scores(self.X[rows]), -1e300), True
            if not is_kept.all():
                self._keep(is_kept)

    def best(self, count: int) -> Floats:
        fresh = np.flatnonzero(self.is_fresh)
        return self.X[fresh[np.argsort(-self.scores[fresh], kind="stable")[:count]]]

    def best_accepted(self, accepts: Callable[[Floats], bool]) -> tuple[Floats, float] | None:
        """Of the fresh points. Those that are rejected on the way leave."""
        while self.is_fresh.any():
            row = int(np.where(self.is_fresh, self.scores, -np.inf).argmax())
            if accepts(self.X[row]):
                return self.X[row], float(self.scores[row])
            self._keep(np.arange(len(self.X)) != row)
        return None

    def add(self, X: Floats, scores: Floats) -> None:
        """With fresh scores."""
        self._keep(~np.isin(row_keys(self.X), row_keys(X)))
        self.X, self.scores = np.vstack([self.X, X]), np.append(self.scores, scores)
        self.is_fresh = np.append(self.is_fresh, np.ones(len(X), dtype=bool))

    def _keep(self, is_kept: Bools) -> None:
        self.X = self.X[is_kept]
        self.scores = self.scores[is_kept]
        self.is_fresh = self.is_fresh[is_kept]
