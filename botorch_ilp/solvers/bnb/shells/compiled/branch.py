"""Shrink a node that could not be pruned, and split it in two.

A *level* is one value of one column, and `keep` has a 1 for each level that is to remain. A node's
*shell* is its range of the distance `rho` from the origin. The node's bound is a constant plus each
free column's largest *gain*, and it passes the cutoff by the *excess*.

Only `fix_by_reduced_cost` discards points. The two halves of a split cover the node, so the choice
of a split affects only the speed of the search.
"""

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.bnb.shared.compiled.bound import measure_chord_errors
from botorch_ilp.solvers.bnb.shared.compiled.box import split_box
from botorch_ilp.solvers.bnb.shared.compiled.levels import extremes, narrow
from botorch_ilp.solvers.bnb.shared.compiled.model import Cell
from botorch_ilp.solvers.bnb.shared.compiled.node import (
    SHELL_HIGH,
    SHELL_LOW,
    Choice,
    Chords,
    Node,
    Work,
)
from botorch_ilp.solvers.bnb.shared.compiled.profiles import Profiles
from botorch_ilp.solvers.bnb.shells.compiled.knapsack import best_level
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import dot

# A floor under a denominator that may be zero.
_TINY = 1e-300
# This share of a column's range of gains counts for both halves. It ranks columns if no chord errs.
_TIE_BREAK = 1e-9
# With parabolas, this is added to a bit's distance from 1/2, so that a bit at 1/2 has some merit.
_MIN_DISTANCE_FROM_HALF = 0.1
# Where `rho` is whole, a shell is split while it is thicker than this many of a column's steps.
_MIN_WHOLE_THICKNESS = 0.9
# Elsewhere, it is split while it is thicker than this many steps,
_MIN_THICKNESS = 1.5
# than this share of its outer radius,
_MIN_RELATIVE_THICKNESS = 1 / 32
# and than this many times the rounding in `rho`.
_MIN_THICKNESS_IN_DRIFTS = 1e4


@compiled
def fix_by_reduced_cost(starts: Ints, choice: Choice, keep: Floats, excess: float) -> None:
    """Set `keep` in the free columns, without the levels that cannot beat the target.

    A level's *reduced cost* is its column's largest gain less its own. At any point with that
    level,

        line <= bound - reduced cost

    which is at most the cutoff if the reduced cost is at least the excess. The bound's allowance
    for rounding is part of the excess. The maximiser's level always stays, so no column becomes
    empty.
    """
    for column in choice.free:
        threshold = best_level(choice.gains, starts, column)[1] - excess
        for level in range(np.uint64(starts[column]), np.uint64(starts[column + 1])):
            keep[level] = choice.gains[level] > threshold
        keep[choice.point[column]] = 1.0


@compiled
def measure_error_rates(profiles: Profiles, chords: Chords, error_rates: Floats) -> None:
    """Set the `R` rates: each chord's weighted error in its middle, for each unit of its width.

    That estimates how much the bound falls as the chord shortens. It is zero for a tangent.
    """
    measure_chord_errors(profiles, chords)
    for r in range(len(error_rates)):
        width = max(chords.right[r] - chords.left[r], _TINY)
        error_rates[r] = max(chords.weights[r], 0.0) * chords.chord_errors[r] / width


@compiled
def choose_column(
    starts: Ints, cell: Cell, node: Node, error_rates: Floats, choice: Choice, keep: Floats
) -> int:
    """The column to branch on, or -1 if none has more than one level in `keep`.

    With chords, a column's merit is the product of the estimated falls in its two halves' bounds.
    Both fall because the chords shorten. The half without the maximiser also loses some gain.

    With parabolas, fixing a bit that is large in the top eigenvector lowers the eigenvalue in both
    halves. One half also moves away from the relaxed point, the more so the nearer that is to 0 or
    1.
    """
    best_column = -1
    best_merit = -1.0
    for column in choice.free:
        num_kept = 0.0
        for level in range(np.uint64(starts[column]), np.uint64(starts[column + 1])):
            num_kept += keep[level]
        if num_kept <= 1:
            continue
        if cell.has_parabolas:
            distance_from_half = abs(node.relaxed[column] - 0.5)
            merit = abs(node.direction[column]) * (_MIN_DISTANCE_FROM_HALF + distance_from_half)
        else:
            min_gain, max_gain = extremes(choice.gains, keep, starts, column)
            fall = dot(error_rates, cell.spread[column]) + _TIE_BREAK * (max_gain - min_gain)
            merit = fall * (fall + max_gain - min_gain)
        if merit > best_merit:
            best_column = column
            best_merit = merit
    return best_column


@compiled
def split_node(
    starts: Ints, steps: Floats, cell: Cell, first: Node, second: Node, work: Work, column: int
) -> None:
    """Turn two copies of a node into its halves, of which `first` will be searched first.

    It splits a quantity's range if that is worthwhile, or else a thick shell, or else `column`.
    """
    if split_box(first.head, first.box, second.head, second.box):
        return

    # The shell is measured against the step that the column can make in `rho`. If all its levels
    # are equally far, that is their distance. If that is zero too, the shell is not split.
    keep = work.keep
    near, far = extremes(cell.rho_steps, keep, starts, column)
    step = far - near if far > near else far
    if split_shell(cell.drift, first.head, second.head, step if step else np.inf):
        return

    start = starts[column]
    end = starts[column + 1]
    mark_first_half(starts, cell.rho_steps, keep, column, work.choice.point[column])
    narrow(steps, cell, first, work.extremes, keep, start, end)
    for level in range(start, end):
        keep[level] = 1 - keep[level]
    narrow(steps, cell, second, work.extremes, keep, start, end)


@compiled
def split_shell(drift: float, inner_head: Floats, outer_head: Floats, step: float) -> bool:
    """Halve the shell in two copies of a node's head, or return false if it is thin enough.

    `drift` is the rounding in `rho`, which is zero if `rho` is a whole number.
    """
    low = inner_head[SHELL_LOW]
    high = inner_head[SHELL_HIGH]
    is_whole = drift == 0
    if is_whole:
        min_thickness = _MIN_WHOLE_THICKNESS * step
    else:
        min_thickness = max(
            _MIN_THICKNESS * step, _MIN_RELATIVE_THICKNESS * high, _MIN_THICKNESS_IN_DRIFTS * drift
        )
    if high - low <= min_thickness:
        return False
    middle = (low + high) / 2
    inner_head[SHELL_HIGH] = np.floor(middle) if is_whole else middle
    outer_head[SHELL_LOW] = np.floor(middle) + 1 if is_whole else middle
    return True


@compiled
def mark_first_half(
    starts: Ints, rho_steps: Floats, keep: Floats, column: int, maximiser_level: int
) -> None:
    """Divide a column's levels into near and far ones, and set `keep` to the maximiser's side.

    If the levels in `keep` are all equally far from the origin, it keeps the maximiser's alone.
    """
    near, far = extremes(rho_steps, keep, starts, column)
    middle = (near + far) / 2
    for level in range(starts[column], starts[column + 1]):
        is_on_same_side = (rho_steps[level] <= middle) == (rho_steps[maximiser_level] <= middle)
        keep[level] = is_on_same_side if middle < far else level == maximiser_level
