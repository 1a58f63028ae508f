"""Merge columns into fewer ones that span the same sums, so that ties are searched once."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.domain.constraints import Constraints
from botorch_ilp.problem.domain.space import Space

# The merged column's levels, each a list of the original levels that it stands for.
Column = list[list[int]]


@dataclass(frozen=True, eq=False)
class MergedSpace:
    space: Space
    members: list[list[int]]
    matrix: csr_array

    def restore(self, point: Ints) -> Ints:
        return np.sort(np.concatenate([self.members[level] for level in point]))


def merge_columns(space: Space, table: Floats | None, constraints: Constraints) -> MergedSpace:
    """`table` holds everything that a level adds to, the constraints included.

    Without it, no two points are taken for one.
    """
    columns = dict(enumerate(_distinct_levels(space, table)))
    merged = []
    for used, column in _one_hot_groups(space, constraints):
        if all(i in columns for i in used):
            merged.append(column)
            for i in used:
                del columns[i]
    twins: dict[bytes, list[list[int]]] = {}
    for levels in columns.values():
        if len(levels) != 2 or table is None:
            merged.append([[level] for level in levels])
            continue
        first, second = table[levels]
        if (second - first).tobytes() in twins:
            levels, first, second = levels[::-1], second, first
        twins.setdefault((first - second).tobytes(), []).append(levels)
    merged += map(_count_column, twins.values())

    members = [level for column in merged for level in column]
    indices = [original for level in members for original in level]
    entries = np.ones(len(indices)), indices, np.cumsum([0, *map(len, members)])
    starts = np.cumsum([0, *map(len, merged)])
    matrix = csr_array(entries, shape=(len(members), space.num_levels))
    return MergedSpace(Space(np.zeros(len(members)), starts), members, matrix)


def _distinct_levels(space: Space, table: Floats | None) -> Iterator[list[int]]:
    """Each column's levels without repeats, in an order that favours no label."""
    if table is None:
        table = np.arange(space.num_levels, dtype=float)[:, None]
    columns: list[dict[bytes, int]] = [{} for _ in range(space.d)]
    shuffled = np.random.default_rng(0).permutation(space.num_levels)
    for level, i in zip(shuffled.tolist(), space.column[shuffled].tolist(), strict=True):
        columns[i].setdefault(table[level].tobytes(), level)
    for levels in columns:
        yield [levels[key] for key in sorted(levels, key=zlib.crc32)]


def _count_column(twins: list[list[int]]) -> Column:
    """Interchangeable bits matter only by how many are on their second level."""
    firsts, seconds = map(list, zip(*twins, strict=True))
    return [seconds[:count] + firsts[count:] for count in range(len(twins) + 1)]


def _one_hot_groups(space: Space, constraints: Constraints) -> Iterator[tuple[list[int], Column]]:
    """Bits of which a constraint lets at most one be on, as one categorical column."""
    linear = np.flatnonzero(~constraints.is_distance)
    varies = space.column_max(constraints.table[:, linear]) > space.column_min(
        constraints.table[:, linear]
    )
    is_on_bits = ~varies[space.sizes != 2].any(axis=0) & (varies.sum(axis=0) >= 3)
    # A forbidden combination of bits asks for one of them, and so allows many.
    is_loose = (constraints.lower[linear] == 1) & np.isinf(constraints.upper[linear])
    for row in linear[is_on_bits & ~is_loose]:
        weights = constraints.table[:, row]
        lower = constraints.lower[row]
        upper = constraints.upper[row]
        for entries, least, most in (weights, lower, upper), (-weights, -upper, -lower):
            off, on = space.argmin(entries), space.argmin(-entries)
            used = np.flatnonzero(off != on)
            steps, base = (entries[on] - entries[off])[used], entries[off].sum()
            if base + np.sort(steps)[:2].sum() > most + 1e-9 * steps.max():
                column = np.where(np.eye(len(used), dtype=bool), on[used], off[used]).tolist()
                none_on = [off[used].tolist()] if base >= least - 1e-9 * steps.max() else []
                yield used.tolist(), column + none_on
