"""One stack of open nodes, searched by one thread."""

import math
from functools import cache

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.compiled.goals import analytic, constrained, improvement, optimism
from botorch_ilp.solvers.bnb.compiled.goals.hooks import Goal, goal_for
from botorch_ilp.solvers.bnb.compiled.model import Cell, Model
from botorch_ilp.solvers.bnb.compiled.node import CEILING, CELL, Work, new_work, node_size
from botorch_ilp.solvers.bnb.compiled.search import search
from botorch_ilp.solvers.bnb.layout import Layout
from botorch_ilp.solvers.incumbent import Incumbent
from botorch_ilp.solvers.jit.cache import CachedFunction, source_digest

GOALS = (analytic.Analytic, constrained.Constrained, improvement.Improvement, optimism.Optimism)

_SPARE_NODES = 32


@cache
def compiled_search(goal_type: type) -> CachedFunction:
    digest = source_digest("bnb/compiled")

    def entry(
        model: Model, cell: Cell, goal: Goal, stack: Floats, size: int, work: Work, budget: int
    ) -> tuple[int, int]:
        _ = digest
        return search(model, cell, goal, stack, size, work, budget)

    return CachedFunction(entry, f"{goal_type.__name__.lower()} search")


class Worker:
    def __init__(self, layout: Layout, cells: list[Cell], incumbent: Incumbent) -> None:
        self.layout, self.incumbent = layout, incumbent
        self.formula = incumbent.problem.objective.formula
        self.goal = goal_for(self.formula)
        self.stack = np.empty((_SPARE_NODES, node_size(layout.model)))
        self.nodes = 0
        self.start_on(cells)

    def start_on(self, cells: list[Cell]) -> None:
        """Drop the open nodes, and get ready for those of `cells`."""
        self.cells, self.size = cells, 0
        is_curved = any(cell.is_curved for cell in cells)
        self.work = new_work(self.layout.model, self.formula.num_sides, is_curved)

    @property
    def open_nodes(self) -> Floats:
        return self.stack[: self.size]

    def take(self, nodes: Floats) -> None:
        """Make `nodes` the open ones, with room for a branch."""
        if len(nodes) >= len(self.stack):
            self.stack = np.empty((len(nodes) + _SPARE_NODES, self.stack.shape[1]))
        self.size = len(nodes)
        self.stack[: self.size] = nodes

    def search(self, budget: int) -> int:
        """Spend about `budget` of effort, where a node bounded by chords takes 1. Returns it."""
        spent = 0
        while self.size and spent < budget and not self.incumbent.is_overdue:
            self.work.best_score[0] = -math.inf
            spent += self._advance(budget - spent)
            if self.work.best_score[0] > -math.inf:
                self.incumbent.offer(self.layout.merged.restore(self.work.best_point))
            if self.size == len(self.stack):
                self.take(self.open_nodes)
        return spent

    def _advance(self, budget: int) -> int:
        goal = self.goal._replace(target=self.incumbent.target)
        cell = self.cells[int(self.stack[self.size - 1, CELL])]
        effort = self.layout.curved_effort if cell.is_curved else 1
        self.size, nodes = compiled_search(goal.__class__)(
            self.layout.model, cell, goal, self.stack, self.size, self.work, -(-budget // effort)
        )
        self.nodes += nodes
        return nodes * effort

    def open_bound(self) -> float:
        """A score that no point of an open node exceeds."""
        return float(self.open_nodes[:, CEILING].max(initial=-math.inf))
