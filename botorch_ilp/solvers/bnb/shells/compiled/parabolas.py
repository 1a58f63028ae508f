"""Bend the bound's lines into parabolas, for bits that lie far from every peak.

Chords allow every distance to be extreme at once. A sum of parabolas is a quadratic in the bits,
in which weights of both signs cancel, and whose largest eigenvalue limits how far they can go.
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

_SWEEPS = 3
# Keeps a guess at an eigenvector from vanishing.
_NUDGE = 1e-3


class Parabolas(NamedTuple):
    """The parabolas as a function of the free bits, which take the leading entries."""

    bends: Floats  # R
    q: Floats  # R: a value of each q that its parabola must clear,
    heights: Floats  # R: and the profile there
    rises: Floats  # R: the bends' slopes with every bit at its reference
    bent_steps: Floats  # R: one bit's steps times the bends
    flips: Ints  # d: the level that is not the reference
    linear: Floats  # d
    relaxed: Floats  # d
    direction: Floats  # d
    image: Floats  # d: the matrix times that direction
    slopes: Floats  # d: what flipping each bit gains
    matrix: Floats  # d x d
    factor: Floats  # d x d


def new_parabolas(rows: int, d: int) -> Parabolas:
    flips = np.zeros(d, dtype=np.int64)
    return Parabolas._make([*np.zeros((5, rows)), flips, *np.zeros((5, d)), *np.zeros((2, d, d))])


@compiled
def start_parabolas(starts: Ints, rows: Rows, node: Node, free: Ints, parabolas: Parabolas) -> None:
    """Gather the free bits, and put the tangents at the node's relaxed point."""
    assign(node.tangent, node.base)
    for i in range(len(free)):
        column = free[i]
        parabolas.flips[i] = 2 * starts[column] + 1 - rows.reference[column]
        parabolas.relaxed[i] = node.relaxed[column]
        parabolas.direction[i] = node.direction[column] + _NUDGE
        add_multiple(node.tangent, node.relaxed[column], rows.steps[parabolas.flips[i]])


@compiled
def bend_lines(profiles: Profiles, chords: Chords, parabolas: Parabolas) -> None:
    """The least `bend` that lifts each line above its term, by `bend * (q - left) * (q - right)`.

    The product is positive at every other value that a whole `q` can take.
    """
    bends, q, heights, widest = parabolas.bends, parabolas.q, parabolas.heights, 0.0
    for r in range(len(q)):
        bends[r] = -np.inf
        widest = max(widest, chords.high[r] - chords.low[r] if chords.weights[r] else 0.0)
    for offset in range(int(widest) + 1):
        for r in range(len(q)):
            q[r] = min(chords.low[r] + offset, chords.high[r])
        evaluate_profiles(profiles, q, heights)
        for r in range(len(q)):
            past = q[r] - chords.left[r]
            product = past * (q[r] - chords.right[r])
            above = chords.weights[r] * (heights[r] - chords.at_left[r]) - chords.slopes[r] * past
            bends[r] = max(bends[r], above / max(product, 1.0) if product > 0 else -np.inf)
    for r in range(len(q)):
        bends[r] = bends[r] if bends[r] > -np.inf else 0.0


@compiled
def expand_bends(
    rows: Rows, base: Floats, chords: Chords, parabolas: Parabolas, n: int
) -> tuple[float, float]:
    """Write the bends' sum as `constant + linear.y + y.matrix.y`, where `y` marks the flips.

    Returns the constant, and the size of the numbers that were added.
    """
    bends, rise, scaled = parabolas.bends, parabolas.rises, parabolas.bent_steps
    constant = size = 0.0
    for r in range(len(bends)):
        past_left, past_right = base[r] - chords.left[r], base[r] - chords.right[r]
        rise[r] = bends[r] * (past_left + past_right)
        constant += bends[r] * past_left * past_right
        size += abs(bends[r]) * rows.sizes[r] ** 2
    for i in range(n):
        steps = rows.steps[parabolas.flips[i]]
        parabolas.linear[i] = dot(rise, steps)
        for r in range(len(bends)):
            scaled[r] = bends[r] * steps[r]
        for j in range(i + 1):
            entry = dot(scaled, rows.steps[parabolas.flips[j]])
            parabolas.matrix[i, j] = parabolas.matrix[j, i] = entry
    return constant, size


@compiled
def climb(matrix: Floats, shift: float, slopes: Floats, relaxed: Floats) -> None:
    """Raise the concave `slopes.p + p.(matrix - shift).p` over the unit box, bit by bit."""
    for _ in range(_SWEEPS):
        for i in range(len(relaxed)):
            gradient = slopes[i] + 2 * (dot(relaxed, matrix[i]) - shift * relaxed[i])
            step = gradient / max(2 * (shift - matrix[i, i]), 1e-200)
            relaxed[i] = min(max(relaxed[i] + step, 0.0), 1.0)


@compiled
def add_curvature(
    rows: Rows, profiles: Profiles, node: Node, chords: Chords, choice: Choice, parabolas: Parabolas
) -> float:
    """Raise the gains, and return a constant, so that they cover the bends too.

    For bits `y`, any point `p`, and a `c` above the eigenvalues of `M`:
    `y.M.y = c sum(y) + y.(M - c).y <= c sum(y) + 2 p.(M - c).y - p.(M - c).p`.
    """
    free, gains, flips, matrix = choice.free, choice.gains, parabolas.flips, parabolas.matrix
    n = len(free)
    relaxed = parabolas.relaxed[:n]
    direction = parabolas.direction[:n]
    slopes = parabolas.slopes[:n]
    bend_lines(profiles, chords, parabolas)
    constant, size = expand_bends(rows, node.base, chords, parabolas, n)
    shift = eigenvalue_bound(matrix, parabolas.factor, direction, parabolas.image[:n])
    for i in range(n):
        gains[flips[i]] += parabolas.linear[i] + shift
        slopes[i] = gains[flips[i]] - gains[rows.reference[free[i]]]
    climb(matrix, shift, slopes, relaxed)
    for i in range(n):
        pull = dot(relaxed, matrix[i]) - shift * relaxed[i]
        gains[flips[i]] += 2 * pull
        constant -= relaxed[i] * pull
        node.relaxed[free[i]], node.direction[free[i]] = relaxed[i], direction[i]
    # The rounding in the matrix and in its Cholesky factor.
    return constant + 8 * EPSILON * (n + len(node.base)) * (n + 1) * (size + n * abs(shift))
