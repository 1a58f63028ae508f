"""Find any feasible point, or prove that there is none."""

import math

from botorch_ilp.problem.constraints import Constraints
from botorch_ilp.problem.problem import Solution
from botorch_ilp.problem.space import Space
from botorch_ilp.solvers.ilp.highs import run_highs
from botorch_ilp.solvers.ilp.program import Program
from botorch_ilp.solvers.settings import Settings


def find_feasible_point(space: Space, constraints: Constraints, settings: Settings) -> Solution:
    """The solution's score means nothing, and its bound only whether a point may exist."""
    if space.num_points == 1:
        is_allowed = constraints.allow(space.starts[None, :-1])[0]
        point, bound = (space.starts[:-1], math.inf) if is_allowed else (None, -math.inf)
        return Solution(point, -math.inf, bound, 0, "highs")
    program = Program(space)
    program.add_constraints(constraints)
    while True:
        outcome = run_highs(program, settings)
        if outcome.point is None:
            return Solution(
                None, -math.inf, -math.inf if outcome.is_finished else math.inf, 0, "highs"
            )
        if constraints.allow(outcome.point[None])[0]:
            return Solution(outcome.point, -math.inf, math.inf, 0, "highs")
        if not settings.seconds_left:
            return Solution(None, -math.inf, math.inf, 0, "highs")
        program.exclude(outcome.point)  # It was feasible only within HiGHS's tolerance.
