"""Bound the maximum of a linear function over a node, by Lagrangian relaxation.

A point takes one *level* `l_i` in each free column `i`. The problem is

    maximise sum_i gains[l_i]    subject to    low <= sum_i entries[l_i] <= high

with one such constraint for the shell, and one for each row of constraints. A level that the node
does not allow has a gain of minus infinity. For any multiplier `m`, a feasible point has

    m sum_i entries[l_i] + c >= 0,    with c = -m low if m > 0, and c = -m high otherwise.

Adding that to the objective gives

    sum_i gains[l_i] <= c + sum_i (the largest of gains + m entries in column i)

and likewise for several constraints. So any multipliers give a valid bound, and the search for good
ones affects only its tightness. With one constraint this is a multiple-choice knapsack problem, and
the best multiplier comes from the greedy solution of its linear relaxation. See Kellerer, Pferschy
and Pisinger, "Knapsack Problems" (2004), chapter 11.

Indices are cast to unsigned integers, for which Numba does not check whether they wrap around.
"""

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

# A floor under a denominator that may be zero or negative.
_TINY = 1e-200


@compiled
def maximise(
    starts: Ints, rows: Rows, cell: Cell, node: Node, low: Floats, high: Floats, choice: Choice
) -> float:
    """An upper bound on the sum of the free columns' gains, over the node's feasible points.

    `low` and `high` are the ranges of the `R` rows. It improves one multiplier at a time, starting
    from those that the node has inherited. Afterwards `choice.gains` include the multipliers'
    terms, and `choice.point` maximises them.

    Inherited multipliers were chosen for another line, and may dwarf these gains. Taking them out
    again leaves rounding of their own size, which the line's allowance does not cover. So each free
    column is allowed `DRIFT` times the most that they have added to a gain. The shell's last
    multiplier is a ratio of these very gains to steps in `rho`, and has no allowance of its own.
    """
    # The range of what the free columns add to `rho`.
    near = node.head[SHELL_LOW] - cell.drift - node.head[SETTLED_RHO]
    far = node.head[SHELL_HIGH] + cell.drift - node.head[SETTLED_RHO]

    max_added = 0.0
    for r in range(rows.first_constraint, rows.end):
        if node.multipliers[r]:
            load_entries(rows.steps, r, choice.entries)
            add_multiple(choice.gains, node.multipliers[r], choice.entries)
            max_added += abs(node.multipliers[r]) * rows.widest[r]
    shell_multiplier = relax_constraint(starts, choice, cell.rho_steps, near, far)

    bound = 0.0
    for r in range(rows.first_constraint, rows.end):
        free_low = low[r] - node.base[r]
        free_high = high[r] - node.base[r]
        bound += renew_multiplier(
            starts, rows.steps, node.multipliers, choice, r, free_low, free_high
        )
        max_added += abs(node.multipliers[r]) * rows.widest[r]
    if max_added:  # The rows' multipliers may have changed, so the shell's is chosen again.
        add_multiple(choice.gains, -shell_multiplier, cell.rho_steps)
        max_added += abs(shell_multiplier) * cell.widest
        shell_multiplier = relax_constraint(starts, choice, cell.rho_steps, near, far)

    for column in choice.free:
        bound += best_level(choice.gains, starts, column)[1]
    rounding = DRIFT * max_added * len(choice.free)
    return bound + lagrangian_constant(shell_multiplier, near, far) + rounding


@compiled
def renew_multiplier(
    starts: Ints,
    steps: Floats,
    multipliers: Floats,
    choice: Choice,
    row: int,
    low: float,
    high: float,
) -> float:
    """Replace a row's multiplier, in the gains too, and return its constant `c`.

    `low` and `high` limit the sum of the row's steps in the free columns. A multiplier of zero is
    the best one already if `choice.point` keeps those limits.
    """
    total = 0.0
    for column in choice.free:
        total += steps[choice.point[column], row]
    if multipliers[row] == 0 and low <= total <= high:
        return 0.0
    load_entries(steps, row, choice.entries)
    add_multiple(choice.gains, -multipliers[row], choice.entries)
    multipliers[row] = relax_constraint(starts, choice, choice.entries, low, high)
    return lagrangian_constant(multipliers[row], low, high)


