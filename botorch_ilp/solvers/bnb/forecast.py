"""Forecast the cost of searching a tree, by following a sample of its nodes.

This is Knuth's (1975) estimate of a backtrack tree's size, with several nodes at each depth. Costs
are in multiplications.
"""

import math
from dataclasses import dataclass

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.bnb.shared.compiled.node import EXCESS
from botorch_ilp.solvers.bnb.tree import Tree
from botorch_ilp.solvers.bnb.worker import Worker
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.incumbent import Incumbent

# A forecast stops at about a month's work.
_HOPELESS_COST = 1e16
# Every node counts as having at least this share of the largest excess, so that any may be sampled.
_MIN_EXCESS_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class EstimatedTree:
    tree: Tree
    cost: float


@dataclass(frozen=True, eq=False)
class TreeSizeEstimator:
    """Any good point that a forecast meets goes to the `incumbent`."""

    incumbent: Incumbent
    budget: Budget
    seed: int = 0

    def forecast(self, tree: Tree, enough: float = _HOPELESS_COST) -> float:
        """The cost of the whole tree. It stops early once that is past `enough`."""
        worker = Worker(tree, self.incumbent)
        rng = np.random.default_rng(self.seed)
        nodes = tree.roots
        weights = np.ones(len(nodes))  # The number of nodes that each stands for.
        total = 0.0
        while len(nodes) and total < enough and self.budget.seconds_left:
            rows, weights = _sample(nodes[:, EXCESS], weights, tree.sample_width, rng)
            children = []
            for node, weight in zip(nodes[rows], weights, strict=True):
                worker.take(node[None])
                total += weight * worker.search(1)
                children.append(worker.open_nodes.copy())
            nodes = np.vstack(children)
            weights = weights.repeat(list(map(len, children)))
        return total

    def if_below(self, limit: float, tree: Tree) -> EstimatedTree | None:
        cost = self.forecast(tree, limit)
        return EstimatedTree(tree, cost) if cost < limit else None


class PooledForecasts:
    """The samples that one search has drawn of its own tree, under its present target.

    A sample is right on average, but most are too low, since a few nodes have most of the tree
    below them. So a high one must not be forgotten. The forecast is the mean of all those that the
    search has not yet outlasted.
    """

    def __init__(self) -> None:
        self._target = -math.inf
        self._totals: dict[int, list[float]] = {}  # By round: the cost so far, plus each sample.

    def num_drawn_in(self, round_number: int) -> int:
        return len(self._totals.get(round_number, ()))

    def add(self, round_number: int, target: float, spent: float, sample: float) -> float:
        """Take in a `sample` of the cost that is left after `spent`, and forecast that cost.

        Of an earlier round only the first sample counts. The clock decides whether there are more,
        and it must not steer the search.
        """
        if target != self._target:  # A higher target prunes more.
            self._target = target
            self._totals = {}
        self._totals.setdefault(round_number, []).append(spent + sample)
        earlier = [totals[0] for number, totals in self._totals.items() if number < round_number]
        still_possible = [total for total in earlier if total > spent]
        return float(np.mean(still_possible + self._totals[round_number])) - spent


def _sample(
    excesses: Floats, weights: Floats, count: int, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """About `count` of the nodes, by systematic sampling, and how many each then stands for.

    A node's *excess* is how far its parent's bound lay above the cutoff. A larger one means a
    larger subtree, and makes the node likelier to be taken. With equal chances, forecasts are often
    ten times too low.
    """
    if len(weights) <= count:
        return np.arange(len(weights)), weights
    excesses = np.nan_to_num(excesses, posinf=0.0)
    order = np.argsort(excesses, kind="stable")
    shares = (excesses / (excesses.max() + 1e-300)).clip(min=_MIN_EXCESS_SHARE)
    sizes = (weights * shares)[order]
    chances = (count * sizes / sizes.sum()).clip(max=1)
    is_taken = np.diff(np.floor(chances.cumsum() + rng.random()), prepend=0) > 0
    return order[is_taken], (weights[order] / chances)[is_taken]
