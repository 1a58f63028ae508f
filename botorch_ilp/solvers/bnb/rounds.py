"""Search one tree in rounds of nodes, shared between threads, and swap it for a smaller one."""

import copy
import math
from concurrent.futures import Executor

import numpy as np

from botorch_ilp.solvers.bnb.layout import Layout
from botorch_ilp.solvers.bnb.tree import Tree, central_tree
from botorch_ilp.solvers.bnb.tree_size import EstimatedTree, TreeSizeEstimator
from botorch_ilp.solvers.bnb.worker import Worker
from botorch_ilp.solvers.incumbent import Incumbent
from botorch_ilp.solvers.settings import Settings, clock

# Multiplications in a round: about ten milliseconds. Whatever steers a proof is counted in rounds
# and never in seconds, so that its point does not depend on timing.
_ROUND_COST = 4e7
# By this round, a search is worth the cost of asking how it might go better.
REVIEW = 10
# A forecast can be far too low, so the review is repeated, ever more rarely.
_REVIEW_SPACING = 4


class TreeSearch:
    """Creating one runs the first round, on the calling thread. Most searches end there.

    `whole_tree` is the last tree that it began, from the roots: it serves any other target too.
    """

    def __init__(
        self, layout: Layout, incumbent: Incumbent, settings: Settings, tree: Tree | None = None
    ) -> None:
        self.layout, self.incumbent, self.settings = layout, incumbent, settings
        self.whole_tree = tree = tree or central_tree(incumbent.problem, layout)
        self.workers = [first := Worker(layout, tree.cells, incumbent)]
        self.estimator = TreeSizeEstimator(layout, incumbent, settings)
        self.earlier_bound, self.forecast, self.rounds = math.inf, 0.0, 0
        self.round_nodes = max(4, int(_ROUND_COST / layout.node_cost))
        self._next_review = REVIEW + math.ceil(self.estimator.curved_cost / self.round_nodes)
        self._effort, self._seconds, self.has_tried_all_trees = 0, 0.0, False
        self._set_aside: EstimatedTree | None = None
        first.take(tree.roots)
        first.search(self.round_nodes)

    @property
    def is_open(self) -> bool:
        return any(worker.size for worker in self.workers)

    @property
    def nodes(self) -> int:
        return sum(worker.nodes for worker in self.workers)

    @property
    def seconds_needed(self) -> float:
        """By the last forecast."""
        return self.forecast * self._seconds / max(self._effort, 1)

    def bound(self) -> float:
        """A score that no feasible point exceeds."""
        open_bound = max(worker.open_bound() for worker in self.workers)
        return max(min(self.earlier_bound, open_bound), self.incumbent.target)

    def close(self) -> None:
        for worker in self.workers:
            worker.size = 0

    def advance(self, pool: Executor) -> None:
        """One round, after a review if one is due."""
        self.rounds += 1
        if self.rounds == REVIEW:
            self._review(is_first=True)
            self.has_tried_all_trees = not self.layout.takes_parabolas
        if self.rounds == self._next_review:
            self._review(is_first=False)
            self._next_review, self.has_tried_all_trees = _REVIEW_SPACING * self.rounds, True
        start = clock()
        self._effort += self._run_round(pool)
        self._seconds += clock() - start

    def renew_forecast(self) -> None:
        self.forecast = self.estimator.forecast(self._open_tree())

    def _run_round(self, pool: Executor) -> int:
        first = self.workers[0]
        while len(self.workers) < self.settings.threads:
            self.workers.append(Worker(self.layout, first.cells, self.incumbent))
        for worker in self.workers:
            fullest = max(self.workers, key=lambda other: other.size)
            if not worker.size and fullest.size > 1:
                nodes = fullest.open_nodes.copy()
                worker.take(nodes[0::2])
                fullest.take(nodes[1::2])
        others = self.workers[1:]
        for worker in others:
            worker.incumbent = copy.copy(self.incumbent)
        running = [pool.submit(worker.search, self.round_nodes) for worker in others]
        effort = first.search(self.round_nodes)
        for future, worker in zip(running, others, strict=True):
            effort += future.result()
            self.incumbent.adopt(worker.incumbent)
        return effort

    def _review(self, is_first: bool) -> None:
        """Move to another tree, if that looks much smaller than what is left of this one."""
        self.renew_forecast()
        is_nearly_done, limit = self.forecast <= self.nodes, self.forecast / 2
        if is_first and is_nearly_done:
            return
        if self._set_aside is None:
            other = self.estimator.voronoi(limit)
        else:
            other = self._set_aside if self._set_aside.effort < limit else None
        if self.layout.takes_parabolas and not (is_first or is_nearly_done):
            other = self.estimator.balls_and_outskirts(other.effort if other else limit) or other
        if other and self.settings.seconds_left:
            self._move_to(other)

    def _move_to(self, other: EstimatedTree) -> None:
        """The open nodes are set aside, since the other tree's forecast may be far too low."""
        if other is not self._set_aside:
            self.whole_tree = other.tree
        self._set_aside = EstimatedTree(self._open_tree(), self.forecast)
        self.forecast, self.earlier_bound = other.effort, self.bound()
        for worker in self.workers:
            worker.start_on(other.tree.cells)
        self.workers[0].take(other.tree.roots)

    def _open_tree(self) -> Tree:
        nodes = np.vstack([worker.open_nodes for worker in self.workers])
        return Tree(self.workers[0].cells, nodes)
