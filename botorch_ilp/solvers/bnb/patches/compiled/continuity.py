"""Bound the deviations from below, for any stationary kernel, where only intervals are left.

A deviation is `|P phi(x)|` for a map `P` that shortens every vector. So it falls by at most
`|phi(x) - phi(centre)|`, which is at most the sum of that distance along each interval.
"""

import math
from typing import NamedTuple

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.shared.compiled.node import HIGH, LOW, SLOTS
from botorch_ilp.solvers.jit.decorators import compiled

HALVINGS = 40


class Continuity(NamedTuple):
    distances: Floats  # V x I x HALVINGS: for steps of up to 1, 1/2, 1/4...
    roundings: Floats  # V: in each variance at the centre


@compiled
def raise_bottoms(continuity: Continuity, halves: Floats, centre: Floats, box: Floats) -> bool:
    """`centre` holds its quantities. False if a range has become empty."""
    first = len(centre) - len(continuity.roundings)
    for v, rounding in enumerate(continuity.roundings):
        at, least = SLOTS * (first + v), math.sqrt(max(centre[first + v] ** 2 - rounding, 0.0))
        for i, half in enumerate(halves):
            if half:
                least -= continuity.distances[v, i, min(int(-math.log2(half)), HALVINGS - 1)]
        box[at + LOW] = max(box[at + LOW], least)
        if box[at + LOW] > box[at + HIGH]:
            return False
    return True
