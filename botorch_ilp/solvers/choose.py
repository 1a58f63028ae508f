"""Send a problem to a solver."""

from botorch_ilp.problem.problem import OpaqueObjective, Problem, Solution
from botorch_ilp.solvers.ilp.solver import solve_highs
from botorch_ilp.solvers.local.climbs import solve_locally
from botorch_ilp.solvers.pool.enumeration import list_points, solve_by_enumeration
from botorch_ilp.solvers.settings import Settings, clock_stopped

SOLVERS = ("auto", "bnb", "highs")


def solve(problem: Problem, solver: str, settings: Settings) -> Solution:
    """`"auto"` takes the branch and bound for whatever is encoded: see docs/performance.md."""
    if isinstance(problem.objective, OpaqueObjective):
        points = list_points(problem.space, problem.constraints)
        if points is None:
            return solve_locally(problem, settings)
        return solve_by_enumeration(problem, points, settings)
    if solver == "highs":
        return solve_highs(problem, settings)
    with clock_stopped():
        from botorch_ilp.solvers.bnb.solver import solve_bnb  # Numba is slow to import.
    return solve_bnb(problem, settings)
