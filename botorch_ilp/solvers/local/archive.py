"""The points that a local search has scored, in bounded memory."""

from itertools import repeat

import numpy as np

from botorch_ilp.problem.arrays import Floats, chunks_of, row_keys
from botorch_ilp.problem.domain.domain import Domain
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.local.scorer import Scorer

# The best points that are kept. They are sorted out whenever four times as many have come.
_KEPT_POINTS = 2048
# Past this many remembered scores, all but those of the kept points are forgotten.
_MAX_REMEMBERED_SCORES = 2**18
# Points that are scored between two looks at the clock.
_CHUNK_POINTS = 256
# The score of a feasible point whose value is NaN or minus infinity. Infeasible ones rank lower.
LOWEST = -np.finfo(float).max / 4


class Archive:
    """Scores only feasible points, and none of them twice. It keeps the best.

    Nonlinear constraints are slow to ask, and play no part here.
    """

    def __init__(self, domain: Domain, scorer: Scorer) -> None:
        self.domain = domain
        self.scorer = scorer
        self.best_score = -np.inf
        self._score_by_key: dict[int, float] = {}
        self._points = [np.empty((0, domain.space.d))]
        self._scores = [np.empty(0)]

    def scores(self, X: Floats, budget: Budget, given: Floats | None = None) -> Floats:
        """The `n` scores, or minus infinity where a point is infeasible or the time has run out.

        The scores are `given` where the caller has found them another way.
        """
        if len(self._score_by_key) > _MAX_REMEMBERED_SCORES:
            points, scores = self.best()
            self._score_by_key = dict(zip(row_keys(points).tolist(), scores.tolist(), strict=True))
        keys, first_rows, key_of_row = np.unique(
            row_keys(X), return_index=True, return_inverse=True
        )
        remembered = map(self._score_by_key.get, keys.tolist(), repeat(-np.inf))
        scores_by_key = np.fromiter(remembered, float, len(keys))
        new_rows = np.sort(first_rows[scores_by_key == -np.inf])
        if len(new_rows):
            new_rows = new_rows[self.domain.keeps_explicit(X[new_rows])]
        for chunk in chunks_of(len(new_rows), _CHUNK_POINTS if given is None else len(X) + 1):
            if chunk.start and not budget.seconds_left:
                break
            rows = new_rows[chunk]
            points = X[rows]
            scores = np.fmax(self.scorer.scores(points) if given is None else given[rows], LOWEST)
            scores_by_key[key_of_row[rows]] = scores
            self._remember(keys[key_of_row[rows]].tolist(), points, scores)
            budget.report(None)
        if sum(map(len, self._scores)) > 4 * _KEPT_POINTS:
            self.best()
        return scores_by_key[key_of_row]

    def best(self, count: int | None = None) -> tuple[Floats, Floats]:
        """The best points and their scores, in falling order: `count` of them, or all it keeps."""
        if len(self._scores) > 1:
            scores = np.concatenate(self._scores)
            order = np.argsort(-scores, kind="stable")[:_KEPT_POINTS]
            self._points = [np.vstack(self._points)[order]]
            self._scores = [scores[order]]
        return self._points[0][:count], self._scores[0][:count]

    def best_of(self, X: Floats, count: int, budget: Budget) -> Floats:
        """Score `X`, and return its best `count` feasible rows."""
        scores = self.scores(X, budget)
        best = np.argsort(-scores, kind="stable")[:count]
        return X[best[scores[best] > -np.inf]]

    def _remember(self, keys: list[int], points: Floats, scores: Floats) -> None:
        self._score_by_key.update(zip(keys, scores.tolist(), strict=True))
        self._points.append(points)
        self._scores.append(scores)
        self.best_score = max(self.best_score, scores.max())
