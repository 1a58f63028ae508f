"""Expand the posterior at a patch's centre, so that the observations' weights cancel.

Write the kernel as `<phi(x), phi(x')>`. A linear quantity is then `<w, phi(x)>` for some `w`, and a
standard deviation is `|P phi(x)|` for a map `P` that shortens every vector. We split `phi = T + R`
into a polynomial `T` and a *remainder* `R`, whose length depends on the kernel alone. This file
finds the coefficients of `T`, and `remainders.py` bounds `R`.

A *direction* is an interval, or an allowed level other than the centre's. There are `n`, and the
`I` intervals come first. For an interval, `y_a` is a point's coordinate less the centre's. For a
level, it is 1 if the point takes that level and 0 if not. The point's squared distance from the
centre is `r = sum_a r_a y_a^2`, and that from data point `k` is

    q_k(x) = q_k + sum_a y_a s_ak + r

where `q_k` is the centre's. In general `T` is the *Taylor* polynomial, in which `f(q_k(x))` becomes

    f(q_k) + f'(q_k) (sum_a y_a s_ak + r) + f''(q_k) (sum_a y_a s_ak)^2 / 2

One exponential term without intervals has a *damped* expansion, whose remainder is shorter. There

    exp(r) f(q_k(x)) = f(q_k) prod_a (1 + y_a (exp(-s_ak) - 1))

exactly, and `T + R` stands for `exp(r) phi`. Multiplied out, it has a part for each set of
directions. These parts are orthogonal, and each has the squared length `prod_a (exp(2 r_a) - 1)`,
times the prior variance. The *order* of a part is the size of its set.

`process.py` defines the sums, and the sizes `K`, `N` and `J`.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.bnb.patches.compiled.patch import Columns, Patch
from botorch_ilp.solvers.bnb.patches.compiled.process import (
    EXPONENTIAL,
    MATERN_FIRST_DIVISOR,
    MATERN_SECOND_DIVISOR,
    Smooth,
)
from botorch_ilp.solvers.bnb.shared.compiled.profiles import power_of_half
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import add_multiple, assign, dot, fill, times_transposed

# The rows of `Expanded.derivatives`.
VALUE = 0  # `f(q_k)`
MINUS_FIRST = 1  # `-f'(q_k)`
SECOND = 2  # `f''(q_k)`

# The cap on `-s_ak` in a damped step, against overflow. A data point that reaches it is so far away
# that its kernel value is negligible throughout the patch.
_MAX_EXPONENT = 300.0
# `exp(-x)` is `power_of_half(_LOG2_E * x)`, which vectorises.
_LOG2_E = 1 / math.log(2)


class Expanded(NamedTuple):
    """The expansion at one centre. The *first order* is its part in `1, y_1, ..., y_n`.

    The arrays have room for the largest `n`. A *flat* one begins with a matrix of the given shape,
    which `matrix` views.
    """

    num_directions: Ints  # 1: `n`, or -1 if there is no expansion at the present centre
    direction_of: Ints  # L: each level's direction, or -1
    levels: Ints  # n: the level of each direction after the intervals
    columns: Ints  # n: the column of that level
    distances: Floats  # terms x n: `r_a`
    derivatives: Floats  # 3 x terms x K: the profile's, times the term's amplitude
    steps: Floats  # terms x n x K, flat: `-s_ak`, or `exp(-s_ak) - 1` if damped

    kernel_values: Floats  # (1 + n) x K, flat: the first order of each `k(x, x_k)`
    sums: Floats  # (1 + n) x (N + J), flat: the first order of each sum
    whitened: Floats  # (1 + n) x J, flat: a contiguous copy of the whitened sums' part of that
    covariance: Floats  # (1 + n) x (1 + n), flat: the first order's posterior covariance
    mean_pairs: Floats  # n x n, flat: the mean's coefficient of `y_a y_b`, for `a != b`
    mean_squares: Floats  # n: the mean's coefficient of `y_a^2`

    # Working space for one term at a time:
    term_q: Floats  # K: `q_k`
    weighted_steps: Floats  # n x K, flat: the steps, times `f''` and the mean's weights
    term_pairs: Floats  # n x n, flat: the term's part of `mean_pairs`


def new_expanded(smooth: Smooth) -> Expanded:
    num_terms, num_levels, num_points = smooth.tables.shape
    num_sums = len(smooth.weights)
    room = 1 + len(smooth.vertices) + num_levels  # At least `1 + n`.
    return Expanded(
        num_directions=np.full(1, -1),
        direction_of=np.zeros(room, dtype=np.int64),
        levels=np.zeros(room, dtype=np.int64),
        columns=np.zeros(room, dtype=np.int64),
        distances=np.zeros((num_terms, room)),
        derivatives=np.zeros((3, num_terms, num_points)),
        steps=np.zeros(num_terms * room * num_points),
        kernel_values=np.zeros(room * num_points),
        sums=np.zeros(room * num_sums),
        whitened=np.zeros(room * num_sums),
        covariance=np.zeros(room * room),
        mean_pairs=np.zeros(room * room),
        mean_squares=np.zeros(room),
        term_q=np.zeros(num_points),
        weighted_steps=np.zeros(room * num_points),
        term_pairs=np.zeros(room * room),
    )


@numba.njit(inline="always")  # Without reference counts, no function can return an array.
def matrix(flat: Floats, num_rows: int, num_columns: int) -> Floats:
    """A view of the start of `flat` as a contiguous matrix."""
    return flat[: num_rows * num_columns].reshape(num_rows, num_columns)


@compiled
def expand(
    smooth: Smooth, columns: Columns, patch: Patch, middles: Floats, expanded: Expanded
) -> None:
    """Fill `expanded` for the patch's centre, whose `I` coordinates are `middles`."""
    n = list_directions(smooth, columns, patch, expanded)
    expanded.num_directions[0] = n
    find_derivatives(smooth, patch, middles, expanded)

    num_sums, num_points = smooth.weights.shape
    mean_weights = smooth.weights[0]
    kernel_values = matrix(expanded.kernel_values, 1 + n, num_points)
    weighted_steps = matrix(expanded.weighted_steps, n, num_points)
    term_pairs = matrix(expanded.term_pairs, n, n)
    fill(expanded.kernel_values[: (1 + n) * num_points], 0.0)
    fill(expanded.mean_pairs[: n * n], 0.0)
    fill(expanded.mean_squares, 0.0)
    for term in range(len(smooth.forms)):
        steps = matrix(expanded.steps[term * n * num_points :], n, num_points)
        minus_first = expanded.derivatives[MINUS_FIRST, term]
        second = expanded.derivatives[SECOND, term]
        add_multiple(kernel_values[0], 1.0, expanded.derivatives[VALUE, term])
        for a in range(n):
            if a < len(middles):
                curvature = smooth.curvatures[term, a]
                for k in range(num_points):
                    steps[a, k] = 2 * curvature * (smooth.vertices[a, k] - middles[a])
            else:
                centre = int(patch.centre[expanded.columns[a]])
                find_level_steps(smooth, term, expanded.levels[a], centre, steps[a])
            for k in range(num_points):
                kernel_values[1 + a, k] += minus_first[k] * steps[a, k]
                weighted_steps[a, k] = mean_weights[k] * second[k] * steps[a, k]
        times_transposed(weighted_steps, steps, term_pairs)
        add_multiple(expanded.mean_pairs, 1.0, expanded.term_pairs[: n * n])
        if not smooth.is_damped:  # The damped expansion has no squares.
            fall_with_r = dot(mean_weights, minus_first)
            for a in range(n):
                square = term_pairs[a, a] / 2 - fall_with_r * expanded.distances[term, a]
                expanded.mean_squares[a] += square

    times_transposed(kernel_values, smooth.weights, matrix(expanded.sums, 1 + n, num_sums))
    find_covariance(smooth, expanded)


