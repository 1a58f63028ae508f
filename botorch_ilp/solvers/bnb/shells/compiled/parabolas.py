"""Bound a node by parabolas, where the columns are bits and the distances whole numbers.

The function to bound is a sum of terms `c_k f(q_k)`, one for each of `R` distances `q_k`. Chords
let all the distances be extreme at once, which loses most far from the observations. Here each term
gets the line through its values at two adjacent distances, `left` and `right`, and a *curvature*
`b_k` such that at every distance in the node

    c_k f(q_k) <= line_k(q_k) + b_k (q_k - left_k) (q_k - right_k)

The caller adds up the lines, and this module bounds the sum of the *quadratic parts*. Let `y_i` be
1 if free bit `i` is *flipped* away from its reference level, and 0 otherwise. Each `q_k` is linear
in `y`, so that sum is `constant + linear . y + y' M y`. Weights of both signs cancel in `M`, and
its largest eigenvalue gives a linear function above the sum.

That function is tight at a *relaxed point* `p` in the unit box. Any `p` gives a valid bound. A node
hands it to its children, along with an estimate of the top eigenvector of `M`.
"""

from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.arrays import EPSILON, Floats, Ints
from botorch_ilp.solvers.bnb.shared.compiled.model import Rows
from botorch_ilp.solvers.bnb.shared.compiled.node import Choice, Chords, Node
from botorch_ilp.solvers.bnb.shared.compiled.profiles import Profiles, evaluate_profiles
from botorch_ilp.solvers.bnb.shells.compiled.spectrum import eigenvalue_bound
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import add_multiple, assign, dot

# The passes of coordinate ascent over the bits that improve the relaxed point, for each bound.
_NUM_SWEEPS = 3
# Added to each entry of an inherited eigenvector, since the power method cannot start from zero.
_EIGENVECTOR_OFFSET = 1e-3
# The allowance for rounding is this multiple of the first-order estimate in `add_curvature`.
_ROUNDING_SAFETY = 8
# A floor under a denominator that may be zero.
_TINY = 1e-200


class Parabolas(NamedTuple):
    """The buffers of one thread. Of the `d` entries for bits, the `n` free ones take the first."""

    curvatures: Floats  # R: the b_k
    q: Floats  # R: the distances at which the parabolas are being compared with their terms
    heights: Floats  # R: the profiles at those distances
    base_slopes: Floats  # R: the slope in q_k of each quadratic part, where no bit is flipped
    scaled_steps: Floats  # R: what flipping one bit adds to each q_k, times b_k
    flipped_levels: Ints  # d: each bit's level that is not the reference
    linear: Floats  # d: the linear coefficients of the quadratic parts' sum
    relaxed: Floats  # d: the relaxed point p
    eigenvector: Floats  # d: an estimate of the top eigenvector of M
    product: Floats  # d: the power method's product of a matrix and that vector
    flip_gains: Floats  # d: the coefficients of y in the bound, before the tangent at p is added
    matrix: Floats  # d x d: M
    factor: Floats  # d x d: the Cholesky factor that proves the bound on its eigenvalues


def new_parabolas(num_rows: int, d: int) -> Parabolas:
    return Parabolas(
        curvatures=np.zeros(num_rows),
        q=np.zeros(num_rows),
        heights=np.zeros(num_rows),
        base_slopes=np.zeros(num_rows),
        scaled_steps=np.zeros(num_rows),
        flipped_levels=np.zeros(d, dtype=np.int64),
        linear=np.zeros(d),
        relaxed=np.zeros(d),
        eigenvector=np.zeros(d),
        product=np.zeros(d),
        flip_gains=np.zeros(d),
        matrix=np.zeros((d, d)),
        factor=np.zeros((d, d)),
    )


@compiled
def start_parabolas(starts: Ints, rows: Rows, node: Node, free: Ints, parabolas: Parabolas) -> None:
    """Gather the free bits, and set `node.tangent` to the distances at the relaxed point.

    The lines are then drawn through the two whole distances on either side of each.
    """
    assign(node.tangent, node.base)
    for i in range(len(free)):
        column = free[i]
        # A bit's two levels add up to `2 * start + 1`.
        flipped_level = 2 * starts[column] + 1 - rows.reference[column]
        parabolas.flipped_levels[i] = flipped_level
        parabolas.relaxed[i] = node.relaxed[column]
        parabolas.eigenvector[i] = node.direction[column] + _EIGENVECTOR_OFFSET
        add_multiple(node.tangent, node.relaxed[column], rows.steps[flipped_level])


