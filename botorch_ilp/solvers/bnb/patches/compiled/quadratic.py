"""Bound a line over a patch by its expansion: a quadratic in the directions, plus the rests.

For any `s > 0`, the deviation of the first order is at most `s / 2 + variance / (2 s)`, and it is
at least its tangent plane at the centre. Among `m` changes, each pair's coefficient is shared by
its two levels, and each level is given the `m - 1` largest of its row.
"""

import math
from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.bnb.patches.compiled.expansion import Expanded, Smooth, matrix
from botorch_ilp.solvers.bnb.patches.compiled.patch import Columns, Patch, peak
from botorch_ilp.solvers.bnb.patches.compiled.remainders import Remainders, typical_share
from botorch_ilp.solvers.bnb.shared.compiled.model import Features
from botorch_ilp.solvers.bnb.shared.compiled.node import FEWEST_CHANGES, MOST_CHANGES, SLOPE, SLOTS
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import LANES, dot, fill, keep_larger, keep_largest

# A vectorised loop takes so many entries at once, and what is left over one by one.


class Quadratic(NamedTuple):
    """A line as `height + slopes . y + bends . y^2` and pairs, and what its bound shows."""

    slopes: Floats  # n
    bends: Floats  # n
    pair_weights: Floats  # 2: of the mean's pairs, and of the variance's ceiling
    open_levels: Ints  # the directions of the levels that are still allowed, and then -1
    pair_sums: Floats  # d x n: half the sum of the largest 0, 1, 2... pairs of each level
    largest: Floats  # d: some numbers in falling order
    gains: Floats  # n: what each level adds, among some number of changes
    column_gains: Floats  # d: the most that a column's level does
    shell_bounds: Floats  # d + 1: the bound for each number of changes
    level_bounds: Floats  # n: and for the points that take each level
    maximiser: Floats  # n: its `y`
    sigma: Floats  # 1: `s`, the linearisation point of the deviation
    distance: Floats  # 1: and that of `exp(r)`


def new_quadratic(n: int, d: int) -> Quadratic:
    n += -n % LANES
    levels, sums = np.zeros(n + 1, dtype=np.int64), np.zeros((d + 1, n))
    later = map(np.zeros, (d + 1, n, d, d + 1, n, n, 1, 1))
    return Quadratic._make([*map(np.zeros, (n, n, 2)), levels, sums, *later])


@compiled
def guess_tangents(
    patch: Patch, expanded: Expanded, remainders: Remainders, quadratic: Quadratic
) -> None:
    n, count = expanded.size[0], len(remainders.halves)
    ceiling, share = matrix(remainders.ceiling, 1 + n, 1 + n), typical_share(patch, expanded)
    variance, distance = ceiling[0, 0], 0.0
    for a in range(n):
        variance += ceiling[1 + a, 1 + a] * (remainders.halves[a] ** 2 / 2 if a < count else share)
        distance += share * expanded.lengths[0, a]
        for b in range(count, a):
            variance += 2 * share * share * ceiling[1 + a, 1 + b]
    quadratic.sigma[0], quadratic.distance[0] = math.sqrt(max(variance, 0.0)), distance


@compiled
def move_tangents(expanded: Expanded, remainders: Remainders, quadratic: Quadratic) -> bool:
    """To the last maximiser. Returns whether the deviation's has moved far."""
    n, y = expanded.size[0], quadratic.maximiser
    ceiling = matrix(remainders.ceiling, 1 + n, 1 + n)
    variance = ceiling[0, 0]
    for a in range(n):
        if y[a]:
            variance += y[a] * (2 * ceiling[0, 1 + a] + dot(y[:n], ceiling[1 + a, 1:]))
    before, quadratic.sigma[0] = quadratic.sigma[0], math.sqrt(max(variance, 0.0))
    quadratic.distance[0] = dot(y[:n], expanded.lengths[0])
    return not 0.8 * before <= quadratic.sigma[0] <= 1.25 * before


@compiled
def start_quadratic(
    features: Features,
    columns: Columns,
    patch: Patch,
    middles: Floats,
    expanded: Expanded,
    quadratic: Quadratic,
) -> float:
    """Set the slopes of the line's part outside the kernel. Returns its height at the centre."""
    weight = patch.box[SLOPE]
    height = weight * dot(middles, columns.trend)
    for j in range(len(features.constants) - len(features.least_sigmas)):
        height += patch.box[SLOTS * j + SLOPE] * features.constants[j]
    for level in patch.centre:
        height += weight * columns.linear[int(level)]
    for i in range(len(middles)):
        quadratic.slopes[i] = weight * columns.trend[i]
    for a in range(len(middles), expanded.size[0]):
        centre = int(patch.centre[expanded.owners[a]])
        quadratic.slopes[a] = weight * (columns.linear[expanded.levels[a]] - columns.linear[centre])
    return height


