"""How a node is stored, and the working arrays with which it is bounded.

A *node* is a part of the space. It is stored as one row of floats on the search's stack, so a child
starts as a copy of its parent, and inherits whatever it does not change. The row has three parts:

1. The *head* holds single numbers, such as `head[CUTOFF]`. Every kind of tree has the same head.
2. The *box* holds `SLOTS` numbers for each quantity. The range of quantity `j`, for example, is
   from `box[SLOTS * j + LOW]` to `box[SLOTS * j + HIGH]`. Shells and patches both have a box.
3. The other arrays depend on the kind of tree. `Node` has those of a shell.

The search looks for a point whose score beats the *target*. To that end, a *cutoff rule* gives each
node a *line* `g . v`, which is linear in the quantities `v`, and a *cutoff*, which the line exceeds
at every point that beats the target. A node is pruned if its bound on the line is at most that.

The *quantities* are the `N` means and loadings and the `V` standard deviations on which the score
depends. A *level* is one of the `L` values of the `d` columns. Each of `R` *rows* `q` is a sum over
the columns: a kernel's distance from one observation, or a constraint. A *profile* is the kernel as
a function of its distance. `model.py` has the formulas.

A *shell* is a range of `rho`, the kernel's distance from the origin of its *cell*. A *patch* is the
set of points that differ from a *centre* in a limited number of columns, within some intervals.
"""

from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.bnb.shared.compiled.model import Features, Model
from botorch_ilp.solvers.jit.decorators import compiled

# ---- The slots of the head. Each holds one number. ----

# An upper bound on the score of every point in the node.
DUAL_BOUND = 0
# 1 if the line and the cutoff may be used again while the target is `LINE_TARGET`, and else 0.
HAS_LINE = 1
# The target for which the line was drawn. It means nothing unless `HAS_LINE` is set.
LINE_TARGET = 2
# No point in the box beats the target unless the line is above this value there.
CUTOFF = 3
# By how much the last bound on the line was above the cutoff, in this node or else in its parent.
EXCESS = 4
# The cutoff that goes with `LAST_SLOPE`: a cutoff rule's first guess for the next line.
LAST_CUTOFF = 5
# Patches only: every point differs from the centre in at least this many discrete columns.
MIN_CHANGES = 6
# Patches only: every point differs from the centre in at most this many discrete columns.
MAX_CHANGES = 7
# Shells only: the lower end of the range of `rho`, which is the distance from the cell's origin.
SHELL_LOW = 8
# Shells only: the upper end of the range of `rho`.
SHELL_HIGH = 9
# Shells only: the index of the node's `Cell` in its tree.
CELL = 10
# Shells only: what the settled columns, which have one level left, add to `rho`.
SETTLED_RHO = 11
# Shells only: what the settled columns add to the mean's linear part.
SETTLED_MEAN = 12
# The number of slots in the head.
HEAD = 13

# ---- The slots that the box has for each of the `N + V` quantities. Each holds one number. ----

# The lower end of the quantity's range. The last `V` are standard deviations, not variances.
LOW = 0
# The upper end of the quantity's range.
HIGH = 1
# The semi-axis of an ellipsoid around zero, or 0 unless a patch's expansion has set it. A point's
# quantities are the sum of a point in that ellipsoid and a point in the box, whose ranges are
# shortened by this at each end. Each output of a model has an ellipsoid of its own.
REMAINDER = 2
# The quantity's weight `g_j` in the line that is being bounded.
SLOPE = 3
# A cutoff rule's first guess at the quantity's weight in the next line.
LAST_SLOPE = 4
# An estimate of how much higher the cutoff could be if the range were split at `SPLIT_AT`.
BRANCH_SCORE = 5
# The value at which the range would be split.
SPLIT_AT = 6
# The number of nodes on the path from the root that have left this range as it was, since it last
# had its turn at being tightened.
AGE = 7
# The number of slots for each quantity.
SLOTS = 8

# ---- The results of evaluating a node. ----

# It holds no feasible point.
INFEASIBLE = 0
# It holds no point that beats the target.
PRUNED = 1
# Neither could be shown.
OPEN = 2

# The number of sums whose ranges a shell keeps for each row. In their order, these *aggregates* are
# `q - rho_slope * rho`, `q` and `q + rho_slope * rho`.
AGGREGATES = 3


