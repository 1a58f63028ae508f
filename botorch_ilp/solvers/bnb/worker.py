"""One stack of open nodes, searched by one thread."""

import math

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.shared.compiled.node import DUAL_BOUND
from botorch_ilp.solvers.bnb.tree import Tree
from botorch_ilp.solvers.incumbent import Incumbent

_SPARE_NODES = 64
# Multiplications for checking and scoring one point.
_OFFER_COST = 1e6


class Worker:
    """`near_miss` is the latest point that would have beaten the target, but for a constraint.

    The tree of a looser problem may offer thousands of points in vain. `wasted` is their cost.

    Rounding can keep a bound above the target however far a node is split. The search's own bound
    can then be no lower than that `residual`, so it looks only for points above it.
    """

    def __init__(self, tree: Tree, incumbent: Incumbent) -> None:
        self.incumbent, self.nodes, self.residual = incumbent, 0, -math.inf
        self.near_miss: Floats | None = None
        self.start_on(tree)

    def start_on(self, tree: Tree) -> None:
        """Drop the open nodes, and get ready for those of `tree`."""
        self.tree, self._searcher, self.wasted = tree, tree.searcher(), 0.0
        self.stack, self.size = np.empty((_SPARE_NODES, tree.roots.shape[1])), 0

    @property
    def open_nodes(self) -> Floats:
        return self.stack[: self.size]

    def take(self, nodes: Floats) -> None:
        """Make `nodes` the open ones, with room for a branch."""
        if len(nodes) >= len(self.stack):
            self.stack = np.empty((len(nodes) + _SPARE_NODES, self.stack.shape[1]))
        self.size = len(nodes)
        self.stack[: self.size] = nodes

    def search(self, most_cost: float) -> float:
        """Spend about so many multiplications, and return how many it took."""
        spent = 0.0
        while self.size and spent < most_cost and not self.incumbent.is_overdue:
            target = max(self.incumbent.target, self.residual)
            progress = self._searcher(self.stack, self.size, target, most_cost - spent)
            self.size = progress.size
            self.nodes += progress.nodes
            spent += progress.cost
            if progress.point is not None:
                self.incumbent.offer(progress.point)
                spent += _OFFER_COST
                self.wasted += _OFFER_COST * (self.tree.problem is not self.incumbent.problem)
            if progress.residual > self.incumbent.target:
                formula = self.tree.problem.objective.formula
                self.residual = max(self.residual, formula.target(progress.residual))
            if progress.near_miss is not None:
                self.near_miss = progress.near_miss
            if self.size == len(self.stack):
                self.take(self.open_nodes)
        return spent

    def open_bound(self) -> float:
        """A score that no point of a node which is not pruned exceeds."""
        return float(self.open_nodes[:, DUAL_BOUND].max(initial=self.residual))
