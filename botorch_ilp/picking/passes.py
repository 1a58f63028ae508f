"""Pick `q` points: first a whole batch, then the proofs pick by pick, and then the report."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import lru_cache, partial
from typing import TypeVar

import numpy as np

from botorch_ilp.arguments.call import Call
from botorch_ilp.arguments.request import check_call
from botorch_ilp.arguments.search_space import Choices
from botorch_ilp.blas import one_blas_thread
from botorch_ilp.clock import wall_clock
from botorch_ilp.picking.batch import Batch
from botorch_ilp.picking.choice_rows import ChoiceRows
from botorch_ilp.picking.draft import Draft, Drafted
from botorch_ilp.picking.emptiness import explain_emptiness
from botorch_ilp.picking.grid import Grid
from botorch_ilp.picking.pick import Pick
from botorch_ilp.picking.plan import (
    PickPlan,
    Route,
    make_plan,
    plan_for_a_whole_batch,
    plan_for_later_picks,
)
from botorch_ilp.picking.progress import Progress
from botorch_ilp.picking.report import report
from botorch_ilp.picking.routes import follow
from botorch_ilp.picking.schedule import BatchSchedule
from botorch_ilp.picking.whole import WholeBatch
from botorch_ilp.problem.status import Status
from botorch_ilp.reading.acquisitions.families import is_known
from botorch_ilp.reading.thompson import samplers_in
from botorch_ilp.result import ILPResult
from botorch_ilp.solvers.budget import Budget

Found = TypeVar("Found", Pick, Drafted)


@one_blas_thread()
def pick_batch(call: Call) -> ILPResult:
    start = wall_clock()
    request = check_call(call)
    is_listed = isinstance(request.space.domain, Choices)
    picks = []
    with closing(
        Progress(
            request.options.progress,
            request.q,
            request.options.budget.settings.seconds_between_logs,
        )
    ) as progress:
        schedule = BatchSchedule(replace(request.options.budget, report=progress.report), request.q)
        place = ChoiceRows(request.space, request.q) if is_listed else Grid(request)
        empty = Batch.empty(request, place.probe)
        with closing(empty.inspection):
            for pick in _picks(empty, place, schedule):
                picks.append(pick)
                progress.done = len(picks)
                progress.report(None)
    if not picks:
        raise explain_emptiness(request.space)
    return report(request.space, picks, schedule.has_time_to_spare, wall_clock() - start)


def _picks(empty: Batch, place: Grid | ChoiceRows, schedule: BatchSchedule) -> Iterable[Pick]:
    if isinstance(place, ChoiceRows):
        return _from_choices(empty, place, schedule)
    sequential = empty.request.sequential
    is_whole_only = sequential is not True and _takes_whole_batches_only(empty, place)
    if is_whole_only or sequential is False:
        work = partial(
            _as_a_whole, grid=place, budget=schedule.budget, is_drafted=not is_whole_only
        )
        return empty.attempt(work)[1]
    return _from_grid(empty, place, schedule)


def _takes_whole_batches_only(empty: Batch, grid: Grid) -> bool:
    request = empty.request
    if is_known(request.acq_function) or samplers_in(request.acq_function):
        return False
    # Each try has a branch of its own, since a function may keep what its first call teaches it.
    native = empty.inspection.native
    if native.branch().takes(grid.probe):
        return False
    return native.branch().takes(grid.some_points(request.q)[None])


def _one_by_one(batch: Batch, find: Callable[[Batch], Found | None]) -> Iterator[Found]:
    """Until the batch is whole, or no point is left."""
    while len(batch) < batch.request.q:
        batch, found = batch.attempt(find)
        if found is None:
            return
        yield found
        batch = batch.with_point(found.x, getattr(found, "row", None))


def _from_choices(empty: Batch, choices: ChoiceRows, schedule: BatchSchedule) -> Iterator[Pick]:
    def find(batch: Batch) -> Pick | None:
        return follow(make_plan(batch, choices), batch, choices, None, schedule.budget)

    return _one_by_one(empty, find)


def _from_grid(empty: Batch, grid: Grid, schedule: BatchSchedule) -> Iterator[Pick]:
    request = empty.request
    plan_for = lru_cache(1)(partial(make_plan, place=grid))
    draft, later = Draft(grid, schedule, plan_for), PickPlan(())

    def settle(batch: Batch) -> Pick | None:
        nonlocal later
        drafted = None
        # A single proof's own schedule puts the point first.
        if request.q > 1 or plan_for(batch).wants_draft:
            if (drafted := draft.take(batch)) is None:
                return None
            batch = drafted.batch
        if request.q > 1 and (not len(batch) or batch.unsupported_reason):
            later = plan_for_later_picks(plan_for(batch), batch, grid)
        share = schedule.for_proof(len(batch), has_later_proofs=later.routes != (Route.CLIMB,))
        if share is None:
            assert drafted is not None  # The first pick always has a share.
            return _as_drafted(drafted, later, schedule)
        pick = follow(plan_for(batch), batch, grid, drafted, share)
        if pick is not None:
            schedule.note_proof(share, pick.status)
        return pick

    if request.q > 1:
        list(_one_by_one(empty, draft.after))
        schedule.end_draft()
    return _one_by_one(empty, settle)


def _as_a_whole(empty: Batch, grid: Grid, budget: Budget, is_drafted: bool) -> list[Pick]:
    """A draft of fewer points stays so, unless a constraint counts on all of them."""
    request, evaluator, plan = empty.request, empty.evaluator, plan_for_a_whole_batch(empty)
    whole, drafted, shortlist = WholeBatch(empty, request.q), empty.points, empty.points
    whole.check(grid.some_points(request.q))
    if is_drafted:
        draft = Draft(
            grid,
            BatchSchedule(budget.share(budget.settings.greedy_share), request.q),
            lambda _: plan,
        )
        if not (found := list(_one_by_one(empty, draft.after))):
            return []
        drafted, shortlist = np.array([own.x for own in found]), draft.shortlist.X
        if evaluator.quantities is not None:
            evaluator.checked(grid.with_probes(drafted[0], evaluator.quantities))
    if 0 < len(drafted) < request.q:
        if request.across.names:
            drafted = np.resize(drafted, (request.q, drafted.shape[1]))
        else:
            whole = WholeBatch(empty, len(drafted))
    points, value = whole.best(drafted, shortlist, budget)
    status = plan.ending if math.isfinite(value) else Status.NOT_A_NUMBER
    is_cut = not budget.seconds_left
    return [
        Pick(x, value, math.inf, status, unsupported_reason=plan.unsupported_reason, is_cut=is_cut)
        for x in points
    ]


def _as_drafted(drafted: Drafted, plan: PickPlan, schedule: BatchSchedule) -> Pick:
    """For a pick that has no time for a proof. Its value is our estimate if none is left at all."""
    value = drafted.value
    if drafted.aims_at_true_value and not schedule.is_overdue:
        with schedule.timing("scoring"):
            value = float(drafted.batch.itself.values(drafted.x[None])[0])
    return Pick(
        drafted.x,
        value,
        math.inf,
        plan.ending,
        unsupported_reason=plan.unsupported_reason,
        is_cut=drafted.is_cut,
    )
