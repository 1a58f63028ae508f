"""How long the rest of an expansion can be in a patch, as a sum over the point's directions.

A level that the point takes adds its coefficient, and an interval its coefficient times `y^2`.
"""

import math
from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.patches.compiled.expansion import (
    EXPONENTIAL,
    LONGEST,
    Expanded,
    Smooth,
    matrix,
)
from botorch_ilp.solvers.bnb.patches.compiled.patch import Columns, Patch
from botorch_ilp.solvers.bnb.shared.compiled.node import FEWEST_CHANGES, MOST_CHANGES
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import add_multiple, assign, fill, keep_largest


class Remainders(NamedTuple):
    halves: Floats  # I: the farthest that each interval reaches from its middle
    radii: Floats  # T: the largest distance from the centre in each term
    size: Floats  # 1: the first order's terms add up to this many values, and so do their roundings
    rounding: Floats  # 1: in the variance, for each of those values
    largest: Floats  # d: some numbers in falling order
    of_mean: Floats  # n: bounds the mean's rest after the second order
    of_deviation: Floats  # n: and that of the loadings and the deviation, after the first
    after_second: Floats  # n: and after the second
    axes: Floats  # N - 1: a rest of length 1 moves the loadings within the ellipsoid with these
    # Like the expansion's covariance: with `y` it gives at least the variance. If damped, that
    # includes the rest's part, and otherwise it is that same array.
    ceiling: Floats
    # If damped, from the projection:
    mean_norm: Floats  # 1: the mean's length in the orders above the second
    crosses: Floats  # like the covariance: with `y`, at least `(<w, R> / |R|)^2`


def new_remainders(smooth: Smooth, expanded: Expanded, d: int) -> Remainders:
    count, n = len(smooth.vertices), len(smooth.vertices) + smooth.tables.shape[1]
    ceiling, crosses = np.zeros((2, len(expanded.covariance) * smooth.is_damped))
    return Remainders._make(
        [
            *map(np.zeros, (count, len(smooth.forms), 1, 1, d + 1, n, n, n)),
            smooth.axes.copy(),
            ceiling if smooth.is_damped else expanded.covariance,
            np.zeros(1),
            crosses,
        ]
    )


@compiled
def measure_radius(
    smooth: Smooth, columns: Columns, patch: Patch, middles: Floats, remainders: Remainders
) -> float:
    """Set the halves and the radii. Returns the largest, or infinity if a direction is too long."""
    radius, changes = 0.0, int(patch.head[MOST_CHANGES])
    for i, middle in enumerate(middles):
        remainders.halves[i] = max(patch.high[i] - middle, middle - patch.low[i])
    for t in range(len(smooth.forms)):
        total, largest = 0.0, remainders.largest[:changes]
        fill(largest, 0.0)
        for column, centre in enumerate(patch.centre):
            longest = 0.0
            for level in range(columns.starts[column], columns.starts[column + 1]):
                longest = max(longest, patch.allowed[level] * smooth.between[t, level, int(centre)])
            if longest > LONGEST:
                return np.inf
            keep_largest(largest, longest)
        for length in largest:
            total += length
        for i, half in enumerate(remainders.halves):
            total += smooth.bends[t, i] * half * half
        remainders.radii[t], radius = total, max(radius, total)
    remainders.size[0] = 1 + changes + math.sqrt(len(middles) * radius)
    return radius if len(smooth.forms) else np.inf


@compiled
def measure_remainders(
    smooth: Smooth, patch: Patch, expanded: Expanded, remainders: Remainders
) -> None:
    if smooth.is_damped:
        factor = damped_rests(smooth, int(patch.head[MOST_CHANGES]), expanded, remainders)
        raise_ceiling(patch, expanded, remainders, factor)
    else:
        taylor_rests(smooth, expanded, remainders)