@compiled
def add_curvature(
    rows: Rows, profiles: Profiles, node: Node, chords: Chords, choice: Choice, parabolas: Parabolas
) -> float:
    """Add to the lines' gains, and return a constant, so that they cover the quadratic parts too.

    Let `lambda` be above the eigenvalues of `M`, so that `A = M - lambda I` is negative definite.
    Bits have `y_i^2 = y_i`, and the concave `y' A y` lies below its tangent at `p`. So

        y' M y = lambda sum_i y_i + y' A y <= lambda sum_i y_i + 2 p' A y - p' A p

    For rounding, let `size = sum_k |b_k| (max q_k)^2`, which is at least the sum of the sizes of
    the entries of `M`. Each entry is a sum of `R` products, so `y' M y` is off by about
    `R EPSILON size`. The Cholesky factor is exact for a matrix within about
    `(n + 1) EPSILON (size + n |lambda|)` of `-A` in norm, and `|y - p|^2 <= n`. The constant
    includes a multiple of `EPSILON (n + R) (n + 1) (size + n |lambda|)`, which exceeds both errors
    together.
    """
    free = choice.free
    gains = choice.gains
    n = len(free)
    matrix = parabolas.matrix
    flipped_levels = parabolas.flipped_levels
    relaxed = parabolas.relaxed[:n]
    eigenvector = parabolas.eigenvector[:n]
    flip_gains = parabolas.flip_gains[:n]

    fit_curvatures(profiles, chords, parabolas)
    constant, size = expand_quadratic(rows, node.base, chords, parabolas, n)
    shift = eigenvalue_bound(matrix, parabolas.factor, eigenvector, parabolas.product[:n])  # lambda
    for i in range(n):
        gains[flipped_levels[i]] += parabolas.linear[i] + shift
        flip_gains[i] = gains[flipped_levels[i]] - gains[rows.reference[free[i]]]

    improve_relaxed_point(matrix, shift, flip_gains, relaxed)
    for i in range(n):
        half_gradient = dot(relaxed, matrix[i]) - shift * relaxed[i]  # Entry i of A p.
        gains[flipped_levels[i]] += 2 * half_gradient
        constant -= relaxed[i] * half_gradient
        node.relaxed[free[i]] = relaxed[i]
        node.direction[free[i]] = eigenvector[i]

    rounding_share = _ROUNDING_SAFETY * EPSILON * (n + len(node.base)) * (n + 1)
    return constant + rounding_share * (size + n * abs(shift))


@compiled
def fit_curvatures(profiles: Profiles, chords: Chords, parabolas: Parabolas) -> None:
    """Give each term the smallest curvature that puts its parabola above it, which may be negative.

    The line is exact at `left` and `right`, and `q` takes no value between them. At any other whole
    `q` the product `(q - left) (q - right)` is at least 1, so the curvature must be at least

        (c f(q) - line(q)) / ((q - left) (q - right))

    Every whole `q` in the term's range is tried. The product undoes the division, so the parabola
    is rounded about as the line is, for which `overestimate` has allowed.
    """
    curvatures = parabolas.curvatures
    q = parabolas.q
    heights = parabolas.heights
    max_width = 0.0
    for r in range(len(q)):
        curvatures[r] = -np.inf
        max_width = max(max_width, chords.high[r] - chords.low[r] if chords.weights[r] else 0.0)

    # The inner loops are over the rows, so that they vectorise. A short range repeats its top.
    for offset in range(int(max_width) + 1):
        for r in range(len(q)):
            q[r] = min(chords.low[r] + offset, chords.high[r])
        evaluate_profiles(profiles, q, heights)
        for r in range(len(q)):
            from_left = q[r] - chords.left[r]
            product = from_left * (q[r] - chords.right[r])
            term_rise = chords.weights[r] * (heights[r] - chords.at_left[r])
            above_line = term_rise - chords.slopes[r] * from_left
            needed = above_line / max(product, 1.0) if product > 0 else -np.inf
            curvatures[r] = max(curvatures[r], needed)

    # A range that has only `left` and `right` needs no curvature.
    for r in range(len(q)):
        curvatures[r] = curvatures[r] if curvatures[r] > -np.inf else 0.0


@compiled
def expand_quadratic(
    rows: Rows, base: Floats, chords: Chords, parabolas: Parabolas, n: int
) -> tuple[float, float]:
    """Write the quadratic parts' sum as `constant + linear . y + y' M y`, for `n` free bits.

    With `q_k = base_k + sum_i S_ik y_i`, where `S_ik` is what flipping bit `i` adds,

        constant = sum_k b_k (base_k - left_k) (base_k - right_k)
        linear_i = sum_k b_k (2 base_k - left_k - right_k) S_ik
        M_ij = sum_k b_k S_ik S_jk

    Returns:
        The constant, and the `size` by which `add_curvature` allows for rounding.
    """
    curvatures = parabolas.curvatures
    base_slopes = parabolas.base_slopes
    scaled_steps = parabolas.scaled_steps
    constant = 0.0
    size = 0.0
    for r in range(len(curvatures)):
        from_left = base[r] - chords.left[r]
        from_right = base[r] - chords.right[r]
        base_slopes[r] = curvatures[r] * (from_left + from_right)
        constant += curvatures[r] * from_left * from_right
        size += abs(curvatures[r]) * rows.sizes[r] ** 2
    for i in range(n):
        steps = rows.steps[parabolas.flipped_levels[i]]
        parabolas.linear[i] = dot(base_slopes, steps)
        for r in range(len(curvatures)):
            scaled_steps[r] = curvatures[r] * steps[r]
        for j in range(i + 1):
            entry = dot(scaled_steps, rows.steps[parabolas.flipped_levels[j]])
            parabolas.matrix[i, j] = entry
            parabolas.matrix[j, i] = entry
    return constant, size


@compiled
def improve_relaxed_point(
    matrix: Floats, shift: float, flip_gains: Floats, relaxed: Floats
) -> None:
    """Coordinate ascent on the concave `flip_gains . p + p' (M - shift I) p`, over the unit box.

    The tangent at its maximiser gives the lowest bound. A bit with only one level allowed has an
    infinite gain, which takes it to that level.
    """
    for _ in range(_NUM_SWEEPS):
        for i in range(len(relaxed)):
            gradient = flip_gains[i] + 2 * (dot(relaxed, matrix[i]) - shift * relaxed[i])
            step = gradient / max(2 * (shift - matrix[i, i]), _TINY)
            relaxed[i] = min(max(relaxed[i] + step, 0.0), 1.0)
