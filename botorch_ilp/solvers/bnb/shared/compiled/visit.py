"""Evaluate the model at one point of a node, which is called *visiting* it.

A shell visits the maximiser of its bound, and a patch visits its centre. The point may beat the
target, and it shows where the next bound should be tight. `model.py` defines the symbols, and
`node.py` the arrays.
"""

import math

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.bnb.shared.compiled.model import Checks, Features, Rows
from botorch_ilp.solvers.bnb.shared.compiled.node import SETTLED_MEAN, Choice, Chords, Node, Visit
from botorch_ilp.solvers.bnb.shared.compiled.products import sum_features
from botorch_ilp.solvers.bnb.shared.compiled.profiles import evaluate_profiles
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import add_multiple, assign

# A distance below this multiple of its possible rounding error has lost digits that matter.
_MIN_DISTANCE_IN_DRIFTS = 1e8


@compiled
def is_feasible(checks: Checks, point: Ints) -> bool:
    """Whether the point with these `d` levels satisfies all the constraints in `checks`."""
    for constraint in range(len(checks.lower)):
        total = 0.0
        for level in point:
            total += checks.table[constraint, level]
        if not checks.lower[constraint] <= total <= checks.upper[constraint]:
            return False
    return True


@compiled
def sum_point(rows: Rows, linear: Floats, node: Node, choice: Choice, q: Floats) -> float:
    """Set the `R` sums `q` of `choice.point`, and return the linear part of its mean.

    `linear` has what each of the `L` levels adds to that part.
    """
    assign(q, node.base)
    linear_part = node.head[SETTLED_MEAN]
    for column in choice.free:
        level = choice.point[column]
        linear_part += linear[level]
        if level != rows.reference[column]:
            add_multiple(q, 1.0, rows.steps[level])

    # Steps of both signs cancel near an observation. Such a distance is added up again from the
    # table, whose entries are never negative.
    for r in range(rows.first_constraint):
        if q[r] < _MIN_DISTANCE_IN_DRIFTS * rows.drift[r]:
            q[r] = 0.0
            for level in choice.point:
                q[r] += rows.table[level, r]
    return linear_part


@compiled
def visit_point(
    features: Features, visit: Visit, tangent: Floats, variance_tangent: Floats, pull: float
) -> None:
    """Fill in `visit` from `visit.q`, and move the points of linearisation towards that point.

    The caller must add the linear part to the mean. The standard deviations get no floor.

    Args:
        features: The model.
        visit: Its `q` is read, and its other arrays are set.
        tangent: `R`, the `q` near which features with negative weights are linearised.
        variance_tangent: `V + J`, the prior variances and the whitened sums at which the standard
            deviations are linearised.
        pull: The fraction of the way, from 0 to 1, by which those two move.
    """
    q = visit.q
    sums = visit.sums
    quantities = visit.quantities
    num_quantities = len(quantities)
    num_deviations = len(features.least_sigmas)
    first_deviation = num_quantities - num_deviations

    for r in range(len(q)):
        tangent[r] += pull * (q[r] - tangent[r])
    evaluate_profiles(features.profiles, q, visit.heights)
    sum_features(features, visit.heights, sums, len(sums))
    for j in range(first_deviation):
        quantities[j] = features.constants[j] + sums[j]

    for v in range(num_deviations):
        j = first_deviation + v
        prior_variance = features.constants[j] + sums[j]
        variance_tangent[v] += pull * (prior_variance - variance_tangent[v])
        variance = prior_variance
        for i in range(features.ranks[v], features.ranks[v + 1]):
            whitened = sums[num_quantities + i]
            variance -= whitened * whitened
            at = num_deviations + i
            variance_tangent[at] += pull * (whitened - variance_tangent[at])
        quantities[j] = math.sqrt(max(variance, 0.0))


@compiled
def chord_error(chords: Chords, visit: Visit) -> float:
    """The sum of `c (chord(q) - f(q))` at the visited point, over the rows with weights `c > 0`.

    Those chords span their whole ranges, so moving the tangents does not remove this error.
    """
    q = visit.q
    heights = visit.heights
    total = 0.0
    for r in range(len(q)):
        weight = chords.weights[r]
        rise = chords.slopes[r] * (q[r] - chords.left[r])
        error = weight * (chords.at_left[r] - heights[r]) + rise
        total += error if weight > 0 else 0.0
    return total
