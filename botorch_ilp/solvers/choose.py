"""Send a problem to a solver."""

from botorch_ilp.clock import one_off_work
from botorch_ilp.problem.problem import Problem, Solution
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.ilp.solver import solve_highs
from botorch_ilp.solvers.local.search import LocalSearch

SOLVERS = ("auto", "bnb", "highs", "local_search")


def solve(problem: Problem, local_search: LocalSearch, solver: str, budget: Budget) -> Solution:
    """`"auto"` takes the branch and bound: see docs/performance.md."""
    if solver == "highs":
        local_search.explore(budget.share(budget.settings.local_search_share))
        if local_search.is_infeasible:
            return Solution.of_any_point(None)
        return solve_highs(problem, local_search.best(budget)[0], budget)
    with one_off_work():
        from botorch_ilp.solvers.bnb.driver import solve_bnb  # Numba is slow to import.
    return solve_bnb(problem, local_search, budget)
