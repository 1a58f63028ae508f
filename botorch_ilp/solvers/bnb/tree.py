"""What the driver needs of a tree, whichever kind its nodes are of."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.problem import Objective, Problem
from botorch_ilp.solvers.bnb.shared.compiled import node as slots

if TYPE_CHECKING:
    from botorch_ilp.solvers.bnb.shells.layout import Layout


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
    """A set of open nodes, and the way to search below them.

    Attributes:
        roots: One node in each row. Every row begins with the head of `shared/compiled/node.py`.
        problem: The problem whose score it bounds. That may be a relaxation of the one to solve.
        gains_by_raised_target: Whether it ends much sooner under a target that is out of reach.
    """

    roots: Floats
    problem: Problem
    gains_by_raised_target: ClassVar[bool] = True

    @property
    @abstractmethod
    def name(self) -> str:
        """For the tally."""

    @abstractmethod
    def searcher(self) -> Searcher:
        """For one thread. It searches at least the top node, depth first."""

    @property
    @abstractmethod
    def sample_width(self) -> int:
        """How many nodes of each depth a forecast can afford to follow."""

    @property
    def shell_layout(self) -> "Layout | None":
        """A tree of shells has one. Other trees for the same grid can then be built from it."""
        return None

    def of(self, nodes: Floats) -> Self:
        """The part of the tree below some of its nodes."""
        return replace(self, roots=nodes)


def fill_box(objective: Objective, head: Floats, box: Floats) -> None:
    """Give a root the bound and the ranges of the quantities that hold everywhere."""
    formula = objective.formula
    quantities = box.reshape(-1, slots.SLOTS).T  # slots x quantities
    head[slots.DUAL_BOUND] = np.inf
    quantities[slots.LOW] = objective.least
    quantities[slots.HIGH] = objective.most
    deviations = quantities[:, formula.quantities.num_linear :]
    deviations[slots.LOW] = formula.smallest_sigmas
    deviations[slots.HIGH] = np.maximum(deviations[slots.HIGH], formula.least_sigmas)
