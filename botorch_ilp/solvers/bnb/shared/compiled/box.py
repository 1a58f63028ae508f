"""A node's box: a range for each quantity, which children inherit, tighten and split."""

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.bnb.shared.compiled.node import (
    AGE,
    BRANCH_SCORE,
    EXCESS,
    HAS_LINE,
    HIGH,
    LOW,
    REMAINDER,
    SLOPE,
    SLOTS,
    SPLIT_AT,
)
from botorch_ilp.solvers.bnb.shared.compiled.rounding import DRIFT
from botorch_ilp.solvers.jit.decorators import compiled

# Tightening a range costs as much as bounding the node, so few are tightened at each.
_MOST_TIGHTENED = 4
_WORTH_TIGHTENING = 0.03
# Where ranges trade off against each other, halving would follow the edge of what can be pruned
# down to the last digit. So a range that is narrow for its size is cut only if that should prune
# one half, as on a plateau, and the narrowest are not cut at all.
_NARROW, _NARROWEST = 1e-3, 1e-8


@compiled
def plan_tightening(
    box: Floats, priorities: Floats, excess: float, first_deviation: int, ends: Ints
) -> int:
    """List the ends to tighten, and return their number. A deviation's bottom cannot be bounded.

    A quantity whose priority is infinite has its top tightened at every node, and one whose
    priority is zero never. The others take turns, by what their ranges cost and by their age.
    """
    count = 0
    for j in range(len(priorities)):
        box[SLOTS * j + AGE] += 1
        if priorities[j] == np.inf:
            ends[count] = j
            count += 1
    for _ in range(_MOST_TIGHTENED):
        chosen, most = 0, _WORTH_TIGHTENING * excess
        for j in range(len(priorities)):
            at = SLOTS * j
            if 0 < priorities[j] < np.inf:
                cost = box[at + AGE] * (
                    box[at + BRANCH_SCORE] + priorities[j] * (box[at + HIGH] - box[at + LOW])
                )
                chosen, most = (j if cost > most else chosen), max(most, cost)
        if chosen:
            box[SLOTS * chosen + AGE] = 0.0
            ends[count], ends[count + 1] = chosen, -chosen
            count += 2 if chosen < first_deviation else 1
    return count


@compiled
def point_at_end(box: Floats, end: int) -> None:
    """Make the line one quantity, or minus that quantity."""
    for at in range(SLOPE, len(box), SLOTS):
        box[at] = 0.0
    box[SLOTS * abs(end) + SLOPE] = 1.0 if end > 0 else -1.0


@compiled
def tighten_end(box: Floats, end: int, bound: float) -> bool:
    """False if the range has become empty."""
    at = SLOTS * abs(end)
    box[at + REMAINDER] = 0.0
    # The ends of a range that is one number must not cross.
    bound *= 1 + DRIFT if bound > 0 else 1 - DRIFT
    if end > 0:
        box[at + HIGH] = min(box[at + HIGH], bound)
    else:
        box[at + LOW] = max(box[at + LOW], -bound)
    return box[at + LOW] <= box[at + HIGH]


@compiled
def line_at(box: Floats, quantities: Floats) -> float:
    total = 0.0
    for j in range(len(quantities)):
        total += box[SLOTS * j + SLOPE] * quantities[j]
    return total


@compiled
def split_box(upper_head: Floats, upper: Floats, lower_head: Floats, lower: Floats) -> bool:
    """Split the range with the highest branching score, if that is over half of the excess."""
    excess = upper_head[EXCESS]
    chosen, most = -1, excess / 2
    for at in range(0, len(upper), SLOTS):
        low, cut, high = upper[at + LOW], upper[at + SPLIT_AT], upper[at + HIGH]
        least = (_NARROWEST if upper[at + BRANCH_SCORE] > excess else _NARROW) * abs(cut)
        if upper[at + BRANCH_SCORE] > most and low < cut and high - cut > least:
            chosen, most = at, upper[at + BRANCH_SCORE]
    if chosen < 0:
        return False
    upper[chosen + LOW] = lower[chosen + HIGH] = upper[chosen + SPLIT_AT]
    upper_head[HAS_LINE] = lower_head[HAS_LINE] = 0.0
    return True
