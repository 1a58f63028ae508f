"""Bound the line over a patch by each method that serves it, and shrink the patch on the way.

The *line* is a weighted sum of the quantities, whose weights are in the patch's box. No point beats
the target unless the line passes the patch's *cutoff* there. Small patches are bounded by their
expansion, large ones by chords, and those in between by both.

The costs are rough counts of multiplications. They divide a search into rounds, and no bound
depends on them.
"""

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.patches.compiled import second_order, shrink
from botorch_ilp.solvers.bnb.patches.compiled.chords import bound_by_chords
from botorch_ilp.solvers.bnb.patches.compiled.damped_remainders import (
    bound_damped_remainders,
    bound_variance,
)
from botorch_ilp.solvers.bnb.patches.compiled.expansion import Expanded, expand
from botorch_ilp.solvers.bnb.patches.compiled.first_order import bound_by_first_order
from botorch_ilp.solvers.bnb.patches.compiled.linear_constraints import apply_multiplier
from botorch_ilp.solvers.bnb.patches.compiled.maximise import maximise_intervals, maximise_levels
from botorch_ilp.solvers.bnb.patches.compiled.patch import Columns, Patch
from botorch_ilp.solvers.bnb.patches.compiled.process import Smooth
from botorch_ilp.solvers.bnb.patches.compiled.projection import project
from botorch_ilp.solvers.bnb.patches.compiled.quadratic import (
    LAST_WEIGHT,
    MEAN_WEIGHT,
    start_quadratic,
)
from botorch_ilp.solvers.bnb.patches.compiled.remainders import bound_taylor_remainders
from botorch_ilp.solvers.bnb.patches.compiled.tangents import move_tangents
from botorch_ilp.solvers.bnb.patches.compiled.work import Findings, PatchModel, PatchWork
from botorch_ilp.solvers.bnb.shared.compiled.node import CUTOFF, MAX_CHANGES
from botorch_ilp.solvers.jit.decorators import compiled

# The methods of bounding a line.
CHORDS = 0
FIRST_ORDER = 1  # By the expansion, with the loadings and the deviation to the first order.
SECOND_ORDER = 2  # By the expansion, with everything to the second order.

# So many multiplications in a matrix product count as one.
_MATRIX_SPEEDUP = 6
# What an expansion spends outside its products, for each direction and data point.
_EXPANSION_OVERHEAD = 100
# What a projection spends outside its loops over the directions, as a number of directions.
_PROJECTION_OVERHEAD = 20
# What the second order spends outside its product, for each pair of intervals and data point.
_PAIR_OVERHEAD = 20
# The cost of one chord.
_CHORD_COST = 60
# The fixed cost of a bound by the expansion.
_QUADRATIC_COST = 500
# The cost of maximising a quadratic, for each direction and each number of changes.
_CHANGE_COST = 30
# The other costs of a quadratic are multiplied by this if it has pairs.
_FACTOR_WITH_PAIRS = 2.0
# The other costs of a quadratic are multiplied by this if it has no pairs.
_FACTOR_WITHOUT_PAIRS = 0.2


@compiled
def has_stale_expansion(columns: Columns, patch: Patch, expanded: Expanded) -> bool:
    """The last one still serves if it has this centre, and a direction for every allowed level."""
    is_stale = expanded.num_directions[0] < 0
    for column, centre in enumerate(patch.centre):
        for level in range(columns.starts[column], columns.starts[column + 1]):
            if patch.allowed[level] and level != centre and expanded.direction_of[level] < 0:
                is_stale = True
    return is_stale


@compiled
def expansion_cost(smooth: Smooth, num_directions: int) -> float:
    num_sums, num_points = smooth.weights.shape
    entry_cost = num_sums + num_directions * (1 + len(smooth.forms)) + _EXPANSION_OVERHEAD
    return (num_directions + 2) * num_points * entry_cost / _MATRIX_SPEEDUP


@compiled
def prepare_expansion(model: PatchModel, patch: Patch, work: PatchWork, findings: Findings) -> int:
    """Expand at the centre if need be, and bound the remainders. Returns the best method for them.

    The patch's radius must have been measured.
    """
    columns = model.columns
    smooth = model.smooth
    expanded = work.expanded
    remainders = work.remainders
    num_sums, num_points = smooth.weights.shape

    is_stale = has_stale_expansion(columns, patch, expanded)
    if is_stale:
        expand(smooth, columns, patch, work.middles, expanded)
        work.tangents_shell[0] = -1.0  # No patch has this shell, so the tangents are guessed anew.
        findings.cost[0] += expansion_cost(smooth, expanded.num_directions[0])
    n = expanded.num_directions[0]

    if smooth.is_damped:
        if is_stale:
            project(smooth, expanded, work.projection, remainders)
            num_entries = (n + _PROJECTION_OVERHEAD) * num_points
            findings.cost[0] += num_entries * (num_points + num_sums + n) / _MATRIX_SPEEDUP
        pair_factor = bound_damped_remainders(smooth, patch, expanded, remainders, work.top_gains)
        bound_variance(patch, expanded, remainders, pair_factor)
        return FIRST_ORDER

    bound_taylor_remainders(smooth, expanded, remainders)
    has_levels = n > len(work.middles)
    if has_levels or not len(work.second.sums):
        return FIRST_ORDER
    if is_stale:
        second_order.expand_pairs(smooth, patch.pinned, expanded, work.second)
        num_free = 0
        for value in patch.pinned:
            num_free += value == np.inf
        num_pairs = num_free * (num_free + 1) // 2
        findings.cost[0] += num_pairs * num_points * (num_sums + _PAIR_OVERHEAD) / _MATRIX_SPEEDUP
    second_order.shorten_remainders(smooth, work.second, remainders)
    return SECOND_ORDER


