"""Remove the levels that the shell or a linear constraint rules out.

A *level* is one value of one column, and a column is *free* while it has more than one left. The
shell and each constraint limit a sum with one entry for each of a point's levels. This is the bound
propagation of integer programming: a level goes if the sum would break a limit with it, whatever
the other columns take. Levels are first cleared in `keep`, which has a 1 for each that is to
remain, and `keep_only` then removes them from the node.
"""

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.bnb.shared.compiled.levels import extremes, narrow
from botorch_ilp.solvers.bnb.shared.compiled.model import Cell, Rows
from botorch_ilp.solvers.bnb.shared.compiled.node import (
    SETTLED_RHO,
    SHELL_HIGH,
    SHELL_LOW,
    Choice,
    Node,
)
from botorch_ilp.solvers.jit.decorators import compiled


@compiled
def propagate(
    starts: Ints, rows: Rows, cell: Cell, node: Node, choice: Choice, keep: Floats
) -> bool:
    """Clear levels in `keep`, by one pass over the linear constraints and then by the shell.

    The shell shrinks to the range of the distance `rho` that the levels allow. For rounding, the
    limits are widened by `rows.drift` and `cell.drift`.

    Returns:
        False if that shows the node to have no feasible point.
    """
    num_rows = len(rows.lower)
    for r in range(rows.first_constraint, rows.first_distance):
        # The ranges of the rows themselves are the second third of the node's extremes.
        min_sum = node.least[num_rows + r]
        max_sum = node.most[num_rows + r]
        room = min(rows.upper[r] - min_sum, max_sum - rows.lower[r])
        if room >= rows.widest[r]:  # No single level can break the constraint.
            continue
        load_entries(rows.steps, r, choice.entries)
        lower = rows.lower[r] - rows.drift[r] - node.base[r]
        upper = rows.upper[r] + rows.drift[r] - node.base[r]
        low, high = rule_out(starts, choice.free, keep, choice.entries, lower, upper)
        if low > high:
            return False

    head = node.head
    settled_rho = head[SETTLED_RHO]
    lower = head[SHELL_LOW] - cell.drift - settled_rho
    upper = head[SHELL_HIGH] + cell.drift - settled_rho
    low, high = rule_out(starts, choice.free, keep, cell.rho_steps, lower, upper)
    head[SHELL_LOW] = settled_rho + low
    head[SHELL_HIGH] = settled_rho + high
    return low <= high


@compiled
def rule_out(
    starts: Ints, free: Ints, keep: Floats, entries: Floats, lower: float, upper: float
) -> tuple[float, float]:
    """Clear the levels that cannot keep `lower <= sum <= upper`, for a sum over the free columns.

    Let column `i` have entries from `low_i` to `high_i`. A point with its level `l` has

        sum_j low_j + (entries[l] - low_i) <= sum <= sum_j high_j - (high_i - entries[l])

    so `l` is cleared if the left side is above `upper`, or the right side below `lower`.

    Returns:
        A range that holds the sum at every point that keeps the limits. Its ends cross if this has
        shown that there is none.
    """
    min_sum = 0.0
    max_sum = 0.0
    widest = 0.0
    for column in free:
        low, high = extremes(entries, keep, starts, column)
        min_sum += low
        max_sum += high
        widest = max(widest, high - low)

    room_above = upper - min_sum
    room_below = max_sum - lower
    if 0 <= min(room_above, room_below) < widest:
        for column in free:
            low, high = extremes(entries, keep, starts, column)
            num_kept = 0.0
            for level in range(starts[column], starts[column + 1]):
                if entries[level] - low > room_above or high - entries[level] > room_below:
                    keep[level] = 0.0
                num_kept += keep[level]
            if not num_kept:
                return np.inf, -np.inf
    return max(min_sum, lower), min(max_sum, upper)


@compiled
def keep_only(
    starts: Ints, steps: Floats, cell: Cell, node: Node, spare: Floats, keep: Floats, columns: Ints
) -> None:
    """Remove the levels of `columns` that are not in `keep`. `spare` is a `2 x R` buffer."""
    for column in columns:
        narrow(steps, cell, node, spare, keep, starts[column], starts[column + 1])


@compiled
def load_entries(steps: Floats, row: int, entries: Floats) -> None:
    """`entries[:] = steps[:, row]`, so that loops over the `L` levels read adjacent numbers."""
    for level in range(len(entries)):
        entries[level] = steps[level, row]
