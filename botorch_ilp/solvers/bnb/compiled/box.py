"""A node's box: a range for each quantity, which children inherit, renew and split."""

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.bnb.compiled.model import DRIFT
from botorch_ilp.solvers.bnb.compiled.node import AGE, BLAME, CUT, HIGH, IS_AIMED, LOW, SLOPE, SLOTS
from botorch_ilp.solvers.jit.decorators import compiled

# Renewing a range costs as much as bounding the node, so few are renewed at each.
_MOST_RENEWED = 4
_WORTH_RENEWING = 0.03
# Where ranges trade off against each other, halving would follow the edge of what can be pruned
# down to the last digit. So a range that is narrow for its size is cut only if that should prune
# one half, as on a plateau, and the narrowest are not cut at all.
_NARROW, _NARROWEST = 1e-3, 1e-8


@compiled
def plan_renewals(
    box: Floats, stakes: Floats, excess: float, first_deviation: int, ends: Ints
) -> int:
    """List the ends to renew, and return their number. A deviation's bottom cannot be bounded.

    A quantity whose stake is infinite has its top renewed at every node, and one whose stake is
    zero never. The others take turns, by what their ranges cost and by their age.
    """
    count = 0
    for j in range(len(stakes)):
        box[SLOTS * j + AGE] += 1
        if stakes[j] == np.inf:
            ends[count] = j
            count += 1
    for _ in range(_MOST_RENEWED):
        chosen, most = 0, _WORTH_RENEWING * excess
        for j in range(len(stakes)):
            at = SLOTS * j
            if 0 < stakes[j] < np.inf:
                cost = box[at + AGE] * (
                    box[at + BLAME] + stakes[j] * (box[at + HIGH] - box[at + LOW])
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
def renew_end(box: Floats, end: int, bound: float) -> bool:
    """False if the range has become empty."""
    at = SLOTS * abs(end)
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
def split_box(
    upper_head: Floats, upper: Floats, lower_head: Floats, lower: Floats, excess: float
) -> bool:
    """Cut the range that is most to blame for the excess, if it is to blame for half of it."""
    chosen, most = -1, excess / 2
    for at in range(0, len(upper), SLOTS):
        low, cut, high = upper[at + LOW], upper[at + CUT], upper[at + HIGH]
        least = (_NARROWEST if upper[at + BLAME] > excess else _NARROW) * abs(cut)
        if upper[at + BLAME] > most and low < cut and high - cut > least:
            chosen, most = at, upper[at + BLAME]
    if chosen < 0:
        return False
    upper[chosen + LOW] = lower[chosen + HIGH] = upper[chosen + CUT]
    upper_head[IS_AIMED] = lower_head[IS_AIMED] = 0.0
    return True
