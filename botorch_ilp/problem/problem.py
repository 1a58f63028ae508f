"""What a solver takes and what it returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from botorch_ilp.problem.acquisitions.formula import Formula
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.domain.constraints import Constraints
from botorch_ilp.problem.domain.domain import Domain
from botorch_ilp.problem.domain.space import Space
from botorch_ilp.problem.status import Status
from botorch_ilp.problem.tables.expander import Expander
from botorch_ilp.problem.tables.expansion import Expansion


@dataclass(frozen=True, eq=False)
class Objective:
    """An acquisition function whose structure is known, so that it can be bounded.

    Attributes:
        expander: Made its tables.
        expansion: Its quantities.
        formula: Its score, given those.
        least: No point's quantities are smaller, with standard deviations for variances.
        most: Nor larger.
        callers_value: BoTorch's value at a point, for where the formula is unsure.
    """

    expander: Expander
    expansion: Expansion
    formula: Formula
    least: Floats
    most: Floats
    callers_value: Callable[[Floats], float]

    def moments(self, X: Floats) -> Floats:
        intervals = self.expander.intervals
        return self.expansion.moments(intervals.ends.nearest(X), intervals.locate(X))

    def exact_score(self, x: Floats) -> float:
        moments = self.moments(x[None])
        if self.formula.is_unsure(moments)[0]:
            return self.formula.score(self.callers_value(x))
        return float(self.formula.scores(moments)[0])


@dataclass(frozen=True, eq=False)
class Problem:
    """Maximise `objective` over `domain`."""

    domain: Domain
    objective: Objective

    @property
    def space(self) -> Space:
        return self.domain.space

    @property
    def constraints(self) -> Constraints:
        return self.domain.constraints

    @property
    def takes_shells(self) -> bool:
        """Whether its tables have a row for every level, and its constraints are all in one."""
        has_intervals = len(self.objective.expander.intervals.columns) > 0
        return not has_intervals and self.domain.patterns is None


@dataclass(frozen=True, eq=False)
class Solution:
    """The best point found, if any, and a score that no feasible point exceeds.

    `ending` is `OPTIMAL` if the search finished, and otherwise says what stopped it.
    """

    x: Floats | None
    score: float
    bound: float
    nodes: int
    solver: str
    ending: Status

    @classmethod
    def of_any_point(cls, x: Floats | None, is_finished: bool = True) -> "Solution":
        """The outcome of a search for a feasible point, however good."""
        bound = -math.inf if x is None and is_finished else math.inf
        ending = Status.OPTIMAL if is_finished else Status.TIME_LIMIT
        return cls(x, -math.inf, bound, 0, "local_search", ending)

    @property
    def is_infeasible(self) -> bool:
        """Whether it is proved that no point is feasible."""
        return self.x is None and self.bound == -math.inf
