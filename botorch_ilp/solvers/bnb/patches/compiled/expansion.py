"""Expand the posterior at a patch's centre, so that the observations' weights cancel.

Write the kernel as `<phi(x), phi(y)>`. A linear quantity is then `<w, phi(x)>`, and a standard
deviation is `|P phi(x)|` for a map `P` that shortens every vector. A *direction* is one interval
or one level that differs from the centre's, and `y_a` says how far a point goes in direction `a`.
We split `phi` into a polynomial in `y` and a rest, whose length depends on the kernel alone.

In general it is the Taylor polynomial. With `s_ak` the part of `q_k`'s change that is linear in
`y_a`, and `r` the point's distance from the centre,

    f(q_k) + f'(q_k) (sum_a y_a s_ak + r) + f''(q_k) (sum_a y_a s_ak)^2 / 2

One exponential term on discrete columns is *damped* instead, which leaves a shorter rest:

    k(x, x_k) = exp(-r) f(q_k) prod_a (1 + y_a (exp(-s_ak) - 1))

Its orders are orthogonal, and order `S` has the squared length `prod_{a in S} (exp(2 r_a) - 1)`.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.bnb.patches.compiled.patch import Columns, Patch
from botorch_ilp.solvers.bnb.shared.compiled.profiles import power_of_half
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import add_multiple, assign, dot, fill, times_transposed

EXPONENTIAL, MATERN = range(2)
# No direction is longer than this, in units of `q`, and no step's exponent is larger.
LONGEST, _LARGEST_STEP = 2.0, 300.0
_LOG2_E = 1 / math.log(2)


class Smooth(NamedTuple):
    """One process with `T` smooth terms and `K` centres. With no term, nothing is expanded."""

    forms: Ints  # T
    is_damped: bool
    tables: Floats  # T x L x K
    bends: Floats  # T x I
    vertices: Floats  # I x K
    between: Floats  # T x L x L: the distance between two levels of a column
    amplitudes: Floats  # T x K: each term's covariance with each centre, at no distance
    variances: Floats  # T: and with itself
    norms: Floats  # T: at least the length of each term's part of the mean
    axes: (
        Floats  # N - 1: the loadings of `phi`, over `scale |phi|`, lie in the ellipsoid with these
    )
    loadings: Floats  # (N + J) x K: the linear quantities' weights, and the whitened sums'
    num_linear: int  # N
    num_observed: int  # The first so many whitened sums are the observations'.
    scale: float  # The loadings and the deviation together are at most this times `|phi|`.
    roundings: Floats  # N + 1: in each linear quantity, and in the variance without the loadings
    floored_below: float  # The floor changes no deviation that is larger.


class Expanded(NamedTuple):
    """The expansion in `n` directions. The flat arrays begin with a matrix of the given shape."""

    size: Ints  # 1: n, or -1 before the first expansion
    direction_of: Ints  # L: or -1
    levels: Ints  # the level and the column of each direction after the intervals
    owners: Ints
    lengths: Floats  # T x n: `r_a`, for an interval at a step of 1
    heights: Floats  # 3 x T x K: `f`, `-f'` and `f''` at the centre
    steps: Floats  # T x n x K, flat: `-s_ak`, or `exp(-s_ak) - 1`
    scaled: Floats  # n x K, flat: one term's steps, times the mean's weights and `f''`
    features: Floats  # (1 + n) x K, flat: the covariances of the value and slopes with the centres
    images: Floats  # (1 + n) x (N + J), flat: their linear quantities and whitened sums
    whitened: Floats  # (1 + n) x J, flat
    covariance: Floats  # (1 + n) x (1 + n), flat: their posterior covariance
    pairs: Floats  # n x n, flat: the mean's coefficient of `y_a y_b`
    term_pairs: Floats  # n x n, flat: one term's part of it
    squares: Floats  # n: and of `y_a^2`
    distances: Floats  # K: one term's `q` at the centre


def new_expanded(smooth: Smooth) -> Expanded:
    (terms, levels, centres), sums = smooth.tables.shape, len(smooth.loadings)
    n = levels + len(smooth.vertices) + 1
    flat = terms * centres, centres, centres, sums, sums, n, n, n
    return Expanded._make(
        [
            np.full(1, -1),
            *np.zeros((3, n), dtype=np.int64),
            np.zeros((terms, n)),
            np.zeros((3, terms, centres)),
            *(np.zeros(n * size) for size in flat),
            *map(np.zeros, (n, centres)),
        ]
    )


@numba.njit(inline="always")  # Without reference counts, no function can return an array.
def matrix(flat: Floats, rows: int, columns: int) -> Floats:
    return flat[: rows * columns].reshape(rows, columns)


@compiled
def list_directions(smooth: Smooth, columns: Columns, patch: Patch, expanded: Expanded) -> int:
    n = len(patch.low)
    for t in range(len(smooth.forms)):
        assign(expanded.lengths[t], smooth.bends[t])
    for column, centre in enumerate(patch.centre):
        for level in range(columns.starts[column], columns.starts[column + 1]):
            expanded.direction_of[level] = -1
            if patch.allowed[level] and level != centre:
                expanded.direction_of[level] = n
                expanded.levels[n] = level
                expanded.owners[n] = column
                for t in range(len(smooth.forms)):
                    expanded.lengths[t, n] = smooth.between[t, level, int(centre)]
                n += 1
    return n


@compiled
def find_heights(smooth: Smooth, patch: Patch, middles: Floats, expanded: Expanded) -> None:
    for t in range(len(smooth.forms)):
        q, amplitudes = expanded.distances, smooth.amplitudes[t]
        values = expanded.heights[0, t]
        falls = expanded.heights[1, t]
        bends = expanded.heights[2, t]
        fill(q, 0.0)
        for level in patch.centre:
            add_multiple(q, 1.0, smooth.tables[t, int(level)])
        for i, middle in enumerate(middles):
            for k in range(len(q)):
                q[k] += smooth.bends[t, i] * (middle - smooth.vertices[i, k]) ** 2
        if smooth.forms[t] == EXPONENTIAL:
            for k in range(len(q)):
                values[k] = falls[k] = bends[k] = amplitudes[k] * power_of_half(_LOG2_E * q[k])
        else:
            for k in range(len(q)):
                root = math.sqrt(q[k])
                decay = amplitudes[k] * power_of_half(_LOG2_E * root)
                values[k] = (1 + root + q[k] / 3) * decay
                falls[k], bends[k] = (1 + root) * decay / 6, decay / 12


@compiled
def level_steps(smooth: Smooth, t: int, level: int, centre: int, steps: Floats) -> None:
    length = smooth.between[t, level, centre]
    ours = smooth.tables[t, level]
    theirs = smooth.tables[t, centre]
    for k in range(len(steps)):
        steps[k] = length - (ours[k] - theirs[k])
    if smooth.is_damped:
        for k in range(len(steps)):
            steps[k] = power_of_half(-_LOG2_E * min(steps[k], _LARGEST_STEP)) - 1


@compiled
def expand(
    smooth: Smooth, columns: Columns, patch: Patch, middles: Floats, expanded: Expanded
) -> None:
    n = expanded.size[0] = list_directions(smooth, columns, patch, expanded)
    (sums, centres), weights = smooth.loadings.shape, smooth.loadings[0]
    features = matrix(expanded.features, 1 + n, centres)
    scaled = matrix(expanded.scaled, n, centres)
    find_heights(smooth, patch, middles, expanded)
    fill(expanded.features[: (1 + n) * centres], 0.0)
    fill(expanded.pairs[: n * n], 0.0)
    fill(expanded.squares, 0.0)
    for t in range(len(smooth.forms)):
        steps = matrix(expanded.steps[t * n * centres :], n, centres)
        falls, bends = expanded.heights[1, t], expanded.heights[2, t]
        add_multiple(features[0], 1.0, expanded.heights[0, t])
        for a in range(n):
            if a < len(middles):
                for k in range(centres):
                    steps[a, k] = 2 * smooth.bends[t, a] * (smooth.vertices[a, k] - middles[a])
            else:
                level_steps(
                    smooth, t, expanded.levels[a], int(patch.centre[expanded.owners[a]]), steps[a]
                )
            for k in range(centres):
                features[1 + a, k] += falls[k] * steps[a, k]
                scaled[a, k] = weights[k] * bends[k] * steps[a, k]
        times_transposed(scaled, steps, matrix(expanded.term_pairs, n, n))
        add_multiple(expanded.pairs, 1.0, expanded.term_pairs[: n * n])
        if not smooth.is_damped:
            fall = dot(weights, falls)
            for a in range(n):
                expanded.squares[a] += (
                    expanded.term_pairs[a * n + a] / 2 - fall * expanded.lengths[t, a]
                )
    times_transposed(features, smooth.loadings, matrix(expanded.images, 1 + n, sums))
    find_covariance(smooth, expanded)


@compiled
def find_covariance(smooth: Smooth, expanded: Expanded) -> None:
    """A priori the value and the slopes of different columns are independent."""
    n, sums, first = expanded.size[0], len(smooth.loadings), smooth.num_linear
    if sums == first:
        return
    images = matrix(expanded.images, 1 + n, sums)
    whitened = matrix(expanded.whitened, 1 + n, sums - first)
    covariance = matrix(expanded.covariance, 1 + n, 1 + n)
    for a in range(1 + n):
        assign(whitened[a], images[a, first:])
    times_transposed(whitened, whitened, covariance)
    for i in range((1 + n) ** 2):
        expanded.covariance[i] *= -1
    for t in range(len(smooth.forms)):
        variance = smooth.scale**2 * smooth.variances[t]
        covariance[0, 0] += variance
        for a in range(n):
            share = 2 * expanded.lengths[t, a] / (1 if smooth.forms[t] == EXPONENTIAL else 6)
            covariance[1 + a, 1 + a] += variance * (
                math.expm1(share) if smooth.is_damped else share
            )
