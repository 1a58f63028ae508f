"""Maximise the posterior mean on HiGHS, one shell at a time."""

import math
from dataclasses import replace

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.problem import Problem, Solution
from botorch_ilp.problem.status import Status
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.ilp.highs import run_highs
from botorch_ilp.solvers.ilp.relaxation import Relaxation, Shell
from botorch_ilp.solvers.incumbent import Incumbent

# The incumbent is usually optimal already, so HiGHS does best by branching at once.
_PROVING_OPTIONS = {
    "presolve": "off",
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_detect_symmetry": False,
    "mip_pool_soft_limit": 1,
    "mip_pscost_minreliable": 0,
}


def solve_highs(problem: Problem, start: Floats | None, budget: Budget) -> Solution:
    """Prove the optimum, or return the best point and a true bound at the deadline.

    `start` is a good feasible point, if one is known.
    """
    incumbent = Incumbent(problem, budget)
    incumbent.offer(start)
    if problem.space.num_points == 1:
        return incumbent.solution(-math.inf, 0, "highs", Status.OPTIMAL)
    search = _ShellSearch(incumbent, replace(budget, highs={**_PROVING_OPTIONS, **budget.highs}))
    for shell in search.bounds:
        search.tighten(shell, is_relaxed=True)
    for shell in sorted(search.bounds, key=search.bounds.__getitem__, reverse=True):
        search.tighten(shell, is_relaxed=False)
    ending = Status.OPTIMAL if search.open_bound() <= incumbent.target else Status.TIME_LIMIT
    return incumbent.solution(search.open_bound(), search.nodes, "highs", ending)


class _ShellSearch:
    def __init__(self, incumbent: Incumbent, budget: Budget) -> None:
        self.budget, self.incumbent, self.nodes = budget, incumbent, 0
        self.relaxation = relaxation = Relaxation(incumbent.problem)
        whole = relaxation.program(relaxation.whole_space, [])
        bound = -math.inf if whole is None else self._to_mean(whole.box_bound())
        self.bounds = dict.fromkeys(relaxation.shells(), bound)

    def open_bound(self) -> float:
        return max(self.bounds.values())

    def tighten(self, shell: Shell, is_relaxed: bool) -> None:
        """Lower a shell's bound: once by its LP, or by MIPs until it meets the target.

        Each MIP's point is scored exactly and then cut off, and the intervals are split there.
        """
        incumbent, relaxation = self.incumbent, self.relaxation
        visited: list[Ints] = []
        while self.bounds[shell] > incumbent.target and self.budget.seconds_left:
            program = relaxation.program(shell, visited)
            if program is None:
                self.bounds[shell] = -math.inf
                return
            cutoff = relaxation.scale * (incumbent.target - relaxation.expansion.offset)
            outcome = run_highs(program, self.budget, cutoff, is_relaxed)
            self.nodes += outcome.nodes
            self.bounds[shell] = min(self.bounds[shell], self._to_mean(outcome.bound))
            incumbent.report(self.open_bound, self.nodes)
            if outcome.solution is None:
                return
            visited.append(program.point(outcome.solution))
            incumbent.offer(program.space.values[visited[-1]])
            if not outcome.is_finished:
                return

    def _to_mean(self, objective: float) -> float:
        return objective / self.relaxation.scale + self.relaxation.expansion.offset
