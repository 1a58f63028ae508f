"""Pick from a grid: build a `Problem`, solve it, and check the answer."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from botorch.exceptions import CandidateGenerationError

from botorch_ilp.arguments.values import require_table_fits
from botorch_ilp.picking.callers_function import CallersFunction
from botorch_ilp.picking.pick import Pick
from botorch_ilp.problem.arrays import Floats, Ints, sum_levels
from botorch_ilp.problem.expansion import expand
from botorch_ilp.problem.problem import EncodedObjective, OpaqueObjective, Problem, Solution
from botorch_ilp.problem.region import Region
from botorch_ilp.problem.space import Space
from botorch_ilp.reading.acquisitions.analytic import Reading
from botorch_ilp.reading.check import checked_values
from botorch_ilp.reading.pending import with_pending
from botorch_ilp.solvers.choose import solve
from botorch_ilp.solvers.ilp.feasibility import find_feasible_point
from botorch_ilp.solvers.settings import Settings, clock

_RANDOM_PROBES = 3
_COUNTERPART_SECONDS = 5.0
_DIAGNOSIS_SECONDS = 2.0


class GridPicker:
    def __init__(self, subject: CallersFunction, space: Space) -> None:
        self.subject, self.space, self.rules = subject, space, subject.request.rules

    def pick(self, picks: Floats, settings: Settings) -> Pick | None:
        """The best point after `picks`, or `None` if no point is feasible."""
        region, pending = self.rules.region(picks), np.vstack([self.rules.pending, picks])
        return self.subject.attempt(
            partial(self._pick_read, region, pending, settings),
            partial(self._pick_unread, region, pending, settings),
        )

    def is_empty(self, region: Region) -> bool:
        settings = Settings(clock() + _DIAGNOSIS_SECONDS)
        return find_feasible_point(self.space, region.tabulate(self.space), settings).is_infeasible

    def encode(self, reading: Reading, region: Region) -> Problem:
        space, posterior = self.space, reading.posterior
        features = sum(len(gp.kernel) * len(gp.centres) for gp in posterior.outputs)
        require_table_fits(space.num_levels, features + len(region))
        expansion = expand(posterior, space, reading.acquisition.needs_variance)
        objective = EncodedObjective(expansion, reading.acquisition)
        return Problem(space, region.tabulate(space), objective, self._observed_points)

    def check(self, problem: Problem, reading: Reading, point: Ints) -> float:
        """The acquisition function's own value at `point`, if it agrees with the reading."""
        subject, space = self.subject, self.space
        random = space.sample(_RANDOM_PROBES, np.random.default_rng(0))
        points = np.vstack([point, space.nearest(self.rules.observed[-1:]), random])
        X = space.values[points]
        if reading is subject.reading:
            moments = problem.encoded.expansion.moments(lambda table: sum_levels(table, points))
        else:
            moments = subject.reading.moments(X)
        return float(checked_values(subject.reading, subject.precise_sandbox, X, moments)[0])

    def _pick_read(self, region: Region, pending: Floats, settings: Settings) -> Pick | None:
        reading = self.subject.reading.with_pending(pending)
        problem = self.encode(reading, region)
        solution = solve(problem, self.subject.solver, settings)
        point = found_point(solution)
        if point is None:
            return None
        acquisition = reading.acquisition
        value, bound = acquisition.value(solution.score), acquisition.value(solution.bound)
        is_certified = bound - value <= acquisition.tolerance(value)
        own_value = self.check(problem, reading, point)
        value = own_value if reading is self.subject.reading else value
        x = self.space.values[point]
        return Pick(x, value, bound, is_certified, solution.solver, solution.nodes)

    def _pick_unread(self, region: Region, pending: Floats, settings: Settings) -> Pick | None:
        space, sandbox = self.space, with_pending(self.subject.sandbox, pending)
        require_table_fits(space.num_levels, space.d + len(region))

        def scores(X: Floats) -> Floats:
            values = sandbox.quiet_values(X)
            return np.where(np.isnan(values), -np.inf, values)

        hints = partial(self._guided_points, region, pending, settings)
        problem = Problem(space, region.tabulate(space), OpaqueObjective(scores, space), hints)
        solution = solve(problem, "auto", settings)
        point = found_point(solution)
        if point is None:
            return None
        value, bound = solution.score, solution.bound
        is_certified = math.isfinite(value) and bound == value
        return Pick(
            space.values[point], value, bound, is_certified, solution.solver, solution.nodes
        )

    def _observed_points(self) -> Ints:
        return self.space.nearest(self.rules.observed[::-1])

    def _guided_points(self, region: Region, pending: Floats, settings: Settings) -> Ints:
        """The optimum of the analytic counterpart, if there is one, then the observed points."""
        if self.subject.counterpart is None:
            return self._observed_points()
        reading = self.subject.counterpart[1].with_pending(np.vstack([self.rules.held, pending]))
        seconds = min(settings.seconds_left / 3, _COUNTERPART_SECONDS)
        brief = replace(settings, deadline=clock() + seconds)
        point = solve(self.encode(reading, region), "auto", brief).point
        return np.vstack([*([] if point is None else [point]), self._observed_points()])


def found_point(solution: Solution) -> Ints | None:
    if solution.point is None and not solution.is_infeasible:
        raise CandidateGenerationError(
            "No feasible point was found within `time_limit`, nor a proof that there is none. "
            "Raise `time_limit`, or loosen `margin` or the constraints."
        )
    return solution.point
