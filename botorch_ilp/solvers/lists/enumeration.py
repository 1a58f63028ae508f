"""List the points of a discrete domain, if they are few.

A *level* is one value of one column, and there are `L` of them. A constraint bounds a sum over a
point's `d` levels, whose entries stand in a table.
"""

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.domain.domain import Domain
from botorch_ilp.problem.domain.region import DistanceRows, Region
from botorch_ilp.problem.domain.space import Space

# The listing gives up before it builds an array with more numbers than this.
_MAX_ARRAY_SIZE = 2**24
# At most this many constraints are used to prune the list.
_MAX_PRUNING_CONSTRAINTS = 16
# The rounding that is allowed for in a constraint's sum, as a fraction of its entries' sizes.
_SUM_ROUNDING = 1e-9


def list_points(domain: Domain, max_points: int) -> Floats | None:
    """`n x d` distinct points, among which are all the feasible ones.

    Only some of the constraints prune the list, so the caller must still check each point. The
    result is `None` if a column is continuous, or if the listing would pass `max_points`.
    """
    # Margins are many and remove few points, so they are left out.
    pruning_groups = [
        group
        for group in domain.region.groups
        if not isinstance(group, DistanceRows) or group.upper < np.inf
    ]
    region = Region(tuple(pruning_groups))
    lists = []
    num_points = 0
    for part in domain.parts():
        X = _list_part(part.space, region, max_points)
        if X is None:
            return None
        num_points += len(X)
        if num_points > max_points:
            return None
        lists.append(X)
    if len(lists) == 1:
        return lists[0]
    return np.unique(np.vstack(lists), axis=0)  # The parts may overlap.


def _list_part(space: Space, region: Region, max_points: int) -> Floats | None:
    """As `list_points`, for the points of one space.

    The points are built a column at a time. A *prefix*, which has the levels of the first columns,
    is dropped if some constraint fails even with the most favourable entries in the later ones.
    """
    if space.continuous or space.num_levels * len(region) > _MAX_ARRAY_SIZE:
        return None
    if space.num_points > max_points and not len(region):
        return None
    tabulated = region.tabulate(space)
    constraints = tabulated.select(np.arange(min(len(tabulated), _MAX_PRUNING_CONSTRAINTS)))
    min_entries = space.column_min(constraints.table)  # d x constraints
    max_entries = space.column_max(constraints.table)
    rounding = _SUM_ROUNDING * (np.abs(min_entries) + np.abs(max_entries)).sum(axis=0)

    prefixes = np.empty((1, 0), dtype=np.int64)
    sums = np.zeros((1, len(constraints)))  # prefixes x constraints
    for i in range(space.d):
        if len(prefixes) * space.sizes[i] * (1 + len(constraints)) > _MAX_ARRAY_SIZE:
            return None
        entries = constraints.table[space.starts[i] : space.starts[i + 1]]
        extended_sums = sums[:, None] + entries  # prefixes x the column's values x constraints
        min_of_later = min_entries[i + 1 :].sum(axis=0)
        max_of_later = max_entries[i + 1 :].sum(axis=0)
        can_keep_upper = extended_sums + min_of_later <= constraints.upper + rounding
        can_keep_lower = extended_sums + max_of_later >= constraints.lower - rounding
        parents, value_indices = np.nonzero((can_keep_upper & can_keep_lower).all(axis=2))
        if len(parents) > max_points:
            return None
        prefixes = np.column_stack([prefixes[parents], space.starts[i] + value_indices])
        sums = extended_sums[parents, value_indices]
    return space.values[prefixes]
