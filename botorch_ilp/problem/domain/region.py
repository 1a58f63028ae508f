"""The constraints on a point, in terms of its `d` values, whatever space it is drawn from.

Each constraint is a *row*, and a `Region` is some groups of rows. Every kind of group has:

- `cause`, the argument that it came from, for the message if no point is feasible;
- `contains(X)`, which says whether each of `n x d` points satisfies all its rows;
- `tabulate(space)`, which gives its rows as `Constraints`: bounds on sums from a table with one
  row for each *level*, which is one value of one column. The table admits every feasible point.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import Bools, Floats, Ints, is_integral
from botorch_ilp.problem.domain.constraints import Constraints
from botorch_ilp.problem.domain.rounding import (
    FLOAT32_UNCERTAINTY,
    SUM_ROUNDING,
    same_value,
    uncertainty,
)
from botorch_ilp.problem.domain.space import Space
from botorch_ilp.problem.domain.sparsity import CountRows, GapRows

# The `cause` of the distance rows that each exclude one point and its duplicates, such as a point
# that has been picked already. Unlike other distance rows, these look at continuous columns too.
USED_UP = "used up"
# A limit on a number of bits counts as a whole number within this distance of one.
_WHOLE_NUMBER_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class LinearRows:
    """`M` linear constraints, each `coefficients[m] @ x >= rhs[m]` or the same with `==`.

    A point satisfies a row if it violates it by no more than its *allowance*, which is the rounding
    that the row's terms may have at that point.

    Attributes:
        cause: The argument that they came from.
        coefficients: `M x d`.
        rhs: `M` right-hand sides.
        is_equality: Which of the `M` rows are equalities.
    """

    cause: str
    coefficients: Floats
    rhs: Floats
    is_equality: Bools

    @classmethod
    def join(cls, groups: Sequence["LinearRows"], d: int) -> "LinearRows":
        """All the rows of the `groups`, of which there may be none."""
        return cls(
            cause="",
            coefficients=np.vstack([np.empty((0, d)), *(group.coefficients for group in groups)]),
            rhs=np.concatenate([np.empty(0), *(group.rhs for group in groups)]),
            is_equality=np.concatenate(
                [np.empty(0, dtype=bool), *(group.is_equality for group in groups)]
            ),
        )

    def __len__(self) -> int:
        return len(self.rhs)

    def select(self, keep: Bools) -> "LinearRows":
        return LinearRows(
            cause=self.cause,
            coefficients=self.coefficients[keep],
            rhs=self.rhs[keep],
            is_equality=self.is_equality[keep],
        )

    def violations(self, X: Floats) -> Floats:
        """`n x M`: by how much each of `n x d` points violates each row, without any allowance."""
        shortfalls = self.rhs - X @ self.coefficients.T
        return np.where(self.is_equality, np.abs(shortfalls), shortfalls.clip(min=0))

    def allowances(self, X: Floats, errors: Floats) -> Floats:
        """The `n x M` allowances at `n x d` points whose values are uncertain by `errors`."""
        from_values = errors @ np.abs(self.coefficients).T
        from_coefficients = np.abs(X) @ self.coefficient_errors.T
        return from_values + from_coefficients + uncertainty(self.rhs)

    @cached_property
    def coefficient_errors(self) -> Floats:
        """`M x d`: times `|x|`, how far off a row's term may be even if the value `x` is exact."""
        return uncertainty(self.coefficients) + SUM_ROUNDING * np.abs(self.coefficients)

    def limits(self, allowances: Floats) -> tuple[Floats, Floats]:
        """The lower and upper limits on the rows' sums, widened by `... x M` allowances."""
        lower = self.rhs - allowances
        upper = np.where(self.is_equality, self.rhs + allowances, np.inf)
        return lower, upper

    def contains(self, X: Floats) -> Bools:
        return np.all(self.violations(X) <= self.allowances(X, uncertainty(X)), axis=1)

    def tabulate(self, space: Space) -> Constraints:
        """The table takes the largest allowance of any point, so it admits a little too much."""
        max_magnitudes = space.column_max(np.abs(space.values))
        max_errors = space.column_max(uncertainty(space.values))
        lower, upper = self.limits(self.allowances(max_magnitudes, max_errors))
        table = space.values[:, None] * self.coefficients.T[space.column]
        if not space.continuous and is_integral(table):
            # Every sum is a whole number, and whole limits keep an integer program simple.
            lower = np.ceil(lower)
            upper = np.floor(upper)
        is_distance = np.zeros(len(self), dtype=bool)
        return Constraints(table=table, lower=lower, upper=upper, is_distance=is_distance)


