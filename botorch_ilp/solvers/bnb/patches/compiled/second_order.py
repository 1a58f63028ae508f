"""Expand every sum to the second order, in a patch that has only a few intervals left.

Far from the data a deviation is nearly flat, but its first order grows like the prior's. There the
tangent does better: with `z` the whitened sums `W k` at the centre, and any `s > 0`,

    sigma <= s / 2 + sigma^2 / (2 s),    sigma^2 <= sigma(centre)^2 - 2 z . (W k - z)

That is linear in `phi`, as the mean and the loadings are, so its rest is of the third order too.
"""

import math
from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.patches.compiled.expansion import EXPONENTIAL, Expanded, Smooth, matrix
from botorch_ilp.solvers.bnb.patches.compiled.patch import Patch, peak
from botorch_ilp.solvers.bnb.patches.compiled.quadratic import Quadratic, loadings_length
from botorch_ilp.solvers.bnb.patches.compiled.remainders import Remainders
from botorch_ilp.solvers.bnb.shared.compiled.node import HIGH, SLOPE, SLOTS
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import dot, fill, times_transposed

_FEW_INTERVALS = 8


class SecondOrder(NamedTuple):
    """A row for each pair `j <= i` of intervals, or none if this order is not to be used."""

    features: Floats  # P x K: the coefficient of `y_i y_j` in each centre's covariance
    images: Floats  # P x (N + J): and in each linear quantity and whitened sum
    weights: Floats  # N + J: the line, as a weight for each of those
    remainders: Floats  # I: the deviation's rest after the first order, by way of the second


def new_second_order(smooth: Smooth, most_open: int) -> SecondOrder:
    count, (sums, centres) = len(smooth.vertices), smooth.loadings.shape
    has_deviation = sums > smooth.num_linear
    pairs = count * (count + 1) // 2 if has_deviation and most_open <= _FEW_INTERVALS else 0
    return SecondOrder._make(map(np.zeros, ((pairs, centres), (pairs, sums), sums, count)))


@compiled
def pair_row(i: int, j: int) -> int:
    return i * (i + 1) // 2 + j


@compiled
def add_pair(squares: Floats, halves: Floats, i: int, j: int, size: float) -> None:
    """Cover `size * |y_i y_j|` by the coefficients of `y_i^2` and `y_j^2`: Gershgorin's shift."""
    if halves[i] and halves[j]:
        squares[i] += size / 2 * halves[j] / halves[i]
        squares[j] += size / 2 * halves[i] / halves[j]


@compiled
def expand_pairs(smooth: Smooth, pinned: Floats, expanded: Expanded, second: SecondOrder) -> None:
    """Those with a pinned interval are left as they are: its `y` is zero."""
    n, centres, is_any_pinned = expanded.size[0], len(expanded.distances), False
    for value in pinned:
        is_any_pinned |= value < np.inf
    for i in range(len(pinned)):
        for j in range(i + 1):
            if pinned[i] < np.inf or pinned[j] < np.inf:
                continue
            p, row = pair_row(i, j), second.features[pair_row(i, j)]
            fill(row, 0.0)
            for t in range(len(smooth.forms)):
                steps = matrix(expanded.steps[t * n * centres :], n, centres)
                falls, bends = expanded.heights[1, t], expanded.heights[2, t]
                share, length = (0.5, smooth.bends[t, i]) if i == j else (1.0, 0.0)
                for k in range(centres):
                    row[k] += share * bends[k] * steps[i, k] * steps[j, k] - length * falls[k]
            if is_any_pinned:
                times_transposed(
                    second.features[p : p + 1], smooth.loadings, second.images[p : p + 1]
                )
    if not is_any_pinned:
        times_transposed(second.features, smooth.loadings, second.images)


@compiled
def pair_deviation(smooth: Smooth, second: SecondOrder, i: int, j: int) -> float:
    """The deviation of the coefficient of `y_i y_j`, given the observations."""
    first, prior = smooth.num_linear, 0.0
    for t in range(len(smooth.forms)):
        bend = smooth.variances[t] / (1 if smooth.forms[t] == EXPONENTIAL else 12)
        prior += (3 if i == j else 4) * bend * smooth.bends[t, i] * smooth.bends[t, j]
    variance = prior * (smooth.scale**2 + 16 * smooth.roundings[first] / smooth.variances.sum())
    explained = second.images[pair_row(i, j), first : first + smooth.num_observed]
    return math.sqrt(max(variance - dot(explained, explained), 0.0))


@compiled
def shorten_remainders(smooth: Smooth, second: SecondOrder, remainders: Remainders) -> None:
    """The rest after the first order is at most the pairs' deviations and the rest after them."""
    halves, saving = remainders.halves, 0.0
    for i in range(len(halves)):
        second.remainders[i] = remainders.after_second[i] + pair_deviation(smooth, second, i, i)
        for j in range(i):
            if halves[i] and halves[j]:
                add_pair(second.remainders, halves, i, j, pair_deviation(smooth, second, i, j))
    for i, half in enumerate(halves):
        saving += (remainders.of_deviation[i] - second.remainders[i]) * half**2
    if saving > 0:
        for i in range(len(halves)):
            remainders.of_deviation[i] = second.remainders[i]


@compiled
def weigh_sums(
    smooth: Smooth,
    floor: float,
    box: Floats,
    expanded: Expanded,
    remainders: Remainders,
    weights: Floats,
) -> float:
    """Set the weights for the box's line, and return the height at the centre of what lies above.

    With `s / 2` at least `floor`, it covers that floor under the deviation too.
    """
    count, height = smooth.num_linear, 0.0
    terms, at = remainders.size[0] ** 2, SLOTS * count
    for j in range(count):
        weights[j] = box[SLOTS * j + SLOPE]
        height += weights[j] * expanded.images[j] + abs(weights[j]) * terms * smooth.roundings[j]
    variance = max(expanded.covariance[0], 0.0) + terms * remainders.rounding[0]
    s = max((math.sqrt(variance) + box[at + HIGH]) / 2, 2 * floor) + 1e-150
    for j in range(count, len(weights)):
        weights[j] = -box[at + SLOPE] / s * expanded.images[j]
    return height + box[at + SLOPE] * (s + variance / s) / 2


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
    """For a started quadratic, less its height. The deviation's slope must not be negative."""
    halves, weights, count = remainders.halves, second.weights, smooth.num_linear
    images = matrix(expanded.images, 1 + len(halves), len(weights))
    bound = weigh_sums(smooth, floor, patch.box, expanded, remainders, weights)
    whitened = weights[count:]
    length = loadings_length(remainders, patch.box) + math.sqrt(dot(whitened, whitened))
    for i in range(len(halves)):
        quadratic.slopes[i] += dot(weights, images[1 + i])
        quadratic.bends[i] = dot(weights, second.images[pair_row(i, i)])
        quadratic.bends[i] += (
            weights[0] * remainders.of_mean[i] + length * remainders.after_second[i]
        )
        for j in range(i):
            if halves[i] and halves[j]:
                pair = dot(weights, second.images[pair_row(i, j)])
                add_pair(quadratic.bends, halves, i, j, abs(pair))
    for i, middle in enumerate(middles):
        start, end = patch.low[i] - middle, patch.high[i] - middle
        bound += peak(quadratic.slopes[i], quadratic.bends[i], start, end)[0]
    return bound
