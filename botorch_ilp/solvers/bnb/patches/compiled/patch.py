"""A patch, stored as one row of the stack, and the arrays that describe its space."""

from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.domain.rules import Rules
from botorch_ilp.solvers.bnb.shared.compiled.node import HEAD, SLOTS
from botorch_ilp.solvers.jit.decorators import compiled

# An interval's column is discrete, or continuous with a coordinate that is linear in it or not.
DISCRETE, STRAIGHT, CURVED = range(3)


class Columns(NamedTuple):
    """Of a column that is searched by intervals, a patch allows the first level alone."""

    starts: Ints
    values: Floats  # L
    table: Floats  # L x R
    linear: Floats  # L
    intervals: Ints  # I: the columns that are searched by intervals
    kinds: Ints  # I
    curves: Floats  # 3 x I x R, as in a `Term`
    trend: Floats  # I
    knot_starts: Ints  # I + 1
    knots: Floats  # the values of the intervals' columns, end to end,
    coordinates: Floats  # and their coordinates


class Patch(NamedTuple):
    """Its points differ from the centre's levels in `FEWEST_CHANGES` to `MOST_CHANGES` columns."""

    head: Floats
    box: Floats
    centre: Floats  # d: a level of each column
    low: Floats  # I: the ends of each interval, as coordinates
    high: Floats
    pinned: Floats  # I: the value that a pattern sets, or infinity
    allowed: Floats  # L: 1 for the levels that remain


def patch_size(columns: Columns, num_quantities: int) -> int:
    d, count = len(columns.starts) - 1, len(columns.intervals)
    return HEAD + SLOTS * num_quantities + d + 3 * count + len(columns.values)


@compiled
def view(storage: Floats, num_quantities: int, d: int, count: int) -> Patch:
    centre = HEAD + SLOTS * num_quantities
    low = centre + d
    return Patch(
        storage[:HEAD],
        storage[HEAD:centre],
        storage[centre:low],
        storage[low : low + count],
        storage[low + count : low + 2 * count],
        storage[low + 2 * count : low + 3 * count],
        storage[low + 3 * count :],
    )


@compiled
def peak(slope: float, bend: float, start: float, end: float) -> tuple[float, float]:
    """The maximum of `slope * t + bend * t^2` from `start` to `end`, and where it is."""
    t = start if slope + bend * (start + end) < 0 else end
    if bend < 0:
        t = min(max(slope / (-2 * bend), start), end)
    return t * (slope + bend * t), t


@compiled
def knot_below(columns: Columns, i: int, t: float) -> int:
    """The last of interval `i`'s knots whose coordinate is at most `t`, or else its first."""
    first, last = columns.knot_starts[i], columns.knot_starts[i + 1] - 1
    while first < last:
        middle = (first + last + 1) // 2
        if columns.coordinates[middle] <= t:
            first = middle
        else:
            last = middle - 1
    return first


@compiled
def values_around(columns: Columns, i: int, t: float) -> tuple[float, float, float]:
    """The value at coordinate `t`, between one that is surely no higher and one no lower."""
    knots, coordinates, k = columns.knots, columns.coordinates, knot_below(columns, i, t)
    if columns.kinds[i] == DISCRETE:
        return knots[k], knots[k], knots[k]
    above = knots[min(k + 1, columns.knot_starts[i + 1] - 1)]
    if coordinates[k] < t < 1:
        below, share = knots[k], (t - coordinates[k]) / (coordinates[k + 1] - coordinates[k])
        value = min(below + share * (above - below), above)
    else:  # A transform may be flat around a knot.
        below, value = knots[max(k - 1, columns.knot_starts[i])], knots[k]
    return (value, value, value) if columns.kinds[i] == STRAIGHT else (below, value, above)


