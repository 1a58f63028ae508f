"""Enclose a patch's loadings: their polynomials in a box, and their rests in an ellipsoid."""

import math

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.patches.compiled.expansion import Expanded, Smooth, matrix
from botorch_ilp.solvers.bnb.patches.compiled.patch import Patch
from botorch_ilp.solvers.bnb.patches.compiled.remainders import Remainders
from botorch_ilp.solvers.bnb.patches.compiled.second_order import pair_row
from botorch_ilp.solvers.bnb.shared.compiled.node import HIGH, LOW, MOST_CHANGES, REMAINDER, SLOTS
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import fill, keep_largest


@compiled
def most_by_changes(
    patch: Patch, expanded: Expanded, gains: Floats, sign: float, largest: Floats
) -> float:
    """The most that a point's levels add up to, if direction `a` adds `sign * gains[a]`."""
    largest, column, best, total = largest[: int(patch.head[MOST_CHANGES])], -1, 0.0, 0.0
    fill(largest, 0.0)
    for a in range(len(patch.low), expanded.size[0]):
        if expanded.owners[a] != column:
            keep_largest(largest, best)
            column, best = expanded.owners[a], 0.0
        best = max(best, patch.allowed[expanded.levels[a]] * sign * gains[a])
    keep_largest(largest, best)
    for gain in largest:
        total += gain
    return total


@compiled
def enclose_loadings(
    smooth: Smooth,
    patch: Patch,
    expanded: Expanded,
    remainders: Remainders,
    pairs: Floats,
    largest: Floats,
) -> None:
    """One rest serves them all, and a rest of length 1 moves them within their `axes`.

    `pairs` are the images of the second order, or have no rows if that is not to be used.
    A damped expansion is that of the loadings over a factor, which lies between `damping` and 1.
    """
    n, halves, box = expanded.size[0], remainders.halves, patch.box
    images = matrix(expanded.images, 1 + n, len(smooth.loadings))
    lengths = remainders.after_second if len(pairs) else remainders.of_deviation
    rest = most_by_changes(patch, expanded, lengths, 1.0, largest)
    for i, half in enumerate(halves):
        rest += lengths[i] * half**2
    damping = math.exp(-remainders.radii[0]) if smooth.is_damped else 1.0
    remainders.rounding[0] = smooth.roundings[smooth.num_linear]
    for q in range(1, smooth.num_linear):
        radius = remainders.size[0] ** 2 * smooth.roundings[q]
        for i, half in enumerate(halves):
            radius += abs(images[1 + i, q]) * half
            for j in range(i + 1 if len(pairs) else 0):
                radius += abs(pairs[pair_row(i, j), q]) * half * halves[j]
        low = images[0, q] - radius - most_by_changes(patch, expanded, images[1:, q], -1.0, largest)
        high = images[0, q] + radius + most_by_changes(patch, expanded, images[1:, q], 1.0, largest)
        remainders.rounding[0] += 2 * max(-low, high) * smooth.roundings[q]  # That of its square.
        at = SLOTS * q
        box[at + REMAINDER] = remainders.axes[q - 1] * rest
        box[at + LOW] = min(low, damping * low) - box[at + REMAINDER]
        box[at + HIGH] = max(high, damping * high) + box[at + REMAINDER]
