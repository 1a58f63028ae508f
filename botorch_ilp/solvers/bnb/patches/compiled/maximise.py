"""Bound the maximum over a patch of a `Quadratic`, which is

    height + sum_a (slope_a y_a + curvature_a y_a^2) + sum_{a < b} pair_ab y_a y_b

The first `I` of the `n` directions are intervals, with `|y_i| <= h_i` for the half-width `h_i`. The
others are levels, with `y_a` 0 or 1. A point with `m` *changes* takes `m` levels, all in different
columns. Each pair is replaced by terms in its two directions alone that are at least as large.
What remains can be maximised interval by interval, and greedily over the levels.

Nothing is added for rounding here. The allowances in the height also cover these few operations.
"""

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.bnb.patches.compiled.expansion import Expanded, matrix
from botorch_ilp.solvers.bnb.patches.compiled.parabola import maximise_parabola
from botorch_ilp.solvers.bnb.patches.compiled.patch import Patch
from botorch_ilp.solvers.bnb.patches.compiled.quadratic import OF_MEAN, OF_VARIANCE, Quadratic
from botorch_ilp.solvers.bnb.patches.compiled.remainders import Remainders
from botorch_ilp.solvers.bnb.shared.compiled.node import MAX_CHANGES, MIN_CHANGES
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import LANES, fill, keep_larger, keep_largest


@compiled
def maximise_intervals(
    patch: Patch, middles: Floats, expanded: Expanded, remainders: Remainders, quadratic: Quadratic
) -> float:
    """The most that the intervals add. Also sets their part of the maximiser.

    First their pairs are moved into the curvatures, and into the slopes of the levels, by

        |y_i y_j| <= (y_i^2 h_j / h_i + y_j^2 h_i / h_j) / 2    for another interval `j`
        |y_i y_a| <= h_i y_a                                    for a level `a`
    """
    n = expanded.num_directions[0]
    mean_weight = quadratic.pair_weights[OF_MEAN]
    variance_weight = quadratic.pair_weights[OF_VARIANCE]
    mean_pairs = matrix(expanded.mean_pairs, n, n)
    variance_bound = matrix(remainders.variance_bound, 1 + n, 1 + n)
    half_widths = remainders.half_widths
    total = 0.0
    for i in range(len(half_widths)):
        quadratic.maximiser[i] = 0.0
        if not half_widths[i]:
            continue
        for a in range(n):
            pair = mean_weight * mean_pairs[i, a] + variance_weight * variance_bound[1 + i, 1 + a]
            if a >= len(half_widths):
                quadratic.slopes[a] += abs(pair) * half_widths[i]
            elif a != i:
                quadratic.curvatures[i] += abs(pair) * half_widths[a] / half_widths[i] / 2
        start = patch.low[i] - middles[i]
        end = patch.high[i] - middles[i]
        maximum, y = maximise_parabola(quadratic.slopes[i], quadratic.curvatures[i], start, end)
        quadratic.maximiser[i] = y
        total += maximum
    return total


@compiled
def maximise_levels(
    patch: Patch, expanded: Expanded, remainders: Remainders, quadratic: Quadratic, height: float
) -> float:
    """`height` plus the most that the levels add, for any number of changes that the patch allows.

    Also sets `shell_bounds`, `level_bounds` and the levels' part of the maximiser. A point that
    takes a given level gives up the best level of that column or, if that column is not among the
    best `m`, the last of those. That is the level's reduced cost.
    """
    num_allowed = 0
    for a in range(len(patch.low), expanded.num_directions[0]):
        quadratic.level_bounds[a] = -np.inf
        quadratic.maximiser[a] = 0.0
        if patch.allowed[expanded.levels[a]]:
            quadratic.allowed_directions[num_allowed] = a
            num_allowed += 1
    directions = quadratic.allowed_directions[:num_allowed]

    min_changes = int(patch.head[MIN_CHANGES])
    max_changes = int(patch.head[MAX_CHANGES])
    if max_changes:
        share_pairs(expanded, remainders, quadratic, directions, max_changes)

    columns = expanded.columns
    gains = quadratic.gains
    quadratic.shell_bounds[0] = height
    maximum = -np.inf if min_changes else height
    for m in range(max(min_changes, 1), max_changes + 1):
        bound = height + maximise_changes(m, columns, quadratic, directions)
        quadratic.shell_bounds[m] = bound
        for a in directions:
            given_up = max(quadratic.column_gains[columns[a]], quadratic.top_gains[m - 1])
            quadratic.level_bounds[a] = max(quadratic.level_bounds[a], bound + gains[a] - given_up)
        if bound > maximum:
            maximum = bound
            mark_maximiser(m, columns, quadratic, directions)
    return maximum


