"""Choose the points at which `first_order.py` replaces two concave functions by their tangents.

One function is the square root that turns a variance into a deviation. The other is `-exp(r)`, in a
damped expansion, where `r` is the squared distance from the centre. Any tangent gives a valid
bound, so these choices affect only its tightness. The bound is tightest if the tangents touch at
its maximiser.
"""

import math

from botorch_ilp.solvers.bnb.patches.compiled.expansion import Expanded, matrix
from botorch_ilp.solvers.bnb.patches.compiled.patch import Patch
from botorch_ilp.solvers.bnb.patches.compiled.quadratic import DISTANCE, SIGMA, Quadratic
from botorch_ilp.solvers.bnb.patches.compiled.remainders import Remainders
from botorch_ilp.solvers.bnb.shared.compiled.node import MAX_CHANGES, MIN_CHANGES
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import dot

# A second bound is worth its cost if the deviation's tangent point has shrunk below this ratio.
_MIN_SIGMA_RATIO = 0.8
# A second bound is worth its cost if the deviation's tangent point has grown above this ratio.
_MAX_SIGMA_RATIO = 1.25


@compiled
def typical_fraction(patch: Patch, expanded: Expanded) -> float:
    """The fraction of the expansion's levels that a point in the middle of the shell takes."""
    num_changes = (patch.head[MIN_CHANGES] + patch.head[MAX_CHANGES]) / 2
    num_levels = expanded.num_directions[0] - len(patch.low)
    return num_changes / max(num_levels, 1)


@compiled
def guess_tangents(
    patch: Patch, expanded: Expanded, remainders: Remainders, quadratic: Quadratic
) -> None:
    """Put the tangents at a typical point of the patch, since no maximiser is known yet."""
    n = expanded.num_directions[0]
    num_intervals = len(remainders.half_widths)
    variance_bound = matrix(remainders.variance_bound, 1 + n, 1 + n)
    fraction = typical_fraction(patch, expanded)
    variance = variance_bound[0, 0]
    distance = 0.0
    for a in range(n):
        y_squared = remainders.half_widths[a] ** 2 / 2 if a < num_intervals else fraction
        variance += variance_bound[1 + a, 1 + a] * y_squared
        distance += fraction * expanded.distances[0, a]
        for b in range(num_intervals, a):
            variance += 2 * fraction * fraction * variance_bound[1 + a, 1 + b]
    quadratic.tangent_points[SIGMA] = math.sqrt(max(variance, 0.0))
    quadratic.tangent_points[DISTANCE] = distance


@compiled
def move_tangents(expanded: Expanded, remainders: Remainders, quadratic: Quadratic) -> bool:
    """Put the tangents at the last maximiser. Returns whether to bound the patch again."""
    n = expanded.num_directions[0]
    y = quadratic.maximiser[:n]
    variance_bound = matrix(remainders.variance_bound, 1 + n, 1 + n)
    variance = variance_bound[0, 0]
    for a in range(n):
        if y[a]:
            variance += y[a] * (2 * variance_bound[0, 1 + a] + dot(y, variance_bound[1 + a, 1:]))
    old_sigma = quadratic.tangent_points[SIGMA]
    sigma = math.sqrt(max(variance, 0.0))
    quadratic.tangent_points[SIGMA] = sigma
    quadratic.tangent_points[DISTANCE] = dot(y, expanded.distances[0])
    return not _MIN_SIGMA_RATIO * old_sigma <= sigma <= _MAX_SIGMA_RATIO * old_sigma
