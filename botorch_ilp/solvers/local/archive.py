"""The points that a local search has scored, in bounded memory."""

import numpy as np

from botorch_ilp.problem.arrays import Floats, row_keys
from botorch_ilp.problem.domain import Domain
from botorch_ilp.solvers.local.scorer import Scorer
from botorch_ilp.solvers.schedule import Budget

_KEPT_POINTS, _KEPT_SCORES = 2048, 2**20
_SCORED_AT_ONCE = 256


class Archive:
    """Scores only feasible points, and none of them twice. It keeps the best."""

    def __init__(self, domain: Domain, scorer: Scorer) -> None:
        self.domain, self.scorer = domain, scorer
        self._known: dict[int, float] = {}
        self._points, self._scores = [np.empty((0, domain.space.d))], [np.empty(0)]

    def scores(self, X: Floats, budget: Budget) -> Floats:
        """Minus infinity for a point that is infeasible, or that there was no time for."""
        if len(self._known) > _KEPT_SCORES:
            points, scores = self.best()
            self._known = dict(zip(row_keys(points).tolist(), scores.tolist(), strict=True))
        keys, known = row_keys(X).tolist(), self._known
        new = np.fromiter({k: i for i, k in enumerate(keys) if k not in known}.values(), dtype=int)
        new = new[self.domain.allows(X[new])] if len(new) else new
        for first in range(0, len(new), _SCORED_AT_ONCE):
            if first and not budget.seconds_left:
                break
            rows = new[first : first + _SCORED_AT_ONCE]
            # A feasible point, however bad, ranks above an infeasible one.
            scores = np.fmax(self.scorer.scores(X[rows]), -np.finfo(float).max / 4)
            known.update(zip([keys[i] for i in rows], scores.tolist(), strict=True))
            self._points.append(X[rows])
            self._scores.append(scores)
            budget.report(None)
        if sum(map(len, self._scores)) > 4 * _KEPT_POINTS:
            self.best()
        return np.array([known.get(key, -np.inf) for key in keys])

    def best(self) -> tuple[Floats, Floats]:
        """The best points and their scores, in falling order."""
        if len(self._scores) > 1:
            scores = np.concatenate(self._scores)
            order = np.argsort(-scores, kind="stable")[:_KEPT_POINTS]
            self._points, self._scores = [np.vstack(self._points)[order]], [scores[order]]
        return self._points[0], self._scores[0]
