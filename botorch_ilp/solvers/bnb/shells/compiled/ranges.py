"""Find the range of each row in a node.

A *row* `q` is a sum with one entry for each of a point's columns: a distance to an observation, or
the sum in a constraint. The distance `rho` from the origin is such a sum too, and the node's
*shell* is its range. The shorter a distance's range, the closer its chord lies to the kernel.
"""

import numpy as np

from botorch_ilp.solvers.bnb.shared.compiled.model import Cell, Rows
from botorch_ilp.solvers.bnb.shared.compiled.node import SHELL_HIGH, SHELL_LOW, Chords, Node
from botorch_ilp.solvers.bnb.shared.compiled.rounding import drift
from botorch_ilp.solvers.jit.decorators import compiled

# An end of a range may pass a value by this share of the values' spacing, and still include it.
_SPACING_TOLERANCE = 1e-9


@compiled
def distance_ranges(rows: Rows, cell: Cell, node: Node, chords: Chords) -> bool:
    """Set `chords.low`, `chords.high` and `chords.spacing`. False if some range is empty.

    Let `near <= rho <= far`, and let `s >= 0` be a row's `cell.rho_slope`. The node holds the
    extremes of `q - s rho`, `q` and `q + s rho` over its levels. Since `q = (q -+ s rho) +- s rho`,

        q >= max(min(q - s rho) + s near,  min q,  min(q + s rho) - s far)
        q <= min(max(q - s rho) + s far,   max q,  max(q + s rho) - s near)

    On bits `s` is 1, and these include the triangle inequalities `|rho - h| <= q <= rho + h` for an
    observation at the distance `h` from the origin. A feasible point also keeps the row's own
    limits, and a point of the cell has `q >= near + clearance`.

    Those extremes are rounded in proportion to the sizes of both their parts. `rows.drift` allows
    for that of `q`, and a wider shell for that of `s rho`, which may be far larger.
    """
    low = chords.low
    high = chords.high
    rho_slope = cell.rho_slope
    num_rows = len(rho_slope)
    near = node.head[SHELL_LOW] - cell.drift
    far = node.head[SHELL_HIGH] + cell.drift
    # A whole `rho` is exact and has no `cell.drift`, but its multiples are rounded all the same.
    max_rho = len(node.settled) * cell.widest
    widening = 0.0 if cell.drift else drift(len(node.allowed)) * max_rho
    wide_near = near - widening
    wide_far = far + widening

    min_difference = node.least
    min_q = node.least[num_rows:]
    min_sum = node.least[2 * num_rows :]
    for r in range(num_rows):
        from_difference = min_difference[r] + rho_slope[r] * wide_near
        from_sum = min_sum[r] - rho_slope[r] * wide_far
        from_levels = max(max(from_difference, from_sum), min_q[r])
        from_limits = max(rows.lower[r], near + cell.clearance[r])
        low[r] = max(from_levels, from_limits) - rows.drift[r]

    max_difference = node.most
    max_q = node.most[num_rows:]
    max_sum = node.most[2 * num_rows :]
    for r in range(num_rows):
        from_difference = max_difference[r] + rho_slope[r] * wide_far
        from_sum = max_sum[r] - rho_slope[r] * wide_near
        from_levels = min(min(from_difference, from_sum), max_q[r])
        high[r] = min(from_levels, rows.upper[r]) + rows.drift[r]

    # A whole `q` has a spacing of 1, and any other a spacing of 0. The spacing is 2 if the shell
    # has a single `rho` and `q - s rho` has a single parity, which is then that of its minimum.
    for r in range(num_rows):
        chords.spacing[r] = rows.is_whole[r] * (cell.stride[r] if near == far else 1.0)
    # Round the ends inwards, to values that differ from `start` by a multiple of the spacing.
    for r in range(num_rows):
        spacing = chords.spacing[r]
        start = np.rint(min_difference[r] + rho_slope[r] * near)
        inverse_spacing = 0.5 if spacing == 2 else 1.0
        first = start + spacing * np.ceil((low[r] - start) * inverse_spacing - _SPACING_TOLERANCE)
        last = start + spacing * np.floor((high[r] - start) * inverse_spacing + _SPACING_TOLERANCE)
        low[r] = first if spacing else low[r]
        high[r] = last if spacing else high[r]

    # No distance is negative, and the profiles must not be evaluated there.
    for r in range(rows.first_constraint):
        low[r] = max(low[r], 0.0)
    num_empty = 0
    for r in range(num_rows):
        num_empty += low[r] > high[r]
    return num_empty == 0
