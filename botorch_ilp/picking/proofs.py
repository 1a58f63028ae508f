"""Settle a batch pick by pick, and prove each pick if its strategy can.

We work on our own reading of the acquisition function, `batch.function`. So each answer is checked
against the caller's function, there and at a few other points, the *probes*. The
`unread_function` only calls the caller's. It has the last word if the two differ by more rounding
than the tolerance allows, which is `Status.ROUNDING`.

To *screen* points is to bound each cheaply, and call the function only where the bound can win.
"""

import math
from collections.abc import Callable, Iterator

from botorch_ilp.arguments.request import Request
from botorch_ilp.picking.batch import Batch
from botorch_ilp.picking.bounds import formula_bound, sample_bound
from botorch_ilp.picking.checks import Checked, check
from botorch_ilp.picking.choice_rows import ChoiceRows
from botorch_ilp.picking.function import PickFunction
from botorch_ilp.picking.greedy import GreedyPick, GreedySearch
from botorch_ilp.picking.grid import Grid
from botorch_ilp.picking.pick import Pick, verdict
from botorch_ilp.picking.schedule import BatchSchedule
from botorch_ilp.picking.shortage import found_point, out_of_time
from botorch_ilp.picking.strategy import (
    Method,
    Strategy,
    check_encodable,
    forecast_for_later_picks,
)
from botorch_ilp.problem.problem import Problem
from botorch_ilp.problem.status import Status
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.choose import solve

StrategyFor = Callable[[Batch], Strategy]


def pick_from_choices(
    empty: Batch, choices: ChoiceRows, budget: Budget, strategy_for: StrategyFor
) -> Iterator[Pick]:
    """The best row, and then the best given that one, and so on."""

    def best_row(batch: Batch) -> Pick | None:
        if strategy_for(batch).method is Method.CALL_CHOICES:
            return choices.pick(batch, batch.unread_function, budget)
        pick = choices.pick(batch, batch.function, budget)
        if pick is not None and pick.status is Status.ROUNDING:
            return _if_finished(choices.pick(batch, batch.unread_function, budget)) or pick
        return pick

    return _one_by_one(empty, best_row)


def pick_sequentially(
    empty: Batch, grid: Grid, schedule: BatchSchedule, strategy_for: StrategyFor
) -> Iterator[Pick]:
    """A whole greedy batch first. Then each pick is settled, within its share of the time."""
    q = empty.request.q
    greedy = GreedySearch(grid.space.d, schedule, strategy_for)
    # What is expected of the later picks. It says how a pick is reported that gets no time.
    # It is forecast at the first pick, and again if the reading fails.
    later = Strategy(Method.PROVE)

    def settle(batch: Batch) -> Pick | None:
        nonlocal later
        greedy_pick = None
        if q > 1 or strategy_for(batch).needs_greedy_point:
            greedy_pick = greedy.pick_after(batch)
            if greedy_pick is None:
                return None
            batch = greedy_pick.batch  # It has read the function, and holds the local search.
        if q > 1 and (not len(batch) or batch.unsupported_reason):
            later = forecast_for_later_picks(strategy_for(batch), batch, grid)
        budget = schedule.for_proof(len(batch))
        if budget is None:
            assert greedy_pick is not None  # The first pick always has a share.
            return _unchecked(greedy_pick, later, schedule)
        pick = _follow(strategy_for(batch), batch, grid, greedy_pick, budget)
        if pick is not None:
            schedule.note_proof(budget, pick.status)
        elif batch.domain.nonlinear and not budget.seconds_left:
            raise out_of_time(batch.space)
        return pick

    if q > 1:
        greedy.fill(empty)
        schedule.begin_proofs()
    return _one_by_one(empty, settle)


def checked_problem(request: Request) -> Problem:
    """The problem of the first pick, for a request that names a solver and has a grid."""
    grid = Grid(request)

    def encode(batch: Batch) -> Problem:
        check_encodable(batch, grid)
        problem = grid.problem(batch.function, batch.domain)
        formula = problem.objective.formula
        X = grid.with_probes(grid.first_point(formula), formula.quantities)
        check(batch.function, X, problem.objective)
        return problem

    _, problem = Batch.empty(request, grid.probe).attempt(encode)
    return problem


def _one_by_one(batch: Batch, next_pick: Callable[[Batch], Pick | None]) -> Iterator[Pick]:
    """Until the batch is full, or no point is left."""
    while not batch.is_full:
        batch, pick = batch.attempt(next_pick)  # A failed reading stays failed for later picks.
        if pick is None:
            return
        yield pick
        batch = batch.with_point(pick.x, pick.row)


