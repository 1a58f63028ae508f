"""Bound the standard deviations from below, in a patch that has only intervals left.

Write the kernel as `<phi(x), phi(x')>`. A deviation is `|P phi(x)|`, for a map `P` that shortens
every vector. So

    sigma(x) >= sigma(centre) - |phi(x) - phi(centre)|

By the triangle inequality, that distance is at most the sum of those along each interval alone. For
a stationary kernel, each of them depends only on the length of the step, so it can be tabulated.
"""

import math
from typing import NamedTuple

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.shared.compiled.node import HIGH, LOW, SLOTS
from botorch_ilp.solvers.jit.decorators import compiled

# The table has the steps 1, 1/2, 1/4 and so on, up to this many.
NUM_STEP_SIZES = 40


class Continuity(NamedTuple):
    """For `V` deviations and `I` intervals."""

    # Entry `j` bounds how far `phi` moves, in the deviation's units, in any step of up to `2^-j`.
    distances: Floats  # V x I x NUM_STEP_SIZES
    roundings: Floats  # V: the rounding error in each variance at the centre


@compiled
def raise_lower_bounds(
    continuity: Continuity, half_widths: Floats, at_centre: Floats, box: Floats
) -> bool:
    """Raise the lower ends of the deviations' ranges in the box. False if a range becomes empty.

    No point is farther from the centre than the `I` `half_widths`. `at_centre` has the centre's
    quantities, of which the deviations are the last.
    """
    first_deviation = len(at_centre) - len(continuity.roundings)
    for v, rounding in enumerate(continuity.roundings):
        quantity = first_deviation + v
        min_sigma = math.sqrt(max(at_centre[quantity] ** 2 - rounding, 0.0))
        for i, half_width in enumerate(half_widths):
            if half_width:
                num_halvings = min(int(-math.log2(half_width)), NUM_STEP_SIZES - 1)
                min_sigma -= continuity.distances[v, i, num_halvings]
        at = SLOTS * quantity
        box[at + LOW] = max(box[at + LOW], min_sigma)
        if box[at + LOW] > box[at + HIGH]:
            return False
    return True
