"""The trust region of `acquisition="auto"`: a Hamming ball around the best point.

While no better point turns up, its radius halves twice, and then starts again. It follows from the
run's results alone, and keeps no state.
"""

import numpy as np

from botorch_ilp.loop.plan import Plan
from botorch_ilp.loop.record import Record

# The radii, in columns, that the region cycles through. A new best point restarts the cycle.
_RADII = (8, 4, 2)
# The number of results without a new best point after which the next radius is taken.
_RESULTS_PER_RADIUS = 10
# There is no region if the discrete columns have at most 2 to this power of combinations. The whole
# space is then searched fast, and a region finds no better points.
_SMALL_GRID_BITS = 16


def trust_radius(plan: Plan, record: Record, centre_row: int) -> int:
    """In how many columns a point may differ from the best one, `record.X[centre_row]`.

    A radius of `d` or more means no region.
    """
    if plan.space.trust_region is not None:  # The caller's region replaces this one.
        return plan.d
    # A list may have no rows near the centre, and a front has no one best point.
    if plan.space.choices is not None or plan.num_objectives > 1:
        return plan.d
    grid_bits = np.log2(plan.grid.sizes[~plan.grid.is_continuous]).sum()
    if grid_bits <= _SMALL_GRID_BITS:
        return plan.d
    first_counted_row = max(centre_row + 1, plan.n_initial)
    num_without_improvement = max(len(record.Y) - first_counted_row, 0)
    stage = num_without_improvement // _RESULTS_PER_RADIUS
    return _RADII[stage % len(_RADII)]