@compiled
def lagrangian_constant(multiplier: float, low: float, high: float) -> float:
    """The smallest `c` with `multiplier * sum + c >= 0` for every sum from `low` to `high`."""
    return -multiplier * (low if multiplier > 0 else high)


@compiled
def relax_constraint(
    starts: Ints, choice: Choice, entries: Floats, low: float, high: float
) -> float:
    """Return the best multiplier `m` for `low <= sum <= high`, and add `m * entries` to the gains.

    `choice.point` starts at each column's largest gain. While its sum is short of the range, it
    makes the *move* to another level that has the lowest *price*, which is the gain lost for each
    unit by which the sum comes nearer. `m` is the last price, with a minus sign if the sum had to
    fall. The point then maximises the new gains, but its last move may have crossed the whole
    range.
    """
    total = 0.0
    for column in choice.free:
        level = best_level(choice.gains, starts, column)[0]
        choice.point[column] = level
        total += entries[level]
    num_free = len(choice.free)
    if low <= total <= high or not num_free:
        return 0.0

    direction = 1.0 if total < low else -1.0
    shortfall = low - total if total < low else total - high
    for i in range(num_free):
        find_move(starts, choice, entries, direction, i)
    price = 0.0
    price_bits = choice.prices[:num_free].view(np.int64)
    while shortfall > 0:
        i = cheapest_move(price_bits)
        if choice.prices[i] == np.inf:  # No move is left.
            break
        price = choice.prices[i]
        column = choice.free[i]
        level = choice.moves[i]
        shortfall -= direction * (entries[level] - entries[choice.point[column]])
        choice.point[column] = level
        find_move(starts, choice, entries, direction, i)
    add_multiple(choice.gains, direction * price, entries)
    return direction * price


@compiled
def find_move(starts: Ints, choice: Choice, entries: Floats, direction: float, i: int) -> None:
    """Set `choice.moves[i]` and `choice.prices[i]` to the cheapest move of the `i`-th free column.

    The move must change the sum in `direction`, which is 1 or -1. If none does, the price is
    infinite.
    """
    column = np.uint64(choice.free[i])
    current = np.uint64(choice.point[column])
    min_price = np.inf
    move = np.uint64(0)
    for level in range(np.uint64(starts[column]), np.uint64(starts[column + np.uint64(1)])):
        progress = direction * (entries[level] - entries[current])
        price = (choice.gains[current] - choice.gains[level]) / max(progress, _TINY)
        price = price if progress > 0 else np.inf
        move = np.uint64(level) if price < min_price else move
        min_price = min(min_price, price)
    # Rounding may leave a price just below zero, which `cheapest_move` cannot take.
    choice.prices[i] = abs(min_price)
    choice.moves[i] = move


@compiled
def cheapest_move(price_bits: Ints) -> int:
    """The index of the lowest price, or of the last among equals.

    The prices are viewed as integers. Floats that are not negative sort as their bits do, and the
    minimum of integers vectorises.
    """
    min_bits = price_bits[0]
    for i in range(len(price_bits)):
        min_bits = min(min_bits, price_bits[i])
    cheapest = 0
    for i in range(len(price_bits)):
        cheapest = max(cheapest, i if price_bits[i] == min_bits else 0)
    return cheapest


@compiled
def best_level(gains: Floats, starts: Ints, column: int) -> tuple[np.uint64, float]:
    """The column's first level with the largest gain, and that gain."""
    best = np.uint64(0)
    max_gain = -np.inf
    for level in range(np.uint64(starts[column]), np.uint64(starts[column + 1])):
        best = np.uint64(level) if gains[level] > max_gain else best
        max_gain = max(max_gain, gains[level])
    return best, max_gain