@compiled
def list_directions(smooth: Smooth, columns: Columns, patch: Patch, expanded: Expanded) -> int:
    """Number the directions, column by column, and set their `r_a`. Returns `n`."""
    for term in range(len(smooth.forms)):
        assign(expanded.distances[term], smooth.curvatures[term])
    n = len(patch.low)
    for column, centre in enumerate(patch.centre):
        for level in range(columns.starts[column], columns.starts[column + 1]):
            expanded.direction_of[level] = -1
            if patch.allowed[level] and level != centre:
                expanded.direction_of[level] = n
                expanded.levels[n] = level
                expanded.columns[n] = column
                for term in range(len(smooth.forms)):
                    expanded.distances[term, n] = smooth.between[term, level, int(centre)]
                n += 1
    return n


@compiled
def find_derivatives(smooth: Smooth, patch: Patch, middles: Floats, expanded: Expanded) -> None:
    """Set `f`, `-f'` and `f''` at the centre's distance from each data point."""
    q = expanded.term_q
    for term in range(len(smooth.forms)):
        fill(q, 0.0)
        for level in patch.centre:
            add_multiple(q, 1.0, smooth.tables[term, int(level)])
        for i, middle in enumerate(middles):
            for k in range(len(q)):
                q[k] += smooth.curvatures[term, i] * (middle - smooth.vertices[i, k]) ** 2

        amplitudes = smooth.amplitudes[term]
        values = expanded.derivatives[VALUE, term]
        minus_first = expanded.derivatives[MINUS_FIRST, term]
        second = expanded.derivatives[SECOND, term]
        if smooth.forms[term] == EXPONENTIAL:
            for k in range(len(q)):
                decay = amplitudes[k] * power_of_half(_LOG2_E * q[k])
                values[k] = decay
                minus_first[k] = decay
                second[k] = decay
        else:
            for k in range(len(q)):
                root = math.sqrt(q[k])
                decay = amplitudes[k] * power_of_half(_LOG2_E * root)
                values[k] = (1 + root + q[k] / 3) * decay
                minus_first[k] = (1 + root) * decay / MATERN_FIRST_DIVISOR
                second[k] = decay / MATERN_SECOND_DIVISOR


