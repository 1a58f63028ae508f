"""Enclose the loadings of a patch's points: their polynomials in a box, and `R` in an ellipsoid.

The loadings are the linear quantities after the mean. Under the expansion `phi = T + R` of
`expansion.py`, loading `j` is `<w_j, T> + <w_j, R>`. The first part is a polynomial in the point's
directions `y`. The second parts all come from one `R`, so together they lie in an ellipsoid, which
is far smaller than the box around it.
"""

import math

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.patches.compiled.expansion import Expanded, matrix
from botorch_ilp.solvers.bnb.patches.compiled.patch import Patch
from botorch_ilp.solvers.bnb.patches.compiled.process import Smooth
from botorch_ilp.solvers.bnb.patches.compiled.remainders import Remainders
from botorch_ilp.solvers.bnb.patches.compiled.second_order import pair_row
from botorch_ilp.solvers.bnb.shared.compiled.node import HIGH, LOW, MAX_CHANGES, REMAINDER, SLOTS
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import assign, fill, keep_largest


@compiled
def enclose_loadings(
    smooth: Smooth,
    patch: Patch,
    expanded: Expanded,
    remainders: Remainders,
    pair_sums: Floats,
    top_gains: Floats,
) -> None:
    """Replace the loadings' ranges in the patch's box, and set the rounding error of the variance.

    `pair_sums` is `SecondOrder.sums` for polynomials of the second order, and has no rows for those
    of the first. `top_gains` is working space for `d` numbers.
    """
    enclose_polynomials(smooth, patch, expanded, remainders, pair_sums, top_gains)
    remainders.variance_rounding[0] = variance_rounding(
        smooth.variance_rounding, smooth.linear_roundings, patch.box
    )

    coefficients = remainders.after_second if len(pair_sums) else remainders.after_first
    axes = smooth.axes if len(pair_sums) else remainders.axes
    max_length = max_over_levels(patch, expanded, coefficients, 1.0, top_gains)
    for i, half_width in enumerate(remainders.half_widths):
        max_length += coefficients[i] * half_width**2
    min_damping = math.exp(-remainders.radii[0]) if smooth.is_damped else 1.0
    add_ellipsoid(patch.box, axes, max_length, min_damping)


@compiled
def enclose_polynomials(
    smooth: Smooth,
    patch: Patch,
    expanded: Expanded,
    remainders: Remainders,
    pair_sums: Floats,
    top_gains: Floats,
) -> None:
    """Set each loading's range in the box to that of its polynomial, widened by its rounding.

    An interval's terms are bounded one by one, by `|y_i| <= half_width_i`.
    """
    half_widths = remainders.half_widths
    sums = matrix(expanded.sums, 1 + expanded.num_directions[0], len(smooth.weights))
    for loading in range(1, smooth.num_linear):
        spread = remainders.rounding_factor[0] ** 2 * smooth.linear_roundings[loading]
        for i, half_width in enumerate(half_widths):
            spread += abs(sums[1 + i, loading]) * half_width
            if len(pair_sums):
                for j in range(i + 1):
                    spread += abs(pair_sums[pair_row(i, j), loading]) * half_width * half_widths[j]
        max_fall = max_over_levels(patch, expanded, sums[1:, loading], -1.0, top_gains)
        max_rise = max_over_levels(patch, expanded, sums[1:, loading], 1.0, top_gains)
        patch.box[SLOTS * loading + LOW] = sums[0, loading] - spread - max_fall
        patch.box[SLOTS * loading + HIGH] = sums[0, loading] + spread + max_rise


@compiled
def variance_rounding(without_loadings: float, linear_roundings: Floats, box: Floats) -> float:
    """The variance's rounding error, given that of its other parts and the loadings' ranges.

    The variance subtracts the square of each loading `a`, which an error `e` puts off by `2 |a| e`.
    """
    rounding = without_loadings
    for loading in range(1, len(linear_roundings)):
        largest = max(-box[SLOTS * loading + LOW], box[SLOTS * loading + HIGH])
        rounding += 2 * largest * linear_roundings[loading]
    return rounding


@compiled
def add_ellipsoid(box: Floats, axes: Floats, length: float, min_damping: float) -> None:
    """Widen the polynomials' ranges by the ellipsoid with the semi-axes `axes * length`.

    A damped expansion is multiplied by `exp(-r)`, which lies between `min_damping` and 1. That
    draws the polynomials towards zero, and keeps the remainder's part within its ellipsoid.
    """
    for j, axis in enumerate(axes):
        at = SLOTS * (1 + j)
        low = box[at + LOW]
        high = box[at + HIGH]
        box[at + REMAINDER] = axis * length
        box[at + LOW] = min(low, min_damping * low) - box[at + REMAINDER]
        box[at + HIGH] = max(high, min_damping * high) + box[at + REMAINDER]


@compiled
def max_over_levels(
    patch: Patch, expanded: Expanded, gains: Floats, sign: float, top_gains: Floats
) -> float:
    """At least what any point's levels add up to, if direction `a` adds `sign * gains[a]`.

    A point takes at most one level in a column, and makes at most `MAX_CHANGES` changes.
    """
    top_gains = top_gains[: int(patch.head[MAX_CHANGES])]
    fill(top_gains, 0.0)
    column = -1
    column_gain = 0.0
    for a in range(len(patch.low), expanded.num_directions[0]):
        if expanded.columns[a] != column:
            keep_largest(top_gains, column_gain)
            column = expanded.columns[a]
            column_gain = 0.0
        column_gain = max(column_gain, patch.allowed[expanded.levels[a]] * sign * gains[a])
    keep_largest(top_gains, column_gain)
    total = 0.0
    for gain in top_gains:
        total += gain
    return total


@compiled
def keep_smaller_ellipsoid(axes: Floats, fallback: Floats) -> None:
    """Overwrite `axes` with `fallback` if that has the smaller sum. Both must be valid semi-axes.

    Where weights are large and cancel, the allowance for rounding can inflate the axes that are
    computed from them. An ellipsoid is valid only as a whole, so the two cannot be mixed.
    """
    saving = 0.0
    for j in range(len(axes)):
        saving += fallback[j] - axes[j]
    if not saving >= 0:
        assign(axes, fallback)
