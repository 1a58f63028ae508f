"""The range of each `q` inside a node."""

import numpy as np

from botorch_ilp.solvers.bnb.shared.compiled.model import Cell, Rows
from botorch_ilp.solvers.bnb.shared.compiled.node import SHELL_HIGH, SHELL_LOW, Chords, Node
from botorch_ilp.solvers.jit.decorators import compiled


@compiled
def distance_ranges(rows: Rows, cell: Cell, node: Node, chords: Chords) -> bool:
    """Bound each `q` by `q = (q -+ rho_slope * rho) +- rho_slope * rho`.

    On bits these are the triangle inequalities between a point, the origin and an observation.
    Returns false if some range is empty.
    """
    low, high, rho_slope, n = chords.low, chords.high, cell.rho_slope, len(cell.rho_slope)
    near, far = node.head[SHELL_LOW] - cell.drift, node.head[SHELL_HIGH] + cell.drift
    minus, plain, plus = node.least, node.least[n:], node.least[2 * n :]
    for r in range(n):
        aggregated = max(minus[r] + rho_slope[r] * near, plus[r] - rho_slope[r] * far)
        lower = max(rows.lower[r], near + cell.clearance[r])
        low[r] = max(max(aggregated, plain[r]), lower) - rows.drift[r]
    minus, plain, plus = node.most, node.most[n:], node.most[2 * n :]
    for r in range(n):
        aggregated = min(minus[r] + rho_slope[r] * far, plus[r] - rho_slope[r] * near)
        high[r] = min(min(aggregated, plain[r]), rows.upper[r]) + rows.drift[r]
    for r in range(n):
        chords.spacing[r] = rows.is_whole[r] * (cell.stride[r] if near == far else 1.0)
    for r in range(n):
        spacing, origin = chords.spacing[r], np.rint(node.least[r] + rho_slope[r] * near)
        per_spacing = 0.5 if spacing == 2 else 1.0
        above = origin + spacing * np.ceil((low[r] - origin) * per_spacing - 1e-9)
        below = origin + spacing * np.floor((high[r] - origin) * per_spacing + 1e-9)
        low[r], high[r] = (above if spacing else low[r]), (below if spacing else high[r])
    for r in range(rows.first_constraint):
        low[r] = max(low[r], 0.0)
    empty = 0
    for r in range(n):
        empty += low[r] > high[r]
    return empty == 0
