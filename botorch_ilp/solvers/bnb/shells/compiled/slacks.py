"""Price in the bottom of a slack's range, so that a node pays for being feasible.

A *slack* is the mean of an outcome constraint. Slack `i` is quantity `i + 1`.
"""

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.bnb.shared.compiled.node import LOW, SLOTS, Choice
from botorch_ilp.solvers.bnb.shells.compiled.knapsack import balance, best_level
from botorch_ilp.solvers.jit.decorators import compiled


@compiled
def best_total(starts: Ints, choice: Choice) -> float:
    total = 0.0
    for column in choice.free:
        total += best_level(choice.gains, starts, column)[1]
    return total


@compiled
def keep_gains(starts: Ints, choice: Choice, bound: float, kept: Floats) -> None:
    """Save the linear function above a slack, whose maximum was `bound`, with its constant last."""
    for level in range(len(choice.gains)):
        kept[level] = 0.0
    for column in choice.free:
        for level in range(starts[column], starts[column + 1]):
            kept[level] = choice.gains[level] if choice.gains[level] > -np.inf else 0.0
    kept[-1] = bound - best_total(starts, choice)


@compiled
def enforce_slacks(starts: Ints, box: Floats, slacks: Floats, choice: Choice) -> float:
    """The change in the bound when each slack's saved function must reach the slack's bottom."""
    change = 0.0
    for i in range(len(slacks)):
        needed = box[SLOTS * (i + 1) + LOW] - slacks[i, -1]
        change -= best_total(starts, choice)
        change -= needed * balance(starts, choice, slacks[i][:-1], needed, np.inf)
        change += best_total(starts, choice)
    return change