@compiled
def find_level_steps(smooth: Smooth, term: int, level: int, centre: int, steps: Floats) -> None:
    """Set the `K` steps of a change from the level `centre`, which adds `s_ak + r_a` to `q_k`."""
    distance = smooth.between[term, level, centre]
    at_level = smooth.tables[term, level]
    at_centre = smooth.tables[term, centre]
    for k in range(len(steps)):
        steps[k] = distance - (at_level[k] - at_centre[k])
    if smooth.is_damped:
        for k in range(len(steps)):
            steps[k] = power_of_half(-_LOG2_E * min(steps[k], _MAX_EXPONENT)) - 1


@compiled
def find_covariance(smooth: Smooth, expanded: Expanded) -> None:
    """Set the matrix `C` for which the first order has `|P T|^2 = (1, y) C (1, y)`.

    It is the prior covariance, less the inner products of the whitened sums. The prior's is
    diagonal: relative to the prior variance, it has 1 for the value, and for a direction
    `-2 f'(0) r_a`, or `exp(2 r_a) - 1` if damped. Two levels of one column are correlated too, but
    no point takes both, so their entry does not matter.
    """
    n = expanded.num_directions[0]
    num_sums = len(smooth.weights)
    num_whitened = num_sums - smooth.num_linear
    if not num_whitened:  # The function has no deviation.
        return
    sums = matrix(expanded.sums, 1 + n, num_sums)
    whitened = matrix(expanded.whitened, 1 + n, num_whitened)
    covariance = matrix(expanded.covariance, 1 + n, 1 + n)
    for a in range(1 + n):
        assign(whitened[a], sums[a, smooth.num_linear :])
    times_transposed(whitened, whitened, covariance)
    for entry in range((1 + n) ** 2):
        expanded.covariance[entry] *= -1

    for term in range(len(smooth.forms)):
        variance = smooth.scale**2 * smooth.variances[term]
        divisor = 1 if smooth.forms[term] == EXPONENTIAL else MATERN_FIRST_DIVISOR
        covariance[0, 0] += variance
        for a in range(n):
            relative_variance = 2 * expanded.distances[term, a] / divisor
            if smooth.is_damped:
                relative_variance = math.expm1(relative_variance)
            covariance[1 + a, 1 + a] += variance * relative_variance
