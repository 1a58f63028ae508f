"""Bound a line with every sum expanded to the second order, in a patch with only intervals left.

Far from the data a deviation is nearly flat, but that of the first order grows like the prior's.
There the variance's tangent does better. With `z` the whitened sums `W k` at the centre, and any
`s > 0`,

    sigma <= s / 2 + sigma^2 / (2 s),    sigma^2 <= sigma(centre)^2 - 2 z . (W k - z)

That is linear in `phi`, as the mean and the loadings are. So under the Taylor expansion
`phi = T + R` of `expansion.py`, all that is left out is `R2`, the remainder after the second order.

`y_i` is a point's offset from the centre in interval `i`, and `h_i` is the largest `|y_i|`.
`process.py` defines the sums, and the sizes `K`, `N` and `J`.
"""

import math
from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.patches.compiled.expansion import MINUS_FIRST, SECOND, Expanded, matrix
from botorch_ilp.solvers.bnb.patches.compiled.parabola import maximise_parabola
from botorch_ilp.solvers.bnb.patches.compiled.patch import Patch
from botorch_ilp.solvers.bnb.patches.compiled.process import (
    EXPONENTIAL,
    MATERN_SECOND_DIVISOR,
    Smooth,
)
from botorch_ilp.solvers.bnb.patches.compiled.quadratic import Quadratic, loadings_sensitivity
from botorch_ilp.solvers.bnb.patches.compiled.remainders import Remainders
from botorch_ilp.solvers.bnb.shared.compiled.node import HIGH, SLOPE, SLOTS
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import dot, fill, times_transposed

# Relative to its prior, a second-order coefficient's variance is allowed this many times the
# rounding error of a value's variance.
_PAIR_ROUNDING_FACTOR = 16
# Keeps `s` positive, and is large enough to divide a variance by.
_TINY_SIGMA = 1e-150


class SecondOrder(NamedTuple):
    """There is a row for each pair `j <= i` of the `I` intervals, or none if this order is off."""

    kernel_values: Floats  # pairs x K: the coefficient of `y_i y_j` in each `k(x, x_k)`
    sums: Floats  # pairs x (N + J): the coefficient of `y_i y_j` in each sum
    line_weights: Floats  # N + J: the weight of each sum in the function above the line
    after_first: Floats  # I: a candidate for `Remainders.after_first`


def new_second_order(smooth: Smooth, uses_second_order: bool) -> SecondOrder:
    num_intervals = len(smooth.vertices)
    num_sums, num_points = smooth.weights.shape
    # The mean alone gains nothing, since it is always expanded to the second order.
    has_deviation = num_sums > smooth.num_linear
    num_pairs = 0
    if uses_second_order and has_deviation:
        num_pairs = num_intervals * (num_intervals + 1) // 2
    return SecondOrder(
        kernel_values=np.zeros((num_pairs, num_points)),
        sums=np.zeros((num_pairs, num_sums)),
        line_weights=np.zeros(num_sums),
        after_first=np.zeros(num_intervals),
    )


@compiled
def pair_row(i: int, j: int) -> int:
    """The row of `SecondOrder` for the intervals `j <= i`."""
    return i * (i + 1) // 2 + j


@compiled
def add_pair(squares: Floats, half_widths: Floats, i: int, j: int, size: float) -> None:
    """Raise the coefficients of `y_i^2` and `y_j^2` so that they cover `size |y_i y_j|`.

    That holds by `|y_i y_j| <= (y_i^2 h_j / h_i + y_j^2 h_i / h_j) / 2`. Neither `h` may be zero.
    """
    squares[i] += size / 2 * half_widths[j] / half_widths[i]
    squares[j] += size / 2 * half_widths[i] / half_widths[j]


@compiled
def expand_pairs(smooth: Smooth, pinned: Floats, expanded: Expanded, second: SecondOrder) -> None:
    """Add the second order to a new expansion. A pinned interval has `y_i = 0`, so it is skipped.

    In `f(q_k(x))`, the coefficient of `y_i y_j` is `f'' s_ik s_jk`, and that of `y_i^2` is
    `f'' s_ik^2 / 2 + f' r_i`.
    """
    n = expanded.num_directions[0]
    num_points = smooth.weights.shape[1]
    is_any_pinned = False
    for value in pinned:
        is_any_pinned |= value < np.inf

    for i in range(len(pinned)):
        for j in range(i + 1):
            if pinned[i] < np.inf or pinned[j] < np.inf:
                continue
            row = pair_row(i, j)
            coefficients = second.kernel_values[row]
            fill(coefficients, 0.0)
            for term in range(len(smooth.forms)):
                steps = matrix(expanded.steps[term * n * num_points :], n, num_points)
                minus_first = expanded.derivatives[MINUS_FIRST, term]
                second_derivative = expanded.derivatives[SECOND, term]
                factor = 0.5 if i == j else 1.0
                distance = smooth.curvatures[term, i] if i == j else 0.0
                for k in range(num_points):
                    product = factor * second_derivative[k] * steps[i, k] * steps[j, k]
                    coefficients[k] += product - distance * minus_first[k]
            if is_any_pinned:  # Then only some rows are needed.
                times_transposed(
                    second.kernel_values[row : row + 1], smooth.weights, second.sums[row : row + 1]
                )
    if not is_any_pinned:
        times_transposed(second.kernel_values, smooth.weights, second.sums)


