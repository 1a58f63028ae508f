"""Fill a large batch at once, when there is no time left to pick its points in turn."""

import math

import numpy as np

from botorch_ilp.picking.from_grid import GridPicker
from botorch_ilp.picking.pick import Pick
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.local.moves import Moves

_DRAWS_PER_PICK = 2
_MESSAGE = (
    "The candidates are feasible but not proved optimal: `time_limit` ran out after {} picks. The "
    "others are the best of some random points, valued without the batch. Raise `time_limit`."
)


def pick_in_a_hurry(picker: GridPicker, picks: Floats, count: int) -> list[Pick]:
    """Up to `count` more points that keep every restriction, among themselves too."""
    grid, limits = picker.grid, picker.grid.search_space.restrictions
    domain, rng = grid.domain(limits.region(picks)), np.random.default_rng(len(picks))
    space, moves = grid.space, Moves(grid.space, domain.constraints)
    centres = space.nearest(picks)[rng.integers(len(picks), size=_DRAWS_PER_PICK * count)]
    draws = np.unique([moves.kicked(centre, rng) for centre in centres], axis=0)
    points = draws[is_allowed := domain.constraints.allow(draws)]
    repaired = [
        moves.repair(draw, rng) for draw in draws[~is_allowed][: max(count - len(points), 0)]
    ]
    points = np.vstack([points, *(point for point in repaired if point is not None)])
    if not len(points):
        return []
    values = picker.function.inspection.native.quiet_values(space.values[points])
    chosen: list[int] = []
    distance = max(limits.margin, int(limits.unique))
    for i in np.argsort(-values, kind="stable").tolist():
        is_apart = ((points[chosen] != points[i]).sum(axis=1) >= distance).all()
        if len(chosen) < count and is_apart and domain.is_accepted(points[i]):
            chosen.append(i)
    message = _MESSAGE.format(len(picks))
    return [
        Pick(space.values[points[i]], values[i], math.inf, message, "local_search", 0)
        for i in chosen
    ]
