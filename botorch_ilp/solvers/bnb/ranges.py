"""The range of each `q` inside a node."""

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.compiled import compiled
from botorch_ilp.solvers.bnb.model import Model
from botorch_ilp.solvers.bnb.node import SHELL_HIGH, SHELL_LOW, TILTS, Node, Work


@compiled
def count_column(model: Model, node: Node, work: Work, column: int, sign: float) -> None:
    """Add a column's extremes to the node's sums, or take them out before changing its levels."""
    pace, rows = model.shells.pace, len(work.low)
    least, most = work.left, work.right
    for tilt in range(TILTS):
        for r in range(rows):
            least[r], most[r] = np.inf, -np.inf
        for level in range(model.starts[column], model.starts[column + 1]):
            if node.allowed[level]:
                entries, lean = model.rows.table[level], (tilt - 1) * model.shells.ruler[level]
                for r in range(rows):
                    entry = entries[r] + lean * pace[r]
                    least[r] = entry if entry < least[r] else least[r]
                    most[r] = entry if entry > most[r] else most[r]
        add_multiple(node.least[tilt * rows :], sign, least)
        add_multiple(node.most[tilt * rows :], sign, most)


@compiled
def add_multiple(total: Floats, factor: float, values: Floats) -> None:
    for i in range(len(values)):
        total[i] += factor * values[i]


@compiled
def extremes(model: Model, node: Node, entries: Floats, column: int) -> tuple[float, float]:
    least, most = np.inf, -np.inf
    for level in range(model.starts[column], model.starts[column + 1]):
        if node.allowed[level]:
            least, most = min(least, entries[level]), max(most, entries[level])
    return least, most


@compiled
def load_entries(model: Model, work: Work, row: int) -> None:
    for level in range(len(work.entries)):
        work.entries[level] = model.rows.table[level, row]


@compiled
def propagate(
    model: Model, node: Node, work: Work, entries: Floats, lower: float, upper: float
) -> tuple[float, float]:
    """Remove the levels that force a sum out of its bounds. Returns the range that is left."""
    least = most = widest = 0.0
    for column in range(len(work.point)):
        low, high = extremes(model, node, entries, column)
        least, most, widest = least + low, most + high, max(widest, high - low)
    if least > upper or most < lower or widest <= min(upper - least, most - lower):
        return max(least, lower), min(most, upper)
    for column in range(len(work.point)):
        low, high = extremes(model, node, entries, column)
        if high - low > min(upper - least, most - lower):
            count_column(model, node, work, column, -1.0)
            remaining = 0.0
            for level in range(model.starts[column], model.starts[column + 1]):
                if entries[level] - low > upper - least or high - entries[level] > most - lower:
                    node.allowed[level] = 0.0
                remaining += node.allowed[level]
            if not remaining:
                return np.inf, -np.inf
            count_column(model, node, work, column, 1.0)
    return max(least, lower), min(most, upper)


@compiled
def propagate_constraints(model: Model, node: Node, work: Work) -> bool:
    """Apply the linear constraints and the shell to the levels. False if no point is left."""
    rows, head, drift = model.rows, node.head, model.shells.drift
    for r in range(rows.first_constraint, rows.first_distance):
        load_entries(model, work, r)
        lower, upper = rows.floor[r] - rows.drift[r], rows.ceiling[r] + rows.drift[r]
        least, most = propagate(model, node, work, work.entries, lower, upper)
        if least > most:
            return False
    lower, upper = head[SHELL_LOW] - drift, head[SHELL_HIGH] + drift
    least, most = propagate(model, node, work, model.shells.ruler, lower, upper)
    head[SHELL_LOW], head[SHELL_HIGH] = least, most
    return least <= most


@compiled
def distance_ranges(model: Model, node: Node, work: Work) -> bool:
    """Bound each `q` by `q = (q -+ pace * rho) +- pace * rho`. False if some range is empty.

    On bits these are the triangle inequalities between a point, the anchor and an observation.
    """
    rows, shells, n = model.rows, model.shells, len(work.low)
    near, far = node.head[SHELL_LOW] - shells.drift, node.head[SHELL_HIGH] + shells.drift
    least, most, low, high = node.least, node.most, work.low, work.high
    for r in range(n):
        tilted = max(least[r] + shells.pace[r] * near, least[2 * n + r] - shells.pace[r] * far)
        low[r] = max(max(tilted, least[n + r]), rows.floor[r]) - rows.drift[r]
    for r in range(n):
        tilted = min(most[r] + shells.pace[r] * far, most[2 * n + r] - shells.pace[r] * near)
        high[r] = min(min(tilted, most[n + r]), rows.ceiling[r]) + rows.drift[r]
    for r in range(n):
        work.grain[r] = rows.is_whole[r] * (shells.stride[r] if near == far else 1.0)
    for r in range(n):
        origin = np.rint(least[r] + shells.pace[r] * near)
        grain = max(work.grain[r], 1.0)
        above = origin + grain * np.ceil((low[r] - origin) / grain - 1e-9)
        below = origin + grain * np.floor((high[r] - origin) / grain + 1e-9)
        low[r] = above if work.grain[r] else low[r]
        high[r] = below if work.grain[r] else high[r]
    for r in range(rows.first_constraint):
        low[r] = max(low[r], 0.0)
    empty = 0
    for r in range(n):
        empty += low[r] > high[r]
    return empty == 0
