"""Pick from a list of points. Each is scored, or shown by a ceiling to have no chance."""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from botorch_ilp.picking.evaluators import Checked, Evaluator
from botorch_ilp.picking.pick import Pick, verdict
from botorch_ilp.problem.arrays import Bools, Floats, Ints
from botorch_ilp.problem.gp.predictions import KeptPredictions
from botorch_ilp.problem.gp.process import AnchorPosterior, GaussianProcess
from botorch_ilp.problem.status import Status
from botorch_ilp.problem.unreadable import mismatch
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.lists.screening import Best, screen

_PROBES = 4
# The numbers that are kept from one pick of a batch for the next: 512 MB.
_MOST_KEPT = 2**26
# So many rows for each pick that is left are likely to be picked, up to this many.
_LIKELY_PER_PICK, _MOST_LIKELY = 3, 128
# An earlier pick's score is raised by this share, for rounding, to serve as a ceiling.
_STALE_SLACK = 1e-7


class Listed:
    """`count` points, which `points` gives by their rows, for the picks of one batch.

    On `choices` NaN wins, as in BoTorch. On a grid it is passed over.
    """

    def __init__(
        self, count: int, points: Callable[[Ints], Floats], chunk: int, q: int, nan_wins: bool
    ) -> None:
        self.count, self.points, self.chunk, self.nan_wins = count, points, chunk, nan_wins
        self._picks_left = q
        self._kept: dict[int, KeptPredictions] = {}
        self._ceilings: Floats | None = None  # The last pick's.
        self._likely = cache(self._find_likely)

    def pick(
        self,
        evaluator: Evaluator,
        is_feasible: Callable[[Ints], Bools],
        accepts: Callable[[Floats], bool],
        budget: Budget,
    ) -> Pick | None:
        """The best feasible row, or `None` if there is none or no time to find one."""
        self._likely.cache_clear()
        if evaluator.quantities is None:
            rows = np.concatenate([np.arange(0), *(r[is_feasible(r)] for r in self._chunks())])
            ceilings, is_whole = self._values(evaluator, rows, budget)
            best = self._screen(rows, ceilings, None, None, accepts, budget)
        else:
            rows = np.arange(self.count)
            ceilings, values_of, is_whole = self._own(evaluator, budget)
            best = self._screen(rows, ceilings, values_of, is_feasible, accepts, budget)
        self._picks_left -= 1
        if best.row is None:
            return None
        row, bound = (
            int(rows[best.row]),
            evaluator.value_of(best.value) if evaluator.is_exact else best.value,
        )
        X = self.points(np.append(row, np.random.default_rng(0).choice(rows, _PROBES)))
        is_own = evaluator.is_exact and evaluator.quantities is not None
        checked = evaluator.checked(X) if is_own else Checked(bound, bound)
        ending = Status.OPTIMAL if is_whole and best.is_complete else Status.TIME_LIMIT
        if not (self.nan_wins or math.isfinite(checked.value)):
            ending = Status.NOT_A_NUMBER
        bound, status = verdict(checked, bound if ending is Status.OPTIMAL else math.inf, ending)
        return Pick(X[0], checked.value, bound, status, "enumeration", len(ceilings), row=row)

    def _chunks(self) -> list[Ints]:
        return np.split(np.arange(self.count), range(self.chunk, self.count, self.chunk))

    def _values(self, evaluator: Evaluator, rows: Ints, budget: Budget) -> tuple[Floats, bool]:
        """Through the caller's function, in BoTorch's own batches."""
        size, values = evaluator.inspection.native.max_batch_size, [np.empty(0)]
        for first in range(0, len(rows), size):
            if first and not budget.seconds_left:
                return np.concatenate(values), False
            values.append(evaluator.values(self.points(rows[first : first + size])))
            budget.report(None)
        return np.concatenate(values), True

    def _own(
        self, evaluator: Evaluator, budget: Budget
    ) -> tuple[Floats, Callable[[Ints], Floats] | None, bool]:
        """Ceilings, what looks again at some rows if that is needed, and whether all have one."""
        stale = self._ceilings
        if evaluator.falls_with_pending and stale is not None and len(stale) == self.count:

            def renewed(rows: Ints) -> Floats:
                stale[rows] = evaluator.scores(self.points(rows))
                return stale[rows]

            size = np.abs(stale) + np.abs(stale[np.isfinite(stale)]).mean()
            return stale + _STALE_SLACK * np.nan_to_num(size), renewed, True
        parts, room = [np.empty(0)], self._room(evaluator)
        for number, rows in enumerate(self._chunks()):
            if number and not budget.seconds_left:
                break
            points = partial(self.points, rows)
            predictions = self._kept.pop(number, None) or KeptPredictions(points, self._likely)
            if (room := room - len(rows)) >= 0:
                self._kept[number] = predictions
            parts.append(evaluator.ceilings(points, predictions.moments))
            budget.report(None)
        self._ceilings = ceilings = np.concatenate(parts)
        values_of = None if evaluator.is_exact else lambda rows: evaluator.values(self.points(rows))
        return ceilings, values_of, len(ceilings) == self.count

    def _room(self, evaluator: Evaluator) -> int:
        """The number of rows whose predictions are kept."""
        quantities = evaluator.quantities
        if quantities is None or self._picks_left <= 1 or evaluator.falls_with_pending:
            return 0
        extra = len(quantities.anchors) + self._picks_left + self._num_likely + 2
        return _MOST_KEPT // sum(len(gp.inputs) + extra for gp in quantities.processes)

    @property
    def _num_likely(self) -> int:
        return min(_LIKELY_PER_PICK * self._picks_left, _MOST_LIKELY)

    def _find_likely(self, gp: GaussianProcess) -> AnchorPosterior:
        assert self._ceilings is not None
        keys = np.where(np.isfinite(self._ceilings), -self._ceilings, np.inf)
        return gp.at_anchors(self.points(np.sort(np.argsort(keys)[: self._num_likely])))

    def _screen(
        self,
        rows: Ints,
        ceilings: Floats,
        values_of: Callable[[Ints], Floats] | None,
        is_feasible: Callable[[Ints], Bools] | None,
        accepts: Callable[[Floats], bool],
        budget: Budget,
    ) -> Best:
        def ranked(values: Floats) -> Floats:
            return values if self.nan_wins else np.where(np.isnan(values), -np.inf, values)

        def below_ceilings(some: Ints) -> Floats:
            assert values_of is not None
            if (is_above := (values := values_of(some)) > ceilings[some]).any():
                raise mismatch(values[is_above][0], ceilings[some][is_above][0])
            return ranked(values)

        return screen(
            ranked(ceilings) if values_of is None else ceilings,
            None if values_of is None else below_ceilings,
            is_feasible,
            lambda i: accepts(self.points(rows[[i]])[0]),
            lambda: not budget.seconds_left,
        )
