"""Search one tree in rounds that threads share, and move to another tree if that looks cheaper.

A *round* is a fixed number of multiplications for each thread. A *review* comes before some rounds:
it forecasts the cost of what is left, and compares that with the other trees.
"""

import copy
import math
from concurrent.futures import Executor

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.forecast import EstimatedTree, PooledForecasts, TreeSizeEstimator
from botorch_ilp.solvers.bnb.tree import Tree
from botorch_ilp.solvers.bnb.trees import MAX_COST_SHARE, Alternatives
from botorch_ilp.solvers.bnb.worker import Worker
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.incumbent import Incumbent


class TreeSearch:
    """Its first round runs on the calling thread alone. Most searches end there.

    Attributes:
        whole_tree: The last tree that it began from the roots, and that suits a raised target too.
        forecast: The cost that is left, in multiplications. It is zero before the first review.
        rounds: The number that have been run.
        last_review: The round that the latest review came before.
        has_tried_all_trees: Whether a later review would have no further tree to offer.
    """

    def __init__(self, tree: Tree, incumbent: Incumbent, budget: Budget) -> None:
        self.whole_tree = tree
        self.incumbent = incumbent
        self.budget = budget
        self.workers = [Worker(tree, incumbent)]
        self.workers[0].take(tree.roots)
        self.forecast = 0.0
        self.rounds = 0
        self.last_review = 0
        self.has_tried_all_trees = False
        self._cost = 0.0
        self._earlier_bound = math.inf  # From the trees that it has left.
        self._next_review = budget.settings.review_round
        self._num_reviews = 0
        self._forecasts = PooledForecasts()
        self._latest_shells = tree  # Alternatives are built from its layout, if it has one.
        self._set_aside: EstimatedTree | None = None

    @property
    def tree(self) -> Tree:
        """The one that is being searched."""
        return self.workers[0].tree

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
        return max(min(self._earlier_bound, open_bound), self.incumbent.target)

    def close(self) -> None:
        """Drop the open nodes, once it has been shown in another way that they hold nothing."""
        for worker in self.workers:
            worker.size = 0

    def advance(self, executor: Executor) -> None:
        """One round, after a review if one is due."""
        self.rounds += 1
        if self.rounds == self._next_review:
            self._review()
        if self.is_open:
            cost = self._run_round(executor)
            self._cost += cost
            self.forecast = max(self.forecast - cost, 0.0)

    def take_near_misses(self) -> list[Floats]:
        """The new points that would have beaten the target, but for a constraint."""
        points = [worker.near_miss for worker in self.workers if worker.near_miss is not None]
        for worker in self.workers:
            worker.near_miss = None
        return points

    def renew_forecast(self) -> None:
        """Draw another sample, and pool it with the earlier ones."""
        seed = self._forecasts.num_drawn_in(self.rounds)
        sample = TreeSizeEstimator(self.incumbent, self.budget, seed).forecast(self._open_tree())
        pooled = self._forecasts.add(self.rounds, self.incumbent.target, self._cost, sample)
        # A sample misses the few leaves that offer points, so expect them to go on as they have.
        wasted = sum(worker.wasted for worker in self.workers)
        wasted_by_next_review = (self.budget.settings.review_spacing - 1) * wasted
        self.forecast = pooled + wasted_by_next_review

    def _run_round(self, executor: Executor) -> float:
        """Returns its cost."""
        first = self.workers[0]
        while self.rounds > 1 and len(self.workers) < self.budget.threads:
            self.workers.append(Worker(first.tree, self.incumbent))
        for worker in self.workers:  # An idle one takes half of the fullest one's nodes.
            fullest = max(self.workers, key=lambda other: other.size)
            if not worker.size and fullest.size > 1:
                nodes = fullest.open_nodes.copy()
                worker.take(nodes[0::2])
                fullest.take(nodes[1::2])
        # Threads share their points only between rounds, so that their timing changes nothing.
        others = self.workers[1:]
        for worker in others:
            worker.incumbent = copy.copy(self.incumbent)
        round_cost = self.budget.settings.round_cost
        running = [executor.submit(worker.search, round_cost) for worker in others]
        cost = first.search(round_cost)
        for future, worker in zip(running, others, strict=True):
            cost += future.result()
            self.incumbent.adopt(worker.incumbent)
        return cost

    def _review(self) -> None:
        """A forecast can be far too low, so reviews are repeated, ever more rarely."""
        settings = self.budget.settings
        self.renew_forecast()
        self._num_reviews += 1
        self.last_review = self.rounds
        self._next_review = settings.review_spacing * self.rounds
        layout = self._latest_shells.shell_layout
        has_parabolas = layout is not None and layout.takes_parabolas and settings.uses_parabolas
        is_first = self._num_reviews == 1
        self.has_tried_all_trees = not (is_first and has_parabolas)
        if layout is None or self.forecast <= self._cost:
            return
        # Each review draws other samples, so that one unlucky sample does not rule a tree out.
        estimator = TreeSizeEstimator(self.incumbent, self.budget, seed=self._num_reviews - 1)
        alternatives = Alternatives(self._latest_shells.problem, layout, estimator, self.forecast)
        other = self._cheaper_tree(alternatives, tries_parabolas=has_parabolas and not is_first)
        if other and self.budget.seconds_left:
            self._move_to(other)

    def _cheaper_tree(
        self, alternatives: Alternatives, tries_parabolas: bool
    ) -> EstimatedTree | None:
        """After a move, only the way back and the parabolas are left."""
        limit = MAX_COST_SHARE * self.forecast
        if self._set_aside is not None:
            best = self._set_aside if self._set_aside.cost < limit else None
        else:
            best = alternatives.cheapest(good_enough=2 * self._cost)
        if tries_parabolas:
            best = alternatives.parabolas(best.cost if best else limit) or best
        return best

    def _move_to(self, other: EstimatedTree) -> None:
        """The open nodes are set aside, since the other tree's forecast may be far too low."""
        if other is not self._set_aside and other.tree.gains_by_raised_target:
            self.whole_tree = other.tree
        if other.tree.shell_layout is not None:
            self._latest_shells = other.tree
        self._set_aside = EstimatedTree(self._open_tree(), self.forecast)
        self._earlier_bound = self.bound()
        self.forecast = other.cost
        self._forecasts = PooledForecasts()
        for worker in self.workers:
            worker.start_on(other.tree)
        self.workers[0].take(other.tree.roots)

    def _open_tree(self) -> Tree:
        return self.tree.of(np.vstack([worker.open_nodes for worker in self.workers]))
