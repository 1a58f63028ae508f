"""The driver of the branch and bound: it does the schedule's tasks, on a tree of any kind.

The *incumbent* is the best feasible point so far. The tree and the local search both improve it.
"""

from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.domain.projection import projected
from botorch_ilp.problem.problem import Problem, Solution
from botorch_ilp.problem.status import Status
from botorch_ilp.solvers.bnb.probing import BoundProbing
from botorch_ilp.solvers.bnb.rounds import TreeSearch
from botorch_ilp.solvers.bnb.schedule import ProofSchedule, Task
from botorch_ilp.solvers.bnb.trees import first_tree, name_of
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.incumbent import Incumbent
from botorch_ilp.solvers.local.search import LocalSearch
from botorch_ilp.solvers.tally import tally

# With more entries, laying a problem out could use up a short limit before any good point is known.
_LARGE_TABLE_ENTRIES = 50_000


def solve_bnb(problem: Problem, local_search: LocalSearch, budget: Budget) -> Solution:
    """Prove the optimum, or return the best point and a true bound."""
    if problem.domain.nonlinear is not None:  # The caller's code need not be safe in threads.
        budget = replace(budget, threads=1)
    driver = _Driver(problem, local_search, budget)
    if local_search.is_infeasible:
        return Solution.of_any_point(None)
    num_entries = sum(term.table.size for term in problem.objective.expansion.terms)
    with ThreadPoolExecutor(budget.threads) as executor:
        for task in driver.schedule.tasks(
            driver, explores_first=num_entries > _LARGE_TABLE_ENTRIES
        ):
            driver.do(task, executor)
            if driver.is_finished:
                break
    return driver.solution()


class _Driver:
    """One proof. Its public properties are those of the schedule's `ProofState`."""

    def __init__(self, problem: Problem, local_search: LocalSearch, budget: Budget) -> None:
        self.schedule = ProofSchedule(budget, narrows_wide_gap=not problem.space.continuous)
        self.is_finished = False
        self._problem = problem
        self._local_search = local_search
        self._budget = budget
        self._incumbent = Incumbent(problem, budget)
        # A depth-first search of intervals would refine a poor peak, so it needs a point first.
        # A climb is enough, unless a mixture's rules or nonlinear constraints hem it in.
        if not problem.takes_shells:
            if problem.domain.is_mixture or problem.domain.nonlinear:
                local_search.explore(self.schedule.for_exploring)
            else:
                local_search.climb(local_search.first_warm_starts(), self.schedule.for_exploring)
        self._take_local_best()

    @property
    def has_point(self) -> bool:
        return self._incumbent.x is not None

    @property
    def is_just_reviewed(self) -> bool:
        return self._proof.has_tried_all_trees and self._proof.last_review == self._proof.rounds

    @property
    def rounds_needed(self) -> float:
        return self._proof.rounds_needed

    @property
    def gap(self) -> float:
        return self._problem.objective.formula.gap(self._incumbent.score, self._bound())

    def do(self, task: Task, executor: Executor) -> None:
        search = self._local_search
        if task is Task.CLIMB:
            search.climb(np.vstack([self._best_point(), search.first_warm_starts()]), self._budget)
            self._take_local_best()
        elif task is Task.EXPLORE:
            search.archive.scores(self._best_point(), self._budget)
            search.explore(self.schedule.for_exploring)
            self._take_local_best()
            if search.is_infeasible:
                self._proof.close()
                self.is_finished = True
        elif task is Task.FORECAST:
            self._proof.renew_forecast()
        else:
            probes = task is Task.LOWER_BOUND and self._budget.settings.uses_bound_probing
            self._run_round(probes, executor)

    def solution(self) -> Solution:
        tally("closed by" if self.is_finished else "left open in", name_of(self._proof.tree))
        ending = Status.OPTIMAL if self.is_finished else self.schedule.ending
        nodes = self._proof.nodes + self._probing.nodes
        return self._incumbent.solution(self._bound(), nodes, "bnb", ending)

    @cached_property
    def _proof(self) -> TreeSearch:
        """It is built late, so that the local search can have the first of a short limit."""
        tree = first_tree(self._problem, self._incumbent.x, self._budget.settings)
        return TreeSearch(tree, self._incumbent, self._budget)

    @cached_property
    def _probing(self) -> BoundProbing:
        return BoundProbing(self._proof)

    def _run_round(self, probes: bool, executor: Executor) -> None:
        score_before = self._incumbent.score
        self._proof.budget = self.schedule.budget
        if probes:
            tally("tried", "bound probing")
            self._probing.advance(executor)
        else:
            self._proof.advance(executor)
        self._climb_from_new_points(has_improved=self._incumbent.score > score_before)
        self._incumbent.report(self._bound, self._proof.nodes)
        self.is_finished = not self._proof.is_open

    def _climb_from_new_points(self, has_improved: bool) -> None:
        """On intervals, patches find a peak's neighbourhood, and the local search its top."""
        near_misses = self._proof.take_near_misses()
        if self._problem.takes_shells or not (has_improved or near_misses):
            return
        search = self._local_search
        X = projected(search.domain, np.reshape(near_misses, (-1, self._problem.space.d)))
        X = X[search.archive.scores(X, self._budget) > self._incumbent.target]
        if has_improved or len(X):
            search.climb(np.vstack([self._best_point(), X]), self._budget)
            self._take_local_best()

    def _best_point(self) -> Floats:
        """The incumbent as `1 x d`, or no rows."""
        x = self._incumbent.x
        return np.empty((0, self._problem.space.d)) if x is None else x[None]

    def _take_local_best(self) -> None:
        x, _ = self._local_search.best(self._budget, self._incumbent.score)
        self._incumbent.offer(x)

    def _bound(self) -> float:
        return min(self._proof.bound(), self._probing.bound)
