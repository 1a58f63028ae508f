"""Search one tree in rounds of nodes, shared between threads, and swap it for a smaller one."""

import copy
import math
from collections import Counter
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.blocks.tree import BlockTree
from botorch_ilp.solvers.bnb.forecast import EstimatedTree, TreeSizeEstimator
from botorch_ilp.solvers.bnb.shells.tree import ShellTree
from botorch_ilp.solvers.bnb.tree import Tree
from botorch_ilp.solvers.bnb.worker import Worker
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.incumbent import Incumbent


class TreeSearch:
    """Its first round runs on the calling thread alone. Most searches end there.

    `whole_tree` is the last tree that it began, from the roots: it serves any other target too.
    """

    def __init__(self, tree: Tree, incumbent: Incumbent, budget: Budget) -> None:
        self.whole_tree, self.incumbent, self.budget = tree, incumbent, budget
        self.workers = [Worker(tree, incumbent)]
        self.workers[0].take(tree.roots)
        self.earlier_bound, self.forecast, self.rounds = math.inf, 0.0, 0
        self.has_tried_all_trees, self._cost = False, 0.0
        self._shells = tree if isinstance(tree, ShellTree) else None
        self._next_review, self._reviews = self.budget.settings.review_round, 0
        self.last_review, self._forecasts = 0, Counter[int]()
        self._set_aside: EstimatedTree | None = None
        self._tried_limits: dict[float, float] = {}  # For each target: no tree was cheaper.

    @property
    def is_open(self) -> bool:
        return any(worker.size for worker in self.workers)

    @property
    def nodes(self) -> int:
        return sum(worker.nodes for worker in self.workers)

    @property
    def rounds_needed(self) -> float:
        return self.forecast / (self.budget.settings.round_cost * self.budget.threads)

    def bound(self) -> float:
        """A score that no feasible point exceeds."""
        open_bound = max(worker.open_bound() for worker in self.workers)
        return max(min(self.earlier_bound, open_bound), self.incumbent.target)

    def close(self) -> None:
        for worker in self.workers:
            worker.size = 0

    def advance(self, executor: Executor) -> None:
        """One round, after a review if one is due."""
        self.rounds += 1
        if self.rounds == self._next_review:
            self._review()
        if self.is_open:
            cost = self._run_round(executor)
            self._cost, self.forecast = self._cost + cost, max(self.forecast - cost, 0.0)

    def take_near_misses(self) -> list[Floats]:
        found = [worker.near_miss for worker in self.workers if worker.near_miss is not None]
        for worker in self.workers:
            worker.near_miss = None
        return found

    def renew_forecast(self) -> None:
        """Each forecast in one round follows other nodes."""
        estimator = replace(self._estimator, seed=self._forecasts[self.rounds])
        self._forecasts[self.rounds] += 1
        # A sample misses the few leaves that offer points, so expect them to go on as they have.
        wasted = (self.budget.settings.review_spacing - 1) * sum(own.wasted for own in self.workers)
        self.forecast = estimator.forecast(self._open_tree()) + wasted

    @property
    def _estimator(self) -> TreeSizeEstimator:
        return TreeSizeEstimator(self.incumbent, self.budget)

    def _run_round(self, executor: Executor) -> float:
        first, round_cost = self.workers[0], self.budget.settings.round_cost
        while self.rounds > 1 and len(self.workers) < self.budget.threads:
            self.workers.append(Worker(first.tree, self.incumbent))
        for worker in self.workers:
            fullest = max(self.workers, key=lambda other: other.size)
            if not worker.size and fullest.size > 1:
                nodes = fullest.open_nodes.copy()
                worker.take(nodes[0::2])
                fullest.take(nodes[1::2])
        others = self.workers[1:]
        for worker in others:
            worker.incumbent = copy.copy(self.incumbent)
        running = [executor.submit(worker.search, round_cost) for worker in others]
        cost = first.search(round_cost)
        for future, worker in zip(running, others, strict=True):
            cost += future.result()
            self.incumbent.adopt(worker.incumbent)
        return cost

    def _review(self) -> None:
        """Move to another tree, if that looks much smaller than what is left of this one.

        A forecast can be far too low, so reviews are repeated, ever more rarely.
        """
        self.renew_forecast()
        self._reviews, self.last_review = self._reviews + 1, self.rounds
        self._next_review = self.budget.settings.review_spacing * self.rounds
        shells = self._shells
        takes_parabolas = (
            shells is not None
            and shells.layout.takes_parabolas
            and self.budget.settings.uses_parabolas
        )
        self.has_tried_all_trees = self._reviews > 1 or not takes_parabolas
        if shells is not None and self.forecast > self._cost:
            other = self._cheaper_tree(shells, self.forecast / 2)
            if other and self.budget.seconds_left:
                self._move_to(other)

    def _cheaper_tree(self, shells: ShellTree, limit: float) -> EstimatedTree | None:
        estimator, best = self._estimator, self._set_aside
        best = best if best and best.cost < limit else None
        target = self.incumbent.target
        if self._set_aside is None and limit > self._tried_limits.get(target, 0.0):
            self._tried_limits[target] = limit
            best = estimator.cheapest(shells, limit, small=2 * self._cost)
        if (
            shells.layout.takes_parabolas
            and self._reviews > 1
            and self.budget.settings.uses_parabolas
        ):
            best = estimator.balls_and_outskirts(shells, best.cost if best else limit) or best
        return best

    def _move_to(self, other: EstimatedTree) -> None:
        """The open nodes are set aside, since the other tree's forecast may be far too low."""
        # Blocks cost as much for a raised target, and so would not lower a bound.
        if other is not self._set_aside and not isinstance(other.tree, BlockTree):
            self.whole_tree = other.tree
        if isinstance(other.tree, ShellTree):
            self._shells = other.tree
        self._set_aside = EstimatedTree(self._open_tree(), self.forecast)
        self.forecast, self.earlier_bound = other.cost, self.bound()
        for worker in self.workers:
            worker.start_on(other.tree)
        self.workers[0].take(other.tree.roots)

    def _open_tree(self) -> Tree:
        return self.workers[0].tree.of(np.vstack([worker.open_nodes for worker in self.workers]))
