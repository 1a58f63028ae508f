"""A grid with finitely many values in each column."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Space:
    """The allowed values of all columns, end to end.

    A *level* is an index into `values`, and a *point* is one level per column. Anything that adds
    up over the columns is then a table with one row per level.

    Attributes:
        values: The `L` values, rising within each column.
        starts: `d + 1` offsets. Column `i` owns the levels from `starts[i]` to `starts[i + 1]`.
    """

    values: Floats
    starts: Ints

    @classmethod
    def of(cls, columns: Sequence[Floats]) -> "Space":
        return cls(np.concatenate(columns), np.cumsum([0, *map(len, columns)]))

    @property
    def d(self) -> int:
        return len(self.starts) - 1

    @property
    def num_levels(self) -> int:
        return len(self.values)

    @property
    def num_points(self) -> int:
        return math.prod(self.sizes.tolist())

    @cached_property
    def sizes(self) -> Ints:
        return np.diff(self.starts)

    @cached_property
    def column(self) -> Ints:
        """The column that owns each level."""
        return np.repeat(np.arange(self.d), self.sizes)

    def least(self, table: Floats) -> Floats:
        """Each column's smallest entries in an `L x ...` table, as `d x ...`."""
        return np.minimum.reduceat(table, self.starts[:-1])

    def greatest(self, table: Floats) -> Floats:
        """Each column's largest entries in an `L x ...` table, as `d x ...`."""
        return np.maximum.reduceat(table, self.starts[:-1])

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

    def moved(self, point: Ints, entering: Ints) -> Ints:
        """The `n` points that swap `n x m` levels into `point`."""
        points = np.tile(point, (len(entering), 1))
        np.put_along_axis(points, self.column[entering], entering, axis=1)
        return points

    def sample(self, count: int, rng: np.random.Generator) -> Ints:
        return self.starts[:-1] + rng.integers(self.sizes, size=(count, self.d))
