"""Pick from a list of points. Each is scored, or shown by an upper bound to have no chance."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from botorch_ilp.picking.bounds import check_bounds, upper_bounds_at
from botorch_ilp.picking.checks import Checked, check
from botorch_ilp.picking.function import PickFunction
from botorch_ilp.picking.pick import Pick, verdict
from botorch_ilp.problem.arrays import Bools, Floats, Ints, chunks_of
from botorch_ilp.problem.gp.predictions import KeptPredictions
from botorch_ilp.problem.gp.process import AnchorPosterior, GaussianProcess
from botorch_ilp.problem.status import Status
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.lists.screening import Best, screen

# The random rows at which an exact reading is checked, beside the pick.
_NUM_PROBES = 4
# The numbers that are kept from one pick of a batch for the next: 512 MB.
_MAX_KEPT_NUMBERS = 2**26
# For each pick that is left, this many of the best rows count as likely to be picked,
_LIKELY_PER_PICK = 3
# up to this many in all.
_MAX_LIKELY = 128
# An earlier pick's score is raised by this share, for rounding, to serve as an upper bound.
_EARLIER_SCORE_ROUNDING = 1e-7


@dataclass(frozen=True, eq=False)
class _Candidates:
    """The rows that one pick chooses from.

    Attributes:
        bounds: An upper bound for each of the first rows. The time may have run out for the others.
        exact: Gives the numbers that some of those bound. It is `None` if they are exact already.
    """

    rows: Ints
    bounds: Floats
    exact: Callable[[Ints], Floats] | None = None


class Listed:
    """A list of `count` points, for the `q` picks of one batch.

    Args:
        points: Gives the points of some rows.
        chunk: The rows that are worked on at once.
        nan_wins: Whether NaN beats all values, as it does on BoTorch's `choices`.
    """

    def __init__(
        self, count: int, points: Callable[[Ints], Floats], chunk: int, q: int, nan_wins: bool
    ) -> None:
        self.count = count
        self.points = points
        self.chunk = chunk
        self._nan_wins = nan_wins
        self._picks_left = q
        self._kept_by_chunk: dict[int, KeptPredictions] = {}
        self._latest_bounds: Floats | None = None
        self._likely_picks = cache(self._find_likely_picks)

    def pick(
        self,
        function: PickFunction,
        is_feasible: Callable[[Ints], Bools],
        accepts: Callable[[Floats], bool],
        budget: Budget,
    ) -> Pick | None:
        """The best feasible row, or `None` if there is none or no time to find one.

        `is_feasible` tests rows. `accepts` is a slower test, of one point that would be the best.
        """
        self._likely_picks.cache_clear()
        if function.is_read:
            candidates = self._bounded(function, budget)
            best = self._screen(candidates, is_feasible, accepts, budget)
        else:
            candidates = self._called(function, is_feasible, budget)
            best = self._screen(candidates, None, accepts, budget)
        self._picks_left -= 1
        if best.row is None:
            return None
        row = int(candidates.rows[best.row])
        X = self.points(
            np.append(row, np.random.default_rng(0).choice(candidates.rows, _NUM_PROBES))
        )
        if function.analytic is None:  # The best value is the caller's own.
            bound = best.value
            checked = Checked.by_caller(bound)
        else:
            bound = function.analytic.value(best.value)
            checked = check(function, X)
        is_finished = best.is_complete and len(candidates.bounds) == len(candidates.rows)
        ending = Status.OPTIMAL if is_finished else Status.TIME_LIMIT
        if not (self._nan_wins or math.isfinite(checked.value)):
            ending = Status.NOT_A_NUMBER
        bound, status = verdict(checked, bound if ending is Status.OPTIMAL else math.inf, ending)
        nodes = len(candidates.bounds)
        return Pick(X[0], checked.value, bound, status, solver="enumeration", nodes=nodes, row=row)

    def _chunks(self) -> list[Ints]:
        return np.split(np.arange(self.count), range(self.chunk, self.count, self.chunk))

    def _called(
        self, function: PickFunction, is_feasible: Callable[[Ints], Bools], budget: Budget
    ) -> _Candidates:
        """The feasible rows with their values, by calls of the same sizes as BoTorch's."""
        rows = np.concatenate([np.arange(0), *(part[is_feasible(part)] for part in self._chunks())])
        values = [np.empty(0)]
        for chunk in chunks_of(len(rows), function.inspection.native.max_batch_size):
            if chunk.start and not budget.seconds_left:
                break
            values.append(function.values(self.points(rows[chunk])))
            budget.report(None)
        return _Candidates(rows, np.concatenate(values))

    def _bounded(self, function: PickFunction, budget: Budget) -> _Candidates:
        """All rows, with an analytic function's scores or with bounds on a Monte Carlo one."""
        all_rows = np.arange(self.count)
        earlier = self._latest_bounds
        if _falls_with_pending(function) and earlier is not None and len(earlier) == self.count:

            def renewed_scores(rows: Ints) -> Floats:
                earlier[rows] = function.scorer.scores(self.points(rows))
                return earlier[rows]

            sizes = np.nan_to_num(np.abs(earlier) + np.abs(earlier[np.isfinite(earlier)]).mean())
            return _Candidates(all_rows, earlier + _EARLIER_SCORE_ROUNDING * sizes, renewed_scores)

        parts = [np.empty(0)]
        rows_to_keep = self._num_rows_to_keep(function)
        for number, rows in enumerate(self._chunks()):
            if number and not budget.seconds_left:
                break
            points = partial(self.points, rows)
            predictions = self._kept_by_chunk.pop(number, None)
            predictions = predictions or KeptPredictions(points, self._likely_picks)
            rows_to_keep -= len(rows)
            if rows_to_keep >= 0:
                self._kept_by_chunk[number] = predictions
            if function.analytic is None:
                parts.append(
                    upper_bounds_at(function, points, predictions.moments, budget.settings)
                )
            else:
                moments = predictions.moments(function.analytic.quantities)
                parts.append(function.analytic.scores(moments))
            budget.report(None)
        self._latest_bounds = np.concatenate(parts)
        if function.analytic is not None:
            return _Candidates(all_rows, self._latest_bounds)
        return _Candidates(
            all_rows, self._latest_bounds, lambda rows: function.values(self.points(rows))
        )

    def _num_rows_to_keep(self, function: PickFunction) -> int:
        """The rows whose predictions fit in the memory that is kept for the next pick."""
        quantities = function.quantities
        if quantities is None or self._picks_left <= 1 or _falls_with_pending(function):
            return 0
        # A row has a mean and a variance, and a covariance with each of these and each observation.
        per_process = 2 + len(quantities.anchors) + self._picks_left + self._num_likely
        return _MAX_KEPT_NUMBERS // sum(len(gp.inputs) + per_process for gp in quantities.processes)

    @property
    def _num_likely(self) -> int:
        return min(_LIKELY_PER_PICK * self._picks_left, _MAX_LIKELY)

    def _find_likely_picks(self, gp: GaussianProcess) -> AnchorPosterior:
        """The posterior at the rows that had the highest bounds for the last pick."""
        bounds = self._latest_bounds
        assert bounds is not None
        order = np.argsort(np.where(np.isfinite(bounds), -bounds, np.inf))
        return gp.at_anchors(self.points(np.sort(order[: self._num_likely])))

    def _screen(
        self,
        candidates: _Candidates,
        is_feasible: Callable[[Ints], Bools] | None,
        accepts: Callable[[Floats], bool],
        budget: Budget,
    ) -> Best:
        bounds = candidates.bounds
        exact = candidates.exact

        def ranked(values: Floats) -> Floats:
            return values if self._nan_wins else np.where(np.isnan(values), -np.inf, values)

        def checked_values(rows: Ints) -> Floats:
            assert exact is not None
            values = exact(rows)
            check_bounds(values, bounds[rows])
            return ranked(values)

        return screen(
            ranked(bounds) if exact is None else bounds,
            None if exact is None else checked_values,
            is_feasible,
            accepts=lambda i: accepts(self.points(candidates.rows[[i]])[0]),
            is_overdue=budget.is_spent,
        )


def _falls_with_pending(function: PickFunction) -> bool:
    """Whether an earlier pick's scores are upper bounds on this one's."""
    return function.analytic is not None and function.analytic.rises_with_variance