@compiled
def find_values(columns: Columns, patch: Patch, middles: Floats, values: Floats) -> None:
    """Set each interval's middle, and the three rows of `values`: lowest, central and highest."""
    for column in range(len(patch.centre)):
        low, high = np.inf, -np.inf
        for level in range(columns.starts[column], columns.starts[column + 1]):
            if patch.allowed[level]:
                low, high = min(low, columns.values[level]), columns.values[level]
        values[0, column], values[2, column] = low, high
        values[1, column] = columns.values[int(patch.centre[column])]
    for i in range(len(middles)):
        column, middles[i] = columns.intervals[i], (patch.low[i] + patch.high[i]) / 2
        if patch.pinned[i] < np.inf:
            values[0, column] = values[1, column] = values[2, column] = patch.pinned[i]
            continue
        if columns.kinds[i] == DISCRETE:
            k = knot_below(columns, i, middles[i])
            is_last = patch.low[i] < columns.coordinates[k] == patch.high[i]
            middles[i] = columns.coordinates[k - 1 if is_last else k]
        values[0, column] = values_around(columns, i, patch.low[i])[0]
        values[1, column] = values_around(columns, i, middles[i])[1]
        values[2, column] = values_around(columns, i, patch.high[i])[2]


@compiled
def broken_row(rules: Rules, lows: Floats, highs: Floats) -> int:
    """A linear row that fails at every point between `lows` and `highs`, or -1."""
    for row in range(len(rules.coefficients)):
        least = most = 0.0
        for i in range(len(lows)):
            low, high = rules.coefficients[row, i] * lows[i], rules.coefficients[row, i] * highs[i]
            rounding = rules.term_errors[row, i] * max(abs(lows[i]), abs(highs[i]))
            least += min(low, high) - rounding
            most += max(low, high) + rounding
        if most < rules.sum_bounds[row, 0] or least > rules.sum_bounds[row, 1]:
            return row
    return -1


@compiled
def holds_only_copies(rules: Rules, row: int, lows: Floats, highs: Floats) -> bool:
    """Whether every point between `lows` and `highs` is the same as that avoided one."""
    for i in range(len(lows)):
        centre, reach = rules.avoided[row, i], rules.duplicate_radii[row, i]
        if lows[i] < centre - reach or highs[i] > centre + reach:
            return False
    return True


@compiled
def counts_may_hold(rules: Rules, lows: Floats, highs: Floats) -> bool:
    """A continuous column counts unless it is held at zero, since that face has a root too."""
    for row in range(len(rules.counted)):
        fewest = most_sure = 0
        for i in range(len(lows)):
            may_be_on = lows[i] != 0 or highs[i] != 0
            if rules.counted[row, i]:
                fewest += (lows[i] > 0 or highs[i] < 0) if rules.is_discrete[i] else may_be_on
                most_sure += may_be_on and rules.counted[row, i] == 2
        may_be_none = rules.count_bounds[row, 2] and not fewest
        if fewest > rules.count_bounds[row, 1]:
            return False
        if most_sure < rules.count_bounds[row, 0] and not may_be_none:
            return False
    return True


@compiled
def may_hold(rules: Rules, lows: Floats, highs: Floats) -> bool:
    """False if some rule fails at every point between `lows` and `highs`."""
    for row in range(len(rules.avoided)):
        if holds_only_copies(rules, row, lows, highs):
            return False
    for row in range(len(rules.centres)):
        least = most = 0
        for i in range(len(lows)):
            if rules.is_discrete[i]:
                least += not lows[i] <= rules.centres[row, i] <= highs[i]
                most += not lows[i] == rules.centres[row, i] == highs[i]
        if most < rules.distance_bounds[row, 0] or least > rules.distance_bounds[row, 1]:
            return False
    for rule in range(len(rules.listed_sizes)):
        matches = 0
        for n in range(rules.listed_starts[rule], rules.listed_starts[rule + 1]):
            i = rules.listed_columns[n]
            matches += lows[i] == rules.listed_values[n] == highs[i]
        if matches == rules.listed_sizes[rule]:
            return False
    return counts_may_hold(rules, lows, highs) and broken_row(rules, lows, highs) < 0
