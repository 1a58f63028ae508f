"""Evaluate the bound's maximiser: it may be the best point yet, and it shows where to touch."""

import math

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.bnb.compiled.model import Checks, Features, Rows
from botorch_ilp.solvers.bnb.compiled.node import SETTLED_MEAN, Choice, Chords, Node
from botorch_ilp.solvers.bnb.compiled.profiles import evaluate_profiles
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import add_multiple, assign, dot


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
    for r in range(len(q)):
        # A square root would magnify the rounding in a distance of zero.
        q[r] = q[r] if q[r] > min(rows.drift[r], 0.5) else 0.0
    return total


@compiled
def visit(
    features: Features,
    tangent: Floats,
    touched: Floats,
    spare: Floats,
    visited: Floats,
    pull: float,
) -> None:
    """The quantities, less the mean's linear part, of the point whose `q` is `spare[0]`.

    Its features are left in `spare[1]`, and the tangents move a share `pull` of the way to it.
    """
    q, heights = spare[0], spare[1]
    for r in range(len(q)):
        tangent[r] += pull * (q[r] - tangent[r])
        heights[r] = 0.0
    evaluate_profiles(features.profiles, q, heights)
    count, deviations = len(visited), len(features.least_sigmas)
    for j in range(count):
        visited[j] = features.constants[j] + dot(heights, features.loadings[j])
    for v in range(deviations):
        variance = visited[count - deviations + v]
        touched[v] += pull * (variance - touched[v])
        for k in range(features.ranks[v], features.ranks[v + 1]):
            whitened = dot(heights, features.loadings[count + k])
            variance -= whitened**2
            touched[deviations + k] += pull * (whitened - touched[deviations + k])
        visited[count - deviations + v] = math.sqrt(max(variance, 0.0))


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