def _follow(
    strategy: Strategy, batch: Batch, grid: Grid, greedy: GreedyPick | None, budget: Budget
) -> Pick | None:
    """The best point after `batch`, or `None` if no point is feasible."""
    if strategy.method is Method.PROVE:
        pick = _prove(batch, grid, greedy, budget)
        if not batch.request.options.allows_black_box or (pick is None and greedy is None):
            return pick
        is_settled = pick is not None and pick.status in (Status.OPTIMAL, Status.ROUNDING)
        if not is_settled and budget.seconds_left:
            # Where the function is nearly flat, a small grid is quicker to list than to bound.
            pick = _if_finished(_screen(batch, grid, batch.function, budget)) or pick
        return _past_rounding(pick, batch, grid, budget)

    pick = None
    if strategy.method is Method.SCREEN_GRID:
        pick = _past_rounding(_screen(batch, grid, batch.function, budget), batch, grid, budget)
    if greedy is not None and _if_finished(pick) is None:
        return _unproved(strategy, grid, greedy)
    return pick


def _prove(batch: Batch, grid: Grid, greedy: GreedyPick | None, budget: Budget) -> Pick | None:
    problem = grid.problem(batch.function, batch.domain)
    formula = problem.objective.formula
    if greedy is not None:
        batch.search.archive.scores(greedy.x[None], budget)  # The solver starts from the archive.
    solution = solve(problem, batch.search, batch.request.options.solver, budget)
    x = found_point(solution, batch.space)
    if x is None:
        return None
    x = batch.space.rounded(batch.domain, x)  # To the caller's dtype.
    if greedy is not None and greedy.by_own_samples and solution.ending is not Status.OPTIMAL:
        x = greedy.x  # Without a proof, the point that more samples have chosen is the better bet.
    checked = check(batch.function, grid.with_probes(x, formula.quantities), problem.objective)
    bound, status = verdict(checked, formula.value(solution.bound), solution.ending)
    return Pick(x, checked.value, bound, status, solver=solution.solver, nodes=solution.nodes)


def _screen(batch: Batch, grid: Grid, function: PickFunction, budget: Budget) -> Pick | None:
    """`None` if the grid is too large to list, too."""
    listed = grid.listed
    if listed is None:
        return None
    domain = batch.domain
    return listed.pick(
        function,
        lambda rows: domain.keeps_explicit(listed.points(rows)),
        domain.keeps_nonlinear,
        budget,
    )


def _past_rounding(pick: Pick | None, batch: Batch, grid: Grid, budget: Budget) -> Pick | None:
    """If rounding has spoilt a proof, call the function itself on every point of a small grid."""
    if pick is None or pick.status is not Status.ROUNDING:
        return pick
    return _if_finished(_screen(batch, grid, batch.unread_function, budget)) or pick


def _if_finished(pick: Pick | None) -> Pick | None:
    return None if pick is None or pick.status is Status.TIME_LIMIT else pick


def _unproved(strategy: Strategy, grid: Grid, greedy: GreedyPick) -> Pick:
    """The greedy point, with a bound for the whole space where the model's structure gives one."""
    function = greedy.batch.function
    quantities = function.quantities
    X = grid.with_probes(greedy.x, quantities)
    wants_bound = strategy.unproved_status is not Status.NOT_ATTEMPTED
    bound = math.inf
    checked = None
    if wants_bound and quantities is not None and not grid.unsupported_reason(quantities):
        expander = grid.expander(quantities)
        bound = formula_bound(function, expander)
        if not bound < math.inf and function.is_monte_carlo and function.members[0].is_affine:
            values = function.values(X)
            settings = greedy.batch.request.options.budget.settings
            bound = sample_bound(function, expander, X, values, settings)  # It checks them too.
            checked = Checked.by_caller(values[0])
    checked = checked or check(function, X)
    bound, status = verdict(checked, bound, strategy.unproved_status)
    return Pick(
        greedy.x,
        checked.value,
        bound,
        status,
        unsupported_reason=strategy.unsupported_reason,
        is_cut=greedy.is_cut,
    )


def _unchecked(greedy: GreedyPick, strategy: Strategy, schedule: BatchSchedule) -> Pick:
    """For a pick that has no time for a proof. Its value is our estimate if none is left at all."""
    value = greedy.value
    if greedy.by_own_samples and not schedule.is_overdue:
        with schedule.scoring.running():
            value = float(greedy.batch.unread_function.values(greedy.x[None])[0])
    return Pick(
        greedy.x,
        value,
        math.inf,
        strategy.unproved_status,
        unsupported_reason=strategy.unsupported_reason,
        is_cut=greedy.is_cut,
    )
