"""Remove levels from a node, and keep its sums over the columns up to date."""

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.bnb.shared.compiled.model import Cell
from botorch_ilp.solvers.bnb.shared.compiled.node import (
    AGGREGATES,
    SETTLED_MEAN,
    SETTLED_RHO,
    Choice,
    Node,
)
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import add_multiple


@compiled
def settle_columns(
    starts: Ints, steps: Floats, linear: Floats, rho_steps: Floats, node: Node, choice: Choice
) -> int:
    """Absorb the columns that have one level left. Lists the others, and returns their number."""
    count = 0
    for column in range(len(node.settled)):
        if node.settled[column] < 0:
            remaining = last = 0.0
            for level in range(starts[column], starts[column + 1]):
                remaining += node.allowed[level]
                last += node.allowed[level] * level
            if remaining > 1:
                choice.free[count] = column
                count += 1
                continue
            node.settled[column] = last
            node.head[SETTLED_RHO] += rho_steps[int(last)]
            node.head[SETTLED_MEAN] += linear[int(last)]
            add_multiple(node.base, 1.0, steps[int(last)])
        choice.point[column] = node.settled[column]
    return count


@compiled
def extremes(entries: Floats, allowed: Floats, starts: Ints, column: int) -> tuple[float, float]:
    least, most = np.inf, -np.inf
    for level in range(np.uint64(starts[column]), np.uint64(starts[column + 1])):
        least = min(least, entries[level] if allowed[level] else np.inf)
        most = max(most, entries[level] if allowed[level] else -np.inf)
    return least, most


@compiled
def narrow(
    steps: Floats, cell: Cell, node: Node, spare: Floats, keep: Floats, first: int, last: int
) -> None:
    """Remove those of one column's levels, `first` to `last`, that are not in `keep`."""
    before = after = kept = removed = 0
    for level in range(first, last):
        if node.allowed[level]:
            before, after = before + 1, after + int(keep[level])
            kept, removed = (level, removed) if keep[level] else (kept, level)
    if before == 2 and after == 1:
        node.allowed[removed] = 0.0
        drop_one_of_two(steps, cell, node, kept, removed)
    elif after < before:
        renew_extremes(steps, cell, node, spare, keep, first, last)
        for level in range(first, last):
            node.allowed[level] *= keep[level]


@compiled
def drop_one_of_two(steps: Floats, cell: Cell, node: Node, kept: int, removed: int) -> None:
    rows, ours, theirs = len(cell.rho_slope), steps[kept], steps[removed]
    for aggregate in range(AGGREGATES):
        least, most = node.least[aggregate * rows :], node.most[aggregate * rows :]
        lean = (aggregate - 1) * (cell.rho_steps[kept] - cell.rho_steps[removed])
        for r in range(rows):
            rise = ours[r] - theirs[r] + lean * cell.rho_slope[r]
            least[r] += max(rise, 0.0)
            most[r] += min(rise, 0.0)


@compiled
def renew_extremes(
    steps: Floats, cell: Cell, node: Node, spare: Floats, keep: Floats, first: int, last: int
) -> None:
    """Add the extremes of the kept levels. With the others, they become those to take away."""
    rows, least, most = len(cell.rho_slope), spare[0], spare[1]
    for aggregate in range(AGGREGATES):
        for r in range(rows):
            least[r], most[r] = np.inf, -np.inf
        for is_kept, sign in ((1.0, 1.0), (0.0, -1.0)):
            for level in range(first, last):
                if node.allowed[level] and keep[level] == is_kept:
                    entries, lean = steps[level], (aggregate - 1) * cell.rho_steps[level]
                    for r in range(rows):
                        entry = entries[r] + lean * cell.rho_slope[r]
                        least[r], most[r] = min(least[r], entry), max(most[r], entry)
            add_multiple(node.least[aggregate * rows :], sign, least)
            add_multiple(node.most[aggregate * rows :], sign, most)