@compiled
def loadings_length(remainders: Remainders, box: Floats) -> float:
    """The most that a rest of length 1 adds to the line, by way of the loadings."""
    square = 0.0
    for j, axis in enumerate(remainders.axes):
        square += (box[SLOTS * (j + 1) + SLOPE] * axis) ** 2
    return math.sqrt(square)


@compiled
def deviation_length(
    smooth: Smooth, expanded: Expanded, remainders: Remainders, slope: float
) -> float:
    """And by way of the deviation, unless its ceiling holds that part."""
    if not smooth.is_damped:
        return abs(slope)
    variance = expanded.covariance[0] - remainders.rounding[0] * remainders.size[0]
    if slope >= 0 or variance <= 0:
        return 0.0
    return -slope * math.sqrt(max(remainders.crosses[0], 0.0) / variance)


@compiled
def add_linear_quantities(
    smooth: Smooth, patch: Patch, expanded: Expanded, remainders: Remainders, quadratic: Quadratic
) -> float:
    """Add these and the rests. Returns their height."""
    n, count, box = expanded.size[0], smooth.num_linear, patch.box
    images = matrix(expanded.images, 1 + n, len(smooth.loadings))
    terms = remainders.size[0] ** 2
    height = square = 0.0
    for at in range(SLOTS + SLOPE, len(box), SLOTS):
        square += box[at] * box[at]
    length = deviation_length(smooth, expanded, remainders, box[SLOPE - SLOTS])
    length = min(math.sqrt(square), length + loadings_length(remainders, box))
    for a in range(n):
        quadratic.bends[a] = box[SLOPE] * (expanded.squares[a] + remainders.of_mean[a])
        quadratic.bends[a] += length * remainders.of_deviation[a]
    for j in range(count):
        slope = box[SLOTS * j + SLOPE]
        if slope:
            height += slope * images[0, j] + abs(slope) * terms * smooth.roundings[j]
            for a in range(n):
                quadratic.slopes[a] += slope * images[1 + a, j]
    quadratic.pair_weights[0], quadratic.pair_weights[1] = box[SLOPE], 0.0
    return height


@compiled
def add_deviation(
    slope: float, floor: float, expanded: Expanded, remainders: Remainders, quadratic: Quadratic
) -> float:
    """With `s / 2` at least `floor`, it covers that floor under the deviation too."""
    n, rounding = expanded.size[0], remainders.rounding[0] * remainders.size[0]
    covariance = matrix(expanded.covariance if slope < 0 else remainders.ceiling, 1 + n, 1 + n)
    if slope < 0:
        if covariance[0, 0] < 2 * rounding:
            return 0.0
        s = math.sqrt(covariance[0, 0] + rounding)
        for a in range(n):
            quadratic.slopes[a] += slope * covariance[0, 1 + a] / s
        return slope * (covariance[0, 0] - rounding) / s
    s = max(max(quadratic.sigma[0], 2 * floor), math.sqrt(rounding))
    for a in range(n):
        quadratic.slopes[a] += slope * covariance[0, 1 + a] / s
        quadratic.bends[a] += slope * covariance[1 + a, 1 + a] / (2 * s)
    quadratic.pair_weights[1] = slope / s
    return slope * (s + (max(covariance[0, 0], 0.0) + rounding) / s) / 2


@compiled
def add_damping(level: float, radius: float, expanded: Expanded, quadratic: Quadratic) -> float:
    """Add a line above `-level * exp(r)`: its tangent if it is concave, and else its chord."""
    at = quadratic.distance[0] if level > 0 else 0.0
    rise = math.exp(at) if level > 0 else math.expm1(radius + 1e-9) / (radius + 1e-9)
    for a in range(expanded.size[0]):
        quadratic.slopes[a] -= level * rise * expanded.lengths[0, a]
    return -level * rise * (1 - at) if level > 0 else -level


@compiled
def maximise_intervals(
    patch: Patch, middles: Floats, expanded: Expanded, remainders: Remainders, quadratic: Quadratic
) -> float:
    """Their pairs go into the bends, by Gershgorin's shift, and into the levels' slopes."""
    n, total, (mean_weight, variance_weight) = expanded.size[0], 0.0, quadratic.pair_weights
    pairs, ceiling = matrix(expanded.pairs, n, n), matrix(remainders.ceiling, 1 + n, 1 + n)
    halves = remainders.halves
    for i in range(len(halves)):
        quadratic.maximiser[i] = 0.0
        if not halves[i]:
            continue
        for a in range(n):
            pair = abs(mean_weight * pairs[i, a] + variance_weight * ceiling[1 + i, 1 + a])
            if a >= len(halves):
                quadratic.slopes[a] += pair * halves[i]
            elif a != i:
                quadratic.bends[i] += pair * halves[a] / halves[i] / 2
        start, end = patch.low[i] - middles[i], patch.high[i] - middles[i]
        most, quadratic.maximiser[i] = peak(quadratic.slopes[i], quadratic.bends[i], start, end)
        total += most
    return total