class Node(NamedTuple):
    """A node of a tree of shells: the points that have allowed levels, and `rho` in a range.

    All the fields are views of one row of the stack, in this order. A column is *settled* once it
    has one level left and `settle_columns` has seen that. The other columns are *free*.

    Attributes:
        head: `HEAD` single numbers.
        box: `SLOTS * (N + V)`, the slots of one quantity after another.
        least: `AGGREGATES * R`, the minimum of each aggregate over the allowed levels, whatever the
            range of `rho`. Aggregate `a` of row `r` is at `a * R + r`.
        most: `AGGREGATES * R`, the maximum of each aggregate, likewise.
        base: `R`, `q` with the settled columns at their levels, and the free ones at the reference.
        tangent: `R`, the `q` near which each feature with a negative weight is linearised.
        multipliers: `R`, the Lagrange multiplier of each constraint's row, and 0 in other rows.
        variance_tangent: `V + J`, the point at which the standard deviations are linearised: `V`
            prior variances, and then `J` whitened sums `z`.
        relaxed: `d`, for parabolas only. The point at which they are linearised, as the fraction by
            which each bit is flipped from its reference level.
        direction: `d`, for parabolas only. The direction in which their sum curves up most.
        settled: `d`, the level of each settled column, and -1 for a free one.
        allowed: `L`, 1 for the levels that remain, and 0 for the others.
    """

    head: Floats
    box: Floats
    least: Floats
    most: Floats
    base: Floats
    tangent: Floats
    multipliers: Floats
    variance_tangent: Floats
    relaxed: Floats
    direction: Floats
    settled: Floats
    allowed: Floats


class Chords(NamedTuple):
    """One chord of each row's profile `f`. `bound.py` builds its upper bounds from them.

    Attributes:
        low: `R`, the lower end of the range of `q` in the node.
        high: `R`, the upper end of that range.
        spacing: `R`, the gap, 1 or 2, between the values that a whole `q` can take from `low` on.
            It is 0 where `q` need not be whole.
        weights: `R`, the weight `c` of each feature in the function that is being bounded.
        left: `R`, the `q` at which the chord starts.
        right: `R`, the `q` at which the chord ends.
        middle: `R`, the `q` halfway between those, rounded down if `q` is whole.
        at_left: `R`, `f(left)`.
        at_right: `R`, `f(right)`.
        chord_errors: `R`, the *chord error*, which is how far `f(middle)` lies below the chord.
        slopes: `R`, the chord's slope times the weight `c`.
    """

    low: Floats
    high: Floats
    spacing: Floats
    weights: Floats
    left: Floats
    right: Floats
    middle: Floats
    at_left: Floats
    at_right: Floats
    chord_errors: Floats
    slopes: Floats


class Choice(NamedTuple):
    """The maximisation of a linear function over a shell, by choosing a level of each free column.

    Attributes:
        free: The indices of the free columns. The one in `Work` has room for `d`, and the search
            passes on a `Choice` in which it is cut to the node's number of them.
        gains: `L`, what each level of a free column adds to the function, multipliers included.
            It is minus infinity for a level that is not allowed.
        entries: `L`, a copy of `Rows.steps[:, r]` for the constraint `r` that is being enforced.
        prices: `d`, in the order of `free`. The gain that each column's cheapest move would lose,
            for each unit by which it brings a constrained sum towards its range.
        moves: `d`, in the order of `free`. The level to which that move leads.
        point: `d`, the levels of the maximiser, the settled columns included.
    """

    free: Ints
    gains: Floats
    entries: Floats
    prices: Floats
    moves: Ints
    point: Ints


class Visit(NamedTuple):
    """The model's values at one point: a shell's maximiser, or a patch's centre.

    Attributes:
        q: `R`, the point's sum in each row.
        heights: `R`, its features `f(q)`, and 0 in the rows that have none.
        quantities: `N + V`, its linear quantities and its standard deviations.
        sums: `S`, `loadings @ heights`. Only `visit_point` reads them, so between its calls the
            array may serve as the `factors` of `linearise`.
    """

    q: Floats
    heights: Floats
    quantities: Floats
    sums: Floats


