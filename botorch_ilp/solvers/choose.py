"""Send a problem to a solver."""

from botorch_ilp.problem.problem import Problem, Solution, WideProblem
from botorch_ilp.solvers.ilp.solver import solve_highs
from botorch_ilp.solvers.settings import Settings, clock_stopped

SOLVERS = ("auto", "bnb", "highs")


def solve(problem: Problem | WideProblem, solver: str, settings: Settings) -> Solution:
    """`"auto"` takes the branch and bound: see docs/performance.md."""
    if isinstance(problem, WideProblem):
        with clock_stopped():
            from botorch_ilp.solvers.bnb.intervals import solve_intervals
        return solve_intervals(problem, settings)
    if solver == "highs":
        return solve_highs(problem, settings)
    with clock_stopped():
        from botorch_ilp.solvers.bnb.solver import solve_bnb  # Numba is slow to import.
    return solve_bnb(problem, settings)
