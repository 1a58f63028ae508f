"""Turn a patch's levels and coordinates into values of the columns, which constraints apply to.

An interval column is searched by a coordinate from 0 to 1, which rises with its value. Its *knots*
are the values whose coordinates are tabulated. The *middle* of an interval is the coordinate of the
patch's centre in it.
"""

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.patches.compiled.patch import DISCRETE, STRAIGHT, Columns, Patch
from botorch_ilp.solvers.jit.decorators import compiled

# The rows of a patch's `3 x d` values.
LOWEST = 0  # No point of the patch has a lower value.
CENTRAL = 1  # The centre's value.
HIGHEST = 2  # No point of the patch has a higher value.


@compiled
def knot_below(columns: Columns, i: int, t: float) -> int:
    """The last of interval `i`'s knots whose coordinate is at most `t`, or else its first."""
    first = columns.knot_starts[i]
    last = columns.knot_starts[i + 1] - 1
    while first < last:
        middle = (first + last + 1) // 2
        if columns.coordinates[middle] <= t:
            first = middle
        else:
            last = middle - 1
    return first


@compiled
def values_around(columns: Columns, i: int, t: float) -> tuple[float, float, float]:
    """A lower bound, an estimate and an upper bound for interval `i`'s value at coordinate `t`.

    The estimate interpolates between two knots. It is exact unless the column is curved.
    """
    knots = columns.knots
    coordinates = columns.coordinates
    k = knot_below(columns, i, t)
    if columns.kinds[i] == DISCRETE:
        return knots[k], knots[k], knots[k]
    above = knots[min(k + 1, columns.knot_starts[i + 1] - 1)]
    if coordinates[k] < t < 1:
        below = knots[k]
        fraction = (t - coordinates[k]) / (coordinates[k + 1] - coordinates[k])
        value = min(below + fraction * (above - below), above)
    else:
        # `t` is at a knot. A transform may be flat there, so that lower values have that `t` too.
        below = knots[max(k - 1, columns.knot_starts[i])]
        value = knots[k]
    if columns.kinds[i] == STRAIGHT:
        return value, value, value
    return below, value, above


@compiled
def find_values(columns: Columns, patch: Patch, middles: Floats, values: Floats) -> None:
    """Set the patch's `I` middles and its `3 x d` values."""
    for column in range(len(patch.centre)):
        lowest = np.inf
        highest = -np.inf
        for level in range(columns.starts[column], columns.starts[column + 1]):
            if patch.allowed[level]:
                lowest = min(lowest, columns.values[level])
                highest = columns.values[level]
        values[LOWEST, column] = lowest
        values[CENTRAL, column] = columns.values[int(patch.centre[column])]
        values[HIGHEST, column] = highest

    for i in range(len(middles)):
        column = columns.intervals[i]
        middles[i] = (patch.low[i] + patch.high[i]) / 2
        if patch.pinned[i] < np.inf:
            values[LOWEST, column] = patch.pinned[i]
            values[CENTRAL, column] = patch.pinned[i]
            values[HIGHEST, column] = patch.pinned[i]
            continue
        if columns.kinds[i] == DISCRETE:
            # The middle moves down to a value, and not the last, so that halving leaves two parts.
            k = knot_below(columns, i, middles[i])
            is_last = patch.low[i] < columns.coordinates[k] == patch.high[i]
            middles[i] = columns.coordinates[k - 1 if is_last else k]
        values[LOWEST, column] = values_around(columns, i, patch.low[i])[LOWEST]
        values[CENTRAL, column] = values_around(columns, i, middles[i])[CENTRAL]
        values[HIGHEST, column] = values_around(columns, i, patch.high[i])[HIGHEST]