@compiled
def sum_pairs(
    expanded: Expanded, remainders: Remainders, quadratic: Quadratic, levels: Ints, changes: int
) -> None:
    """Column by column, each direction's best pair with it is sorted into those of the others."""
    n, (mean_weight, variance_weight) = expanded.size[0], quadratic.pair_weights
    pairs, ceiling = matrix(expanded.pairs, n, n), matrix(remainders.ceiling, 1 + n, 1 + n)
    owners, sums, width = expanded.owners, quadratic.pair_sums, n + -n % LANES
    best, columns = quadratic.gains[:width], 0
    has_pairs = changes > 1 and (mean_weight != 0 or variance_weight != 0)
    for m in range(1, changes):
        fill(sums[m, :width], -np.inf if has_pairs else 0.0)
    if not has_pairs:
        return
    fill(best, -np.inf)
    for place, b in enumerate(levels):
        of_mean, of_variance = pairs[b], ceiling[1 + b, 1:]
        for a in range(n):
            pair = mean_weight * of_mean[a] + variance_weight * of_variance[a]
            best[a] = pair if (pair > best[a]) & (owners[a] != owners[b]) else best[a]
        if place == len(levels) - 1 or owners[levels[place + 1]] != owners[b]:
            columns += 1
            for m in range(1, min(changes, columns + 1)):
                keep_larger(sums[m], best)
            fill(best, -np.inf)
    for m in range(1, changes):
        for a in range(n):
            sums[m, a] = sums[m - 1, a] + sums[m, a] / 2


@compiled
def maximise_changes(m: int, owners: Ints, quadratic: Quadratic, levels: Ints) -> float:
    """The most that `m` changes add. Leaves the gains set, and the best columns' in `largest`."""
    gains, column_gains, largest = quadratic.gains, quadratic.column_gains, quadratic.largest[:m]
    fill(column_gains, -np.inf)
    fill(largest, -np.inf)
    for a in levels:
        gains[a] = quadratic.slopes[a] + quadratic.bends[a] + quadratic.pair_sums[m - 1, a]
        column_gains[owners[a]] = max(column_gains[owners[a]], gains[a])
    for gain in column_gains:
        keep_largest(largest, gain)
    total = 0.0
    for gain in largest:
        total += gain
    return total


@compiled
def maximise_levels(
    patch: Patch, expanded: Expanded, remainders: Remainders, quadratic: Quadratic, height: float
) -> float:
    """Set the shells' and the levels' bounds, from `height` on, and return the highest."""
    count, owners, gains = 0, expanded.owners, quadratic.gains
    for a in range(len(patch.low), expanded.size[0]):
        quadratic.level_bounds[a], quadratic.maximiser[a] = -np.inf, 0.0
        if patch.allowed[expanded.levels[a]]:
            quadratic.open_levels[count] = a
            count += 1
    fewest, most = int(patch.head[FEWEST_CHANGES]), int(patch.head[MOST_CHANGES])
    levels, quadratic.shell_bounds[0] = quadratic.open_levels[:count], height
    highest = -np.inf if fewest else height
    if most:
        sum_pairs(expanded, remainders, quadratic, levels, most)
    for m in range(max(fewest, 1), most + 1):
        bound = quadratic.shell_bounds[m] = height + maximise_changes(m, owners, quadratic, levels)
        for a in levels:
            # It takes the place of its column's best level, or of the last column that counts.
            replaced = max(quadratic.column_gains[owners[a]], quadratic.largest[m - 1])
            quadratic.level_bounds[a] = max(quadratic.level_bounds[a], bound + gains[a] - replaced)
        if bound > highest:
            highest, chosen, column = bound, 0, -1
            for a in levels:
                is_best = gains[a] >= max(
                    quadratic.column_gains[owners[a]], quadratic.largest[m - 1]
                )
                quadratic.maximiser[a] = is_best and chosen < m and owners[a] != column
                if quadratic.maximiser[a]:
                    chosen, column = chosen + 1, owners[a]
    return highest


@compiled
def bound_by_expansion(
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
    """A bound on the started quadratic's line, which is tightest if it comes out near `cutoff`.

    Damped, the line is `constant + exp(-r) P`. If `P - level exp(r) <= e`, that is at most
    `constant + level + e exp(-r)`. So a shell's or a level's bound is sure only to lie on the
    right side of `cutoff`.
    """
    count, radius = smooth.num_linear, remainders.radii[0] if smooth.is_damped else 0.0
    height = add_linear_quantities(smooth, patch, expanded, remainders, quadratic)
    slope = patch.box[SLOTS * count + SLOPE] if len(patch.box) > SLOTS * count else 0.0
    if slope:
        height += add_deviation(slope, floor * math.exp(radius), expanded, remainders, quadratic)
    if smooth.is_damped and not np.isinf(cutoff):
        height += add_damping(cutoff - constant, radius, expanded, quadratic)
        constant = cutoff
    height += maximise_intervals(patch, middles, expanded, remainders, quadratic)
    excess = maximise_levels(patch, expanded, remainders, quadratic, constant + height) - constant
    return constant + (excess if excess > 0 else excess * math.exp(-radius))