@compiled
def bound_line(
    model: PatchModel, patch: Patch, work: PatchWork, findings: Findings, method: int, cutoff: float
) -> float:
    """An upper bound on the line in the patch, by one method.

    The bound holds for any `cutoff`, but a damped expansion's is tightest near it. Pass infinity if
    there is none.
    """
    if method == CHORDS:
        features = model.features
        chords_cost = _CHORD_COST * len(features.error)
        findings.cost[0] += features.loadings.size + model.columns.table.size + chords_cost
        return bound_by_chords(features, model.columns, patch, work.middles, work.chords)
    return bound_by_expansion(model, patch, work, work.joint_height, findings, method, cutoff)


@compiled
def bound_by_expansion(
    model: PatchModel,
    patch: Patch,
    work: PatchWork,
    joint_height: Floats | None,
    findings: Findings,
    method: int,
    cutoff: float,
) -> float:
    """The part of `bound_line` for the methods other than chords.

    `joint_height` is that of `work`. As an argument, it lets Numba compile just one branch.
    """
    middles = work.middles
    smooth = model.smooth
    expanded = work.expanded
    remainders = work.remainders
    quadratic = work.quadratic
    floor = work.floor[0]
    n = expanded.num_directions[0]
    has_pairs = patch.box[MEAN_WEIGHT] or patch.box[LAST_WEIGHT]
    factor = _FACTOR_WITH_PAIRS if has_pairs else _FACTOR_WITHOUT_PAIRS
    direction_cost = n + _CHANGE_COST * patch.head[MAX_CHANGES]
    findings.cost[0] += _QUADRATIC_COST + n * direction_cost * factor

    if joint_height is not None:  # The outputs' quadratics have been added up for this line.
        height = joint_height[0] + maximise_intervals(
            patch, middles, expanded, remainders, quadratic
        )
        return maximise_levels(patch, expanded, remainders, quadratic, height)
    constant = start_quadratic(model.features, model.columns, patch, middles, expanded, quadratic)
    if method == SECOND_ORDER:
        return constant + second_order.bound_by_second_order(
            smooth, floor, patch, middles, expanded, work.second, remainders, quadratic
        )
    return bound_by_first_order(
        smooth, floor, patch, middles, expanded, remainders, quadratic, constant, cutoff
    )


@compiled
def bound_and_shrink(
    model: PatchModel, patch: Patch, work: PatchWork, findings: Findings, method: int
) -> float:
    """An upper bound on the line at the patch's feasible points, by one method.

    Unless that prunes the patch, the ends of intervals that it rules out are cut off. Chords also
    drop the levels that they rule out.
    """
    cutoff = patch.head[CUTOFF]
    bound = bound_line(model, patch, work, findings, method, cutoff)
    if bound <= cutoff:
        return bound

    # Every method leaves a parabola for each interval, whose maximum is part of the bound.
    slopes = work.chords.slopes if method == CHORDS else work.quadratic.slopes
    curvatures = work.chords.curvatures if method == CHORDS else work.quadratic.curvatures
    for row in range(len(model.rules.coefficients)):
        bound -= apply_multiplier(
            model.rules, row, model.columns, patch, work.values, work.middles, slopes, curvatures
        )
    if bound <= cutoff:
        return bound

    excess = bound - cutoff
    shrink.cut_ends(patch, work.middles, slopes, curvatures, excess)
    if method == CHORDS:
        shrink.drop_by_chords(model.columns, patch, work.chords.gains, excess)
    return bound


@compiled
def bound_patch(
    model: PatchModel,
    patch: Patch,
    work: PatchWork,
    findings: Findings,
    method: int,
    uses_chords: bool,
) -> float:
    """The lowest bound on the line, trying the methods from `method` down until one prunes.

    Each bound holds for what those before it have left of the patch. Chords are tried only if
    `uses_chords`.
    """
    cutoff = patch.head[CUTOFF]
    bound = np.inf
    if method == SECOND_ORDER:
        bound = bound_and_shrink(model, patch, work, findings, SECOND_ORDER)
    if bound > cutoff and method != CHORDS:
        bound = min(bound, bound_and_shrink(model, patch, work, findings, FIRST_ORDER))
        if bound > cutoff and move_tangents(work.expanded, work.remainders, work.quadratic):
            bound = min(bound, bound_and_shrink(model, patch, work, findings, FIRST_ORDER))
        shrink.drop_by_expansion(patch, work.expanded, work.quadratic)
    if bound > cutoff and uses_chords:
        bound = min(bound, bound_and_shrink(model, patch, work, findings, CHORDS))
    return bound
