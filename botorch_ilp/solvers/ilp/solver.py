"""Maximise the posterior mean on HiGHS, one shell at a time."""

import math
from dataclasses import replace

from botorch_ilp.problem.arrays import Ints
from botorch_ilp.problem.problem import Problem, Solution
from botorch_ilp.solvers.ilp.highs import run_highs
from botorch_ilp.solvers.ilp.relaxation import Relaxation, Shell
from botorch_ilp.solvers.incumbent import Incumbent
from botorch_ilp.solvers.local.climbs import LocalSearch
from botorch_ilp.solvers.settings import Settings

_CLIMBS = 16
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


def solve_highs(problem: Problem, settings: Settings) -> Solution:
    """Prove the optimum, or return the best point and a true bound at the deadline."""
    incumbent, first_half = Incumbent(problem, settings), settings.share(0.5)
    local_search = LocalSearch(problem, incumbent)
    for climb in range(_CLIMBS):
        local_search.climb_once(first_half)
        is_stuck = incumbent.point is None and climb == _CLIMBS // 2
        if is_stuck and not local_search.find_any_point(first_half):
            return incumbent.solution(-math.inf, 0, "highs")
        if incumbent.point is not None and not first_half.seconds_left:
            break
    if problem.space.num_points == 1:
        return incumbent.solution(-math.inf, 0, "highs")
    search = _ShellSearch(
        incumbent, replace(settings, highs={**_PROVING_OPTIONS, **settings.highs})
    )
    for shell in search.bounds:
        search.tighten(shell, is_relaxed=True)
    for shell in sorted(search.bounds, key=search.bounds.__getitem__, reverse=True):
        search.tighten(shell, is_relaxed=False)
    return search.incumbent.solution(search.open_bound(), search.nodes, "highs")


class _ShellSearch:
    def __init__(self, incumbent: Incumbent, settings: Settings) -> None:
        self.settings, self.incumbent, self.nodes = settings, incumbent, 0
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
        while self.bounds[shell] > incumbent.target and self.settings.seconds_left:
            program = relaxation.program(shell, visited)
            if program is None:
                self.bounds[shell] = -math.inf
                return
            cutoff = relaxation.scale * (incumbent.target - relaxation.expansion.offset)
            outcome = run_highs(program, self.settings, cutoff, is_relaxed)
            self.nodes += outcome.nodes
            self.bounds[shell] = min(self.bounds[shell], self._to_mean(outcome.bound))
            incumbent.offer(outcome.point)
            incumbent.report(self.open_bound, self.nodes)
            if outcome.point is None or not outcome.is_finished:
                return
            visited.append(outcome.point)

    def _to_mean(self, objective: float) -> float:
        return objective / self.relaxation.scale + self.relaxation.expansion.offset
