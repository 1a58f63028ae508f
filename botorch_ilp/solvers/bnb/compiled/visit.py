"""Evaluate the bound's maximiser: it may be the best point yet, and it shows where to touch."""

import math

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.bnb.compiled.decorators import compiled
from botorch_ilp.solvers.bnb.compiled.node import PRIOR, SETTLED_MEAN, Choice, Chords, Node
from botorch_ilp.solvers.bnb.compiled.profiles import evaluate_profiles
from botorch_ilp.solvers.bnb.compiled.vectors import add_multiple, assign, dot
from botorch_ilp.solvers.bnb.layout import Checks, Features, Rows

# A visit moves the tangent point this share of the way to the visited one.
_PULL = 0.4


@compiled
def is_feasible(checks: Checks, point: Ints) -> bool:
    for row in range(len(checks.lower)):
        total = 0.0
        for level in point:
            total += checks.table[row, level]
        if not checks.lower[row] <= total <= checks.upper[row]:
            return False
    return True


@compiled
def visit(
    rows: Rows, features: Features, node: Node, choice: Choice, spare: Floats
) -> tuple[float, float]:
    """The mean and sigma at `choice.point`, whose `q` and features are left in `spare`."""
    q, heights = spare[0], spare[1]
    assign(q, node.base)
    mean = features.offset + node.head[SETTLED_MEAN]
    for column in choice.free:
        level = choice.point[column]
        mean += features.linear[level]
        if level != rows.reference[column]:
            add_multiple(q, 1.0, rows.steps[level])
    for r in range(len(q)):
        # A square root would magnify the rounding in a distance of zero.
        q[r] = q[r] if q[r] > min(rows.drift[r], 0.5) else 0.0
        heights[r] = 0.0
    for r in range(len(q)):
        node.tangent[r] += _PULL * (q[r] - node.tangent[r])
    evaluate_profiles(features.profiles, q, heights)
    variance = features.base_variance + dot(features.prior, heights)
    node.head[PRIOR] += _PULL * (variance - node.head[PRIOR])
    for j in range(len(node.whitened)):
        whitened = dot(heights, features.whitening[j])
        variance -= whitened**2
        node.whitened[j] += _PULL * (whitened - node.whitened[j])
    return mean + dot(features.weights, heights), math.sqrt(max(variance, 0.0))


@compiled
def chord_error(chords: Chords, spare: Floats) -> float:
    """How far the chords lie above the visited point. No choice of tangents can remove that."""
    q, heights, total = spare[0], spare[1], 0.0
    for r in range(len(q)):
        weight = chords.weights[r]
        error = weight * (chords.at_left[r] - heights[r]) + chords.slopes[r] * (
            q[r] - chords.left[r]
        )
        total += error if weight > 0 else 0.0
    return total
