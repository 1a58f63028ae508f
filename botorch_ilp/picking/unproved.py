"""Pick from a grid without the branch and bound: by enumeration, or else by a local search."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from botorch.exceptions import UnsupportedError

from botorch_ilp.picking.callers_function import CallersFunction
from botorch_ilp.picking.emptiness import found_point
from botorch_ilp.picking.grid import Grid
from botorch_ilp.picking.pick import OUT_OF_TIME, Pick, from_local_search, with_gap
from botorch_ilp.problem.acquisitions.sampled import Sampled
from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.predictions import moments_at
from botorch_ilp.problem.problem import Solution
from botorch_ilp.problem.ranges import prior_ranges
from botorch_ilp.problem.region import Region
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.acquisitions.analytic import read_function
from botorch_ilp.reading.counterparts import analytic_counterpart
from botorch_ilp.solvers.choose import solve
from botorch_ilp.solvers.pool.solver import Evaluator, solve_by_evaluation
from botorch_ilp.solvers.settings import Settings, clock, clock_stopped

_COUNTERPART_SECONDS = 0.2


def pick_by_ceilings(
    function: CallersFunction,
    reading: Sampled,
    obstacle: str | None,
    grid: Grid,
    region: Region,
    pending: Floats,
    settings: Settings,
) -> Pick | None:
    """For a Monte Carlo function that we can evaluate, and bound only over the whole space."""
    quantities = reading.sampler.quantities
    evaluator = Evaluator(
        _without_nans(function.values(pending)),
        lambda X: function.ceilings(reading, X, moments_at(quantities, X)),
        lambda X: function.estimates(reading, X, moments_at(quantities, X)),
    )
    solution = solve_by_evaluation(
        grid.domain(region), evaluator, partial(grid.hints, pending), settings
    )
    if solution.point is not None and solution.bound == math.inf and not obstacle:
        with clock_stopped():
            from botorch_ilp.solvers.pool.ceilings import ceiling_over
        ranges = prior_ranges(quantities, grid.expander)
        solution = replace(solution, bound=ceiling_over(reading, *ranges, function.slack))
    name = type(function.inspection.original).__name__
    if reading.sampler.num_after:
        name += " with pending points, which follow the candidate in its samples"
    return _as_pick(solution, grid, from_local_search(obstacle or name))


def pick_unread(
    function: CallersFunction, grid: Grid, region: Region, pending: Floats, settings: Settings
) -> Pick | None:
    advice = ""

    def hints() -> Ints:
        nonlocal advice
        name, start = _counterpart_optimum(function, grid, region, pending, settings)
        advice = f" The analytic {name} would be proved." if name else ""
        return np.vstack([start, grid.hints(pending)])

    evaluator = Evaluator(_without_nans(function.values(pending)))
    solution = solve_by_evaluation(grid.domain(region), evaluator, hints, settings)
    return _as_pick(solution, grid, from_local_search(function.obstacle) + advice)


def _without_nans(values: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
    return lambda X: np.nan_to_num(values(X), nan=-np.inf, posinf=np.inf, neginf=-np.inf)


def _counterpart_optimum(
    function: CallersFunction, grid: Grid, region: Region, pending: Floats, settings: Settings
) -> tuple[str, Ints]:
    """The name of an analytic function that could be proved instead, and its best point if any."""
    inspection, nothing = function.inspection, np.empty((0, grid.space.d), dtype=np.int64)
    with inspection.precise.isolated(keeps_stream=False):
        analytic = analytic_counterpart(inspection.precise.acq_function)
    if analytic is None:
        return "", nothing
    pending = np.vstack([grid.search_space.restrictions.held, pending])
    brief = replace(
        settings, deadline=clock() + min(settings.seconds_left / 3, _COUNTERPART_SECONDS)
    )
    try:
        problem = grid.problem(
            read_function(type(analytic), analytic, inspection, pending), region, pending
        )
        point = solve(
            replace(problem, domain=replace(problem.domain, accepts=None)), "auto", brief
        ).point
    except (UnreadableError, UnsupportedError):
        return "", nothing
    return type(analytic).__name__, nothing if point is None else point[None]


def _as_pick(solution: Solution, grid: Grid, local_message: str) -> Pick | None:
    if (point := found_point(solution, grid.search_space)) is None:
        return None
    value, bound, message = solution.score, solution.bound, ""
    if solution.solver == "local_search":
        message = local_message
    elif not (math.isfinite(value) and bound == value):
        message = with_gap(value, bound, OUT_OF_TIME)
    return Pick(grid.space.values[point], value, bound, message, solution.solver, solution.nodes)
