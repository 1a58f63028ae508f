"""What a solver takes and what it returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from botorch_ilp.problem.acquisitions.formula import Formula
from botorch_ilp.problem.arrays import Floats, Ints, sum_after_moves, sum_levels
from botorch_ilp.problem.constraints import Constraints
from botorch_ilp.problem.expansion import Expansion
from botorch_ilp.problem.skeleton import Skeleton
from botorch_ilp.problem.space import Space
from botorch_ilp.problem.sparse_constraints import SparseConstraints


@dataclass(frozen=True, eq=False)
class Objective:
    """An acquisition function whose structure is known, so that it can be bounded.

    Attributes:
        expansion: Its quantities.
        formula: Its score, given those.
        least: No point's quantities are smaller, with standard deviations for variances.
        most: Nor larger.
        own_value: BoTorch's value at a point, for where the formula is unsure.
    """

    expansion: Expansion
    formula: Formula
    least: Floats
    most: Floats
    own_value: Callable[[Ints], float]

    def moments(self, points: Ints) -> Floats:
        return self.expansion.moments(lambda table: sum_levels(table, points))

    def scores(self, points: Ints) -> Floats:
        return self.formula.scores(self.moments(points))

    def scores_after_moves(self, point: Ints, entering: Ints, leaving: Ints) -> Floats:
        return self.formula.scores(
            self.expansion.moments(lambda table: sum_after_moves(table, point, entering, leaving))
        )

    def exact_score(self, point: Ints) -> float:
        moments = self.moments(point[None])
        if self.formula.is_unsure(moments)[0]:
            return self.formula.score(self.own_value(point))
        return float(self.formula.scores(moments)[0])


@dataclass(frozen=True, eq=False)
class Domain:
    """The points of `space` that `constraints` allow, and that `accepts` does if it is given.

    `accepts` may be slow, so it is asked only about a point that would be the best so far.
    """

    space: Space
    constraints: Constraints
    accepts: Callable[[Floats], bool] | None = None

    def is_accepted(self, point: Ints) -> bool:
        return self.accepts is None or self.accepts(self.space.values[point])


@dataclass(frozen=True, eq=False)
class Problem:
    """Maximise `objective` over `domain`.

    Attributes:
        hints: Gives `n x d` points, feasible or not, for a local search to start from. The first
            is always tried.
        may_give_up: Whether to return early when a proof is out of reach.
    """

    domain: Domain
    objective: Objective
    hints: Callable[[], Ints]
    may_give_up: bool = False

    @property
    def space(self) -> Space:
        return self.domain.space

    @property
    def constraints(self) -> Constraints:
        return self.domain.constraints

    def is_accepted(self, point: Ints) -> bool:
        return self.domain.is_accepted(point)


@dataclass(frozen=True, eq=False)
class WideObjective(Objective):
    """Its tables have rows for the skeleton's levels alone."""

    skeleton: Skeleton

    def moments(self, points: Ints) -> Floats:
        return self.expansion.moments(lambda table: self.skeleton.sum_levels(table, points))


@dataclass(frozen=True, eq=False)
class WideProblem:
    """A `Problem` on a grid with wide columns, without any table that has a row for each level."""

    space: Space
    constraints: SparseConstraints
    accepts: Callable[[Floats], bool] | None
    objective: WideObjective
    may_give_up: bool

    def is_accepted(self, point: Ints) -> bool:
        return self.accepts is None or self.accepts(self.space.values[point])


@dataclass(frozen=True, eq=False)
class Solution:
    """The best point found, if any, and a score that no feasible point exceeds."""

    point: Ints | None
    score: float
    bound: float
    nodes: int
    solver: str
    has_given_up: bool = False

    @property
    def is_infeasible(self) -> bool:
        """Whether it is proved that no point is feasible."""
        return self.point is None and self.bound == -math.inf
