"""Bound the remainder `R = phi - T` of a patch's expansion, which `expansion.py` defines.

`R1` is the remainder after the first order, and `R2` that after the second. Every bound here has
the form `sum_a c_a y_a^2`, with a coefficient `c_a` for each of the `n` directions. So an interval
adds its coefficient times the square of its offset from the centre, and a level that the point
takes adds its coefficient. `r = sum_a r_a y_a^2` is a point's squared distance from the centre, in
one term of the kernel, and the term's *radius* is the largest `r` in the patch.

This file has the bounds for the Taylor expansion, and `damped_remainders.py` has the others.
"""

import math
from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.patches.compiled.expansion import Expanded
from botorch_ilp.solvers.bnb.patches.compiled.patch import Columns, Patch
from botorch_ilp.solvers.bnb.patches.compiled.process import (
    EXPONENTIAL,
    MATERN_SECOND_DIVISOR,
    Smooth,
)
from botorch_ilp.solvers.bnb.shared.compiled.node import MAX_CHANGES
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import assign, fill, keep_largest

# A patch is not expanded if one of its levels has a larger `r_a` than this.
_MAX_LEVEL_DISTANCE = 2.0
# `sqrt(120) / 6`, rounded up. `second_remainder_factor` derives it.
_EXPONENTIAL_REMAINDER = 1.826
# `sqrt(16 / 3) 4 / 15`, rounded up. `second_remainder_factor` derives it.
_MATERN_REMAINDER = 0.616


class Remainders(NamedTuple):
    """The size of one patch, and all that its expansion's polynomial leaves out."""

    half_widths: Floats  # I: the largest `|y_i|` in each interval
    radii: Floats  # terms
    farthest: Floats  # d + 1: the largest `r_a` of each column in the last term, in falling order

    # A coefficient of the expansion has about the rounding error of one value, times the length of
    # its part of `phi`. The first order therefore has the error of at most so many values, and the
    # second order that of the square of this number.
    rounding_factor: Floats  # 1
    variance_rounding: Floats  # 1: the error in one value of the variance, anywhere in the patch

    # The coefficients `c_a` of the bounds on:
    of_mean: Floats  # n: `|<mu, R2>|`
    after_first: Floats  # n: how far `R1` moves the loadings and the deviation together
    after_second: Floats  # n: `scale |R2|`. A damped expansion leaves this unset.
    # `R1` moves the loadings within the ellipsoid with these semi-axes, times the bound of
    # `after_first`. For `R2` and `after_second`, the semi-axes are `Smooth.axes`.
    axes: Floats  # N - 1

    # The matrix `V` for the upper bound on the deviation. For the Taylor expansion, it is the very
    # array `Expanded.covariance`. For the damped one, `exp(2 r) sigma^2 <= (1, y) V (1, y)`.
    variance_bound: Floats  # (1 + n) x (1 + n), flat

    # Only for the damped expansion. `projection.py` sets these, and defines `w`.
    mean_norm: Floats  # 1: at least `|<mu, R2>| / |R2|`
    mean_shares: Floats  # n: such that `<mu, R2>^2 <= (sum_a mean_shares[a] y_a) |R2|^2`
    # The matrix `G` with `(scale <w, R1>)^2 <= (1, y) G (1, y) |R1|^2`.
    predictor_gram: Floats  # (1 + n) x (1 + n), flat


def new_remainders(smooth: Smooth, expanded: Expanded, d: int) -> Remainders:
    num_intervals = len(smooth.vertices)
    max_directions = num_intervals + smooth.tables.shape[1]
    if smooth.is_damped:
        variance_bound = np.zeros_like(expanded.covariance)
        predictor_gram = np.zeros_like(expanded.covariance)
    else:
        variance_bound = expanded.covariance
        predictor_gram = np.zeros(0)
    return Remainders(
        half_widths=np.zeros(num_intervals),
        radii=np.zeros(len(smooth.forms)),
        farthest=np.zeros(d + 1),
        rounding_factor=np.zeros(1),
        variance_rounding=np.zeros(1),
        of_mean=np.zeros(max_directions),
        after_first=np.zeros(max_directions),
        after_second=np.zeros(max_directions),
        axes=smooth.axes.copy(),
        variance_bound=variance_bound,
        mean_norm=np.zeros(1),
        mean_shares=np.zeros(max_directions),
        predictor_gram=predictor_gram,
    )


