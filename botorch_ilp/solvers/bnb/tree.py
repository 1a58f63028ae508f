"""What the driver needs of a tree, whichever kind its nodes are of."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import ClassVar, Self

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.problem import Objective, Problem
from botorch_ilp.solvers.bnb.ball import BallFormula
from botorch_ilp.solvers.bnb.compiled import node as slots
from botorch_ilp.solvers.bnb.compiled.goals.ball import BallGoal
from botorch_ilp.solvers.bnb.compiled.goals.hooks import Goal, goal_for
from botorch_ilp.solvers.bnb.needed_mean import NeededMean


@dataclass(frozen=True, eq=False)
class SearchOutcome:
    """The outcome of one call of the compiled search.

    Attributes:
        size: The number of open nodes that it leaves on the stack.
        nodes: The number that it searched.
        cost: About the multiplications that it spent.
        point: One that may beat the target, at which it stopped.
        near_miss: One that would, but for a constraint.
        residual: A bound that no splitting would lower.
    """

    size: int
    nodes: int
    cost: float
    point: Floats | None
    near_miss: Floats | None = None
    residual: float = -np.inf


# Takes the stack, its size, the score to beat, and about the most multiplications to spend.
Searcher = Callable[[Floats, int, float, float], SearchOutcome]


@dataclass(frozen=True, eq=False)
class Tree(ABC):
    """Open nodes, one in each row. Every row begins with the head and the box of `node.py`."""

    roots: Floats
    problem: Problem

    @abstractmethod
    def searcher(self) -> Searcher:
        """For one thread. It searches at least the top node, depth first."""

    @property
    @abstractmethod
    def sample_width(self) -> int:
        """How many nodes of each depth a forecast can afford to follow."""

    kind: ClassVar[str]

    @property
    def name(self) -> str:
        is_on_ball = isinstance(self.problem.objective.formula, BallFormula)
        return self.kind + " on the ball" * is_on_ball

    def of(self, nodes: Floats) -> Self:
        """The part of the tree below some of its nodes."""
        return replace(self, roots=nodes)


def goals_for(objective: Objective) -> Callable[[float], Goal]:
    """The goal for each target, for one thread."""
    if not isinstance(objective.formula, BallFormula):
        goal = goal_for(objective.formula)
        return lambda target: goal._replace(target=target)

    @lru_cache(1)
    def on_ball(target: float) -> Goal:
        needed = NeededMean.of(objective, target)
        return BallGoal(target, 500.0, np.zeros(0), needed.sigmas, needed.means)

    return on_ball


def fill_box(objective: Objective, head: Floats, box: Floats) -> None:
    """The bound and the ranges that hold everywhere."""
    formula, quantities = objective.formula, box.reshape(-1, slots.SLOTS).T
    head[slots.DUAL_BOUND] = np.inf
    quantities[slots.LOW], quantities[slots.HIGH] = objective.least, objective.most
    deviations = quantities[:, formula.quantities.num_linear :]
    deviations[slots.LOW] = formula.smallest_sigmas
    deviations[slots.HIGH] = np.maximum(deviations[slots.HIGH], formula.least_sigmas)
