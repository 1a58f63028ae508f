"""One stack of open nodes, searched by one thread."""

import math

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.expansion import Term
from botorch_ilp.problem.problem import Problem
from botorch_ilp.solvers.bnb.columns import MergedSpace
from botorch_ilp.solvers.bnb.goal import Goal
from botorch_ilp.solvers.bnb.model import Model
from botorch_ilp.solvers.bnb.node import (
    AIMED_AT,
    BOUND,
    BOUND_SLOPE,
    PRIOR,
    SHARE,
    SHELL_HIGH,
    SIGMA_HIGH,
    SIGMA_LOW,
    new_work,
    node_size,
    view,
)
from botorch_ilp.solvers.bnb.search import compiled_search
from botorch_ilp.solvers.incumbent import Incumbent

_FIRST_CAPACITY = 32


class Worker:
    def __init__(self, problem: Problem, model: Model, merged: MergedSpace) -> None:
        self.model, self.merged = model, merged
        self.acquisition = problem.encoded.acquisition
        self.incumbent = Incumbent(problem)
        self.work = new_work(model)
        self.stack = np.empty((_FIRST_CAPACITY, node_size(model)))
        self.size = self.nodes = 0

    @property
    def open_nodes(self) -> Floats:
        return self.stack[: self.size]

    def take(self, nodes: Floats) -> None:
        """Make `nodes` the open ones, with room for a branch."""
        if len(nodes) >= len(self.stack):
            self.stack = np.empty((2 * len(nodes), self.stack.shape[1]))
        self.size = len(nodes)
        self.stack[: self.size] = nodes

    def load(self) -> None:
        """Have the search compiled, or read from the cache."""
        self._advance(0)

    def search(self, budget: int) -> None:
        end = self.nodes + budget
        while self.size and self.nodes < end:
            best = self.work.best_score[0]
            self._advance(end - self.nodes)
            if self.work.best_score[0] > best:
                self.incumbent.offer(self.merged.restore(self.work.best_point))
            if self.size == len(self.stack):
                self.take(self.open_nodes)

    def _advance(self, budget: int) -> None:
        kind, parameter = self.acquisition.kind.value, self.acquisition.parameter
        goal = Goal(kind, parameter, self.acquisition.least_sigma, self.incumbent.target)
        self.size, nodes = compiled_search()(
            self.model, goal, self.stack, self.size, self.work, budget
        )
        self.nodes += nodes

    def node_bounds(self) -> Floats:
        """A score that no point exceeds, for each open node. Scores peak at an end of a line."""
        nodes = self.open_nodes
        sigma = nodes[:, [SIGMA_LOW, SIGMA_HIGH]]
        mean = nodes[:, [BOUND]] - nodes[:, [BOUND_SLOPE]] * sigma
        is_known = np.isfinite(mean)
        scores = self.acquisition.scores(np.where(is_known, mean, 0.0), sigma)
        return np.where(is_known, scores, np.inf).max(axis=1)


def root_node(problem: Problem, model: Model, merged: MergedSpace) -> Floats:
    """The whole space, as a stack of one node."""
    expansion, space = problem.encoded.expansion, merged.space
    least_sigma = problem.encoded.acquisition.least_sigma
    storage = np.zeros(node_size(model))
    node, shells = view(model, storage), model.shells
    lean = shells.ruler[:, None] * shells.pace
    tilted = np.hstack([model.rows.table - lean, model.rows.table, model.rows.table + lean])
    node.least[:], node.most[:] = space.least(tilted).sum(0), space.greatest(tilted).sum(0)
    node.tangent[:] = shells.at_anchor
    node.allowed[:] = 1.0
    prior = expansion.base_variance + sum(
        term.prior.sum() * _peak(term) for term in expansion.terms if term.prior.any()
    )
    node.head[[SHELL_HIGH, SIGMA_LOW, SIGMA_HIGH, BOUND, AIMED_AT, PRIOR, SHARE]] = (
        space.greatest(shells.ruler).sum(),
        least_sigma,
        max(least_sigma, math.sqrt(max(prior, 0.0)) * (1 + 1e-9)),
        math.inf,
        math.nan,
        prior,
        1.0,
    )
    return storage[None]


def _peak(term: Term) -> float:
    """The largest `k(x, x)`. A kernel's diagonal rises with the squared norm of `x`."""
    return float(term.features(np.linspace(0, term.reach, 257)).max())
