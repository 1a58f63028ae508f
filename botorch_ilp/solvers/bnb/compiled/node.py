"""A node of the tree, stored as one row of the stack, and the scratch arrays for bounding it."""

from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.bnb.compiled.decorators import compiled
from botorch_ilp.solvers.bnb.layout import Model

(
    CELL,  # The node holds the points of this cell
    SHELL_LOW,  # with rho in this range
    SHELL_HIGH,
    SIGMA_LOW,  # and a standard deviation in this one.
    SIGMA_HIGH,
    BOUND,  # All of them have mean + BOUND_SLOPE * sigma <= BOUND.
    BOUND_SLOPE,
    IS_AIMED,  # If this is set,
    TARGET,  # none beats this target unless mean + SLOPE * sigma > CUTOFF.
    SLOPE,
    CUTOFF,
    SLIVER,  # How much higher the cutoff could be in the middle of the sigma range.
    PRIOR,  # The prior variance at the tangent point.
    SETTLED_RHO,  # What the settled columns add to rho,
    SETTLED_MEAN,  # and to the mean's linear part.
    HEAD,
) = range(16)

# The three sums that a node bounds for each row: q - rho_slope * rho, q, and q + rho_slope * rho.
TILTS = 3


class Node(NamedTuple):
    head: Floats
    least: Floats  # TILTS * R
    most: Floats  # TILTS * R
    base: Floats  # R: q with the free columns at their reference levels
    tangent: Floats  # R: where concave terms are touched
    multipliers: Floats  # R: the prices of the constraints
    whitened: Floats  # J: where the variance is touched
    relaxed: Floats  # d: for parabolas, how far each bit is flipped where they are touched,
    direction: Floats  # d: and the direction in which they curve up most
    settled: Floats  # d: the level of each column that has one left, or -1
    allowed: Floats  # L: 1 for the levels that remain


class Chords(NamedTuple):
    """`R` each."""

    low: Floats  # the range of each q in the node
    high: Floats
    spacing: Floats  # the step between its values, or 0
    weights: Floats  # the features' weights in the bound
    left: Floats  # the ends and the middle of each chord
    right: Floats
    middle: Floats
    at_left: Floats  # the profile there
    at_right: Floats
    sags: Floats  # how far the profile hangs below the middle
    slopes: Floats


class Choice(NamedTuple):
    """The maximisation of a linear function over the free columns."""

    free: Ints  # their indices
    gains: Floats  # L: what each level adds
    entries: Floats  # L: one row's steps
    prices: Floats  # the cost of each free column's next move
    moves: Ints  # that move's level
    point: Ints  # d: the maximiser


class Quadratic(NamedTuple):
    """The parabolas as a function of the free bits, which take the leading entries."""

    bends: Floats  # R
    flips: Ints  # d: the level that is not the reference
    linear: Floats  # d
    relaxed: Floats  # d
    direction: Floats  # d
    spare: Floats  # d
    matrix: Floats  # d x d
    factor: Floats  # d x d


class Work(NamedTuple):
    chords: Chords
    choice: Choice
    quadratic: Quadratic
    keep: Floats  # L: the levels that are to remain
    spare: Floats  # 2 x R
    best_point: Ints  # d: a point that beats the target
    best_score: Floats  # 1: its score, or -inf


def new_work(model: Model, is_curved: bool) -> Work:
    (levels, rows), d = model.rows.steps.shape, len(model.starts) - 1
    free, moves, point, best_point, flips = np.zeros((5, d), dtype=np.int64)
    gains, entries, keep = np.zeros((3, levels))
    squares = np.zeros((2, d, d) if is_curved else (2, 0, 0))
    return Work(
        Chords(*np.zeros((len(Chords._fields), rows))),
        Choice(free, gains, entries, np.zeros(d), moves, point),
        Quadratic(np.zeros(rows), flips, *np.zeros((4, d)), *squares),
        keep,
        np.zeros((2, rows)),
        best_point,
        np.full(1, -np.inf),
    )


def node_size(model: Model) -> int:
    (levels, rows), d = model.rows.steps.shape, len(model.starts) - 1
    return HEAD + (2 * TILTS + 3) * rows + len(model.features.whitening) + 3 * d + levels


@compiled
def view(storage: Floats, rows: int, rank: int, d: int) -> Node:
    most = HEAD + TILTS * rows
    base = most + TILTS * rows
    whitened = base + 3 * rows
    relaxed = whitened + rank
    settled = relaxed + 2 * d
    return Node(
        storage[:HEAD],
        storage[HEAD:most],
        storage[most:base],
        storage[base : base + rows],
        storage[base + rows : base + 2 * rows],
        storage[base + 2 * rows : whitened],
        storage[whitened:relaxed],
        storage[relaxed : relaxed + d],
        storage[relaxed + d : settled],
        storage[settled : settled + d],
        storage[settled + d :],
    )
