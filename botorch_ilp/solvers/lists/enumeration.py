"""List every feasible point."""

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.domain.domain import Domain
from botorch_ilp.problem.domain.region import DistanceRows, Region
from botorch_ilp.problem.domain.space import Space

_MAX_SUMS = 2**24
_PRUNING_ROWS = 16


def list_points(domain: Domain, max_points: int) -> Floats | None:
    """The feasible points among others, or `None` if there are over `max_points` of those."""
    groups = domain.region.groups
    narrowing = Region(
        tuple(g for g in groups if not isinstance(g, DistanceRows) or g.upper < np.inf)
    )
    parts, count = [], 0
    for part in domain.parts():
        if (X := _list_part(part.space, narrowing, max_points)) is None or (
            count := count + len(X)
        ) > max_points:
            return None
        parts.append(X)
    return parts[0] if len(parts) == 1 else np.unique(np.vstack(parts), axis=0)


def _list_part(space: Space, region: Region, max_points: int) -> Floats | None:
    """Built a column at a time, less the beginnings that no ending makes feasible."""
    if space.continuous or space.num_levels * len(region) > _MAX_SUMS:
        return None
    if space.num_points > max_points and not len(region):
        return None
    rows = region.tabulate(space)  # It leaves out the rules that cannot bind.
    pruning = rows.select(np.arange(min(len(rows), _PRUNING_ROWS)))
    least, most = space.column_min(pruning.table), space.column_max(pruning.table)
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
        if len(parents) > max_points:
            return None
        points = np.column_stack([points[parents], space.starts[i] + levels])
        sums = sums[parents, levels]
    return space.values[points]
