"""What a solver takes and what it returns, for the choice of one point.

Solvers compare *scores*. A score rises with the acquisition value, but does not underflow. It is a
formula in a few *quantities* of the model: `N` linear ones, such as posterior means, and `V`
posterior variances. Their values at a point are its *moments*.
"""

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
        expander: Made the expansion, and makes further tables on the same grid.
        expansion: Gives a point's moments, from tables.
        formula: Gives a point's score, from its moments.
        least: `N + V` lower bounds that hold at every point: on the linear quantities, and then on
            the standard deviations.
        most: The matching upper bounds.
        callers_value: The value of the caller's acquisition function at one point. It decides
            where the formula cannot be relied on to agree with it.
    """

    expander: Expander
    expansion: Expansion
    formula: Formula
    least: Floats
    most: Floats
    callers_value: Callable[[Floats], float]

    def moments(self, X: Floats) -> Floats:
        """The `n x (N + V)` moments of the `n x d` points `X`."""
        intervals = self.expander.intervals
        levels = intervals.ends.nearest(X)
        coordinates = intervals.locate(X)
        return self.expansion.moments(levels, coordinates)

    def exact_score(self, x: Floats) -> float:
        """The score of one point: by the formula, or by the caller's function if that is unsure."""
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
        """Whether the provers that work on tables alone, such as the search by shells, apply.

        They need a row in the tables for every value of every column. They also need `constraints`
        to describe the domain, which it does not if there is a `fixed_features_list`.
        """
        has_intervals = len(self.objective.expander.intervals.columns) > 0
        has_tables = not has_intervals and self.domain.patterns is None
        return has_tables and not self.objective.formula.needs_every_range


@dataclass(frozen=True, eq=False)
class Solution:
    """The result of a search.

    Attributes:
        x: The best feasible point that was found, as `d` values, or `None`.
        score: Its score.
        bound: An upper bound on the score of every feasible point.
        nodes: The number of branch-and-bound nodes that were visited.
        solver: The name of the solver, for the report.
        ending: `OPTIMAL` if the search finished. Otherwise it says what stopped the search.
    """

    x: Floats | None
    score: float
    bound: float
    nodes: int
    solver: str
    ending: Status

    @classmethod
    def of_any_point(cls, x: Floats | None, is_finished: bool = True) -> "Solution":
        """The result of a search for any feasible point, which does not score it.

        A search that finished without a point has proved that there is none.
        """
        is_infeasible = x is None and is_finished
        return cls(
            x=x,
            score=-math.inf,
            bound=-math.inf if is_infeasible else math.inf,
            nodes=0,
            solver="local_search",
            ending=Status.OPTIMAL if is_finished else Status.TIME_LIMIT,
        )

    @property
    def is_infeasible(self) -> bool:
        """Whether it is proved that no point is feasible."""
        return self.x is None and self.bound == -math.inf
