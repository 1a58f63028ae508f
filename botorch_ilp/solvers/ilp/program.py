"""A mixed-integer linear program over the points of a space, built row by row.

A *level* is one value of one column, and the `d` columns have `L` levels in all. A quantity that
adds up over the columns is given by `L` *entries*: its value at a point is the sum of the entries
at the point's `d` levels. A continuous column has its two ends as levels, and between them it adds
the linear interpolation of their entries.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from botorch_ilp.problem.arrays import Bools, Floats, Ints
from botorch_ilp.problem.domain.constraints import Constraints
from botorch_ilp.problem.domain.space import Space

if TYPE_CHECKING:
    import highspy

# The rows of an array that describes some variables.
_COST, _LOWER, _UPPER, _IS_INTEGER = range(4)


class _Row(NamedTuple):
    """The constraint `lower <= coefficients @ v[variables] <= upper` on the variables `v`."""

    variables: Ints
    coefficients: Floats
    lower: float
    upper: float


class Program:
    """Maximise `offset + costs @ v` over the variables `v`, within their bounds and the rows.

    The first variables are the *point variables*, which say which levels the point takes:

    - A column with one value has none.
    - A column with two values has one binary variable, which is 1 at the second value.
    - A column with more has a binary variable for each, and a row that makes those one-hot.
    - A continuous column has one variable, which runs from 0 at its lower end to 1 at its upper.

    A *solution* is an array with a value for every variable.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        self.offset = 0.0
        self.num_variables = 0
        self._variable_groups: list[Floats] = []  # `4 x n` for each call of `add_variables`
        self._rows: list[_Row] = []

        self._is_one_hot = space.sizes > 2  # d
        is_first_level = np.arange(space.num_levels) == space.starts[space.column]
        # The level of each point variable, and its column.
        self._levels = np.flatnonzero(self._is_one_hot[space.column] | ~is_first_level)
        self._columns = space.column[self._levels]
        self._point_variables = self.add_variables(
            np.zeros(len(self._levels)), is_integer=~space.is_continuous[self._columns]
        )
        for column in np.flatnonzero(self._is_one_hot):
            self.add_sum_to_one(self._point_variables[self._columns == column])

    @property
    def num_constraints(self) -> int:
        return len(self._rows)

    # Building the program.

    def add_variables(
        self, costs: Floats, is_integer: bool | Bools, lower: float = 0.0, upper: float = 1.0
    ) -> Ints:
        """Add a variable for each cost, and return their indices."""
        group = np.empty((4, len(costs)))
        group[_COST] = costs
        group[_LOWER] = lower
        group[_UPPER] = upper
        group[_IS_INTEGER] = is_integer
        self._variable_groups.append(group)
        first = self.num_variables
        self.num_variables += len(costs)
        return np.arange(first, self.num_variables)

    def add_row(self, variables: Ints, coefficients: Floats, lower: float, upper: float) -> None:
        """Require `lower <= coefficients @ v[variables] <= upper`."""
        is_used = coefficients != 0
        self._rows.append(
            _Row(
                variables=variables[is_used],
                coefficients=coefficients[is_used],
                lower=lower,
                upper=upper,
            )
        )

    def add_sum_to_one(self, variables: Ints) -> None:
        """Require `sum(v[variables]) = 1`."""
        self.add_row(variables, np.ones(len(variables)), 1.0, 1.0)

    def add_point_row(
        self,
        entries: Floats,
        lower: float,
        upper: float,
        variables: ArrayLike = (),
        coefficients: ArrayLike = (),
    ) -> None:
        """Require `lower <= sum of the point's entries + coefficients @ v[variables] <= upper`."""
        constant, point_coefficients = self._in_point_variables(entries)
        self.add_row(
            np.append(self._point_variables, variables).astype(np.int64),
            np.append(point_coefficients, coefficients),
            lower - constant,
            upper - constant,
        )

    def add_constraints(self, constraints: Constraints) -> None:
        """Add a row for each constraint, scaled so that HiGHS's absolute tolerances suit it."""
        rows = zip(constraints.table.T, constraints.lower, constraints.upper, strict=True)
        for entries, lower, upper in rows:
            # The coefficients set the scale if there are any. The entries may be mostly an offset.
            _, coefficients = self._in_point_variables(entries)
            scale = np.abs(coefficients).max(initial=0) or np.abs(entries).max() or 1.0
            self.add_point_row(entries / scale, lower / scale, upper / scale)

    def add_to_objective(self, entries: Floats) -> None:
        """Add the sum of the point's entries to the objective."""
        constant, coefficients = self._in_point_variables(entries)
        self.offset += constant
        point_group = self._variable_groups[0]
        point_group[_COST] += coefficients

    def exclude(self, point: Ints) -> None:
        """Require some discrete column to differ from the `d` levels `point`: a no-good cut."""
        differs = np.where(self.space.is_continuous[self.space.column], 0.0, 1.0)
        differs[point] = 0.0
        self.add_point_row(differs, 1.0, np.inf)

    def _in_point_variables(self, entries: Floats) -> tuple[float, Floats]:
        """The sum of the point's entries, as a constant and a coefficient for each point variable.

        A column that is not one-hot has no variable for its first level. That level's entry goes
        into the constant, and is taken off the entry of its second level.
        """
        first_entries = entries[self.space.starts[:-1]]
        constants = np.where(self._is_one_hot, 0.0, first_entries)  # d
        return float(constants.sum()), entries[self._levels] - constants[self._columns]

    # Reading a solution.

    def levels_of(self, solution: Floats) -> Ints:
        """The `d` levels of a solution's point. A continuous column takes its nearer end."""
        # A first level without a variable gets 1/2, and so wins unless the second's is above that.
        indicators = np.where(self._is_one_hot[self.space.column], 0.0, 0.5)
        indicators[self._levels] = solution[self._point_variables]
        return self.space.argmin(-indicators)

    def values_of(self, solution: Floats) -> Floats:
        """The `d` values of a solution's point."""
        space = self.space
        x = space.values[self.levels_of(solution)]
        continuous_variables = self._point_variables[space.is_continuous[self._columns]]
        fractions = solution[continuous_variables].clip(0, 1)
        low, high = space.bounds[:, space.is_continuous]
        x[space.is_continuous] = (low + fractions * (high - low)).clip(low, high)
        return x

    # The program as a whole.

    def variable_names(self) -> list[str]:
        """`x3` for column 3, `x3_0`, `x3_1`, ... if it is one-hot, and `s0`, ... for the others."""
        starts = self.space.starts
        names = [
            f"x{column}_{level - starts[column]}" if self._is_one_hot[column] else f"x{column}"
            for column, level in zip(self._columns, self._levels, strict=True)
        ]
        return names + [f"s{n}" for n in range(self.num_variables - len(names))]

    def bound_without_rows(self) -> float:
        """An upper bound on the objective: its value with each variable at its better bound."""
        costs, lower, upper, _ = np.hstack(self._variable_groups)
        return self.offset + float(costs @ np.where(costs < 0, lower, upper))

    def to_highs(self, is_negated: bool = False, is_relaxed: bool = False) -> "highspy.HighsLp":
        """The program in the form that HiGHS takes.

        Args:
            is_negated: Whether to minimise minus the objective.
            is_relaxed: Whether to let the integer variables take any value within their bounds.
        """
        import highspy

        costs, lower, upper, is_integer = np.hstack(self._variable_groups)
        sign = -1.0 if is_negated else 1.0
        lp = highspy.HighsLp()
        lp.num_col_ = self.num_variables
        lp.num_row_ = self.num_constraints
        lp.sense_ = highspy.ObjSense.kMinimize if is_negated else highspy.ObjSense.kMaximize
        lp.offset_ = sign * self.offset
        lp.col_cost_ = sign * costs
        lp.col_lower_ = lower
        lp.col_upper_ = upper
        if not is_relaxed:
            kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
            lp.integrality_ = [kinds[flag] for flag in is_integer.astype(int).tolist()]

        rows = self._rows
        lp.row_lower_ = np.array([row.lower for row in rows])
        lp.row_upper_ = np.array([row.upper for row in rows])
        lp.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
        lp.a_matrix_.start_ = np.cumsum([0, *(len(row.variables) for row in rows)])
        # Each list begins with an empty array, since there may be no rows.
        no_indices = np.empty(0, dtype=np.int64)
        lp.a_matrix_.index_ = np.concatenate([no_indices, *(row.variables for row in rows)])
        lp.a_matrix_.value_ = np.concatenate([np.empty(0), *(row.coefficients for row in rows)])
        return lp
