"""Lower a node's bound by using that its points must keep the outcome constraints' ranges.

A *slack* is the mean of an outcome constraint, and slack `j` is quantity `j + 1` of the node's box.
The box only holds points whose slack is at least the bottom of its range. Bounding the slack's top
gives a linear function above it, with a *gain* for the level `l_i` that each free column takes:

    bottom <= slack <= constant + sum_i slack_gains[l_i]

That is a linear constraint on the node's points, which a Lagrange multiplier brings into the bound
as in `knapsack.py`. The constant includes the slack's allowances for rounding, so they grow with
the multiplier. Nothing more is added here.

A saved function holds only in the node that it was saved for. So a cutoff rule must give each slack
an infinite priority, which has its top bounded at every node.
"""

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.bnb.shared.compiled.node import LOW, SLOTS, Choice
from botorch_ilp.solvers.bnb.shells.compiled.knapsack import best_level, relax_constraint
from botorch_ilp.solvers.jit.decorators import compiled


@compiled
def save_slack_bound(starts: Ints, choice: Choice, bound: float, saved: Floats) -> None:
    """Save the linear function in `choice`, whose maximum has just given a slack's `bound`.

    `saved` takes its `L` gains and then its constant. Levels that are not allowed, or not in a free
    column, get zero, so that any multiple of it is finite.
    """
    for level in range(len(choice.gains)):
        saved[level] = 0.0
    for column in choice.free:
        for level in range(starts[column], starts[column + 1]):
            saved[level] = choice.gains[level] if choice.gains[level] > -np.inf else 0.0
    saved[-1] = bound - max_total_gain(starts, choice)


@compiled
def enforce_slacks(starts: Ints, box: Floats, saved: Floats, choice: Choice) -> float:
    """Bring each slack's constraint into `choice.gains`, and return the change in their bound.

    `saved` has a row from `save_slack_bound` for each slack. With `needed = bottom - constant` and
    any `m >= 0`, every point of the node has

        sum_i gains[l_i] <= sum_i (gains + m slack_gains)[l_i] - m needed

    so the maximum of the right side takes the place of that of the left.
    """
    change = 0.0
    for j in range(len(saved)):
        needed = box[SLOTS * (j + 1) + LOW] - saved[j, -1]
        change -= max_total_gain(starts, choice)
        multiplier = relax_constraint(starts, choice, saved[j][:-1], needed, np.inf)
        change -= needed * multiplier
        change += max_total_gain(starts, choice)
    return change


@compiled
def max_total_gain(starts: Ints, choice: Choice) -> float:
    """The sum of the free columns' largest gains."""
    total = 0.0
    for column in choice.free:
        total += best_level(choice.gains, starts, column)[1]
    return total