@compiled
def measure_radius(
    smooth: Smooth, columns: Columns, patch: Patch, middles: Floats, remainders: Remainders
) -> float:
    """Set the half-widths, the radii, `farthest` and the rounding factor.

    Returns the largest radius. If the patch cannot be expanded, it returns infinity, and only the
    half-widths are sure to be set.
    """
    for i, middle in enumerate(middles):
        remainders.half_widths[i] = max(patch.high[i] - middle, middle - patch.low[i])

    max_changes = int(patch.head[MAX_CHANGES])
    farthest = remainders.farthest[:max_changes]
    max_radius = 0.0
    for term in range(len(smooth.forms)):
        fill(farthest, 0.0)
        for column, centre in enumerate(patch.centre):
            max_distance = 0.0
            for level in range(columns.starts[column], columns.starts[column + 1]):
                distance = smooth.between[term, level, int(centre)]
                max_distance = max(max_distance, patch.allowed[level] * distance)
            if max_distance > _MAX_LEVEL_DISTANCE:
                return np.inf
            keep_largest(farthest, max_distance)
        radius = 0.0
        for distance in farthest:
            radius += distance
        for i, half_width in enumerate(remainders.half_widths):
            radius += smooth.curvatures[term, i] * half_width * half_width
        remainders.radii[term] = radius
        max_radius = max(max_radius, radius)

    # The intervals have `sum_i sqrt(r_i) |y_i| <= sqrt(I r)`, by the Cauchy-Schwarz inequality.
    remainders.rounding_factor[0] = 1 + max_changes + math.sqrt(len(middles) * max_radius)
    return max_radius if len(smooth.forms) else np.inf


@compiled
def second_remainder_factor(smooth: Smooth, term: int, radius: float) -> float:
    """A factor `c`, such that the term has `|R2| <= c r` wherever `r <= radius`.

    Take a prior variance of 1, and follow `phi` along the ray to a point at distance `s = sqrt(r)`.
    By Taylor's theorem, `R2` is the integral of `(s - u) (phi''(u) - phi''(0))` for `0 <= u <= s`.

    The exponential has `|phi'''|^2 = 120`, so `|R2| <= sqrt(120) r^1.5 / 6`. Matérn 5/2 has no
    `phi'''`, but the kernel's fourth derivative in the distance `u` is at least `1 - 8 u / 3`. That
    gives `|phi''(u) - phi''(0)|^2 <= 16 u / 3`, and so `|R2| <= sqrt(16 / 3) (4 / 15) r^1.25`.
    """
    prior_deviation = math.sqrt(smooth.variances[term])
    if smooth.forms[term] == EXPONENTIAL:
        return prior_deviation * (_EXPONENTIAL_REMAINDER * radius**0.5)
    return prior_deviation * (_MATERN_REMAINDER * radius**0.25)


@compiled
def bound_taylor_remainders(smooth: Smooth, expanded: Expanded, remainders: Remainders) -> None:
    """Set `of_mean`, `after_first`, `after_second` and `axes`. The radii must be measured first.

    A term with a prior variance of 1 has `|phi''|^2 = 12 f''(0)` along any ray, so Taylor's theorem
    gives `|R1| <= sqrt(3 f''(0)) r`. The mean's remainder is at most the sum over the terms of
    `|mu| |R2|`. The terms are orthogonal, so their squared lengths add up, and by Minkowski's
    inequality the coefficients may be added in the same way, direction by direction.
    """
    n = expanded.num_directions[0]
    for a in range(n):
        remainders.of_mean[a] = 0.0
        remainders.after_first[a] = 0.0
        remainders.after_second[a] = 0.0
    for term in range(len(smooth.forms)):
        divisor = 1 if smooth.forms[term] == EXPONENTIAL else MATERN_SECOND_DIVISOR
        first_factor_squared = 3 * smooth.variances[term] / divisor
        second_factor = second_remainder_factor(smooth, term, remainders.radii[term])
        for a in range(n):
            distance = expanded.distances[term, a]
            remainders.of_mean[a] += smooth.mean_norms[term] * second_factor * distance
            remainders.after_first[a] += first_factor_squared * distance * distance
            remainders.after_second[a] += (second_factor * distance) ** 2
    for a in range(n):  # So far, these two are sums of squares.
        remainders.after_first[a] = smooth.scale * math.sqrt(remainders.after_first[a])
        remainders.after_second[a] = smooth.scale * math.sqrt(remainders.after_second[a])
    assign(remainders.axes, smooth.axes)