class Work(NamedTuple):
    """The working arrays of one thread's search over shells, since compiled code may not allocate.

    Attributes:
        chords: The ranges of `q` in the node, and the chords of its last bound.
        choice: The maximisation in its last bound.
        visit: The model's values at the last maximiser that was scored.
        keep: `L`, 1 for the levels that are to remain when the node is next narrowed, and else 0.
        extremes: `2 x R`, the minimum and the maximum that one column adds to an aggregate.
        error_rates: `R`, about how much the bound falls as a row's chord shortens by one unit.
        ends: `2 (N + V)`, room for the ends of the box that are to be tightened. See `box.py`.
        slacks: `outcome constraints x (L + 1)`. For the mean of each one's slack, a linear function
            that lies above it in the node: a gain for each level, and then a constant.
        best_point: `d`, the levels of a point that may beat the target, or -1 throughout.
            The caller sets it to -1 before each search.
        sum_weights: A weight for each row of `Features.loadings`, as `linearise` finds them.
    """

    chords: Chords
    choice: Choice
    visit: Visit
    keep: Floats
    extremes: Floats
    error_rates: Floats
    ends: Ints
    slacks: Floats
    best_point: Ints
    sum_weights: Floats


def new_visit(features: Features) -> Visit:
    num_sums, num_rows = features.loadings.shape
    return Visit(
        q=np.zeros(num_rows),
        heights=np.zeros(num_rows),
        quantities=np.zeros(len(features.constants)),
        sums=np.zeros(num_sums),
    )


def new_work(model: Model, num_slacks: int) -> Work:
    """Zeros throughout. `num_slacks` is the number of outcome constraints."""
    num_levels, num_rows = model.rows.steps.shape
    num_quantities = len(model.features.constants)
    d = len(model.starts) - 1
    choice = Choice(
        free=np.zeros(d, dtype=np.int64),
        gains=np.zeros(num_levels),
        entries=np.zeros(num_levels),
        prices=np.zeros(d),
        moves=np.zeros(d, dtype=np.int64),
        point=np.zeros(d, dtype=np.int64),
    )
    return Work(
        chords=Chords(**{name: np.zeros(num_rows) for name in Chords._fields}),
        choice=choice,
        visit=new_visit(model.features),
        keep=np.zeros(num_levels),
        extremes=np.zeros((2, num_rows)),
        error_rates=np.zeros(num_rows),
        ends=np.zeros(2 * num_quantities, dtype=np.int64),
        slacks=np.zeros((num_slacks, num_levels + 1)),
        best_point=np.zeros(d, dtype=np.int64),
        sum_weights=np.zeros(len(model.features.loadings)),
    )


def node_size(model: Model) -> int:
    """The length of the row that stores one `Node`."""
    num_rows, num_quantities, tangent_size, d = node_shape(model.features, len(model.starts) - 1)
    num_levels = len(model.rows.steps)
    return (
        HEAD
        + SLOTS * num_quantities
        + 2 * AGGREGATES * num_rows  # least, most
        + 3 * num_rows  # base, tangent, multipliers
        + tangent_size
        + 3 * d  # relaxed, direction, settled
        + num_levels
    )


@compiled
def node_shape(features: Features, d: int) -> tuple[int, int, int, int]:
    """The sizes `(R, N + V, V + J, d)`, which `view` needs."""
    tangent_size = len(features.least_sigmas) + features.ranks[-1]
    return len(features.error), len(features.constants), tangent_size, d


@compiled
def view(storage: Floats, shape: tuple[int, int, int, int]) -> Node:
    """The node that a row of the stack stores. Writing to the node changes the row.

    `shape` is the result of `node_shape`.
    """
    num_rows, num_quantities, tangent_size, d = shape
    least_start = HEAD + SLOTS * num_quantities
    most_start = least_start + AGGREGATES * num_rows
    base_start = most_start + AGGREGATES * num_rows
    tangent_start = base_start + num_rows
    multipliers_start = tangent_start + num_rows
    variance_tangent_start = multipliers_start + num_rows
    relaxed_start = variance_tangent_start + tangent_size
    direction_start = relaxed_start + d
    settled_start = direction_start + d
    allowed_start = settled_start + d
    return Node(
        head=storage[:HEAD],
        box=storage[HEAD:least_start],
        least=storage[least_start:most_start],
        most=storage[most_start:base_start],
        base=storage[base_start:tangent_start],
        tangent=storage[tangent_start:multipliers_start],
        multipliers=storage[multipliers_start:variance_tangent_start],
        variance_tangent=storage[variance_tangent_start:relaxed_start],
        relaxed=storage[relaxed_start:direction_start],
        direction=storage[direction_start:settled_start],
        settled=storage[settled_start:allowed_start],
        allowed=storage[allowed_start:],
    )
