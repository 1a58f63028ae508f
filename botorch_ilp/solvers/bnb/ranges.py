"""The range of each `q` inside a node."""

import numpy as np

from botorch_ilp.solvers.bnb.compiled import compiled
from botorch_ilp.solvers.bnb.model import Cell, Rows
from botorch_ilp.solvers.bnb.node import SHELL_HIGH, SHELL_LOW, Chords, Node


@compiled
def distance_ranges(rows: Rows, cell: Cell, node: Node, chords: Chords) -> bool:
    """Bound each `q` by `q = (q -+ pace * rho) +- pace * rho`. False if some range is empty.

    On bits these are the triangle inequalities between a point, the anchor and an observation.
    """
    low, high, pace, n = chords.low, chords.high, cell.pace, len(cell.pace)
    near, far = node.head[SHELL_LOW] - cell.drift, node.head[SHELL_HIGH] + cell.drift
    minus, plain, plus = node.least, node.least[n:], node.least[2 * n :]
    for r in range(n):
        tilted = max(minus[r] + pace[r] * near, plus[r] - pace[r] * far)
        floor = max(rows.floor[r], near + cell.lead[r])
        low[r] = max(max(tilted, plain[r]), floor) - rows.drift[r]
    minus, plain, plus = node.most, node.most[n:], node.most[2 * n :]
    for r in range(n):
        tilted = min(minus[r] + pace[r] * far, plus[r] - pace[r] * near)
        high[r] = min(min(tilted, plain[r]), rows.ceiling[r]) + rows.drift[r]
    for r in range(n):
        chords.grain[r] = rows.is_whole[r] * (cell.stride[r] if near == far else 1.0)
    for r in range(n):
        grain, origin = chords.grain[r], np.rint(node.least[r] + pace[r] * near)
        per_grain = 0.5 if grain == 2 else 1.0
        above = origin + grain * np.ceil((low[r] - origin) * per_grain - 1e-9)
        below = origin + grain * np.floor((high[r] - origin) * per_grain + 1e-9)
        low[r], high[r] = (above if grain else low[r]), (below if grain else high[r])
    for r in range(rows.first_constraint):
        low[r] = max(low[r], 0.0)
    empty = 0
    for r in range(n):
        empty += low[r] > high[r]
    return empty == 0
