"""Merge a grid's columns into fewer ones, so that equivalent points are searched only once.

A *level* is one value of one column, and the `d` columns have `L` levels in all. The score and the
constraints depend on a point only through sums with one entry for each of its levels, and a *table*
has those entries in one row for each level. Points with the same sums are equivalent. So:

- Levels of one column that have equal rows become one level.
- A *one-hot group* is a set of bits of which a constraint lets at most one be on. It becomes one
  categorical column.
- Bits are *interchangeable* if flipping any of them changes the sums by the same amounts. They
  become one column that counts how many are flipped.

A *bit* is any column with two levels. Every feasible point has an equivalent in the merged space.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.domain.constraints import Constraints
from botorch_ilp.problem.domain.space import Space

# A constraint on fewer bits than this is not taken for a one-hot group.
_MIN_GROUP_SIZE = 3
# A sum counts as breaking its limit only by more than this share of what one bit can add to it.
_LIMIT_TOLERANCE = 1e-9

# The levels of a merged column. Each is the list of the original levels that it stands for.
MergedColumn = list[list[int]]


@dataclass(frozen=True, eq=False)
class MergedSpace:
    """A space with `L'` levels, each of which stands for some of the `L` original levels.

    Attributes:
        space: The merged columns. Its levels have no values, so those are all zero.
        members: For each merged level, one original level from each column that was merged into it.
        matrix: `L' x L`, with ones at the members. `matrix @ table` is a table's merged form.
    """

    space: Space
    members: list[list[int]]
    matrix: csr_array

    def restore(self, point: Ints) -> Ints:
        """The `d` original levels of a point, given its merged levels."""
        return np.sort(np.concatenate([self.members[level] for level in point]))


class _OneHotGroup(NamedTuple):
    bits: list[int]  # the indices of the original columns
    column: MergedColumn


def merge_columns(space: Space, table: Floats | None, constraints: Constraints) -> MergedSpace:
    """The merged space. Its one-hot groups come first, and the columns that count bits last.

    Args:
        space: The grid.
        table: `L` rows with everything that a level adds to, the constraints included. With `None`
            no two points count as equivalent, and only one-hot groups are merged.
        constraints: The constraints among which to look for one-hot groups.
    """
    unmerged = dict(enumerate(_distinct_levels(space, table)))
    merged_columns = []
    for group in _one_hot_groups(space, constraints):
        if all(i in unmerged for i in group.bits):
            merged_columns.append(group.column)
            for i in group.bits:
                del unmerged[i]

    bits = []
    for levels in unmerged.values():
        if len(levels) == 2 and table is not None:
            bits.append(levels)
        else:
            merged_columns.append([[level] for level in levels])
    if table is not None:
        merged_columns += map(_counting_column, _interchangeable_sets(bits, table))
    return _merged_space(merged_columns, space.num_levels)


def _merged_space(columns: list[MergedColumn], num_original_levels: int) -> MergedSpace:
    members = [level for column in columns for level in column]
    column_starts = np.cumsum([0, *map(len, columns)])
    space = Space(np.zeros(len(members)), column_starts)

    indices = [original for level in members for original in level]
    row_starts = np.cumsum([0, *map(len, members)])
    shape = (len(members), num_original_levels)
    matrix = csr_array((np.ones(len(indices)), indices, row_starts), shape=shape)
    return MergedSpace(space, members, matrix)


def _distinct_levels(space: Space, table: Floats | None) -> Iterator[list[int]]:
    """For each column, one level for each distinct row of the table.

    Ties in the search go to the first level. So that they do not favour small values, the level
    that stands for equal rows is drawn with a fixed seed, and the order is that of a hash.
    """
    if table is None:
        table = np.arange(space.num_levels, dtype=float)[:, None]
    level_by_row: list[dict[bytes, int]] = [{} for _ in range(space.d)]
    shuffled = np.random.default_rng(0).permutation(space.num_levels)
    for level, column in zip(shuffled.tolist(), space.column[shuffled].tolist(), strict=True):
        level_by_row[column].setdefault(table[level].tobytes(), level)
    for levels in level_by_row:
        yield [levels[row] for row in sorted(levels, key=zlib.crc32)]


def _interchangeable_sets(bits: list[list[int]], table: Floats) -> list[list[list[int]]]:
    """Group bits, each given as its two levels, by the difference between their two rows.

    Within a set, each bit's levels are ordered so that the difference has the same sign.
    """
    by_difference: dict[bytes, list[list[int]]] = {}
    for levels in bits:
        first_row, second_row = table[levels]
        reversed_difference = (second_row - first_row).tobytes()
        if reversed_difference in by_difference:
            by_difference[reversed_difference].append(levels[::-1])
        else:
            by_difference.setdefault((first_row - second_row).tobytes(), []).append(levels)
    return list(by_difference.values())


def _counting_column(bits: list[list[int]]) -> MergedColumn:
    """The column whose level `n` has `n` of these interchangeable bits on their second level."""
    first_levels = [levels[0] for levels in bits]
    second_levels = [levels[1] for levels in bits]
    return [second_levels[:count] + first_levels[count:] for count in range(len(bits) + 1)]


def _one_hot_groups(space: Space, constraints: Constraints) -> Iterator[_OneHotGroup]:
    """The groups that single linear constraints define. They may overlap."""
    for row in _rows_on_bits(space, constraints):
        entries = constraints.table[:, row]
        lower = constraints.lower[row]
        upper = constraints.upper[row]
        # A lower limit on a sum is an upper limit on its negative.
        from_upper = _one_hot_group(space, entries, lower, upper)
        from_lower = _one_hot_group(space, -entries, -upper, -lower)
        yield from (group for group in (from_upper, from_lower) if group is not None)


def _rows_on_bits(space: Space, constraints: Constraints) -> Ints:
    """The indices of the linear constraints that involve enough bits, and no other columns."""
    linear = np.flatnonzero(~constraints.is_distance)
    table = constraints.table[:, linear]
    is_involved = space.column_max(table) > space.column_min(table)  # d x rows
    has_only_bits = ~is_involved[space.sizes != 2].any(axis=0)
    has_enough_bits = is_involved.sum(axis=0) >= _MIN_GROUP_SIZE
    # A forbidden combination reads "at least one column differs". There may be many such rows, and
    # they define no groups.
    is_at_least_one = (constraints.lower[linear] == 1) & np.isinf(constraints.upper[linear])
    return linear[has_only_bits & has_enough_bits & ~is_at_least_one]


def _one_hot_group(
    space: Space, entries: Floats, lower: float, upper: float
) -> _OneHotGroup | None:
    """The group that `lower <= sum <= upper` defines, or `None` if it lets two bits be on.

    `entries` holds what each of the `L` levels adds to the sum. A bit is *on* at the level that
    adds more. The column has a level for each bit that is on alone, and one with all of them off
    unless `lower` rules that out.
    """
    off_levels = space.argmin(entries)  # d
    on_levels = space.argmin(-entries)  # d
    bits = np.flatnonzero(off_levels != on_levels)
    steps = (entries[on_levels] - entries[off_levels])[bits]
    tolerance = _LIMIT_TOLERANCE * steps.max()
    sum_with_none_on = entries[off_levels].sum()
    min_sum_with_two_on = sum_with_none_on + np.sort(steps)[:2].sum()
    if not min_sum_with_two_on > upper + tolerance:
        return None

    is_on = np.eye(len(bits), dtype=bool)  # merged levels x bits
    column = np.where(is_on, on_levels[bits], off_levels[bits]).tolist()
    if sum_with_none_on >= lower - tolerance:
        column.append(off_levels[bits].tolist())
    return _OneHotGroup(bits.tolist(), column)
