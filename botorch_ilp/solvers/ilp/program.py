"""A mixed-integer program over the points of a space, built row by row."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from botorch_ilp.problem.arrays import Bools, Floats, Ints
from botorch_ilp.problem.domain.constraints import Constraints
from botorch_ilp.problem.domain.space import Space

if TYPE_CHECKING:
    import highspy


class Program:
    """Maximise `offset + costs @ x`. The first variables say which levels the point takes.

    A column with two values has one variable, for its second value. A column with more has one
    for each, and a row that makes them one-hot. A continuous column has one, which need
    not be whole.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        self.offset = 0.0
        self.num_variables = 0
        self._variables: list[Floats] = []  # cost, lower, upper and integrality, 4 x n each
        self._rows: list[tuple[Ints, Floats, float, float]] = []
        self._is_one_hot = space.sizes > 2
        is_first = np.arange(space.num_levels) == space.starts[space.column]
        self.levels = np.flatnonzero(self._is_one_hot[space.column] | ~is_first)
        self.choices = self.add_variables(
            np.zeros(len(self.levels)), is_integer=~space.is_continuous[space.column[self.levels]]
        )
        for column in np.flatnonzero(self._is_one_hot):
            own = self.choices[space.column[self.levels] == column]
            self.add_row(own, np.ones(len(own)), 1.0, 1.0)

    @property
    def num_constraints(self) -> int:
        return len(self._rows)

    def add_variables(
        self, costs: Floats, is_integer: bool | Bools, lower: float = 0.0, upper: float = 1.0
    ) -> Ints:
        columns = np.empty((4, len(costs)))
        columns[0], columns[1], columns[2], columns[3] = costs, lower, upper, is_integer
        self._variables.append(columns)
        self.num_variables += len(costs)
        return np.arange(self.num_variables - len(costs), self.num_variables)

    def add_row(self, variables: Ints, coefficients: Floats, lower: float, upper: float) -> None:
        used = coefficients != 0
        self._rows.append((variables[used], coefficients[used], lower, upper))

    def add_sum(
        self,
        entries: Floats,
        lower: float,
        upper: float,
        variables: ArrayLike = (),
        coefficients: ArrayLike = (),
    ) -> None:
        """Bound the sum of the point's `L` entries, plus multiples of other variables."""
        constant, slopes = self._affine(entries)
        self.add_row(
            np.append(self.choices, variables).astype(np.int64),
            np.append(slopes, coefficients),
            lower - constant,
            upper - constant,
        )

    def add_constraints(self, constraints: Constraints) -> None:
        rows = zip(constraints.table.T, constraints.lower, constraints.upper, strict=True)
        for entries, lower, upper in rows:
            # By how far the sum can move, since its size may be mostly an offset.
            scale = np.abs(self._affine(entries)[1]).max(initial=0) or np.abs(entries).max() or 1.0
            self.add_sum(entries / scale, lower / scale, upper / scale)

    def add_gains(self, entries: Floats) -> None:
        """Add the sum of the point's `L` entries to the objective."""
        constant, slopes = self._affine(entries)
        self.offset += constant
        self._variables[0][0] += slopes

    def exclude(self, point: Ints) -> None:
        """Its discrete values, whatever the continuous ones."""
        differs = np.where(self.space.is_continuous[self.space.column], 0.0, 1.0)
        differs[point] = 0.0
        self.add_sum(differs, 1.0, np.inf)

    def point(self, solution: Floats) -> Ints:
        is_taken = np.full(self.space.num_levels, 0.5) * ~self._is_one_hot[self.space.column]
        is_taken[self.levels] = solution[self.choices]
        return self.space.argmin(-is_taken)

    def values(self, solution: Floats) -> Floats:
        space, x = self.space, self.space.values[self.point(solution)]
        shares = solution[self.choices][space.is_continuous[space.column[self.levels]]].clip(0, 1)
        low, high = space.bounds[:, space.is_continuous]
        x[space.is_continuous] = (low + shares * (high - low)).clip(low, high)
        return x

    def names(self) -> list[str]:
        columns, starts = self.space.column[self.levels], self.space.starts
        names = [
            f"x{i}_{level - starts[i]}" if self._is_one_hot[i] else f"x{i}"
            for i, level in zip(columns, self.levels, strict=True)
        ]
        return names + [f"s{n}" for n in range(self.num_variables - len(names))]

    def box_bound(self) -> float:
        """The optimum with all rows ignored."""
        costs, lower, upper, _ = np.hstack(self._variables)
        return self.offset + float(costs @ np.where(costs < 0, lower, upper))

    def to_highs(self, sign: float = 1.0, is_relaxed: bool = False) -> "highspy.HighsLp":
        """With the objective multiplied by `sign`, and minimised if that is negative."""
        import highspy

        costs, lower, upper, is_integer = np.hstack(self._variables)
        lp = highspy.HighsLp()
        lp.num_col_, lp.num_row_ = self.num_variables, self.num_constraints
        lp.sense_ = highspy.ObjSense.kMaximize if sign > 0 else highspy.ObjSense.kMinimize
        lp.offset_, lp.col_cost_ = sign * self.offset, sign * costs
        lp.col_lower_, lp.col_upper_ = lower, upper
        if not is_relaxed:
            kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
            lp.integrality_ = [kinds[flag] for flag in is_integer.astype(int).tolist()]
        lp.row_lower_ = np.array([row[2] for row in self._rows])
        lp.row_upper_ = np.array([row[3] for row in self._rows])
        lp.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
        lp.a_matrix_.start_ = np.cumsum([0, *(len(row[0]) for row in self._rows)])
        lp.a_matrix_.index_ = np.concatenate([self.choices[:0], *(row[0] for row in self._rows)])
        lp.a_matrix_.value_ = np.concatenate([np.empty(0), *(row[1] for row in self._rows)])
        return lp

    def _affine(self, entries: Floats) -> tuple[float, Floats]:
        base = np.where(self._is_one_hot, 0.0, entries[self.space.starts[:-1]])
        return float(base.sum()), (entries - base[self.space.column])[self.levels]
