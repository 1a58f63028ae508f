"""A node of the tree, stored as one row of the stack, and the scratch arrays for bounding it."""

from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.bnb.compiled import compiled
from botorch_ilp.solvers.bnb.model import Model

(
    SHELL_LOW,  # The node holds the points with rho in this range,
    SHELL_HIGH,
    SIGMA_LOW,  # and with a standard deviation in this one.
    SIGMA_HIGH,
    BOUND,  # All of them have mean + BOUND_SLOPE * sigma <= BOUND.
    BOUND_SLOPE,
    AIMED_AT,  # None beats this target unless mean + SLOPE * sigma > CUTOFF.
    SLOPE,
    CUTOFF,
    SLIVER,  # How much higher the cutoff could be in the middle of the sigma range.
    PRIOR,  # The prior variance at the tangent point.
    SHARE,  # The node's share of the tree, halved at each branch.
) = range(12)
HEAD = 16

# The three sums that a node bounds for each row: q - pace * rho, q, and q + pace * rho.
TILTS = 3


class Node(NamedTuple):
    head: Floats
    least: Floats  # TILTS * R
    most: Floats  # TILTS * R
    tangent: Floats  # R: where concave terms are touched
    multipliers: Floats  # R: the prices of the constraints
    whitened: Floats  # J: where the variance is touched
    allowed: Floats  # L: 1 for the levels that remain


class Work(NamedTuple):
    low: Floats  # R: the range of each q in the node
    high: Floats
    grain: Floats  # R: the step between its values, or 0
    weights: Floats  # R: the features' weights in the bound
    left: Floats  # R: the ends and the middle of each chord
    right: Floats
    middle: Floats
    at_left: Floats  # R: the profile there
    at_right: Floats
    at_middle: Floats
    slopes: Floats  # R
    gains: Floats  # L: what each level adds to the bound
    entries: Floats  # L: one row's entries in the table
    prices: Floats  # d: the cost of each column's next move
    moves: Ints  # d: that move's level
    point: Ints  # d: the bound's maximiser
    best_point: Ints  # d
    best_score: Floats  # 1


def new_work(model: Model) -> Work:
    (levels, rows), d = model.rows.table.shape, len(model.starts) - 1
    return Work._make(
        [
            *np.zeros((11, rows)),
            *np.zeros((2, levels)),
            np.zeros(d),
            *np.zeros((3, d), dtype=np.int64),
            np.full(1, -np.inf),
        ]
    )


def node_size(model: Model) -> int:
    levels, rows = model.rows.table.shape
    return HEAD + (2 * TILTS + 2) * rows + len(model.features.whitening) + levels


@compiled
def view(model: Model, storage: Floats) -> Node:
    rows = len(model.rows.floor)
    most = HEAD + TILTS * rows
    tangent = most + TILTS * rows
    whitened = tangent + 2 * rows
    allowed = whitened + len(model.features.whitening)
    return Node(
        storage[:HEAD],
        storage[HEAD:most],
        storage[most:tangent],
        storage[tangent : tangent + rows],
        storage[tangent + rows : whitened],
        storage[whitened:allowed],
        storage[allowed:],
    )