@compiled
def damped_rests(smooth: Smooth, changes: int, expanded: Expanded, remainders: Remainders) -> float:
    """With `u_a = exp(2 r_a) - 1`, order `j` has a squared length of at most `C(m, j) (U / m)^j`,
    where `U` sums the `u_a` of the `m` changes. A rest is convex in `U`, so its chord from 0 holds.

    Returns a factor for the products of `of_deviation`, whose sum over the point's pairs is then at
    least `|R|^2`. By Newton's inequalities, no later order is a larger share of the second.
    """
    most = 1e-300
    for length in remainders.largest[:changes]:
        most += math.expm1(2 * length)
    order, second, later = most, 0.0, 0.0
    for j in range(2, changes + 1):
        order *= most / changes * (changes - j + 1) / j
        if j == 2:
            second = order
        else:
            later += order
    unit = math.sqrt(smooth.variances[0]) / most
    for a in range(expanded.size[0]):
        u = math.expm1(2 * expanded.lengths[0, a])
        remainders.of_mean[a] = u * unit * math.sqrt(later) * remainders.mean_norm[0]
        remainders.of_deviation[a] = u * unit * math.sqrt(second + later) * smooth.scale
    return most * most / second if second else 0.0


@compiled
def typical_share(patch: Patch, expanded: Expanded) -> float:
    """Of the levels, that a point in the middle of the shell takes."""
    changes = (patch.head[FEWEST_CHANGES] + patch.head[MOST_CHANGES]) / 2
    return changes / max(expanded.size[0] - len(patch.low), 1)


@compiled
def raise_ceiling(patch: Patch, expanded: Expanded, remainders: Remainders, factor: float) -> None:
    """For any `t > 0`, `2 <w, R> <= crosses / t + t |R|^2`. It is chosen for a typical point."""
    n, lengths, share = expanded.size[0], remainders.of_deviation, typical_share(patch, expanded)
    ceiling, crosses = (
        matrix(remainders.ceiling, 1 + n, 1 + n),
        matrix(remainders.crosses, 1 + n, 1 + n),
    )
    cross, rest = crosses[0, 0], 0.0
    for a in range(n):
        cross, rest = cross + share * crosses[1 + a, 1 + a], rest + share * lengths[a]
    assign(remainders.ceiling, expanded.covariance[: (1 + n) ** 2])
    if not rest:
        return
    t = max(math.sqrt(max(cross, 0.0)) / rest, 1e-3)
    add_multiple(remainders.ceiling, 1 / t, remainders.crosses[: (1 + n) ** 2])
    for a in range(n):
        square = ceiling[1 + a, 1 + a]  # No level makes a pair with itself.
        add_multiple(ceiling[1 + a, 1:], (1 + t) * factor * lengths[a] / 2, lengths[:n])
        ceiling[1 + a, 1 + a] = square


@compiled
def second_rest_factor(smooth: Smooth, t: int, radius: float) -> float:
    """A term's rest after the second order is at most this times `r`, up to `radius`.

    That is `sqrt(120) r^1.5 / 6` for the exponential, from its third derivative. Matérn 5/2 has
    none, but its second derivatives at distance `s` differ by at most `sqrt(16 s / 3)`.
    """
    size = math.sqrt(smooth.variances[t])
    return size * (1.826 * radius**0.5 if smooth.forms[t] == EXPONENTIAL else 0.616 * radius**0.25)


@compiled
def taylor_rests(smooth: Smooth, expanded: Expanded, remainders: Remainders) -> None:
    """A term's rest after the first order is at most `sqrt(3 f''(0)) r`. Terms are orthogonal."""
    for a in range(expanded.size[0]):
        remainders.of_mean[a] = remainders.of_deviation[a] = remainders.after_second[a] = 0.0
    for t in range(len(smooth.forms)):
        factor = second_rest_factor(smooth, t, remainders.radii[t])
        square = 3 * smooth.variances[t] / (1 if smooth.forms[t] == EXPONENTIAL else 12)
        for a in range(expanded.size[0]):
            length = expanded.lengths[t, a]
            remainders.of_mean[a] += smooth.norms[t] * factor * length
            remainders.of_deviation[a] += square * length * length
            remainders.after_second[a] += (factor * length) ** 2
    for a in range(expanded.size[0]):
        remainders.of_deviation[a] = smooth.scale * math.sqrt(remainders.of_deviation[a])
        remainders.after_second[a] = smooth.scale * math.sqrt(remainders.after_second[a])
