"""Pick `q` points: first a whole batch, then the proofs pick by pick, and then the report."""

import math
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import lru_cache, partial
from typing import TypeVar

from botorch_ilp.arguments.call import Call
from botorch_ilp.arguments.request import Request, check_call
from botorch_ilp.arguments.search_space import Choices
from botorch_ilp.blas import one_blas_thread
from botorch_ilp.picking.batch import Batch
from botorch_ilp.picking.choice_rows import ChoiceRows
from botorch_ilp.picking.draft import Draft, Drafted
from botorch_ilp.picking.emptiness import explain_emptiness
from botorch_ilp.picking.grid import Grid
from botorch_ilp.picking.pick import Pick
from botorch_ilp.picking.plan import PickPlan, Route, make_plan, plan_for_later_picks
from botorch_ilp.picking.progress import Progress
from botorch_ilp.picking.report import report
from botorch_ilp.picking.routes import follow
from botorch_ilp.result import ILPResult
from botorch_ilp.solvers.schedule import BatchSchedule, wall_clock

Found = TypeVar("Found", Pick, Drafted)


@one_blas_thread()
def pick_batch(call: Call) -> ILPResult:
    start, request, picks = wall_clock(), check_call(call), []
    with closing(Progress(request.options.progress, request.q)) as progress:
        schedule = BatchSchedule(replace(request.options.budget, report=progress.report), request.q)
        is_listed = isinstance(request.space.domain, Choices)
        for pick in (_from_choices if is_listed else _from_grid)(request, schedule):
            picks.append(pick)
            progress.done = len(picks)
            progress.report(None)
    if not picks:
        raise explain_emptiness(request.space)
    return report(request.space, picks, schedule.has_time_to_spare, wall_clock() - start)


def _one_by_one(batch: Batch, find: Callable[[Batch], Found | None]) -> Iterator[Found]:
    """Until the batch is whole, or no point is left."""
    while len(batch) < batch.request.q:
        batch, found = batch.attempt(find)
        if found is None:
            return
        yield found
        batch = batch.with_point(found.x, getattr(found, "row", None))


def _from_choices(request: Request, schedule: BatchSchedule) -> Iterator[Pick]:
    choices = ChoiceRows(request.space, request.q)

    def find(batch: Batch) -> Pick | None:
        return follow(make_plan(batch, choices), batch, choices, None, schedule.budget)

    return _one_by_one(Batch.empty(request, choices.points(choices.rows[:1])), find)


def _from_grid(request: Request, schedule: BatchSchedule) -> Iterator[Pick]:
    grid = Grid(request)
    plan_for = lru_cache(1)(partial(make_plan, place=grid))
    draft, empty, later = (
        Draft(grid, schedule, plan_for),
        Batch.empty(request, grid.probe),
        PickPlan(()),
    )

    def settle(batch: Batch) -> Pick | None:
        nonlocal later
        drafted = None
        # A single proof's own schedule puts the point first.
        if request.q > 1 or plan_for(batch).wants_draft:
            if (drafted := draft.take(batch)) is None:
                return None
            batch = drafted.batch
        if request.q > 1 and (not len(batch) or batch.obstacle):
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


def _as_drafted(drafted: Drafted, plan: PickPlan, schedule: BatchSchedule) -> Pick:
    """For a pick that has no time for a proof. Its value is our estimate if none is left at all."""
    value = drafted.value
    if drafted.aims_at_true_value and not schedule.is_overdue:
        with schedule.timing("scoring"):
            value = float(drafted.batch.itself.values(drafted.x[None])[0])
    return Pick(
        drafted.x, value, math.inf, plan.ending, obstacle=plan.obstacle, is_cut=drafted.is_cut
    )
