"""Drive the branch and bound: share the time between the proof, the point and the gap."""

import math
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace

from botorch_ilp.problem.problem import Problem, Solution
from botorch_ilp.solvers.bnb.ladder import Ladder
from botorch_ilp.solvers.bnb.layout import lay_out
from botorch_ilp.solvers.bnb.rounds import REVIEW, TreeSearch
from botorch_ilp.solvers.incumbent import Incumbent
from botorch_ilp.solvers.local.climbs import LocalSearch
from botorch_ilp.solvers.settings import Settings, clock

_FIRST_CLIMB = 3
_REVIEW_CLIMBS = 6
# A proof is out of reach when the forecast is this many times what the time allows.
_OUT_OF_REACH = 30
# In this last share of its time, a search that is still open also works on its gap.
_ENDGAME = 0.15
# Shares of a pick's own time. A search that may give up decides to by the first, has returned by
# the second, and spends the third on its gap.
_DECISION, PATIENCE, _GAP_SHARE = 0.15, 0.22, 0.03
_IDLE_CLIMBS = 24


def solve_bnb(problem: Problem, settings: Settings) -> Solution:
    """Prove the optimum, or return the best point and a true bound."""
    if problem.domain.accepts is not None:  # The caller's code need not be safe in threads.
        settings = replace(settings, threads=1)
    effort = _Effort(problem, settings)
    proof, incumbent, ladder = effort.proof, effort.incumbent, effort.ladder
    if proof.is_open:
        with ThreadPoolExecutor(settings.threads) as pool:
            effort.run(pool)
    if proof.is_open and incumbent.point is None:
        effort.find_any_point()
    solution = incumbent.solution(effort.bound(), proof.nodes + ladder.nodes, "bnb")
    return replace(solution, has_given_up=effort.has_given_up and proof.is_open)


class _Effort:
    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings, self.has_given_up = problem, settings, False
        self.start, self.limit, self.own = clock(), settings.seconds_left, settings.own_seconds
        self.incumbent = Incumbent(problem, settings)
        self.proof = TreeSearch(lay_out(problem), self.incumbent, settings)
        self.ladder = Ladder(self.proof)
        self._next_decision = _DECISION

    def bound(self) -> float:
        return min(self.proof.bound(), self.ladder.bound)

    def run(self, pool: Executor) -> None:
        proof, settings = self.proof, self.settings
        local_search = LocalSearch(self.problem, self.incumbent)
        while proof.is_open and settings.seconds_left and not self.has_given_up:
            upcoming = proof.rounds + 1
            if upcoming >= _FIRST_CLIMB and math.isqrt(upcoming + 1) ** 2 == upcoming + 1:
                local_search.climb_once(settings)
            for _ in range(_REVIEW_CLIMBS if upcoming == REVIEW else 0):
                local_search.climb_once(settings)
            if upcoming == REVIEW and self.incumbent.point is None:
                self.find_any_point()
            start = clock()
            proof.advance(pool)
            if self.incumbent.point is not None and proof.is_open and self.limit < math.inf:
                if self.problem.may_give_up and self._should_give_up():
                    self._give_up(local_search, pool)
                else:
                    self._hedge(local_search, pool, min(clock() - start, self.limit / 100))
            self.incumbent.report(self.bound, proof.nodes)

    def find_any_point(self) -> None:
        if not LocalSearch(self.problem, self.incumbent).find_any_point(self.settings.share(0.5)):
            self.proof.close()

    def _hedge(self, local_search: LocalSearch, pool: Executor, round_seconds: float) -> None:
        """The less likely the proof, the more time goes to the point and to the gap."""
        left, needed = self.settings.seconds_left, self.proof.seconds_needed
        is_out_of_reach = needed > _OUT_OF_REACH * left
        if is_out_of_reach:
            climbing = self._until(clock() + 5 * round_seconds)
            while climbing.seconds_left:
                local_search.climb_once(self.settings)
        if needed > 2 * left or left < _ENDGAME * self.limit:
            self._lower_bound(
                pool, self._until(clock() + (5 if is_out_of_reach else 1) * round_seconds)
            )

    def _should_give_up(self) -> bool:
        proof, left = self.proof, self.settings.seconds_left
        if clock() > self.start + self._next_decision * self.own:
            self._next_decision += _DECISION
            proof.renew_forecast()
            return proof.seconds_needed > left / 3
        return proof.has_tried_all_trees and proof.seconds_needed > 3 * left

    def _give_up(self, local_search: LocalSearch, pool: Executor) -> None:
        """Climb until the point stops improving, and then lower the bound for a moment."""
        self.has_given_up, idle = True, 0
        end = max(self.start + PATIENCE * self.own, clock() + _GAP_SHARE * self.own / 2)
        climbing = self._until(clock() + 0.7 * (end - clock()))
        while idle < _IDLE_CLIMBS and climbing.seconds_left:
            before = self.incumbent.score
            local_search.climb_once(climbing)
            idle = 0 if self.incumbent.score > before else idle + 1
        self._lower_bound(pool, self._until(min(end, clock() + _GAP_SHARE * self.own)))

    def _lower_bound(self, pool: Executor, allowed: Settings) -> None:
        if self.has_given_up:
            self.proof.settings = allowed
        while self.proof.is_open and allowed.seconds_left:
            self.ladder.advance(pool)

    def _until(self, deadline: float) -> Settings:
        return replace(self.settings, deadline=min(deadline, self.settings.deadline))
