"""Tighten and split a node's *box*, which has a range for each of the `N + V` quantities.

The narrower the box, the closer its *line* `g . v` can follow the acquisition function. A child
inherits its parent's box. It can tighten an *end* of a range by making the line that one quantity,
or minus that quantity, and bounding it like any other line. For `j >= 1`, the end `j` is the top of
quantity `j`, and the end `-j` is its bottom. Quantity 0, the mean, is never tightened in this way.

`node.py` says what each slot of the box and of the head holds.
"""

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

# The most ranges of finite priority that one node tightens. Each end costs a whole bound.
_MAX_TIGHTENED_RANGES = 4
# A range is tightened only if its merit is above this fraction of the excess.
_MIN_MERIT_FRACTION = 0.03
# A range is split only if its upper half is wider than this fraction of the value at the split.
# Where ranges trade off against each other, halving would otherwise follow the edge of what can be
# pruned down to the last digit.
_MIN_RELATIVE_WIDTH = 1e-3
# The smaller limit on that width for a split that should prune one half, as on a plateau.
_MIN_RELATIVE_WIDTH_TO_PRUNE = 1e-8


@compiled
def plan_tightening(
    box: Floats, priorities: Floats, excess: float, first_deviation: int, ends: Ints
) -> int:
    """List the ends that this node should tighten, and return their number.

    A quantity with an infinite priority has its top tightened at every node, and one with priority
    zero is never tightened. The others take turns. Those with the highest *merit*

        age * (branching score + priority * width)

    have both ends tightened, and their age starts again at zero. No bound depends on this choice.

    Args:
        box: The node's box, whose ages are advanced.
        priorities: `N + V`, of which the first is zero. If it is empty, nothing is tightened.
        excess: By how much the last bound on the line was above the cutoff.
        first_deviation: `N`. The quantities from here on are standard deviations, which chords
            bound from above only, so their bottoms are not listed.
        ends: `2 (N + V)`. The list is written to its start.
    """
    num_ends = 0
    for j in range(len(priorities)):
        box[SLOTS * j + AGE] += 1
        if priorities[j] == np.inf:
            ends[num_ends] = j
            num_ends += 1

    for _ in range(_MAX_TIGHTENED_RANGES):
        chosen = 0  # This stands for none, since the mean is never chosen.
        max_merit = _MIN_MERIT_FRACTION * excess
        for j in range(len(priorities)):
            if 0 < priorities[j] < np.inf:
                at = SLOTS * j
                width = box[at + HIGH] - box[at + LOW]
                merit = box[at + AGE] * (box[at + BRANCH_SCORE] + priorities[j] * width)
                chosen = j if merit > max_merit else chosen
                max_merit = max(max_merit, merit)
        if chosen:
            box[SLOTS * chosen + AGE] = 0.0
            ends[num_ends] = chosen
            ends[num_ends + 1] = -chosen
            num_ends += 2 if chosen < first_deviation else 1
    return num_ends


@compiled
def set_line_to_end(box: Floats, end: int) -> None:
    """Make the line `v_j` for the end `j`, or `-v_j` for the end `-j`. The old line is lost."""
    for at in range(SLOPE, len(box), SLOTS):
        box[at] = 0.0
    box[SLOTS * abs(end) + SLOPE] = 1.0 if end > 0 else -1.0


@compiled
def tighten_end(box: Floats, end: int, bound: float) -> bool:
    """`tighten_quantity`, given an upper `bound` on the line that `set_line_to_end` makes."""
    return tighten_quantity(box, abs(end), 1.0 if end > 0 else -1.0, bound)


@compiled
def tighten_quantity(box: Floats, j: int, sign: float, bound: float) -> bool:
    """Move an end of a range inwards, given that `sign * v_j <= bound`.

    The bound is first raised by the fraction `DRIFT` of its size, so that rounding cannot make the
    ends cross where a quantity has only one value.

    Returns:
        False if the range has become empty, so that the node holds no point.
    """
    at = SLOTS * j
    # The range will no longer have room for an ellipsoid at its ends. It holds without one.
    box[at + REMAINDER] = 0.0
    bound *= 1 + DRIFT if bound > 0 else 1 - DRIFT
    if sign > 0:
        box[at + HIGH] = min(box[at + HIGH], bound)
    else:
        box[at + LOW] = max(box[at + LOW], -bound)
    return box[at + LOW] <= box[at + HIGH]


@compiled
def line_at(box: Floats, quantities: Floats) -> float:
    """The value `g . v` of the box's line at the `N + V` quantities `v`."""
    total = 0.0
    for j in range(len(quantities)):
        total += box[SLOTS * j + SLOPE] * quantities[j]
    return total


@compiled
def split_box(upper_head: Floats, upper: Floats, lower_head: Floats, lower: Floats) -> bool:
    """Make two copies of a node its children, by splitting one range. Returns whether it did.

    It takes the range with the highest branching score, if that is over half of the excess. Both
    children keep the value at the split, so no point is lost, and both need a new line.

    `upper` and `lower` are the boxes of the children that get the upper and the lower half. A
    caller may pass only their last quantities. It must leave out any that has a `REMAINDER`, which
    would not hold for a part of its range.
    """
    excess = upper_head[EXCESS]
    chosen_at = -1
    max_score = excess / 2
    for at in range(0, len(upper), SLOTS):
        score = upper[at + BRANCH_SCORE]
        split = upper[at + SPLIT_AT]
        should_prune = score > excess
        fraction = _MIN_RELATIVE_WIDTH_TO_PRUNE if should_prune else _MIN_RELATIVE_WIDTH
        min_width = fraction * abs(split)
        if score > max_score and upper[at + LOW] < split and upper[at + HIGH] - split > min_width:
            chosen_at = at
            max_score = score
    if chosen_at < 0:
        return False

    split = upper[chosen_at + SPLIT_AT]
    upper[chosen_at + LOW] = split
    lower[chosen_at + HIGH] = split
    upper_head[HAS_LINE] = 0.0
    lower_head[HAS_LINE] = 0.0
    return True
