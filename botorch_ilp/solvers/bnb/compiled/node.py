"""A node of the tree, stored as one row of the stack, and the scratch arrays for bounding it."""

from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.bnb.compiled.model import Features, Model
from botorch_ilp.solvers.jit.decorators import compiled

(
    CELL,  # The node holds the points of this cell
    SHELL_LOW,  # with rho in this range, and with their quantities in its box.
    SHELL_HIGH,
    CEILING,  # None of them has a higher score.
    IS_AIMED,  # If this is set,
    TARGET,  # none beats this target unless the line over its quantities is above the cutoff.
    CUTOFF,
    EXCESS,  # By how much the line's bound was last above the cutoff.
    SETTLED_RHO,  # What the settled columns add to rho,
    SETTLED_MEAN,  # and to the mean's linear part.
    HEAD,
) = range(11)

# The box has these slots for each quantity, with a standard deviation for each variance.
(
    LOW,
    HIGH,
    SLOPE,  # Its weight in the line that is being bounded.
    AIM,  # Its weight in the last line that was aimed at the target.
    BLAME,  # How much higher the cutoff could be, were its range cut
    CUT,  # here.
    AGE,  # The number of ancestors since its range was renewed.
    SLOTS,
) = range(8)

# The three sums that a node bounds for each row: q - rho_slope * rho, q, and q + rho_slope * rho.
TILTS = 3


class Node(NamedTuple):
    head: Floats
    box: Floats  # SLOTS * (N + V)
    least: Floats  # TILTS * R
    most: Floats  # TILTS * R
    base: Floats  # R: q with the free columns at their reference levels
    tangent: Floats  # R: where concave terms are touched
    multipliers: Floats  # R: the prices of the constraints
    touched: Floats  # V + J: the prior variances and whitened sums where variances are touched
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
    visited: Floats  # N + V: the quantities of the line's maximiser
    renewals: Ints  # the ends of the box to renew, as `j` for a top and `-j` for a bottom
    sides: Floats  # for each side, L gains and a constant that add up to at least its mean
    best_point: Ints  # d: a point that beats the target
    best_score: Floats  # 1: its score, or -inf


def new_work(model: Model, num_sides: int, is_curved: bool) -> Work:
    (levels, rows), d = model.rows.steps.shape, len(model.starts) - 1
    free, moves, point, best_point, flips = np.zeros((5, d), dtype=np.int64)
    gains, entries, keep = np.zeros((3, levels))
    count = len(model.features.constants)
    squares = np.zeros((2, d, d) if is_curved else (2, 0, 0))
    return Work(
        Chords(*np.zeros((len(Chords._fields), rows))),
        Choice(free, gains, entries, np.zeros(d), moves, point),
        Quadratic(np.zeros(rows), flips, *np.zeros((4, d)), *squares),
        keep,
        np.zeros((2, rows)),
        np.zeros(count),
        np.zeros(2 * count, dtype=np.int64),
        np.zeros((num_sides, levels + 1)),
        best_point,
        np.full(1, -np.inf),
    )


def node_size(model: Model) -> int:
    rows, count, touched, d = node_shape(model.features, len(model.starts) - 1)
    return HEAD + SLOTS * count + (2 * TILTS + 3) * rows + touched + 3 * d + len(model.rows.steps)


@compiled
def node_shape(features: Features, d: int) -> tuple[int, int, int, int]:
    """The numbers of rows, quantities, touched sums and columns."""
    touched = len(features.least_sigmas) + features.ranks[-1]
    return len(features.error), len(features.constants), touched, d


@compiled
def view(storage: Floats, shape: tuple[int, int, int, int]) -> Node:
    rows, count, rank, d = shape
    least = HEAD + SLOTS * count
    most = least + TILTS * rows
    base = most + TILTS * rows
    touched = base + 3 * rows
    relaxed = touched + rank
    settled = relaxed + 2 * d
    return Node(
        storage[:HEAD],
        storage[HEAD:least],
        storage[least:most],
        storage[most:base],
        storage[base : base + rows],
        storage[base + rows : base + 2 * rows],
        storage[base + 2 * rows : touched],
        storage[touched:relaxed],
        storage[relaxed : relaxed + d],
        storage[relaxed + d : settled],
        storage[settled : settled + d],
        storage[settled + d :],
    )
