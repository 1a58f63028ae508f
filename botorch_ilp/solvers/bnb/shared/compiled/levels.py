"""Remove levels from a node of a tree of shells, and keep its sums over the columns up to date.

For each row, a node keeps the range of three *aggregates*: `q + sign * rho_slope * rho`, with the
signs -1, 0 and 1. Each is a sum with one entry for each column, so at every point of the node

    sum_i (column i's smallest entry) <= aggregate <= sum_i (column i's largest entry)

where only the allowed levels count. The two sides are `Node.least` and `Node.most`. When a column
loses levels, only its own term changes, and the change is added to them. It is a difference within
one column, so `Rows.steps` gives the same change as `Rows.table` would.

Rounding builds up in these sums along a path of the tree. Nothing is added for it here: whoever
reads them allows `Rows.drift`. `model.py` defines the symbols, and `node.py` the arrays.
"""

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.bnb.shared.compiled.model import Cell
from botorch_ilp.solvers.bnb.shared.compiled.node import (
    AGGREGATES,
    SETTLED_MEAN,
    SETTLED_RHO,
    Choice,
    Node,
)
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import add_multiple


@compiled
def settle_columns(
    starts: Ints, steps: Floats, linear: Floats, rho_steps: Floats, node: Node, choice: Choice
) -> int:
    """Settle each column that has one level left, by adding that level to the node's constants.

    Every settled column's level goes to `choice.point`. The other columns are *free*, and are
    listed at the start of `choice.free`.

    Args:
        starts: `d + 1` offsets that divide the levels among the columns.
        steps: `L x R`, what each level adds to `node.base`.
        linear: `L`, what each level adds to the mean's linear part.
        rho_steps: `L`, what each level adds to `rho`.
        node: Each of its columns must have an allowed level.
        choice: Its `free` must have room for `d` columns.

    Returns:
        The number of free columns.
    """
    num_free = 0
    for column in range(len(node.settled)):
        if node.settled[column] < 0:
            num_allowed = 0.0
            sum_of_levels = 0.0  # If only one level is allowed, this is that level.
            for level in range(starts[column], starts[column + 1]):
                num_allowed += node.allowed[level]
                sum_of_levels += node.allowed[level] * level
            if num_allowed > 1:
                choice.free[num_free] = column
                num_free += 1
                continue
            only_level = int(sum_of_levels)
            node.settled[column] = only_level
            node.head[SETTLED_RHO] += rho_steps[only_level]
            node.head[SETTLED_MEAN] += linear[only_level]
            add_multiple(node.base, 1.0, steps[only_level])
        choice.point[column] = node.settled[column]
    return num_free


@compiled
def extremes(entries: Floats, allowed: Floats, starts: Ints, column: int) -> tuple[float, float]:
    """The minimum and the maximum of the `L` `entries` over one column's `allowed` levels.

    They are infinity and minus infinity if it has none.
    """
    smallest = np.inf
    largest = -np.inf
    # An unsigned index needs no check for wrapping around.
    for level in range(np.uint64(starts[column]), np.uint64(starts[column + 1])):
        smallest = min(smallest, entries[level] if allowed[level] else np.inf)
        largest = max(largest, entries[level] if allowed[level] else -np.inf)
    return smallest, largest


@compiled
def narrow(
    steps: Floats, cell: Cell, node: Node, spare: Floats, keep: Floats, first: int, last: int
) -> None:
    """Remove some levels of one column from the node, and update the ranges of its aggregates.

    Args:
        steps: `L x R`, what each level adds to each `q`.
        cell: The node's cell, which defines `rho`.
        node: Its `allowed`, `least` and `most` are updated.
        spare: `2 x R`, working space.
        keep: `L`, 1 for the levels that may stay, and else 0. One allowed level must stay.
        first: The column's first level.
        last: One more than the column's last level.
    """
    num_allowed = 0
    num_kept = 0
    kept_level = 0
    removed_level = 0
    for level in range(first, last):
        if node.allowed[level]:
            num_allowed += 1
            num_kept += int(keep[level])
            if keep[level]:
                kept_level = level
            else:
                removed_level = level

    if num_allowed == 2 and num_kept == 1:
        node.allowed[removed_level] = 0.0
        update_for_one_of_two(steps, cell, node, kept_level, removed_level)
    elif num_kept < num_allowed:
        update_aggregates(steps, cell, node, spare, keep, first, last)
        for level in range(first, last):
            node.allowed[level] *= keep[level]


@compiled
def update_for_one_of_two(steps: Floats, cell: Cell, node: Node, kept: int, removed: int) -> None:
    """A faster `update_aggregates` for a column that goes from two levels to one, as a bit does.

    If the kept level has the entry `a` and the removed one `b`, the column's minimum rises by
    `a - min(a, b) = max(a - b, 0)`, and its maximum changes by `a - max(a, b) = min(a - b, 0)`.
    """
    num_rows = len(cell.rho_slope)
    kept_steps = steps[kept]
    removed_steps = steps[removed]
    for aggregate in range(AGGREGATES):
        minima = node.least[aggregate * num_rows :]
        maxima = node.most[aggregate * num_rows :]
        rho_sign = aggregate - 1
        rho_difference = rho_sign * (cell.rho_steps[kept] - cell.rho_steps[removed])
        for r in range(num_rows):
            difference = kept_steps[r] - removed_steps[r] + rho_difference * cell.rho_slope[r]
            minima[r] += max(difference, 0.0)
            maxima[r] += min(difference, 0.0)


@compiled
def update_aggregates(
    steps: Floats, cell: Cell, node: Node, spare: Floats, keep: Floats, first: int, last: int
) -> None:
    """Add a column's new extremes to the aggregates' ranges, and take its old extremes away.

    The arguments are those of `narrow`, and `node.allowed` must still hold the old levels.
    """
    num_rows = len(cell.rho_slope)
    column_min = spare[0]
    column_max = spare[1]
    for aggregate in range(AGGREGATES):
        rho_sign = aggregate - 1
        for r in range(num_rows):
            column_min[r] = np.inf
            column_max[r] = -np.inf
        # The first pass takes the kept levels, which give the new extremes. The second goes on with
        # the removed levels, and so ends with the old extremes.
        for is_kept, factor in ((1.0, 1.0), (0.0, -1.0)):
            for level in range(first, last):
                if node.allowed[level] and keep[level] == is_kept:
                    level_steps = steps[level]
                    rho_step = rho_sign * cell.rho_steps[level]
                    for r in range(num_rows):
                        entry = level_steps[r] + rho_step * cell.rho_slope[r]
                        smallest = min(column_min[r], entry)
                        largest = max(column_max[r], entry)
                        column_min[r] = smallest
                        column_max[r] = largest
            add_multiple(node.least[aggregate * num_rows :], factor, column_min)
            add_multiple(node.most[aggregate * num_rows :], factor, column_max)
