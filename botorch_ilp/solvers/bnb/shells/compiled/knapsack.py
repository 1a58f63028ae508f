"""Maximise a linear function over a node, with constraints priced in by multipliers."""

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.bnb.shared.compiled.model import Cell, Rows
from botorch_ilp.solvers.bnb.shared.compiled.node import (
    SETTLED_RHO,
    SHELL_HIGH,
    SHELL_LOW,
    Choice,
    Node,
)
from botorch_ilp.solvers.bnb.shared.compiled.rounding import DRIFT
from botorch_ilp.solvers.bnb.shells.compiled.propagation import load_entries
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import add_multiple


@compiled
def best_level(gains: Floats, starts: Ints, column: int) -> tuple[np.uint64, float]:
    best, most = np.uint64(0), -np.inf
    for level in range(np.uint64(starts[column]), np.uint64(starts[column + 1])):
        best, most = (np.uint64(level) if gains[level] > most else best), max(most, gains[level])
    return best, most


@compiled
def find_move(starts: Ints, choice: Choice, entries: Floats, direction: float, i: int) -> None:
    """A free column's cheapest way to move a sum in `direction`, by gain lost per unit moved."""
    column = np.uint64(choice.free[i])
    current, cheapest, move = np.uint64(choice.point[column]), np.inf, np.uint64(0)
    for level in range(np.uint64(starts[column]), np.uint64(starts[column + np.uint64(1)])):
        moved = direction * (entries[level] - entries[current])
        price = (choice.gains[current] - choice.gains[level]) / max(moved, 1e-200)
        price = price if moved > 0 else np.inf
        cheapest, move = min(cheapest, price), (np.uint64(level) if price < cheapest else move)
    choice.prices[i], choice.moves[i] = abs(cheapest), move


@compiled
def cheapest_move(prices: Ints) -> int:
    """Floats that are not negative sort as their bits do, and integer minima vectorise."""
    least = prices[0]
    for i in range(len(prices)):
        least = min(least, prices[i])
    found = 0
    for i in range(len(prices)):
        found = max(found, i if prices[i] == least else 0)
    return found


@compiled
def balance(starts: Ints, choice: Choice, entries: Floats, low: float, high: float) -> float:
    """Find the best multiplier `m` for `low <= sum <= high`, and add `m * entries` to the gains.

    This is the greedy solution of a multiple-choice knapsack's relaxation.
    """
    total, count = 0.0, len(choice.free)
    for column in choice.free:
        level = best_level(choice.gains, starts, column)[0]
        choice.point[column] = level
        total += entries[level]
    if low <= total <= high or not count:
        return 0.0
    direction, missing = (1.0, low - total) if total < low else (-1.0, total - high)
    for i in range(count):
        find_move(starts, choice, entries, direction, i)
    price, price_bits = 0.0, choice.prices[:count].view(np.int64)
    while missing > 0:
        i = cheapest_move(price_bits)
        if choice.prices[i] == np.inf:
            break
        price, column, level = choice.prices[i], choice.free[i], choice.moves[i]
        missing -= direction * (entries[level] - entries[choice.point[column]])
        choice.point[column] = level
        find_move(starts, choice, entries, direction, i)
    add_multiple(choice.gains, direction * price, entries)
    return direction * price


@compiled
def charge(multiplier: float, low: float, high: float) -> float:
    """The constant `c` with `multiplier * sum + c >= 0` for every sum in the range."""
    return -multiplier * (low if multiplier > 0 else high)


@compiled
def reprice(
    starts: Ints,
    steps: Floats,
    multipliers: Floats,
    choice: Choice,
    r: int,
    low: float,
    high: float,
) -> float:
    """Renew a row's multiplier, unless it is zero and the maximiser obeys the row."""
    total = 0.0
    for column in choice.free:
        total += steps[choice.point[column], r]
    if multipliers[r] == 0 and low <= total <= high:
        return 0.0
    load_entries(steps, r, choice.entries)
    add_multiple(choice.gains, -multipliers[r], choice.entries)
    multipliers[r] = balance(starts, choice, choice.entries, low, high)
    return charge(multipliers[r], low, high)


@compiled
def maximise(
    starts: Ints, rows: Rows, cell: Cell, node: Node, low: Floats, high: Floats, choice: Choice
) -> float:
    """A bound on the sum of the gains over the node's feasible points. Sets `choice.point`.

    The multipliers are inherited from another line, and may dwarf these gains. Taking them out
    again leaves rounding of their own size, which the line's allowances do not cover.
    """
    near = node.head[SHELL_LOW] - cell.drift - node.head[SETTLED_RHO]
    far = node.head[SHELL_HIGH] + cell.drift - node.head[SETTLED_RHO]
    priced = 0.0  # The most that the rows' multipliers have added to one gain.
    for r in range(rows.first_constraint, rows.end):
        if node.multipliers[r]:
            load_entries(rows.steps, r, choice.entries)
            add_multiple(choice.gains, node.multipliers[r], choice.entries)
            priced += abs(node.multipliers[r]) * rows.widest[r]
    multiplier = balance(starts, choice, cell.rho_steps, near, far)
    bound = 0.0
    for r in range(rows.first_constraint, rows.end):
        least, most = low[r] - node.base[r], high[r] - node.base[r]
        bound += reprice(starts, rows.steps, node.multipliers, choice, r, least, most)
        priced += abs(node.multipliers[r]) * rows.widest[r]
    if priced:
        add_multiple(choice.gains, -multiplier, cell.rho_steps)
        priced += abs(multiplier) * cell.widest
        multiplier = balance(starts, choice, cell.rho_steps, near, far)
    for column in choice.free:
        bound += best_level(choice.gains, starts, column)[1]
    return bound + charge(multiplier, near, far) + DRIFT * priced * len(choice.free)