@dataclass(frozen=True, eq=False)
class DistanceRows:
    """The Hamming distance to each of the `P x d` centres is from `lower` to `upper`.

    That distance is the number of discrete columns in which two points differ.
    """

    cause: str
    centres: Floats
    lower: float = -np.inf
    upper: float = np.inf

    def __len__(self) -> int:
        return len(self.centres)

    def contains(self, X: Floats) -> Bools:
        """There is no space here to say otherwise, so every column is taken to be discrete."""
        if self.lower <= 1 and self.upper == np.inf:
            return ~self._is_a_centre(X)
        distances = self._distances(X)
        return np.all((self.lower <= distances) & (distances <= self.upper), axis=1)

    def tabulate(self, space: Space) -> Constraints:
        values = space.values[:, None]
        centres = self.centres.T  # d x P
        tolerances = np.maximum(uncertainty(values), uncertainty(centres)[space.column])
        differences = np.abs(values - centres[space.column])  # L x P
        # Only a column's nearest level can equal the centre's value, however close the others are.
        is_not_nearest = differences > space.column_min(differences)[space.column]
        differs = (differences > tolerances) | is_not_nearest
        differs[space.is_continuous[space.column]] = False
        return Constraints(
            table=differs.astype(float),
            lower=np.full(len(self), float(self.lower)),
            upper=np.full(len(self), float(self.upper)),
            is_distance=np.ones(len(self), dtype=bool),
        )

    def _distances(self, X: Floats) -> Floats:
        """`n x P`: the number of columns in which each point differs from each centre."""
        point_errors = uncertainty(X)
        centre_errors = uncertainty(self.centres)
        if not (point_errors.any() or centre_errors.any()):
            return np.rint(cdist(X, self.centres, "hamming") * X.shape[1])
        distances = [
            (np.abs(X - centre) > np.maximum(point_errors, errors)).sum(axis=1)
            for centre, errors in zip(self.centres, centre_errors, strict=True)
        ]
        return np.transpose(distances)

    def _is_a_centre(self, X: Floats) -> Bools:
        """Whether each point has the same values as some centre.

        Points are projected onto a random direction, and compared in full only with the few
        centres that have nearly the same projection.
        """
        direction, centre_projections, tolerances = self._projections
        is_close = np.abs((X @ direction)[:, None] - centre_projections) <= tolerances
        points, centres = np.nonzero(is_close)
        is_same = same_value(X[points], self.centres[centres]).all(axis=1)
        is_a_centre = np.zeros(len(X), dtype=bool)
        is_a_centre[points[is_same]] = True
        return is_a_centre

    @cached_property
    def _projections(self) -> tuple[Floats, Floats, Floats]:
        """A direction, the `P` centres' projections, and how far an equal point's may be off."""
        d = self.centres.shape[1]
        direction: Floats = 1 + np.random.default_rng(0).random((d,))
        tolerances = 2 * FLOAT32_UNCERTAINTY * (np.abs(self.centres) @ direction)
        return direction, self.centres @ direction, tolerances


