"""Evaluate the bound's maximiser: it may be the best point yet, and the tangents move to it."""

import math

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.bnb.shared.compiled.model import Checks, Features, Rows
from botorch_ilp.solvers.bnb.shared.compiled.node import SETTLED_MEAN, Choice, Chords, Node, Visit
from botorch_ilp.solvers.bnb.shared.compiled.products import sum_features
from botorch_ilp.solvers.bnb.shared.compiled.profiles import evaluate_profiles
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import add_multiple, assign

# A sum that is less than this many times its drift has lost digits that matter.
_CANCELLED = 1e8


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
def sum_point(rows: Rows, linear: Floats, node: Node, choice: Choice, q: Floats) -> float:
    """Set `q` for `choice.point`, and return the linear part of its mean."""
    assign(q, node.base)
    total = node.head[SETTLED_MEAN]
    for column in choice.free:
        level = choice.point[column]
        total += linear[level]
        if level != rows.reference[column]:
            add_multiple(q, 1.0, rows.steps[level])
    for r in range(rows.first_constraint):
        if q[r] < _CANCELLED * rows.drift[r]:
            q[r] = 0.0  # The table's own entries are never negative, so nothing cancels.
            for level in choice.point:
                q[r] += rows.table[level, r]
    return total


@compiled
def visit_point(
    features: Features, visit: Visit, tangent: Floats, variance_tangent: Floats, pull: float
) -> None:
    """Set the features and quantities from `visit.q`, less the mean's linear part.

    The linearisation points move a share `pull` of the way there.
    """
    q, heights, quantities, sums = visit
    for r in range(len(q)):
        tangent[r] += pull * (q[r] - tangent[r])
    evaluate_profiles(features.profiles, q, heights)
    sum_features(features, heights, sums)
    count, deviations = len(quantities), len(features.least_sigmas)
    for j in range(count):
        quantities[j] = features.constants[j] + sums[j]
    for v in range(deviations):
        variance = quantities[count - deviations + v]
        variance_tangent[v] += pull * (variance - variance_tangent[v])
        for k in range(features.ranks[v], features.ranks[v + 1]):
            whitened = sums[count + k]
            variance -= whitened * whitened
            variance_tangent[deviations + k] += pull * (whitened - variance_tangent[deviations + k])
        quantities[count - deviations + v] = math.sqrt(max(variance, 0.0))


@compiled
def chord_error(chords: Chords, visit: Visit) -> float:
    """How far the chords lie above the visited point. No choice of tangents can remove that."""
    q, heights, total = visit.q, visit.heights, 0.0
    for r in range(len(q)):
        weight, rise = chords.weights[r], chords.slopes[r] * (q[r] - chords.left[r])
        error = weight * (chords.at_left[r] - heights[r]) + rise
        total += error if weight > 0 else 0.0
    return total
