"""A node of the tree, stored as one row of the stack, and the scratch arrays for bounding it."""

from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.bnb.shared.compiled.model import Features, Model
from botorch_ilp.solvers.jit.decorators import compiled

(
    DUAL_BOUND,  # No point of the node has a higher score.
    HAS_LINE,  # If this is set,
    LINE_TARGET,  # none beats this target unless the line over its quantities is above the cutoff.
    CUTOFF,
    EXCESS,  # By how much the line's bound was last above the cutoff.
    LAST_HEIGHT,  # The height of the last line, from which a goal's search for the next one starts.
    FEWEST_CHANGES,  # A patch's points differ from its centre in so many discrete columns.
    MOST_CHANGES,
    SHELL_LOW,  # The rest serves the shells: the range of the distance from an origin,
    SHELL_HIGH,
    CELL,  # the cell that gives that origin,
    SETTLED_RHO,  # and what the settled columns add to the distance
    SETTLED_MEAN,  # and to the mean's linear part.
    HEAD,
) = range(14)

# The box has these slots for each quantity, with a standard deviation for each variance.
(
    LOW,
    HIGH,
    REMAINDER,  # Shortened by this at each end, the ranges hold up to an ellipsoid of such axes.
    SLOPE,  # Its weight in the line that is being bounded.
    LAST_SLOPE,  # The weight from which a goal's search for the next line starts.
    BRANCH_SCORE,  # How much higher the cutoff could be, were its range split
    SPLIT_AT,  # here.
    AGE,  # The number of ancestors since its range was tightened.
    SLOTS,
) = range(9)

# What evaluating a node shows: it has no feasible point, none that beats the target, or neither.
INFEASIBLE, PRUNED, OPEN = range(3)

# The three sums that a node bounds for each row: q - rho_slope * rho, q, and q + rho_slope * rho.
AGGREGATES = 3


class Node(NamedTuple):
    head: Floats
    box: Floats  # SLOTS * (N + V)
    least: Floats  # AGGREGATES * R
    most: Floats  # AGGREGATES * R
    base: Floats  # R: q with the free columns at their reference levels
    tangent: Floats  # R: the linearisation point of the concave terms
    multipliers: Floats  # R: the prices of the constraints
    variance_tangent: Floats  # V + J: that of the variances: priors, then whitened sums
    relaxed: Floats  # d: for parabolas, how far each bit is flipped at their linearisation point,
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


class Visit(NamedTuple):
    """The point at which a line's bound is reached."""

    q: Floats  # R
    heights: Floats  # R: its features
    quantities: Floats  # N + V
    sums: Floats  # room for a number for each row of the loadings


class Work(NamedTuple):
    chords: Chords
    choice: Choice
    visit: Visit
    keep: Floats  # L: the levels that are to remain
    extremes: Floats  # 2 x R: the least and the most that one column adds
    reliefs: Floats  # R: what the bound gains for each unit by which a chord shortens
    ends: Ints  # the ends of the box to tighten, as `j` for a top and `-j` for a bottom
    slacks: Floats  # for each slack, L gains and a constant that add up to at least its mean
    best_point: Ints  # d: a point that may beat the target, or -1 throughout


def new_visit(features: Features) -> Visit:
    width = len(features.error)
    return Visit._make(
        map(np.zeros, (width, width, len(features.constants), len(features.loadings)))
    )


def new_work(model: Model, num_slacks: int) -> Work:
    (levels, rows), d = model.rows.steps.shape, len(model.starts) - 1
    free, moves, point, best_point = np.zeros((4, d), dtype=np.int64)
    gains, entries, keep = np.zeros((3, levels))
    return Work(
        Chords(*np.zeros((len(Chords._fields), rows))),
        Choice(free, gains, entries, np.zeros(d), moves, point),
        new_visit(model.features),
        keep,
        np.zeros((2, rows)),
        np.zeros(rows),
        np.zeros(2 * len(model.features.constants), dtype=np.int64),
        np.zeros((num_slacks, levels + 1)),
        best_point,
    )


def node_size(model: Model) -> int:
    rows, count, variance_tangent, d = node_shape(model.features, len(model.starts) - 1)
    return (
        HEAD
        + SLOTS * count
        + (2 * AGGREGATES + 3) * rows
        + variance_tangent
        + 3 * d
        + len(model.rows.steps)
    )


@compiled
def node_shape(features: Features, d: int) -> tuple[int, int, int, int]:
    """The numbers of rows, quantities, sums in the variances' tangent and columns."""
    variance_tangent = len(features.least_sigmas) + features.ranks[-1]
    return len(features.error), len(features.constants), variance_tangent, d


@compiled
def view(storage: Floats, shape: tuple[int, int, int, int]) -> Node:
    rows, count, rank, d = shape
    least = HEAD + SLOTS * count
    most = least + AGGREGATES * rows
    base = most + AGGREGATES * rows
    variance_tangent = base + 3 * rows
    relaxed = variance_tangent + rank
    settled = relaxed + 2 * d
    return Node(
        storage[:HEAD],
        storage[HEAD:least],
        storage[least:most],
        storage[most:base],
        storage[base : base + rows],
        storage[base + rows : base + 2 * rows],
        storage[base + 2 * rows : variance_tangent],
        storage[variance_tangent:relaxed],
        storage[relaxed : relaxed + d],
        storage[relaxed + d : settled],
        storage[settled : settled + d],
        storage[settled + d :],
    )
