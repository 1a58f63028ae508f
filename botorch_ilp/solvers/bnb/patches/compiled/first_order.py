"""Bound a line over a patch, with the mean expanded to the second order and all else to the first.

The line is `c mu + g . a + b sigma`, for the mean `mu`, the loadings `a` and the deviation `sigma`.
The weights may have either sign. Let `phi = T + R` be the expansion of
`expansion.py`, in the directions `y`, with the remainders `R1` and `R2` after the first and the
second order. Apart from the constants and the prior mean,

    line <= c <mu, T> + |c <mu, R2>| + g . a(T) + b |P T| + sensitivity |R1|

The functions here put a quadratic in `y` above each part of that, and add it to the `Quadratic`.
Each returns its part's height at the centre, with an allowance for rounding. `maximise.py` then
bounds the sum.
"""

import math

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.patches.compiled.expansion import Expanded, matrix
from botorch_ilp.solvers.bnb.patches.compiled.maximise import maximise_intervals, maximise_levels
from botorch_ilp.solvers.bnb.patches.compiled.patch import Patch
from botorch_ilp.solvers.bnb.patches.compiled.process import Smooth
from botorch_ilp.solvers.bnb.patches.compiled.quadratic import (
    DISTANCE,
    LAST_WEIGHT,
    MEAN_WEIGHT,
    OF_MEAN,
    OF_VARIANCE,
    SIGMA,
    Quadratic,
    loadings_sensitivity,
)
from botorch_ilp.solvers.bnb.patches.compiled.remainders import Remainders
from botorch_ilp.solvers.bnb.shared.compiled.node import SLOPE, SLOTS
from botorch_ilp.solvers.jit.decorators import compiled

# The chord of `exp(r)` reaches this far beyond the radius, so that its width is never zero.
_CHORD_MARGIN = 1e-9


@compiled
def bound_by_first_order(
    smooth: Smooth,
    floor: float,
    patch: Patch,
    middles: Floats,
    expanded: Expanded,
    remainders: Remainders,
    quadratic: Quadratic,
    constant: float,
    cutoff: float,
) -> float:
    """An upper bound on the line in the patch. `constant` is the result of `start_quadratic`.

    The line's deviation is at least `floor`. `middles` are the centre's `I` coordinates.

    Under a damped expansion, the line is at most `constant + exp(-r) Q` for a quadratic `Q`, where
    `0 <= r <= radius`. Take any number `h`, and let `e` bound `Q - h exp(r)`. Then

        line <= constant + h + e exp(-r)

    which is largest at `r = 0` if `e` is positive, and else at the radius. That is exact where `e`
    is zero, so we choose `h = cutoff - constant`, or zero if the cutoff is infinite. The bounds
    that are left for each level and each number of changes lack the factor `exp(-r)`. So they may
    only be compared with the cutoff.
    """
    damping_radius = remainders.radii[0] if smooth.is_damped else 0.0
    height = add_linear_quantities(smooth, patch.box, expanded, remainders, quadratic)

    has_deviation = len(patch.box) > SLOTS * smooth.num_linear
    deviation_weight = patch.box[LAST_WEIGHT] if has_deviation else 0.0
    if deviation_weight:
        undamped_floor = floor * math.exp(damping_radius)
        height += add_deviation(deviation_weight, undamped_floor, expanded, remainders, quadratic)

    if smooth.is_damped and not np.isinf(cutoff):
        height += add_damping(cutoff - constant, damping_radius, expanded, quadratic)
        constant = cutoff

    height += maximise_intervals(patch, middles, expanded, remainders, quadratic)
    maximum = maximise_levels(patch, expanded, remainders, quadratic, constant + height)
    excess = maximum - constant
    return constant + (excess if excess > 0 else excess * math.exp(-damping_radius))


@compiled
def add_linear_quantities(
    smooth: Smooth, box: Floats, expanded: Expanded, remainders: Remainders, quadratic: Quadratic
) -> float:
    """Add the polynomials of the mean and the loadings, and the bounds on both remainders.

    `R1` moves the loadings and the deviation together by no more than its bound, so by the
    Cauchy-Schwarz inequality the line's sensitivity is at most `|(g, b)|`. It is also at most the
    sum of the loadings' sensitivity and the deviation's, and we take the smaller.
    """
    n = expanded.num_directions[0]
    mean_weight = box[MEAN_WEIGHT]

    squared_weights = 0.0
    for at in range(SLOTS + SLOPE, len(box), SLOTS):
        squared_weights += box[at] * box[at]
    separate = deviation_sensitivity(smooth, expanded, remainders, box[LAST_WEIGHT])
    separate += loadings_sensitivity(remainders.axes, box)
    sensitivity = min(math.sqrt(squared_weights), separate)

    for a in range(n):
        quadratic.curvatures[a] = mean_weight * expanded.mean_squares[a]
        quadratic.curvatures[a] += abs(mean_weight) * remainders.of_mean[a]
        quadratic.curvatures[a] += sensitivity * remainders.after_first[a]
    quadratic.pair_weights[OF_MEAN] = mean_weight
    quadratic.pair_weights[OF_VARIANCE] = 0.0

    sums = matrix(expanded.sums, 1 + n, len(smooth.weights))
    rounding_factor = remainders.rounding_factor[0] ** 2
    height = 0.0
    for j in range(smooth.num_linear):
        weight = box[SLOTS * j + SLOPE]
        if weight:
            rounding = abs(weight) * rounding_factor * smooth.linear_roundings[j]
            height += weight * sums[0, j] + rounding
            for a in range(n):
                quadratic.slopes[a] += weight * sums[1 + a, j]
    return height


