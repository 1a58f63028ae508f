"""One stack of open nodes, searched by one thread."""

import math

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.shared.compiled.node import DUAL_BOUND
from botorch_ilp.solvers.bnb.tree import Tree
from botorch_ilp.solvers.incumbent import Incumbent

# The free rows that a stack is given whenever it grows.
_SPARE_NODES = 64
# About the multiplications in checking and scoring one point.
_OFFER_COST = 1e6


class Worker:
    """Searches depth first. Costs are counted in multiplications, so that a search is repeatable.

    Attributes:
        size: The number of open nodes, which are the first rows of `stack`.
        nodes: The number that it has searched.
        residual: Rounding can keep a node's bound above the target however far the node is split.
            This is the highest such bound. The result's bound can be no lower, so the search looks
            only for points above it.
        near_miss: The latest point that would have beaten the target, but for a constraint.
        wasted: The cost of the points that a relaxation's tree has offered, mostly in vain.
    """

    def __init__(self, tree: Tree, incumbent: Incumbent) -> None:
        self.incumbent = incumbent
        self.nodes = 0
        self.residual = -math.inf
        self.near_miss: Floats | None = None
        self.start_on(tree)

    def start_on(self, tree: Tree) -> None:
        """Drop the open nodes, and get ready for those of `tree`."""
        self.tree = tree
        self.wasted = 0.0
        self.stack = np.empty((_SPARE_NODES, tree.roots.shape[1]))
        self.size = 0
        self._searcher = tree.searcher()

    @property
    def open_nodes(self) -> Floats:
        return self.stack[: self.size]

    def take(self, nodes: Floats) -> None:
        """Make `nodes` the open ones, with room for a branch."""
        if len(nodes) >= len(self.stack):
            self.stack = np.empty((len(nodes) + _SPARE_NODES, self.stack.shape[1]))
        self.size = len(nodes)
        self.stack[: self.size] = nodes

    def search(self, max_cost: float) -> float:
        """Spend about so many multiplications, and return how many it took."""
        spent = 0.0
        is_relaxation = self.tree.problem is not self.incumbent.problem
        while self.size and spent < max_cost and not self.incumbent.is_overdue:
            target = max(self.incumbent.target, self.residual)
            outcome = self._searcher(self.stack, self.size, target, max_cost - spent)
            self.size = outcome.size
            self.nodes += outcome.nodes
            spent += outcome.cost
            if outcome.point is not None:
                self.incumbent.offer(outcome.point)
                spent += _OFFER_COST
                if is_relaxation:
                    self.wasted += _OFFER_COST
            if outcome.residual > self.incumbent.target:
                formula = self.tree.problem.objective.formula
                self.residual = max(self.residual, formula.target(outcome.residual))
            if outcome.near_miss is not None:
                self.near_miss = outcome.near_miss
            if self.size == len(self.stack):
                self.take(self.open_nodes)
        return spent

    def open_bound(self) -> float:
        """A score that no point exceeds, among the nodes that it has not pruned."""
        return float(self.open_nodes[:, DUAL_BOUND].max(initial=self.residual))
