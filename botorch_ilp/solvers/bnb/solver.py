"""Drive the search: rounds of nodes, shared between threads, with local search in between."""

import copy
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from botorch_ilp.problem.problem import Problem, Solution
from botorch_ilp.solvers.bnb.layout import lay_out
from botorch_ilp.solvers.bnb.tree import Tree, central_tree
from botorch_ilp.solvers.bnb.tree_size import EstimatedTree, TreeSizeEstimator
from botorch_ilp.solvers.bnb.worker import Worker
from botorch_ilp.solvers.incumbent import Incumbent
from botorch_ilp.solvers.local.climbs import LocalSearch
from botorch_ilp.solvers.local.sampling import random_point
from botorch_ilp.solvers.settings import Settings, clock, clock_stopped

# Multiplications in a round: about ten milliseconds. Whatever steers the proof is counted in
# rounds and never in seconds, so that its point does not depend on timing.
_ROUND_COST = 4e7
_FIRST_CLIMB = 3
# By this round, a search is worth the cost of asking how it might go better.
_REVIEW = 10
_REVIEW_CLIMBS = 6
# A forecast can be far too low, so the review is repeated, ever more rarely.
_REVIEW_SPACING = 4
# A proof is out of reach when the forecast is this many times what the time allows.
_OUT_OF_REACH = 30


def solve_bnb(problem: Problem, settings: Settings) -> Solution:
    """Prove the optimum, or return the best point and a true bound at the deadline."""
    search = _Search(problem, settings)
    if search.is_open:
        search.run_rounds()
    if search.is_open and search.incumbent.point is None:
        search.find_any_point()
    return search.incumbent.solution(search.open_bound(), search.nodes, "bnb")


class _Search:
    """Creating one runs the first round, on the calling thread. Most searches end there."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings
        self.layout, self.incumbent = lay_out(problem), Incumbent(problem)
        tree = central_tree(problem, self.layout)
        self.workers = [first := Worker(self.layout, tree.cells, self.incumbent)]
        self.earlier_bound, self.forecast = math.inf, 0.0
        self.round_nodes = max(4, int(_ROUND_COST / self.layout.node_cost))
        first.take(tree.roots)
        with clock_stopped():
            first.load()
        first.search(self.round_nodes)

    @property
    def is_open(self) -> bool:
        return any(worker.size for worker in self.workers)

    @property
    def nodes(self) -> int:
        return sum(worker.nodes for worker in self.workers)

    def open_bound(self) -> float:
        return min(self.earlier_bound, max(worker.open_bound() for worker in self.workers))

    def run_rounds(self) -> None:
        settings, first = self.settings, self.workers[0]
        local_search, rounds = LocalSearch(self.problem, self.incumbent), 0
        estimator = TreeSizeEstimator(self.layout, self.incumbent, settings)
        curved_review = _REVIEW + math.ceil(estimator.curved_cost / self.round_nodes)
        self.workers += [
            Worker(self.layout, first.cells, self.incumbent) for _ in range(settings.threads - 1)
        ]
        with ThreadPoolExecutor(settings.threads) as pool:
            while self.is_open and settings.seconds_left:
                rounds += 1
                if rounds >= _FIRST_CLIMB and math.isqrt(rounds + 1) ** 2 == rounds + 1:
                    local_search.climb_once(settings)
                if rounds == _REVIEW:
                    self._find_good_point(local_search)
                    self._review(estimator, estimator.voronoi)
                if rounds == curved_review and self.layout.takes_parabolas:
                    self._review(estimator, estimator.balls_and_outskirts)
                    curved_review *= _REVIEW_SPACING
                start = clock()
                self._run_round(pool)
                seconds = clock() - start
                affordable = settings.seconds_left / seconds * self.round_nodes * settings.threads
                if self.forecast > _OUT_OF_REACH * affordable:
                    while settings.seconds_left and clock() < start + 10 * seconds:
                        local_search.climb_once(settings)
                self.incumbent.report(self.open_bound, self.nodes)

    def find_any_point(self) -> None:
        """Where feasibility is the hard part, a repair or HiGHS may settle it."""
        problem, rng = self.problem, np.random.default_rng(0)
        found = random_point(problem.space, problem.constraints, rng, self.settings.share(0.5))
        self.incumbent.offer(found.point)
        if found.is_infeasible:
            for worker in self.workers:
                worker.size = 0

    def _run_round(self, pool: ThreadPoolExecutor) -> None:
        first, *others = self.workers
        for worker in self.workers:
            fullest = max(self.workers, key=lambda other: other.size)
            if not worker.size and fullest.size > 1:
                nodes = fullest.open_nodes.copy()
                worker.take(nodes[0::2])
                fullest.take(nodes[1::2])
        for worker in others:
            worker.incumbent = copy.copy(self.incumbent)
        running = [pool.submit(worker.search, self.round_nodes) for worker in others]
        first.search(self.round_nodes)
        for future, worker in zip(running, others, strict=True):
            future.result()
            if worker.incumbent.score > self.incumbent.score:
                self.incumbent.offer(worker.incumbent.point)

    def _find_good_point(self, local_search: LocalSearch) -> None:
        for _ in range(_REVIEW_CLIMBS):
            local_search.climb_once(self.settings)
        if self.incumbent.point is None:
            self.find_any_point()

    def _review(
        self, estimator: TreeSizeEstimator, propose: Callable[[float], EstimatedTree | None]
    ) -> None:
        """Start again on the proposed tree, if that looks much smaller than what is left."""
        first = self.workers[0]
        nodes = np.vstack([worker.open_nodes for worker in self.workers])
        self.forecast = estimator.forecast(Tree(first.cells, nodes))
        if self.forecast <= self.nodes:
            return
        if (estimated := propose(self.forecast / 2)) and self.settings.seconds_left:
            self.forecast, self.earlier_bound = estimated.effort, self.open_bound()
            for worker in self.workers:
                worker.start_on(estimated.tree.cells)
            first.take(estimated.tree.roots)
