"""One stack of open nodes, searched by one thread."""

import math

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.cache import compiled_search
from botorch_ilp.solvers.bnb.compiled.goals.analytic import Goal
from botorch_ilp.solvers.bnb.compiled.node import (
    BOUND,
    BOUND_SLOPE,
    CELL,
    SIGMA_HIGH,
    SIGMA_LOW,
    new_work,
    node_size,
)
from botorch_ilp.solvers.bnb.layout import Cell, Layout
from botorch_ilp.solvers.incumbent import Incumbent

_SPARE_NODES = 32


class Worker:
    def __init__(self, layout: Layout, cells: list[Cell], incumbent: Incumbent) -> None:
        self.layout, self.incumbent = layout, incumbent
        self.acquisition = incumbent.problem.encoded.acquisition
        self.stack = np.empty((_SPARE_NODES, node_size(layout.model)))
        self.nodes = 0
        self.start_on(cells)

    def start_on(self, cells: list[Cell]) -> None:
        """Drop the open nodes, and get ready for those of `cells`."""
        self.cells, self.size = cells, 0
        self.work = new_work(self.layout.model, any(cell.is_curved for cell in cells))

    @property
    def open_nodes(self) -> Floats:
        return self.stack[: self.size]

    def take(self, nodes: Floats) -> None:
        """Make `nodes` the open ones, with room for a branch."""
        if len(nodes) >= len(self.stack):
            self.stack = np.empty((len(nodes) + _SPARE_NODES, self.stack.shape[1]))
        self.size = len(nodes)
        self.stack[: self.size] = nodes

    def load(self) -> None:
        """Have the search compiled, or read from the cache."""
        self._advance(0)

    def search(self, budget: int) -> int:
        """Spend about `budget` of effort, where a node bounded by chords takes 1. Returns it."""
        spent = 0
        while self.size and spent < budget:
            self.work.best_score[0] = -math.inf
            spent += self._advance(budget - spent)
            if self.work.best_score[0] > -math.inf:
                self.incumbent.offer(self.layout.merged.restore(self.work.best_point))
            if self.size == len(self.stack):
                self.take(self.open_nodes)
        return spent

    def _advance(self, budget: int) -> int:
        kind, parameter = self.acquisition.kind.value, self.acquisition.parameter
        goal = Goal(kind, parameter, self.acquisition.least_sigma, self.incumbent.target)
        cell = self.cells[int(self.stack[self.size - 1, CELL])]
        effort = self.layout.curved_effort if cell.is_curved else 1
        self.size, nodes = compiled_search()(
            self.layout.model, cell, goal, self.stack, self.size, self.work, -(-budget // effort)
        )
        self.nodes += nodes
        return nodes * effort

    def open_bound(self) -> float:
        """A score that no point of an open node exceeds. Scores peak at an end of a line."""
        nodes = self.open_nodes
        if not len(nodes) or np.isinf(nodes[:, BOUND]).any():
            return math.inf if len(nodes) else -math.inf
        sigma = nodes[:, [SIGMA_LOW, SIGMA_HIGH]]
        mean = nodes[:, [BOUND]] - nodes[:, [BOUND_SLOPE]] * sigma
        return float(self.acquisition.scores(mean, sigma).max())
