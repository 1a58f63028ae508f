"""Constraints without a row for each level, for grids that have wide columns."""

from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.arrays import Bools, Floats, Ints
from botorch_ilp.problem.region import DistanceRows, ForbiddenRows, LinearRows, Region, same_value
from botorch_ilp.problem.space import Space


class SparseConstraints(NamedTuple):
    """Linear rows, and rows that count the columns whose levels lie in the row's *runs*."""

    values: Floats  # L
    coefficients: Floats  # a row of d for each linear row
    sum_bounds: Floats  # and its lower and upper bound
    runs: Ints  # a column, a first and a last level for each run, in order within each row
    run_starts: Ints  # where each counting row's runs begin, and where the last one's end
    count_bounds: Floats
    num_pruning: int  # The later counting rows exclude one point each.

    def allow(self, points: Ints) -> Bools:
        columns, firsts, lasts = self.runs.T
        is_in_run = (firsts <= points[:, columns]) & (points[:, columns] <= lasts)
        totals = np.pad(is_in_run.cumsum(axis=1), ((0, 0), (1, 0)))
        counts = np.diff(totals[:, self.run_starts])
        sums = np.hstack([self.values[points] @ self.coefficients.T, counts])
        lower, upper = np.vstack([self.sum_bounds, self.count_bounds]).T
        return np.all((lower <= sums) & (sums <= upper), axis=1)


def sparse_constraints(region: Region, space: Space) -> SparseConstraints:
    linear = [group for group in region.groups if isinstance(group, LinearRows)]
    rows: list[tuple[Ints, float, float]] = []
    for group in region.groups:
        if isinstance(group, DistanceRows):
            nearest = space.nearest(group.centres)
            bounds = space.d - group.upper, space.d - group.lower
            is_same = same_value(space.values[nearest], group.centres)
            rows += [(point[same], *bounds) for point, same in zip(nearest, is_same, strict=True)]
        elif isinstance(group, ForbiddenRows):
            for rule in group.rules:
                levels = np.concatenate([space.levels_of(i, listed) for i, listed in rule.items()])
                values = np.concatenate(list(rule.values()))
                rows.append((levels[same_value(space.values[levels], values)], 0, len(rule) - 1))
    pruning = [row for row in rows if row[1] > 0 or row[2] < space.d - 1]
    rows = pruning + [row for row in rows if not (row[1] > 0 or row[2] < space.d - 1)]
    runs = [_runs(space, np.unique(row[0])) for row in rows]
    return SparseConstraints(
        space.values,
        np.vstack([np.empty((0, space.d)), *(group.coefficients for group in linear)]),
        np.vstack([np.empty((0, 2)), *(np.column_stack(g.bounds_on(space)) for g in linear)]),
        np.vstack([np.empty((0, 3), dtype=np.int64), *runs]),
        np.cumsum([0, *map(len, runs)]),
        np.array([row[1:] for row in rows], dtype=float).reshape(-1, 2),
        len(pruning),
    )


def _runs(space: Space, levels: Ints) -> Ints:
    """Skipping a number between columns keeps a run within one."""
    columns = space.column[levels]
    is_first = np.diff(levels + columns, prepend=-2) > 1
    return np.column_stack([columns[is_first], levels[is_first], levels[np.roll(is_first, -1)]])
