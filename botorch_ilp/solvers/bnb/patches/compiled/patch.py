"""A patch, which is stored as one row of the stack, and the tables that describe its columns.

Of the `d` columns, `I` are searched by *intervals* of a coordinate `t`, which runs from 0 to 1 over
the column's range. The others are searched value by value. A *level* is one value of one column,
and there are `L` in all. A point makes a *change* in each column where its level is not that of the
patch's centre. The patch's *shell* is its range for the number of changes.
"""

from typing import NamedTuple

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.bnb.shared.compiled.node import HEAD, SLOTS
from botorch_ilp.solvers.jit.decorators import compiled

# The kinds of interval column.
DISCRETE = 0
STRAIGHT = 1  # It is continuous, and its coordinate is linear in its value.
CURVED = 2  # It is continuous, and its coordinate is some other rising function of its value.

# The rows of `Columns.curves`.
CURVATURES = 0
VERTICES = 1
SLOPES = 2


class Columns(NamedTuple):
    """What each column adds to the `R` distances `q` that the kernel depends on, and to the mean.

    At coordinate `t`, an interval column adds `curvature (t - vertex)^2 + slope t` to a distance.
    It has levels too, of which a patch allows only the first. Its *knots* are the values at which
    its coordinate is tabulated. Those of a discrete column are all its values.
    """

    starts: Ints  # d + 1: offsets that divide the levels among the columns
    values: Floats  # L: each level's value, rising within a column
    table: Floats  # L x R: what each level adds to each distance
    linear: Floats  # L: what each level adds to the prior mean
    intervals: Ints  # I: the indices of the interval columns
    kinds: Ints  # I: `DISCRETE`, `STRAIGHT` or `CURVED`
    curves: Floats  # 3 x I x R: the curvatures, vertices and slopes
    trend: Floats  # I: the prior mean's slope in each coordinate
    knot_starts: Ints  # I + 1: offsets that divide the knots among the intervals
    knots: Floats  # the values of all the knots, interval by interval
    coordinates: Floats  # the coordinates of those knots


class Patch(NamedTuple):
    """The points that have allowed levels, a number of changes in the shell, and their coordinates
    in the intervals. All the fields are views of one row of the stack.
    """

    head: Floats  # HEAD: single numbers. The shell is `MIN_CHANGES` to `MAX_CHANGES`.
    box: Floats  # SLOTS for each quantity, such as its range and its weight in the line
    centre: Floats  # d: a level of each column
    low: Floats  # I: the coordinate of each interval's lower end
    high: Floats  # I: the coordinate of its upper end
    pinned: Floats  # I: the one value that the root gives to the column, or infinity if it is free
    allowed: Floats  # L: 1 for the levels that remain, and 0 for the others


def patch_size(columns: Columns, num_quantities: int) -> int:
    """The length of the row that stores one patch."""
    d = len(columns.starts) - 1
    return HEAD + SLOTS * num_quantities + d + 3 * len(columns.intervals) + len(columns.values)


@compiled
def view(storage: Floats, num_quantities: int, d: int, num_intervals: int) -> Patch:
    """The patch that a row of the stack stores. Writing to the patch changes the row."""
    centre_start = HEAD + SLOTS * num_quantities
    low_start = centre_start + d
    high_start = low_start + num_intervals
    pinned_start = high_start + num_intervals
    allowed_start = pinned_start + num_intervals
    return Patch(
        head=storage[:HEAD],
        box=storage[HEAD:centre_start],
        centre=storage[centre_start:low_start],
        low=storage[low_start:high_start],
        high=storage[high_start:pinned_start],
        pinned=storage[pinned_start:allowed_start],
        allowed=storage[allowed_start:],
    )


@compiled
def has_interval(patch: Patch) -> bool:
    """Whether any interval is longer than a single point."""
    total_width = 0.0
    for i in range(len(patch.low)):
        total_width += patch.high[i] - patch.low[i]
    return total_width > 0
