"""Maximise a linear function over a node, with constraints priced in by multipliers."""

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.compiled import compiled
from botorch_ilp.solvers.bnb.model import Model
from botorch_ilp.solvers.bnb.node import SHELL_HIGH, SHELL_LOW, Node, Work
from botorch_ilp.solvers.bnb.ranges import add_multiple, load_entries


@compiled
def best_level(model: Model, work: Work, column: int) -> int:
    best = model.starts[column]
    for level in range(best + 1, model.starts[column + 1]):
        best = level if work.gains[level] > work.gains[best] else best
    return best


@compiled
def find_move(model: Model, work: Work, entries: Floats, direction: float, column: int) -> None:
    """The column's cheapest way to move a sum in `direction`, by gain lost per unit moved."""
    current, cheapest = work.point[column], np.inf
    for level in range(model.starts[column], model.starts[column + 1]):
        moved = direction * (entries[level] - entries[current])
        if moved > 0:
            price = (work.gains[current] - work.gains[level]) / moved
            if price < cheapest:
                cheapest, work.moves[column] = price, level
    work.prices[column] = cheapest


@compiled
def balance(model: Model, work: Work, entries: Floats, low: float, high: float) -> float:
    """Find the best multiplier `m` for `low <= sum <= high`, and add `m * entries` to the gains.

    This is the greedy solution of a multiple-choice knapsack's relaxation.
    """
    total, d = 0.0, len(work.point)
    for column in range(d):
        work.point[column] = best_level(model, work, column)
        total += entries[work.point[column]]
    if low <= total <= high:
        return 0.0
    direction, missing = (1.0, low - total) if total < low else (-1.0, total - high)
    for column in range(d):
        find_move(model, work, entries, direction, column)
    price = 0.0
    while missing > 0:
        column, cheapest = 0, np.inf
        for other in range(d):
            if work.prices[other] < cheapest:
                column, cheapest = other, work.prices[other]
        if cheapest == np.inf:
            break
        price, level = max(cheapest, 0.0), work.moves[column]
        missing -= direction * (entries[level] - entries[work.point[column]])
        work.point[column] = level
        find_move(model, work, entries, direction, column)
    add_multiple(work.gains, direction * price, entries)
    return direction * price


@compiled
def charge(multiplier: float, low: float, high: float) -> float:
    """The constant `c` with `multiplier * sum + c >= 0` for every sum in the range."""
    return -multiplier * (low if multiplier > 0 else high)


@compiled
def reprice(model: Model, node: Node, work: Work, row: int) -> None:
    """Renew a row's multiplier, unless it is zero and the maximiser obeys the row."""
    total = 0.0
    for level in work.point:
        total += model.rows.table[level, row]
    if node.multipliers[row] == 0 and work.low[row] <= total <= work.high[row]:
        return
    load_entries(model, work, row)
    add_multiple(work.gains, -node.multipliers[row], work.entries)
    node.multipliers[row] = balance(model, work, work.entries, work.low[row], work.high[row])


@compiled
def maximise(model: Model, node: Node, work: Work) -> float:
    """A bound on the sum of the gains over the node's feasible points. Sets `work.point`."""
    rows, ruler = model.rows, model.shells.ruler
    near, far = (
        node.head[SHELL_LOW] - model.shells.drift,
        node.head[SHELL_HIGH] + model.shells.drift,
    )
    for r in range(rows.first_constraint, rows.end):
        if node.multipliers[r]:
            load_entries(model, work, r)
            add_multiple(work.gains, node.multipliers[r], work.entries)
    multiplier = balance(model, work, ruler, near, far)
    bound = 0.0
    if rows.first_constraint < rows.end:
        for r in range(rows.first_constraint, rows.end):
            reprice(model, node, work, r)
            bound += charge(node.multipliers[r], work.low[r], work.high[r])
        add_multiple(work.gains, -multiplier, ruler)
        multiplier = balance(model, work, ruler, near, far)
    for column in range(len(work.point)):
        bound += work.gains[best_level(model, work, column)]
    return bound + charge(multiplier, near, far)