@compiled
def deviation_sensitivity(
    smooth: Smooth, expanded: Expanded, remainders: Remainders, weight: float
) -> float:
    """The most that `b sigma` gains from an `R1` of length 1, beyond what `add_deviation` covers.

    In general that is `|b|`, since `|sigma - |P T|| <= |R1|`. A damped expansion does better. For
    `b >= 0`, its bound on the variance includes `R1`. For `b < 0`, the tangent plane leaves out
    only `<w, R1> / sigma`, with the centre's predictor `w` and deviation. See `projection.py`.
    """
    if not smooth.is_damped:
        return abs(weight)
    rounding = remainders.variance_rounding[0] * remainders.rounding_factor[0]
    min_variance = expanded.covariance[0] - rounding  # At the centre.
    if weight >= 0 or min_variance <= 0:
        return 0.0
    return -weight * math.sqrt(max(remainders.predictor_gram[0], 0.0) / min_variance)


@compiled
def add_deviation(
    weight: float, floor: float, expanded: Expanded, remainders: Remainders, quadratic: Quadratic
) -> float:
    """Add a quadratic above `b sqrt((1, y) C (1, y))`, where `b` is `weight`.

    For `b < 0`, `C` is the first order's covariance. The root is a norm, which is convex, so it
    lies above its tangent plane at the centre:

        sqrt((1, y) C (1, y)) >= (C_00 + sum_a C_0a y_a) / sqrt(C_00)

    If `C_00` is lost in rounding, we use only that the deviation is not negative.

    For `b > 0`, `C` is `variance_bound`, and `sqrt(v) <= s / 2 + v / (2 s)` for any `s > 0`. With
    `s / 2` at least `floor`, that also holds where BoTorch raises the deviation to the floor.

    In both cases, `C_00` is moved to the safe side by the variance's rounding error.
    """
    n = expanded.num_directions[0]
    rounding = remainders.variance_rounding[0] * remainders.rounding_factor[0]
    covariance = matrix(
        expanded.covariance if weight < 0 else remainders.variance_bound, 1 + n, 1 + n
    )
    if weight < 0:
        if covariance[0, 0] < 2 * rounding:
            return 0.0
        max_sigma = math.sqrt(covariance[0, 0] + rounding)
        for a in range(n):
            quadratic.slopes[a] += weight * covariance[0, 1 + a] / max_sigma
        return weight * (covariance[0, 0] - rounding) / max_sigma

    s = max(max(quadratic.tangent_points[SIGMA], 2 * floor), math.sqrt(rounding))
    for a in range(n):
        quadratic.slopes[a] += weight * covariance[0, 1 + a] / s
        quadratic.curvatures[a] += weight * covariance[1 + a, 1 + a] / (2 * s)
    quadratic.pair_weights[OF_VARIANCE] = weight / s
    max_variance = max(covariance[0, 0], 0.0) + rounding
    return weight * (s + max_variance / s) / 2


@compiled
def add_damping(h: float, radius: float, expanded: Expanded, quadratic: Quadratic) -> float:
    """Add a linear function above `-h exp(r)`, for `0 <= r <= radius`.

    If `h > 0` it is concave, and lies below any tangent. Otherwise it lies below its chord. All the
    directions are levels, so `r = sum_a r_a y_a` is linear in `y`.
    """
    if h > 0:
        touches_at = quadratic.tangent_points[DISTANCE]
        slope_of_exp = math.exp(touches_at)
        height = -h * slope_of_exp * (1 - touches_at)
    else:
        slope_of_exp = math.expm1(radius + _CHORD_MARGIN) / (radius + _CHORD_MARGIN)
        height = -h
    for a in range(expanded.num_directions[0]):
        quadratic.slopes[a] -= h * slope_of_exp * expanded.distances[0, a]
    return height
