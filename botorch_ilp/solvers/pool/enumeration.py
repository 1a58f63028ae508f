"""List every feasible point."""

import numpy as np

from botorch_ilp.problem.arrays import Ints
from botorch_ilp.problem.constraints import Constraints
from botorch_ilp.problem.space import Space

MAX_POINTS = 2**17
_MAX_SUMS = 2**24
_PRUNING_ROWS = 16


def list_points(space: Space, constraints: Constraints) -> Ints | None:
    """The feasible points, built a column at a time. `None` once there are over `MAX_POINTS`."""
    is_narrowing = ~constraints.is_distance | (constraints.upper < space.d)
    pruning = constraints.select(np.flatnonzero(is_narrowing)[:_PRUNING_ROWS])
    least, most = space.least(pruning.table), space.greatest(pruning.table)
    rounding = 1e-9 * (np.abs(least) + np.abs(most)).sum(axis=0)
    points, sums = np.empty((1, 0), dtype=np.int64), np.zeros((1, len(pruning)))
    for i in range(space.d):
        if len(points) * space.sizes[i] * (1 + len(pruning)) > _MAX_SUMS:
            return None
        sums = sums[:, None] + pruning.table[space.starts[i] : space.starts[i + 1]]
        can_fit = (sums + least[i + 1 :].sum(axis=0) <= pruning.upper + rounding) & (
            sums + most[i + 1 :].sum(axis=0) >= pruning.lower - rounding
        )
        parents, levels = np.nonzero(can_fit.all(axis=2))
        if len(parents) > MAX_POINTS:
            return None
        points = np.column_stack([points[parents], space.starts[i] + levels])
        sums = sums[parents, levels]
    return points[constraints.allow(points)]
