"""The values that each column may take."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Space:
    """The allowed values of all columns, end to end.

    A *level* is an index into `values`, and a *point* is one level per column. Anything that adds
    up over the columns is then a table with one row per level. A continuous column has two levels,
    its ends, and takes every value between them.

    Attributes:
        values: The `L` values, rising within each column.
        starts: `d + 1` offsets. Column `i` owns the levels from `starts[i]` to `starts[i + 1]`.
        continuous: The indices of the continuous columns.
    """

    values: Floats
    starts: Ints
    continuous: tuple[int, ...] = ()

    @classmethod
    def of(cls, columns: Sequence[Floats], continuous: Sequence[int] = ()) -> "Space":
        starts = np.cumsum([0, *map(len, columns)])
        varying = tuple(int(i) for i in continuous if len(columns[i]) > 1)
        return cls(np.concatenate(columns), starts, varying)

    @cached_property
    def columns(self) -> list[Floats]:
        return np.split(self.values, self.starts[1:-1])

    @cached_property
    def is_continuous(self) -> Bools:
        return np.isin(np.arange(self.d), self.continuous)

    @cached_property
    def bounds(self) -> Floats:
        """`2 x d`."""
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
        return np.diff(self.starts)

    @cached_property
    def column(self) -> Ints:
        """The column that owns each level."""
        return np.repeat(np.arange(self.d), self.sizes)

    def least(self, table: Floats) -> Floats:
        """Each column's smallest entries in an `L x ...` table, as `d x ...`."""
        return self._by_column(np.minimum, table)

    def greatest(self, table: Floats) -> Floats:
        """Each column's largest entries in an `L x ...` table, as `d x ...`."""
        return self._by_column(np.maximum, table)

    def _by_column(self, extreme: np.ufunc, table: Floats) -> Floats:
        if table.ndim == 2 and np.ptp(self.sizes) == 0:  # `reduceat` takes twenty times as long.
            return extreme.reduce(table.reshape(self.d, self.sizes[0], table.shape[1]), axis=1)
        return extreme.reduceat(table, self.starts[:-1])

    def argmin(self, costs: Floats) -> Ints:
        """The point that takes each column's cheapest level, the first of equals."""
        cheapest = np.flatnonzero(costs == self.least(costs)[self.column])
        return cheapest[np.searchsorted(cheapest, self.starts[:-1])]

    def nearest(self, X: Floats) -> Ints:
        """The points nearest to the rows of `X`."""
        firsts, lasts = self.starts[:-1], self.starts[1:] - 1
        points = np.where((self.values[firsts] + self.values[lasts]) / 2 < X, lasts, firsts)
        for i in np.flatnonzero(self.sizes > 2).tolist():
            points[:, i] = self.levels_of(i, X[:, i])
        return points

    def levels_of(self, column: int, x: Floats) -> Ints:
        """The column's levels that are nearest to the values `x`."""
        values = self.values[self.starts[column] : self.starts[column + 1]]
        return self.starts[column] + np.searchsorted((values[1:] + values[:-1]) / 2, x)

    def snapped(self, X: Floats) -> Floats:
        """The allowed values that are nearest to those of `X`."""
        return np.where(self.is_continuous, X.clip(*self.bounds), self.values[self.nearest(X)])

    def sample(self, count: int, rng: np.random.Generator) -> Ints:
        return self.starts[:-1] + rng.integers(self.sizes, size=(count, self.d))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Uniform values."""
        X, (low, high) = self.values[self.sample(count, rng)], self.bounds[:, self.is_continuous]
        X[:, self.is_continuous] = rng.uniform(low, high, size=(count, len(low)))
        return X
