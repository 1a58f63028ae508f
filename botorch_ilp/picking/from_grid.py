"""Pick from a grid: build a `Problem`, solve it, and check the answer."""

from functools import cache, partial

import numpy as np

from botorch_ilp.arguments.request import Request
from botorch_ilp.arguments.values import MAX_TABLE
from botorch_ilp.picking.callers_function import CallersFunction
from botorch_ilp.picking.emptiness import found_point
from botorch_ilp.picking.grid import Grid
from botorch_ilp.picking.pick import OUT_OF_REACH, OUT_OF_TIME, ROUNDING, Pick, with_gap
from botorch_ilp.picking.unproved import pick_by_ceilings, pick_unread
from botorch_ilp.problem.acquisitions.formula import Formula
from botorch_ilp.problem.acquisitions.sampled import Sampled
from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.problem import Problem
from botorch_ilp.problem.region import Region
from botorch_ilp.problem.space import Space
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.solvers.choose import solve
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

    def check(self, problem: Problem, pending: Floats, point: Ints) -> float:
        """The value at `point`, if the function agrees with the problem there and at some probes."""
        points, objective = (
            self.grid.with_probes(point, problem.objective.formula),
            problem.objective,
        )
        X = self.grid.space.values[points]
        return self.function.checked_value(objective.formula, pending, X, objective.moments(points))

    def _pick_read(self, region: Region, pending: Floats, settings: Settings) -> Pick | None:
        function, grid = self.function, self.grid
        reading = function.read(pending)
        if not isinstance(reading, Sampled):
            return self._prove(reading, region, pending, settings)
        obstacle = reading.outcomes.obstacle or grid.obstacle(reading.sampler.quantities)
        if obstacle and function.solver != "auto":
            raise UnreadableError(obstacle)
        formula = None if obstacle else reading.formula(function.inspection.tolerance)
        if formula is None or grid.table_size(formula, region) > MAX_TABLE:
            return pick_by_ceilings(function, reading, obstacle, grid, region, pending, settings)
        return self._prove(formula, region, pending, settings)

    def _prove(
        self, formula: Formula, region: Region, pending: Floats, settings: Settings
    ) -> Pick | None:
        function, space = self.function, self.grid.space

        @cache
        def own_value(key: bytes) -> float:
            if own_value.cache_info().currsize > _MOST_UNSURE + len(formula.quantities.anchors):
                raise UnreadableError("a baseline that leaves next to no variance at many points")
            return float(
                function.values(pending)(space.values[np.frombuffer(key, np.int64)][None])[0]
            )

        problem = self.grid.problem(
            formula,
            region,
            pending,
            lambda point: own_value(point.tobytes()),
            not function.is_analytic,
        )
        solution = solve(problem, function.solver, settings)
        if (point := found_point(solution, self.grid.search_space)) is None:
            return None
        ours, bound = formula.value(solution.score), formula.value(solution.bound)
        value = self.check(problem, pending, point)
        if formula.is_unsure(problem.objective.moments(point[None]))[0]:
            value = ours
        message = ""
        if not bound - ours <= formula.tolerance(ours):
            cause = ROUNDING if settings.seconds_left else OUT_OF_TIME
            message = with_gap(value, bound, OUT_OF_REACH if solution.has_given_up else cause)
        return Pick(space.values[point], value, bound, message, solution.solver, solution.nodes)


def checked_problem(request: Request) -> Problem:
    """The problem of the first pick, for a request that names a solver and has a grid."""
    assert isinstance(space := request.space.domain, Space)
    picker, limits = GridPicker(request, space), request.space.restrictions

    def encode() -> Problem:
        formula = picker.function.read(limits.pending)
        assert isinstance(formula, Formula)
        problem = picker.grid.problem(formula, limits.first_region(), limits.pending)
        picker.check(problem, limits.pending, picker.grid.first_point(formula))
        return problem

    return picker.function.attempt(encode, encode)