@compiled
def share_pairs(
    expanded: Expanded,
    remainders: Remainders,
    quadratic: Quadratic,
    directions: Ints,
    max_changes: int,
) -> None:
    """Set the rows of `pair_shares` below `max_changes`, for the levels in `directions`.

    Give half of each pair to each of its two levels. Among `m` changes, a level is in `m - 1`
    pairs, each with a different column. So it gets at most half the sum of the `m - 1` largest of
    its largest pairs with each other column. Row 0 is always zero.
    """
    n = expanded.num_directions[0]
    width = n + -n % LANES  # Padded to whole vectors.
    mean_weight = quadratic.pair_weights[OF_MEAN]
    variance_weight = quadratic.pair_weights[OF_VARIANCE]
    shares = quadratic.pair_shares
    has_pairs = max_changes > 1 and (mean_weight != 0 or variance_weight != 0)
    for j in range(1, max_changes):
        fill(shares[j, :width], -np.inf if has_pairs else 0.0)
    if not has_pairs:
        return

    # An insertion sort for all the directions at once leaves the `j`-th largest pairs in row `j`.
    mean_pairs = matrix(expanded.mean_pairs, n, n)
    variance_bound = matrix(remainders.variance_bound, 1 + n, 1 + n)
    columns = expanded.columns
    column_pairs = quadratic.column_pairs[:width]
    fill(column_pairs, -np.inf)
    num_columns = 0
    for position, b in enumerate(directions):
        of_mean = mean_pairs[b]
        of_variance = variance_bound[1 + b, 1:]
        for a in range(n):
            pair = mean_weight * of_mean[a] + variance_weight * of_variance[a]
            # Without a branch, so that the loop vectorises.
            is_largest = (pair > column_pairs[a]) & (columns[a] != columns[b])
            column_pairs[a] = pair if is_largest else column_pairs[a]
        if position == len(directions) - 1 or columns[directions[position + 1]] != columns[b]:
            num_columns += 1
            for j in range(1, min(max_changes, num_columns + 1)):
                keep_larger(shares[j], column_pairs)
            fill(column_pairs, -np.inf)

    for j in range(1, max_changes):
        for a in range(n):
            shares[j, a] = shares[j - 1, a] + shares[j, a] / 2


@compiled
def maximise_changes(m: int, columns: Ints, quadratic: Quadratic, directions: Ints) -> float:
    """The most that exactly `m` changes add. Sets `gains`, `column_gains` and `top_gains` for `m`.

    A level has `y_a^2 = y_a`, so it adds its slope, its curvature and its share of the pairs.
    `columns` has the column of each direction.
    """
    gains = quadratic.gains
    column_gains = quadratic.column_gains
    top_gains = quadratic.top_gains[:m]
    fill(column_gains, -np.inf)
    fill(top_gains, -np.inf)
    for a in directions:
        gains[a] = quadratic.slopes[a] + quadratic.curvatures[a] + quadratic.pair_shares[m - 1, a]
        column_gains[columns[a]] = max(column_gains[columns[a]], gains[a])
    for gain in column_gains:
        keep_largest(top_gains, gain)
    total = 0.0
    for gain in top_gains:
        total += gain
    return total


@compiled
def mark_maximiser(m: int, columns: Ints, quadratic: Quadratic, directions: Ints) -> None:
    """Give the maximiser the `m` levels that `maximise_changes` has just added up.

    Among equal gains, the first levels are taken.
    """
    num_taken = 0
    last_column = -1
    for a in directions:
        needed_gain = max(quadratic.column_gains[columns[a]], quadratic.top_gains[m - 1])
        quadratic.maximiser[a] = 0.0
        if quadratic.gains[a] >= needed_gain and num_taken < m and columns[a] != last_column:
            quadratic.maximiser[a] = 1.0
            num_taken += 1
            last_column = columns[a]
