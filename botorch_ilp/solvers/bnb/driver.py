"""The driver of the branch and bound: it takes the schedule's tasks, on a tree of any kind."""

from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.domain.projection import projected
from botorch_ilp.problem.problem import Problem, Solution
from botorch_ilp.problem.status import Status
from botorch_ilp.solvers.bnb.patches.tree import patch_tree
from botorch_ilp.solvers.bnb.probing import BoundProbing
from botorch_ilp.solvers.bnb.rounds import TreeSearch
from botorch_ilp.solvers.bnb.schedule import ProofSchedule, Task
from botorch_ilp.solvers.bnb.shells.layout import lay_out
from botorch_ilp.solvers.bnb.shells.tree import central_tree
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.incumbent import Incumbent
from botorch_ilp.solvers.local.search import LocalSearch
from botorch_ilp.solvers.tally import tally

# With more entries, laying a problem out could use up a short limit before any good point is known.
_LARGE_TABLE = 50_000


def solve_bnb(problem: Problem, local_search: LocalSearch, budget: Budget) -> Solution:
    """Prove the optimum, or return the best point and a true bound."""
    if problem.domain.nonlinear is not None:  # The caller's code need not be safe in threads.
        budget = replace(budget, threads=1)
    driver = _Driver(problem, local_search, budget)
    if local_search.is_infeasible:
        return Solution.of_any_point(None)
    is_large = sum(term.table.size for term in problem.objective.expansion.terms) > _LARGE_TABLE
    with ThreadPoolExecutor(budget.threads) as executor:
        for task in driver.schedule.tasks(driver, explores_first=is_large):
            driver.take(task, executor)
            if driver.is_finished:
                break
    return driver.solution()


class _Driver:
    def __init__(self, problem: Problem, local_search: LocalSearch, budget: Budget) -> None:
        self.problem, self.local_search, self.budget = problem, local_search, budget
        self.schedule, self.incumbent = ProofSchedule(budget), Incumbent(problem, budget)
        self.is_finished = False
        # A depth-first search of intervals would refine a poor peak. A climb is enough to start
        # with, unless faces or a callable hem it in.
        if not problem.takes_shells:
            if problem.domain.is_mixture or problem.domain.nonlinear:
                local_search.explore(self.schedule.for_exploring)
            else:
                local_search.climb(local_search.first_warm_starts(), self.schedule.for_exploring)
        self._take_local_best()

    @cached_property
    def proof(self) -> TreeSearch:
        problem = self.problem
        if problem.takes_shells:
            return TreeSearch(central_tree(problem, lay_out(problem)), self.incumbent, self.budget)
        return TreeSearch(
            patch_tree(problem, self.incumbent.x, self.budget.settings), self.incumbent, self.budget
        )

    @cached_property
    def ladder(self) -> BoundProbing:
        return BoundProbing(self.proof)

    @property
    def has_point(self) -> bool:
        return self.incumbent.x is not None

    @property
    def is_just_reviewed(self) -> bool:
        return self.proof.has_tried_all_trees and self.proof.last_review == self.proof.rounds

    @property
    def rounds_needed(self) -> float:
        return self.proof.rounds_needed

    @property
    def gap(self) -> float:
        return self.problem.objective.formula.gap(self.incumbent.score, self._bound())

    def take(self, task: Task, executor: Executor) -> None:
        if task is Task.CLIMB:
            self.local_search.climb(
                np.vstack([self._known(), self.local_search.first_warm_starts()]), self.budget
            )
            self._take_local_best()
        elif task is Task.EXPLORE:
            self.local_search.archive.scores(self._known(), self.budget)
            self.local_search.explore(self.schedule.for_exploring)
            self._take_local_best()
            if self.local_search.is_infeasible:
                self.proof.close()
                self.is_finished = True
        elif task is Task.FORECAST:
            self.proof.renew_forecast()
        else:
            before, self.proof.budget = self.incumbent.score, self.schedule.budget
            probes = task is Task.LOWER_BOUND and self.budget.settings.uses_bound_probing
            if probes:
                tally("tried", "bound probing")
            (self.ladder if probes else self.proof).advance(executor)
            self._follow_up(has_improved=self.incumbent.score > before)
            self.incumbent.report(self._bound, self.proof.nodes)
            self.is_finished = not self.proof.is_open

    def solution(self) -> Solution:
        tally("closed by" if self.is_finished else "left open in", self.proof.workers[0].tree.name)
        ending = Status.OPTIMAL if self.is_finished else self.schedule.ending
        return self.incumbent.solution(
            self._bound(), self.proof.nodes + self.ladder.nodes, "bnb", ending
        )

    def _follow_up(self, has_improved: bool) -> None:
        """Patches find a peak's neighbourhood, and the local search its top."""
        search, starts = self.local_search, self.proof.take_near_misses()
        if self.problem.takes_shells or not (has_improved or starts):
            return
        X = projected(search.domain, np.vstack([self._known()[:0], *starts]))
        X = X[search.archive.scores(X, self.budget) > self.incumbent.target]
        if has_improved or len(X):
            search.climb(np.vstack([self._known(), X]), self.budget)
            self._take_local_best()

    def _known(self) -> Floats:
        x = self.incumbent.x
        return np.empty((0, self.problem.space.d)) if x is None else x[None]

    def _take_local_best(self) -> None:
        self.incumbent.offer(self.local_search.best(self.budget, self.incumbent.score)[0])

    def _bound(self) -> float:
        return min(self.proof.bound(), self.ladder.bound)
