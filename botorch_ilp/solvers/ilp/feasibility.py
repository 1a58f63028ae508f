"""Find any feasible point, or prove that there is none."""

from botorch_ilp.problem.domain import Domain
from botorch_ilp.problem.problem import Solution
from botorch_ilp.solvers.ilp.highs import run_highs
from botorch_ilp.solvers.ilp.program import Program
from botorch_ilp.solvers.schedule import Budget


def find_feasible_point(domain: Domain, budget: Budget) -> Solution:
    """Continuous values meet their rows only within HiGHS's tolerance, and may be avoided ones."""
    for part in domain.parts():
        if not (found := _find_in(part, budget)).is_infeasible:
            return found
    return Solution.of_any_point(None)


def _find_in(domain: Domain, budget: Budget) -> Solution:
    space = domain.space
    if space.num_points == 1:
        return Solution.of_any_point(space.values if domain.allows(space.values[None])[0] else None)
    program = Program(space)
    program.add_constraints(domain.constraints)
    while True:
        outcome = run_highs(program, budget)
        if outcome.solution is None:
            return Solution.of_any_point(None, outcome.is_finished)
        x = program.values(outcome.solution)
        if space.continuous or domain.allows(x[None])[0]:
            return Solution.of_any_point(x)
        if not budget.seconds_left:
            return Solution.of_any_point(None, is_finished=False)
        program.exclude(program.point(outcome.solution))  # It is feasible only to HiGHS.
