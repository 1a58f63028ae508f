"""The points that a local search has scored, in bounded memory."""

from itertools import repeat

import numpy as np

from botorch_ilp.problem.arrays import Floats, row_keys
from botorch_ilp.problem.domain.domain import Domain
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.local.scorer import Scorer

_KEPT_POINTS, _KEPT_SCORES = 2048, 2**18
_SCORED_AT_ONCE = 256
LOWEST = -np.finfo(float).max / 4


class Archive:
    """Scores only feasible points, and none of them twice. It keeps the best."""

    def __init__(self, domain: Domain, scorer: Scorer) -> None:
        self.domain, self.scorer, self._known = domain, scorer, dict[int, float]()
        self._points, self._scores = [np.empty((0, domain.space.d))], [np.empty(0)]
        self.record = -np.inf

    def scores(self, X: Floats, budget: Budget, given: Floats | None = None) -> Floats:
        """Minus infinity for a point that is infeasible, or that there was no time for.

        The scores are `given` where the caller has found them another way.
        """
        if len(self._known) > _KEPT_SCORES:
            points, scores = self.best()
            self._known = dict(zip(row_keys(points).tolist(), scores.tolist(), strict=True))
        keys, firsts, places = np.unique(row_keys(X), return_index=True, return_inverse=True)
        found = np.fromiter(map(self._known.get, keys.tolist(), repeat(-np.inf)), float, len(keys))
        new = np.sort(firsts[found == -np.inf])
        new = new[self.domain.allows(X[new])] if len(new) else new
        size = _SCORED_AT_ONCE if given is None else len(X) + 1
        for first in range(0, len(new), size):
            if first and not budget.seconds_left:
                break
            points = X[rows := new[first : first + size]]
            scores = self.scorer.scores(points) if given is None else given[rows]
            # A feasible point, however bad, ranks above an infeasible one.
            found[places[rows]] = scores = np.fmax(scores, LOWEST)
            self._known.update(zip(keys[places[rows]].tolist(), scores.tolist(), strict=True))
            self._points.append(points)
            self._scores.append(scores)
            self.record = max(self.record, scores.max())
            budget.report(None)
        if sum(map(len, self._scores)) > 4 * _KEPT_POINTS:
            self.best()
        return found[places]

    def best(self) -> tuple[Floats, Floats]:
        """The best points and their scores, in falling order."""
        if len(self._scores) > 1:
            scores = np.concatenate(self._scores)
            order = np.argsort(-scores, kind="stable")[:_KEPT_POINTS]
            self._points, self._scores = [np.vstack(self._points)[order]], [scores[order]]
        return self._points[0], self._scores[0]