@dataclass(frozen=True, eq=False)
class ForbiddenRows:
    """Forbidden combinations of values.

    Each of the `rules` lists some values for some columns. It excludes the points that take a
    listed value in every one of those columns.
    """

    cause: str
    rules: Sequence[Mapping[int, Floats]]

    def __len__(self) -> int:
        return len(self.rules)

    def contains(self, X: Floats) -> Bools:
        num_matches = np.zeros((len(self), len(X)), dtype=np.int16)
        for column, (rules, values) in self._by_column.items():
            distinct, inverse = np.unique(X[:, column], return_inverse=True)
            is_listed = np.zeros((len(self), len(distinct)), dtype=bool)
            np.logical_or.at(is_listed, rules, same_value(values[:, None], distinct))
            num_matches += is_listed[:, inverse]
        num_columns = np.array([len(rule) for rule in self.rules])
        return np.all(num_columns > num_matches.T, axis=1)

    def tabulate(self, space: Space) -> Constraints:
        """At least one of a rule's columns takes a value that the rule does not list."""
        table = np.zeros((space.num_levels, len(self)))
        for column, (rules, values) in self._by_column.items():
            start, stop = space.starts[column : column + 2]
            nearest = space.levels_of(column, values)
            is_match = same_value(space.values[nearest], values)
            table[start:stop, rules] = 1.0
            table[nearest[is_match], rules[is_match]] = 0.0
        return Constraints(
            table=table,
            lower=np.ones(len(self)),
            upper=np.full(len(self), np.inf),
            is_distance=np.zeros(len(self), dtype=bool),
        )

    @cached_property
    def _by_column(self) -> dict[int, tuple[Ints, Floats]]:
        """For each column, two arrays of one length: the rules' indices, and their values."""
        pairs: dict[int, list[tuple[int, float]]] = {}
        for index, rule in enumerate(self.rules):
            for column, values in rule.items():
                pairs.setdefault(column, []).extend((index, value) for value in values.tolist())
        by_column = {}
        for column, column_pairs in pairs.items():
            indices, values = np.array(column_pairs).T
            by_column[column] = indices.astype(np.int64), values
        return by_column


Rows = LinearRows | DistanceRows | ForbiddenRows | CountRows | GapRows


@dataclass(frozen=True, eq=False)
class Region:
    """The points that satisfy every group of rows."""

    groups: tuple[Rows, ...]

    def __len__(self) -> int:
        return sum(map(len, self.groups))

    def contains(self, X: Floats) -> Bools:
        is_inside = np.ones(len(X), dtype=bool)
        for group in self.groups:
            is_inside &= group.contains(X)
        return is_inside

    def tabulate(self, space: Space) -> Constraints:
        return Constraints.join([group.tabulate(space) for group in self.groups], space.num_levels)

    def forces_one_hot(self, space: Space, group: Sequence[int]) -> bool:
        """Whether the columns in `group` are bits, of which the linear rows let exactly one be 1.

        Only rows on the plain sum of those bits are recognised, so `False` proves nothing.
        """
        columns = list(group)
        are_bits = np.isin(space.values[np.isin(space.column, columns)], (0, 1)).all()
        if not are_bits or space.is_continuous[columns].any():
            return False
        fixed_values = np.where(space.sizes == 1, space.values[space.starts[:-1]], 0.0)
        is_free_bit = np.isin(np.arange(space.d), columns) & (space.sizes > 1)
        min_sum, max_sum = self._range_of_sum(space, is_free_bit, fixed_values)
        needed_sum = 1 - fixed_values[columns].sum()
        return bool(min_sum >= needed_sum >= max_sum)

    def _range_of_sum(
        self, space: Space, is_summed: Bools, fixed_values: Floats
    ) -> tuple[float, float]:
        """Bounds on the sum of some bits, from the rows that are a multiple of that sum.

        A row may also involve columns with a single value. `fixed_values` holds those values, and
        zero for the other columns.
        """
        min_sum = 0.0
        max_sum = float(is_summed.sum())
        if not is_summed.any():
            return min_sum, max_sum
        for rows in self.groups:
            if not isinstance(rows, LinearRows):
                continue
            remainders = rows.rhs - rows.coefficients @ fixed_values
            for m, coefficients in enumerate(rows.coefficients):
                weight = coefficients[is_summed][0]
                if not weight or (coefficients * (space.sizes > 1) != weight * is_summed).any():
                    continue
                limit = remainders[m] / weight
                if rows.is_equality[m] or weight > 0:
                    min_sum = max(min_sum, np.ceil(limit - _WHOLE_NUMBER_TOLERANCE))
                if rows.is_equality[m] or weight < 0:
                    max_sum = min(max_sum, np.floor(limit + _WHOLE_NUMBER_TOLERANCE))
        return min_sum, max_sum
