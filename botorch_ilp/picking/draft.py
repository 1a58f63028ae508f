"""Find each pick's point before any proof, and again where a proof has changed an earlier pick."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from botorch_ilp.picking.batch import Batch
from botorch_ilp.picking.evaluators import Evaluator, FormulaEvaluator
from botorch_ilp.picking.grid import Grid
from botorch_ilp.picking.monte_carlo import SampledEvaluator
from botorch_ilp.picking.plan import PickPlan, Route
from botorch_ilp.picking.post_processing import NUM_OPTIMA, post_processed
from botorch_ilp.picking.schedule import BatchSchedule
from botorch_ilp.picking.shortage import found_point
from botorch_ilp.problem.arrays import Floats, Ints, row_keys
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.lists.screening import screen
from botorch_ilp.solvers.local.search import LocalSearch

# A batch is large past so many picks.
_FEW_PICKS = 8
# The shortlist takes so many points from a whole search, so many more for each pick, and so many
# from a climb. Of the points in one such share of every continuous column, it takes one.
_FROM_A_SEARCH, _PER_PICK, _FROM_A_CLIMB, _CELLS = 128, 12, 32, 12
# A quick pick climbs from so many points of the shortlist: on a grid, and with continuous columns.
_CLIMBS = {False: 2, True: 8}
# Of so many of the best points by our estimates, the function itself decides.
_FINALISTS = 8


@dataclass(frozen=True, eq=False)
class Drafted:
    """The point to follow `batch`, and about its acquisition value.

    Attributes:
        aims_at_true_value: Whether it follows samples of our own, and not the function's fewer.
        is_cut: Whether the time ran out during its search.
    """

    batch: Batch
    x: Floats
    value: float
    aims_at_true_value: bool
    is_cut: bool


class Draft:
    """A pick has a whole local search. In a large batch, or before a screen, later ones are
    *quick*: they climb from the best of a shortlist of the good points met so far.
    """

    def __init__(
        self, grid: Grid, schedule: BatchSchedule, plan_for: Callable[[Batch], PickPlan]
    ) -> None:
        self.grid, self.schedule, self.plan_for = grid, schedule, plan_for
        self._drafted: dict[tuple[bytes, bool], Drafted] = {}
        self.shortlist = Shortlist(grid.probe[:0])
        self._is_quick = False
        # The evaluators of the first pick, and of the latest.
        self._first: Evaluator | None = None
        self._latest: Evaluator | None = None

    def after(self, batch: Batch) -> Drafted | None:
        """The next point, or `None` if none is left."""
        if (drafted := self._searched(batch)) is not None:
            self._drafted[_key(batch)] = drafted
        return drafted

    def take(self, batch: Batch) -> Drafted | None:
        """The same, without a search if the draft has come this way."""
        return self._drafted.pop(_key(batch), None) or self._searched(batch)

    def _searched(self, batch: Batch) -> Drafted | None:
        schedule = self.schedule
        if not len(batch):
            self._begin(batch)
        with schedule.timing("drafting"):
            guide, is_own = self._guide(batch)
            search = batch.search if is_own else batch.search_by(guide)
            self.shortlist.score_leaders(search, guide, schedule.budget)
        budget = schedule.for_draft(len(batch))
        is_whole = not len(batch) or (not self._is_quick and bool(budget.seconds_left))
        if is_whole:
            search.explore(budget)
        elif budget.seconds_left and guide.quantities is not None:
            search.climb(
                search.archive.best()[0][: _CLIMBS[bool(self.grid.space.continuous)]], budget
            )
        is_cut = not budget.seconds_left
        # A batch that has begun is to be whole.
        for_any_point = schedule.budget.with_grace() if len(batch) else schedule.budget
        solution = search.solution(schedule.budget, for_any_point)
        if (x := found_point(solution, batch.space)) is None:
            return None
        if schedule.q > 1:
            count = _FROM_A_SEARCH + _PER_PICK * schedule.q if not len(batch) else _FROM_A_CLIMB
            self.shortlist.add(*self._good_points(search, count))
        aims_at_true_value = not (is_own or guide.is_exact)
        if batch.request.post_process and batch.request.sequential:
            optima = search.distinct_optima(NUM_OPTIMA)
            finalists = post_processed(batch.request, optima[:, None])[:, 0]
            scores = np.nan_to_num(guide.scores(finalists), nan=-np.inf)
            value = guide.value_of(scores.max())
            return Drafted(batch, finalists[scores.argmax()], value, aims_at_true_value, is_cut)
        if is_own and not (guide.is_exact or guide.formula or batch.domain.nonlinear):
            finalists = np.vstack([x, search.archive.best()[0][:_FINALISTS]])
            x = finalists[np.nan_to_num(guide.values(finalists), nan=-np.inf).argmax()]
        x = batch.space.rounded(batch.domain, x)
        return Drafted(batch, x, guide.value_of(solution.score), aims_at_true_value, is_cut)

    def _begin(self, batch: Batch) -> None:
        route, first, q = self.plan_for(batch).routes[0], batch.evaluator, self.schedule.q
        self._first = self._latest = first
        has_shortcut = route is Route.PROVE or isinstance(first, SampledEvaluator)
        self._is_quick = route is Route.SCREEN or (q > _FEW_PICKS and has_shortcut)

    def _guide(self, batch: Batch) -> tuple[Evaluator, bool]:
        """What to climb on, and whether that is the batch's own evaluator.

        Telling the caller's function of a point takes time. Past the deadline it is told no more.
        """
        first, latest, is_late = self._first, self._latest, not self.schedule.budget.seconds_left
        assert first is not None and latest is not None
        if not len(batch) or (isinstance(first, FormulaEvaluator) and not batch.unsupported_reason):
            return batch.evaluator, True
        if (
            isinstance(first, SampledEvaluator)
            and not batch.unsupported_reason
            and (self._is_quick or is_late)
        ):
            known = (
                latest
                if isinstance(latest, SampledEvaluator) and _begins(batch.pending, latest)
                else first
            )
            self._latest = known.by_own_samples(batch.pending[len(known.pending) :])
            return self._latest, False
        if self.schedule.is_overdue and latest.quantities is None:
            return latest, False
        self._latest = batch.evaluator if batch.evaluator.quantities is None else first
        return batch.evaluator, True

    def _good_points(self, search: LocalSearch, count: int) -> tuple[Floats, Floats]:
        (X, scores), space = search.archive.best(), self.grid.space
        if not space.continuous:
            return X[:count], scores[:count]
        cells = np.floor(_CELLS * (X - space.bounds[0]) / (np.ptp(space.bounds, axis=0) + 1e-300))
        rows = np.unique(row_keys(np.where(space.is_continuous, cells, X)), return_index=True)[1]
        return X[rows := np.sort(rows)[: 2 * count]], scores[rows]


class Shortlist:
    """Gains fall as a batch grows, so a point is scored again only while its last score can win."""

    def __init__(self, X: Floats) -> None:
        self.X, self.scores = X, np.empty(0)
        self._scored_by: Evaluator | None = None

    def add(self, X: Floats, scores: Floats) -> None:
        is_kept = ~np.isin(row_keys(self.X), row_keys(X))
        self.X, self.scores = (
            np.vstack([self.X[is_kept], X]),
            np.append(self.scores[is_kept], scores),
        )

    def score_leaders(self, search: LocalSearch, guide: Evaluator, budget: Budget) -> None:
        """Into the archive of `search`. Scores for another batch, or on another scale, are void."""
        last, self._scored_by, domain = self._scored_by, guide, search.domain
        if last is None or _scale(last) != _scale(guide) or not _begins(guide.pending, last):
            self.scores[:] = np.inf

        def renewed(rows: Ints) -> Floats:
            self.scores[rows] = search.archive.scores(self.X[rows], budget)
            return self.scores[rows]

        screen(
            self.scores,
            renewed,
            lambda rows: domain.allows(self.X[rows]),
            lambda row: domain.accepts(self.X[row]),
            lambda: not budget.seconds_left,
        )


def _key(batch: Batch) -> tuple[bytes, bool]:
    return batch.points.tobytes(), bool(batch.unsupported_reason)


def _begins(pending: Floats, evaluator: Evaluator) -> bool:
    return np.array_equal(pending[: len(evaluator.pending)], evaluator.pending)


def _scale(evaluator: Evaluator) -> type:
    return type(evaluator.members[0] if isinstance(evaluator, SampledEvaluator) else evaluator)
