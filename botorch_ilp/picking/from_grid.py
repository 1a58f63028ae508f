"""Pick from a grid: build a `Problem`, solve it, and check the answer."""

from functools import partial

import numpy as np

from botorch_ilp.arguments.request import Request
from botorch_ilp.picking.callers_function import CallersFunction
from botorch_ilp.picking.emptiness import found_point
from botorch_ilp.picking.grid import Grid
from botorch_ilp.picking.pick import OUT_OF_REACH, OUT_OF_TIME, ROUNDING, Pick, with_gap
from botorch_ilp.picking.unproved import pick_by_ceilings, pick_unread
from botorch_ilp.problem.acquisitions.formula import Formula
from botorch_ilp.problem.acquisitions.sampled import Sampled
from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.problem import Objective, Problem, WideProblem
from botorch_ilp.problem.region import Region
from botorch_ilp.problem.space import Space
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.solvers.choose import solve
from botorch_ilp.solvers.pool.enumeration import MAX_POINTS
from botorch_ilp.solvers.settings import Settings

# Beyond its anchors, a function may need to be asked about this many points.
_MOST_UNSURE = 64


class GridPicker:
    def __init__(self, request: Request, space: Space) -> None:
        self.grid = Grid(request.space, space)
        self.function = CallersFunction(request, self.grid.probe)

    def pick(self, picks: Floats, settings: Settings) -> Pick | None:
        """The best point after `picks`, or `None` if no point is feasible."""
        limits = self.grid.search_space.restrictions
        region, pending = limits.region(picks), np.vstack([limits.pending, picks])
        return self.function.attempt(
            partial(self._pick_read, region, pending, settings),
            partial(pick_unread, self.function, self.grid, region, pending, settings),
        )

    def check(self, objective: Objective, pending: Floats, point: Ints) -> float:
        """The value at `point`, if the function agrees with `objective` there and at probes."""
        points = self.grid.with_probes(point, objective.formula)
        X = self.grid.space.values[points]
        return self.function.checked_value(objective.formula, pending, X, objective.moments(points))

    def _pick_read(self, region: Region, pending: Floats, settings: Settings) -> Pick | None:
        function, grid = self.function, self.grid
        reading = function.read(pending)
        if not isinstance(reading, Sampled):
            problem = self._problem(reading, region, pending)
            assert problem is not None
            return self._prove(problem, pending, settings)
        obstacle = reading.outcomes.obstacle or grid.obstacle(reading.sampler.quantities)
        if obstacle and function.solver != "auto":
            raise UnreadableError(obstacle)
        formula = None if obstacle else reading.formula(function.inspection.tolerance)
        problem = None if formula is None else self._problem(formula, region, pending)
        screen = partial(pick_by_ceilings, function, reading, obstacle, grid, region, pending)
        if problem is None:
            return screen(settings)
        pick = self._prove(problem, pending, settings)
        # Where the function is nearly flat, a small grid is quicker to list than to bound.
        is_small = grid.space.num_points <= MAX_POINTS and function.solver == "auto"
        if pick and pick.message and is_small and settings.seconds_left:
            screened = screen(settings)
            return screened if screened and not screened.message else pick
        return pick

    def _problem(
        self, formula: Formula, region: Region, pending: Floats
    ) -> Problem | WideProblem | None:
        """`None` for a Monte Carlo function whose tables would be past the size limit."""
        function, grid = self.function, self.grid
        is_sampled, known = not function.is_analytic, dict[bytes, float]()
        may_give_up = is_sampled and function.solver == "auto"

        def own_value(point: Ints) -> float:
            if (key := point.tobytes()) not in known:
                if len(known) > _MOST_UNSURE + len(formula.quantities.anchors):
                    raise UnreadableError(
                        "a baseline that leaves next to no variance at many points"
                    )
                known[key] = float(function.values(pending)(grid.space.values[point][None])[0])
            return known[key]

        if function.solver != "highs" and (
            wide := grid.wide_problem(formula, region, own_value, may_give_up)
        ):
            return wide
        if is_sampled and not grid.fits(formula, region):
            return None
        return grid.problem(formula, region, pending, own_value, may_give_up)

    def _prove(
        self, problem: Problem | WideProblem, pending: Floats, settings: Settings
    ) -> Pick | None:
        formula, space = problem.objective.formula, self.grid.space
        solution = solve(problem, self.function.solver, settings)
        if (point := found_point(solution, self.grid.search_space)) is None:
            return None
        ours, bound = formula.value(solution.score), formula.value(solution.bound)
        value = self.check(problem.objective, pending, point)
        if formula.is_unsure(problem.objective.moments(point[None]))[0]:
            value = ours
        message = ""
        if not bound - ours <= formula.tolerance(ours):
            cause = ROUNDING if settings.seconds_left else OUT_OF_TIME
            message = with_gap(value, bound, OUT_OF_REACH if solution.has_given_up else cause)
        return Pick(space.values[point], value, bound, message, solution.solver, solution.nodes)


def checked_problem(request: Request) -> Problem:
    """The problem of the first pick, for a request that names a solver and has a grid."""
    space = request.space.domain
    assert isinstance(space, Space)
    picker, limits = GridPicker(request, space), request.space.restrictions

    def encode() -> Problem:
        formula = picker.function.read(limits.pending)
        assert isinstance(formula, Formula)
        problem = picker.grid.problem(formula, limits.first_region(), limits.pending)
        picker.check(problem.objective, limits.pending, picker.grid.first_point(formula))
        return problem

    return picker.function.attempt(encode, encode)
