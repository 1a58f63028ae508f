"""The values that each column may take, before any constraint."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Space:
    """The allowed values of `d` columns, end to end in one array.

    A *level* is an index into `values`, so it names both a column and one of its values. A point is
    given either by `d` values, as in `X`, or by `d` levels. Anything that adds up over the columns
    is then a *table* with one row for each of the `L` levels.

    A continuous column has two levels, which are its ends, and takes every value between them.

    Attributes:
        values: The `L` values, rising within each column.
        starts: `d + 1` offsets. Column `i` has the levels `range(starts[i], starts[i + 1])`.
        continuous: The indices of the continuous columns.
    """

    values: Floats
    starts: Ints
    continuous: tuple[int, ...] = ()

    @classmethod
    def of(cls, columns: Sequence[Floats], continuous: Sequence[int] = ()) -> "Space":
        """From each column's rising values. A column with a single value counts as discrete."""
        starts = np.cumsum([0, *map(len, columns)])
        varying = tuple(int(i) for i in continuous if len(columns[i]) > 1)
        return cls(np.concatenate(columns), starts, varying)

    @cached_property
    def columns(self) -> list[Floats]:
        """Each column's values."""
        return np.split(self.values, self.starts[1:-1])

    @cached_property
    def is_continuous(self) -> Bools:
        """A mask of the `d` columns."""
        return np.isin(np.arange(self.d), self.continuous)

    @cached_property
    def bounds(self) -> Floats:
        """`2 x d`: each column's smallest and largest value."""
        return self.values[[self.starts[:-1], self.starts[1:] - 1]]

    @property
    def d(self) -> int:
        return len(self.starts) - 1

    @property
    def num_levels(self) -> int:
        return len(self.values)

    @property
    def num_points(self) -> float:
        return math.inf if self.continuous else math.prod(self.sizes.tolist())

    @cached_property
    def sizes(self) -> Ints:
        """The number of levels in each of the `d` columns."""
        return np.diff(self.starts)

    @cached_property
    def column(self) -> Ints:
        """The column of each of the `L` levels."""
        return np.repeat(np.arange(self.d), self.sizes)

    def column_min(self, table: Floats) -> Floats:
        """The minimum of an `L x ...` table over each column's levels, as `d x ...`."""
        return self._reduce_by_column(np.minimum, table)

    def column_max(self, table: Floats) -> Floats:
        """The maximum of an `L x ...` table over each column's levels, as `d x ...`."""
        return self._reduce_by_column(np.maximum, table)

    def _reduce_by_column(self, operation: np.ufunc, table: Floats) -> Floats:
        # Columns of equal sizes allow a reshape, which is twenty times faster than `reduceat`.
        if table.ndim == 2 and np.ptp(self.sizes) == 0:
            return operation.reduce(table.reshape(self.d, self.sizes[0], table.shape[1]), axis=1)
        return operation.reduceat(table, self.starts[:-1])

    def argmin(self, costs: Floats) -> Ints:
        """Each column's cheapest level, given `L` costs. Ties go to the first."""
        cheapest = np.flatnonzero(costs == self.column_min(costs)[self.column])
        return cheapest[np.searchsorted(cheapest, self.starts[:-1])]

    def nearest(self, X: Floats) -> Ints:
        """The `n x d` levels that are nearest to the `n x d` values `X`."""
        first_levels = self.starts[:-1]
        last_levels = self.starts[1:] - 1
        # Columns with one or two levels are settled together, and the others one by one.
        midpoints = (self.values[first_levels] + self.values[last_levels]) / 2
        levels = np.where(midpoints < X, last_levels, first_levels)
        for i in np.flatnonzero(self.sizes > 2).tolist():
            levels[:, i] = self.levels_of(i, X[:, i])
        return levels

    def levels_of(self, column: int, x: Floats) -> Ints:
        """The column's levels that are nearest to the values `x`."""
        values = self.values[self.starts[column] : self.starts[column + 1]]
        midpoints = (values[1:] + values[:-1]) / 2
        return self.starts[column] + np.searchsorted(midpoints, x)

    def snapped(self, X: Floats) -> Floats:
        """The `n x d` allowed values that are nearest to those of `X`."""
        return np.where(self.is_continuous, X.clip(*self.bounds), self.values[self.nearest(X)])

    def sample(self, count: int, rng: np.random.Generator) -> Ints:
        """`count x d` uniformly random levels."""
        return self.starts[:-1] + rng.integers(self.sizes, size=(count, self.d))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """`count x d` uniformly random values, anywhere between a continuous column's ends."""
        X = self.values[self.sample(count, rng)]
        low, high = self.bounds[:, self.is_continuous]
        X[:, self.is_continuous] = rng.uniform(low, high, size=(count, len(low)))
        return X