@compiled
def pair_deviation(smooth: Smooth, second: SecondOrder, i: int, j: int) -> float:
    """The standard deviation of the process's coefficient of `y_i y_j`, given the observations.

    Relative to a term's prior variance, its prior variance is `4 f''(0) r_i r_j`, or
    `3 f''(0) r_i^2` if `i = j`. That is raised by an allowance for rounding.
    """
    prior_variance = 0.0
    for term in range(len(smooth.forms)):
        divisor = 1 if smooth.forms[term] == EXPONENTIAL else MATERN_SECOND_DIVISOR
        second_derivative = smooth.variances[term] / divisor
        factor = (3 if i == j else 4) * second_derivative
        prior_variance += factor * smooth.curvatures[term, i] * smooth.curvatures[term, j]
    rounding = _PAIR_ROUNDING_FACTOR * smooth.variance_rounding / smooth.variances.sum()
    variance = prior_variance * (smooth.scale**2 + rounding)
    first = smooth.num_linear
    whitened = second.sums[pair_row(i, j), first : first + smooth.num_observed]
    return math.sqrt(max(variance - dot(whitened, whitened), 0.0))


@compiled
def shorten_remainders(smooth: Smooth, second: SecondOrder, remainders: Remainders) -> None:
    """Replace `remainders.after_first` by a bound that uses the data, if that is smaller.

    The remainder after the first order is `R1 = sum_{j <= i} y_i y_j phi_ij + R2`. It moves the
    loadings and the deviation together by at most its standard deviation given the observations.
    By the triangle inequality, that is at most

        sum_{j <= i} |y_i y_j| pair_deviation(i, j) + scale |R2|

    The two bounds are compared at a corner of the patch. The new one can be far below `scale |R1|`,
    to which `Smooth.axes` apply. So it goes with the unit ball in place of that ellipsoid.
    """
    half_widths = remainders.half_widths
    for i in range(len(half_widths)):
        second.after_first[i] = remainders.after_second[i] + pair_deviation(smooth, second, i, i)
        for j in range(i):
            if half_widths[i] and half_widths[j]:
                deviation = pair_deviation(smooth, second, i, j)
                add_pair(second.after_first, half_widths, i, j, deviation)
    saving = 0.0
    for i, half_width in enumerate(half_widths):
        saving += (remainders.after_first[i] - second.after_first[i]) * half_width**2
    if saving > 0:
        for i in range(len(half_widths)):
            remainders.after_first[i] = second.after_first[i]
        fill(remainders.axes, 1.0)


@compiled
def weigh_sums(
    smooth: Smooth,
    floor: float,
    box: Floats,
    expanded: Expanded,
    remainders: Remainders,
    line_weights: Floats,
) -> float:
    """Set the weights of the sums in a function that lies above the line, by the module's formula.

    Returns its height at the centre, which includes the allowances for rounding in the linear
    quantities and in the variance. `s` lies half way from the centre's deviation to the top of its
    range. With `s / 2` at least `floor`, the bound also holds for a deviation raised to that floor.
    """
    num_linear = smooth.num_linear
    at_centre = expanded.sums  # Only its first row is read.
    rounding_factor = remainders.rounding_factor[0] ** 2
    height = 0.0
    for j in range(num_linear):
        line_weights[j] = box[SLOTS * j + SLOPE]
        rounding = abs(line_weights[j]) * rounding_factor * smooth.linear_roundings[j]
        height += line_weights[j] * at_centre[j] + rounding

    deviation_weight = box[SLOTS * num_linear + SLOPE]
    max_sigma = box[SLOTS * num_linear + HIGH]
    variance = max(expanded.covariance[0], 0.0) + rounding_factor * remainders.variance_rounding[0]
    s = max((math.sqrt(variance) + max_sigma) / 2, 2 * floor) + _TINY_SIGMA
    for j in range(num_linear, len(line_weights)):
        line_weights[j] = -deviation_weight / s * at_centre[j]
    return height + deviation_weight * (s + variance / s) / 2


@compiled
def bound_by_second_order(
    smooth: Smooth,
    floor: float,
    patch: Patch,
    middles: Floats,
    expanded: Expanded,
    second: SecondOrder,
    remainders: Remainders,
    quadratic: Quadratic,
) -> float:
    """An upper bound on the line in the patch, less the result of `start_quadratic`.

    The deviation's weight must not be negative. The weighted sums are a quadratic in `y`, plus
    their values at `R2`. Those are bounded for the mean by `of_mean`, for the loadings by their
    ellipsoid, and for the whitened sums by `|W k(R2)| <= scale |R2|`. The pairs then go into the
    curvatures, which leaves a parabola for each interval.
    """
    half_widths = remainders.half_widths
    weights = second.line_weights
    bound = weigh_sums(smooth, floor, patch.box, expanded, remainders, weights)
    mean_weight = weights[0]
    whitened_weights = weights[smooth.num_linear :]
    sensitivity = loadings_sensitivity(smooth.axes, patch.box)
    sensitivity += math.sqrt(dot(whitened_weights, whitened_weights))

    sums = matrix(expanded.sums, 1 + len(half_widths), len(weights))
    for i in range(len(half_widths)):
        quadratic.slopes[i] += dot(weights, sums[1 + i])
        remainder = mean_weight * remainders.of_mean[i] + sensitivity * remainders.after_second[i]
        quadratic.curvatures[i] = dot(weights, second.sums[pair_row(i, i)]) + remainder
        for j in range(i):
            if half_widths[i] and half_widths[j]:
                pair = dot(weights, second.sums[pair_row(i, j)])
                add_pair(quadratic.curvatures, half_widths, i, j, abs(pair))

    for i, middle in enumerate(middles):
        start = patch.low[i] - middle
        end = patch.high[i] - middle
        bound += maximise_parabola(quadratic.slopes[i], quadratic.curvatures[i], start, end)[0]
    return bound
