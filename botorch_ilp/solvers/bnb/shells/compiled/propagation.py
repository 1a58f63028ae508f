"""Remove the levels that the shell or a linear constraint rules out."""

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.bnb.shared.compiled.levels import extremes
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
def load_entries(steps: Floats, row: int, entries: Floats) -> None:
    for level in range(len(entries)):
        entries[level] = steps[level, row]


@compiled
def rule_out(
    starts: Ints, free: Ints, keep: Floats, entries: Floats, lower: float, upper: float
) -> tuple[float, float]:
    """Clear the levels that force a sum out of its bounds. Returns the range that is left."""
    least = most = widest = 0.0
    for column in free:
        low, high = extremes(entries, keep, starts, column)
        least, most, widest = least + low, most + high, max(widest, high - low)
    if 0 <= min(upper - least, most - lower) < widest:
        for column in free:
            low, high = extremes(entries, keep, starts, column)
            remaining = 0.0
            for level in range(starts[column], starts[column + 1]):
                if entries[level] - low > upper - least or high - entries[level] > most - lower:
                    keep[level] = 0.0
                remaining += keep[level]
            if not remaining:
                return np.inf, -np.inf
    return max(least, lower), min(most, upper)


@compiled
def propagate(
    starts: Ints, rows: Rows, cell: Cell, node: Node, choice: Choice, keep: Floats
) -> bool:
    """Clear levels in `keep`, and tighten the shell. False if no point is left."""
    for r in range(rows.first_constraint, rows.first_distance):
        plain = len(rows.lower) + r
        slack = min(rows.upper[r] - node.least[plain], node.most[plain] - rows.lower[r])
        if slack >= rows.widest[r]:  # No one level can break the row.
            continue
        load_entries(rows.steps, r, choice.entries)
        lower = rows.lower[r] - rows.drift[r] - node.base[r]
        upper = rows.upper[r] + rows.drift[r] - node.base[r]
        least, most = rule_out(starts, choice.free, keep, choice.entries, lower, upper)
        if least > most:
            return False
    head, settled = node.head, node.head[SETTLED_RHO]
    lower, upper = head[SHELL_LOW] - cell.drift - settled, head[SHELL_HIGH] + cell.drift - settled
    least, most = rule_out(starts, choice.free, keep, cell.rho_steps, lower, upper)
    head[SHELL_LOW], head[SHELL_HIGH] = settled + least, settled + most
    return least <= most
