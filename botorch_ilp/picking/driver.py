"""Pick `q` points: check the call, choose a strategy, run that strategy's loop, and report."""

from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import replace
from functools import lru_cache, partial

from botorch_ilp.allocator import keep_freed_memory
from botorch_ilp.arguments.call import Call
from botorch_ilp.arguments.request import check_call
from botorch_ilp.arguments.search_space import Choices
from botorch_ilp.blas import one_blas_thread
from botorch_ilp.clock import wall_clock
from botorch_ilp.picking.batch import Batch
from botorch_ilp.picking.choice_rows import ChoiceRows
from botorch_ilp.picking.emptiness import explain_emptiness
from botorch_ilp.picking.grid import Grid
from botorch_ilp.picking.joint import pick_jointly
from botorch_ilp.picking.pick import Pick
from botorch_ilp.picking.progress import Progress
from botorch_ilp.picking.proofs import pick_from_choices, pick_sequentially
from botorch_ilp.picking.report import report
from botorch_ilp.picking.schedule import BatchSchedule
from botorch_ilp.picking.strategy import Method, Strategy, choose_strategy, takes_whole_batches_only
from botorch_ilp.result import ILPResult


@one_blas_thread()
def pick_batch(call: Call) -> ILPResult:
    start = wall_clock()
    keep_freed_memory()
    request = check_call(call)
    budget = request.options.budget
    progress = Progress(request.options.progress, request.q, budget.settings.seconds_between_logs)
    picks = []
    with closing(progress):
        schedule = BatchSchedule(replace(budget, report=progress.report), request.q)
        is_listed = isinstance(request.space.domain, Choices)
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
    needs_whole_batches = takes_whole_batches_only(empty, place)
    choose = partial(choose_strategy, place=place, needs_whole_batches=needs_whole_batches)
    strategy_for: Callable[[Batch], Strategy] = lru_cache(1)(choose)
    if isinstance(place, ChoiceRows):
        return pick_from_choices(empty, place, schedule.budget, strategy_for)
    empty, strategy = empty.attempt(strategy_for)
    if strategy.method in (Method.REFINE_GREEDY_BATCH, Method.SEARCH_WHOLE_BATCHES):
        _, picks = empty.attempt(
            lambda batch: pick_jointly(batch, place, schedule.budget, strategy_for)
        )
        return picks
    return pick_sequentially(empty, place, schedule, strategy_for)
