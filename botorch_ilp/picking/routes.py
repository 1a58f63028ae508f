"""Follow a pick's plan, and check the answer."""

import math

from botorch_ilp.arguments.request import Request
from botorch_ilp.picking.batch import Batch
from botorch_ilp.picking.choice_rows import ChoiceRows
from botorch_ilp.picking.draft import Drafted
from botorch_ilp.picking.evaluators import Evaluator
from botorch_ilp.picking.grid import Grid
from botorch_ilp.picking.pick import Pick, verdict
from botorch_ilp.picking.plan import PickPlan, Route, make_plan
from botorch_ilp.picking.shortage import found_point, out_of_time
from botorch_ilp.problem.problem import Problem
from botorch_ilp.problem.status import Status
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.choose import solve


def follow(
    plan: PickPlan, batch: Batch, place: Grid | ChoiceRows, drafted: Drafted | None, budget: Budget
) -> Pick | None:
    """The best point after `batch`, or `None` if no point is feasible."""

    def take(route: Route) -> Pick | None:
        if route in (Route.SCREEN, Route.CALL):
            return _screen(
                batch, place, batch.evaluator if route is Route.SCREEN else batch.itself, budget
            )
        assert isinstance(place, Grid)
        if route is Route.PROVE:
            return _prove(batch, place, drafted, budget)
        return None if drafted is None else _unproved(plan, place, drafted)

    pick = take(plan.routes[0])
    for route in plan.routes[1:]:
        if pick is None and drafted is None:
            break
        status = Status.TIME_LIMIT if pick is None else pick.status
        is_due = {
            Route.SCREEN: status not in (Status.OPTIMAL, Status.ROUNDING) and budget.seconds_left,
            Route.CALL: status is Status.ROUNDING,
            Route.CLIMB: status is Status.TIME_LIMIT,
        }[route]
        if (
            is_due
            and (other := take(route))
            and (route is Route.CLIMB or other.status is not Status.TIME_LIMIT)
        ):
            pick = other
    if (
        pick is None
        and isinstance(place, Grid)
        and batch.domain.nonlinear
        and not budget.seconds_left
    ):
        raise out_of_time(batch.space)
    return pick


def checked_problem(request: Request) -> Problem:
    """The problem of the first pick, for a request that names a solver and has a grid."""
    grid = Grid(request)

    def encode(batch: Batch) -> Problem:
        make_plan(batch, grid)
        objective = (problem := grid.problem(batch.evaluator, batch.domain)).objective
        X = grid.with_probes(grid.first_point(objective.formula), objective.formula.quantities)
        batch.evaluator.checked(X, objective)
        return problem

    return Batch.empty(request, grid.probe).attempt(encode)[1]


def _prove(batch: Batch, grid: Grid, drafted: Drafted | None, budget: Budget) -> Pick | None:
    objective = (problem := grid.problem(batch.evaluator, batch.domain)).objective
    if drafted is not None:
        batch.search.archive.scores(drafted.x[None], budget)
    solution = solve(problem, batch.search, batch.request.options.solver, budget)
    if (x := found_point(solution, batch.space)) is None:
        return None
    x = batch.space.rounded(batch.domain, x)
    if drafted and drafted.aims_at_true_value and solution.ending is not Status.OPTIMAL:
        x = drafted.x
    X = grid.with_probes(x, objective.formula.quantities)
    checked = batch.evaluator.checked(X, objective)
    bound, status = verdict(checked, objective.formula.value(solution.bound), solution.ending)
    return Pick(x, checked.value, bound, status, solution.solver, solution.nodes)


def _screen(
    batch: Batch, place: Grid | ChoiceRows, evaluator: Evaluator, budget: Budget
) -> Pick | None:
    if isinstance(place, ChoiceRows):
        return place.pick(batch, evaluator, budget)
    if (listed := place.listed) is None:
        return None
    domain = batch.domain
    return listed.pick(
        evaluator, lambda rows: domain.allows(listed.points(rows)), domain.accepts, budget
    )


def _unproved(plan: PickPlan, grid: Grid, drafted: Drafted) -> Pick:
    """With a bound that holds for the whole space, where the model's structure gives one."""
    evaluator = drafted.batch.evaluator
    X, quantities = grid.with_probes(drafted.x, evaluator.quantities), evaluator.quantities
    if (
        plan.ending is Status.NOT_ATTEMPTED
        or quantities is None
        or grid.unsupported_reason(quantities)
    ):
        checked, bound = evaluator.checked(X), math.inf
    else:
        checked, bound = evaluator.bounded(X, grid.expander(quantities))
    bound, status = verdict(checked, bound, plan.ending)
    return Pick(
        drafted.x,
        checked.value,
        bound,
        status,
        unsupported_reason=plan.unsupported_reason,
        is_cut=drafted.is_cut,
    )
