"""What a solver takes and what it returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from botorch_ilp.problem.acquisitions.analytic import Acquisition, Kind
from botorch_ilp.problem.arrays import Floats, Ints, sum_after_moves, sum_levels
from botorch_ilp.problem.constraints import Constraints
from botorch_ilp.problem.expansion import Expansion
from botorch_ilp.problem.space import Space


@dataclass(frozen=True, eq=False)
class EncodedObjective:
    """An acquisition function whose structure is known, so that it can be bounded."""

    expansion: Expansion
    acquisition: Acquisition

    def scores(self, points: Ints) -> Floats:
        return self._scores(lambda table: sum_levels(table, points))

    def scores_after_moves(self, point: Ints, entering: Ints, leaving: Ints) -> Floats:
        return self._scores(lambda table: sum_after_moves(table, point, entering, leaving))

    def allow_for_rounding(self, bound: float) -> float:
        return bound + self.expansion.rounding if self.acquisition.kind is Kind.LINEAR else bound

    def _scores(self, sums: Callable[[Floats], Floats]) -> Floats:
        mean, variance = self.expansion.moments(sums)
        return self.acquisition.scores(mean, self.acquisition.sigma(variance))


@dataclass(frozen=True, eq=False)
class OpaqueObjective:
    """An acquisition function that can only be evaluated, on `n x d` values. Scores are values."""

    function: Callable[[Floats], Floats]
    space: Space

    def scores(self, points: Ints) -> Floats:
        return self.function(self.space.values[points])

    def scores_after_moves(self, point: Ints, entering: Ints, leaving: Ints) -> Floats:
        return self.scores(self.space.moved(point, entering))


@dataclass(frozen=True, eq=False)
class Problem:
    """Maximise `objective` over the points of `space` that `constraints` allow.

    `hints` gives `n x d` points, feasible or not, for a local search to start from. The first is
    always tried.
    """

    space: Space
    constraints: Constraints
    objective: EncodedObjective | OpaqueObjective
    hints: Callable[[], Ints]

    @property
    def encoded(self) -> EncodedObjective:
        """The objective, for the solvers that need its structure."""
        assert isinstance(self.objective, EncodedObjective)
        return self.objective


@dataclass(frozen=True, eq=False)
class Solution:
    """The best point found, if any, and a score that no feasible point exceeds."""

    point: Ints | None
    score: float
    bound: float
    nodes: int
    solver: str

    @property
    def is_infeasible(self) -> bool:
        """Whether it is proved that no point is feasible."""
        return self.point is None and self.bound == -math.inf
