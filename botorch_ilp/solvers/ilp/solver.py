"""Maximise the posterior mean with HiGHS, one shell at a time.

A *shell* is a range of distances from an origin among the observations, and has a program whose
optimum is an upper bound on the mean within it. The *incumbent* is the best feasible point so far,
and the *target* is its score plus half the tolerance. The incumbent is proved optimal once no
shell's bound exceeds the target.
"""

import math
from dataclasses import replace

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.problem import Problem, Solution
from botorch_ilp.problem.status import Status
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.ilp.highs import run_highs
from botorch_ilp.solvers.ilp.relaxation import Relaxation, Shell
from botorch_ilp.solvers.incumbent import Incumbent

# Options for HiGHS, which the caller's override. The incumbent is usually optimal already, so HiGHS
# does best by branching at once, without presolve, heuristics or many cuts.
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

    `start` is the `d` values of a good feasible point, if one is known.
    """
    incumbent = Incumbent(problem, budget)
    incumbent.offer(start)
    if problem.space.num_points == 1:  # The program would have no variables for the point.
        return incumbent.solution(-math.inf, nodes=0, solver="highs", ending=Status.OPTIMAL)

    search = _ShellSearch(incumbent, replace(budget, highs={**_PROVING_OPTIONS, **budget.highs}))
    # The linear programs are cheap, and close many shells. The others go highest bound first.
    for shell in search.bounds:
        search.tighten(shell, is_relaxed=True)
    for shell in sorted(search.bounds, key=search.bounds.__getitem__, reverse=True):
        search.tighten(shell, is_relaxed=False)

    open_bound = search.open_bound()
    ending = Status.OPTIMAL if open_bound <= incumbent.target else Status.TIME_LIMIT
    return incumbent.solution(open_bound, nodes=search.nodes, solver="highs", ending=ending)


class _ShellSearch:
    """The state of a proof.

    Attributes:
        bounds: For each shell, a value such that no feasible point in the shell has a mean above
            both that value and the target.
        nodes: The number of nodes that HiGHS has searched in all.
    """

    def __init__(self, incumbent: Incumbent, budget: Budget) -> None:
        self._incumbent = incumbent
        self._budget = budget
        self._relaxation = Relaxation(incumbent.problem)
        self.bounds = dict.fromkeys(self._relaxation.shells(), self._initial_bound())
        self.nodes = 0

    def _initial_bound(self) -> float:
        """A bound on the mean in the whole space, for which HiGHS need not run."""
        relaxation = self._relaxation
        program = relaxation.program(relaxation.whole_space, excluded=[])
        if program is None:
            return -math.inf
        return relaxation.to_mean(program.bound_without_rows())

    def open_bound(self) -> float:
        """The highest bound of any shell."""
        return max(self.bounds.values())

    def tighten(self, shell: Shell, is_relaxed: bool) -> None:
        """Lower a shell's bound: by one linear program, or by integer programs to the target.

        An integer program may overestimate the mean at its solution. So that point is scored
        exactly and offered to the incumbent, after which it cannot beat the target. The next
        program cuts it off, and is tighter near it.
        """
        incumbent = self._incumbent
        relaxation = self._relaxation
        scored_points: list[Ints] = []
        while self.bounds[shell] > incumbent.target and self._budget.seconds_left:
            program = relaxation.program(shell, excluded=scored_points)
            if program is None:
                self.bounds[shell] = -math.inf
                return
            cutoff = relaxation.to_objective(incumbent.target)
            result = run_highs(program, self._budget, cutoff, is_relaxed)
            self.nodes += result.nodes
            self.bounds[shell] = min(self.bounds[shell], relaxation.to_mean(result.bound))
            incumbent.report(self.open_bound, self.nodes)
            if result.solution is None:  # A linear program never gives one.
                return
            point = program.levels_of(result.solution)
            scored_points.append(point)
            incumbent.offer(program.space.values[point])
            if not result.is_finished:
                return
