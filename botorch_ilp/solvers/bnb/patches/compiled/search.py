"""The depth-first search over patches, for a point whose score beats a target.

A *patch* is a centre, a range for the number of *changes* from the centre's discrete values, and an
interval of each wide or continuous column. Its *box* has a range for each quantity that the
acquisition function depends on. For that box, the *cutoff rule* draws a *line*, which is a weighted
sum of the quantities, and gives a *cutoff* that the line must pass wherever the target is beaten.

The search takes the top patch of the stack, and

1. shrinks it by the constraints, and scores its centre,
2. tightens its box, and has the line drawn,
3. bounds the line, and prunes the patch if the bound does not pass the cutoff,
4. or else shrinks it by that bound, and splits it.

A patch's *radius* is its points' largest squared distance from the centre, as the kernel sees it.
"""

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.cutoffs.compiled.hooks import (
    CutoffRule,
    draw_line,
    dual_bound,
    score,
    score_splits,
)
from botorch_ilp.solvers.bnb.patches.compiled import branch, chords, shrink
from botorch_ilp.solvers.bnb.patches.compiled.bounds import (
    CHORDS,
    FIRST_ORDER,
    SECOND_ORDER,
    bound_patch,
    prepare_expansion,
)
from botorch_ilp.solvers.bnb.patches.compiled.continuity import raise_lower_bounds
from botorch_ilp.solvers.bnb.patches.compiled.enclosure import enclose_linear_quantities
from botorch_ilp.solvers.bnb.patches.compiled.feasibility import may_be_feasible, violated_row
from botorch_ilp.solvers.bnb.patches.compiled.linear_constraints import shorten_intervals
from botorch_ilp.solvers.bnb.patches.compiled.outputs import (
    Outputs,
    add_up_outputs,
    tighten_outputs,
)
from botorch_ilp.solvers.bnb.patches.compiled.patch import Patch, has_interval, view
from botorch_ilp.solvers.bnb.patches.compiled.remainders import measure_radius
from botorch_ilp.solvers.bnb.patches.compiled.tighten import tighten_by_chords, tighten_by_expansion
from botorch_ilp.solvers.bnb.patches.compiled.values import CENTRAL, HIGHEST, LOWEST, find_values
from botorch_ilp.solvers.bnb.patches.compiled.work import Findings, PatchModel, PatchWork
from botorch_ilp.solvers.bnb.shared.compiled.box import split_box
from botorch_ilp.solvers.bnb.shared.compiled.node import (
    CUTOFF,
    DUAL_BOUND,
    EXCESS,
    INFEASIBLE,
    MAX_CHANGES,
    MIN_CHANGES,
    OPEN,
    PRUNED,
    SLOTS,
)
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import assign

# A patch is bounded by its expansion if its radius is at most this.
EXPANDED_RADIUS = 1.0
# A patch is bounded by chords if its radius is more than this.
_CHORD_RADIUS = 0.3
# A damped expansion has a shorter remainder, so both radii are this many times as large for it.
DAMPED_RADIUS_FACTOR = 2.0
# Added to a pinned coordinate, to tell it from every free one, which lies between 0 and 1.
_PINNED_OFFSET = 2.0
# The fixed cost of scoring a centre, in multiplications.
_CENTRE_COST = 3000
# The cost of evaluating the kernel's profile at one distance, in multiplications.
_PROFILE_COST = 30


@compiled
def search_patches(
    model: PatchModel,
    cutoff_rule: CutoffRule,
    work: PatchWork,
    outputs: Outputs | None,
    findings: Findings,
    stack: Floats,
    size: int,
    max_cost: float,
) -> tuple[int, int]:
    """Search the patches in the first `size` rows of `stack`, from the last one on.

    It stops when the stack is empty or full, when a point may beat the target, or when it has spent
    `max_cost`. Past that cost, it still goes on while the next patch can reuse the expansion.
    A function that needs every range to be short has `outputs`, and any other has `None`.

    Returns:
        The stack's new size, and the number of patches that were searched.
    """
    columns = model.columns
    num_quantities = len(model.features.constants)
    d = len(columns.starts) - 1
    num_intervals = len(work.middles)
    can_expand = len(model.smooth.forms) > 0
    # An expansion encloses the loadings anew, so both halves of a loading's range would search the
    # same points. Only the box from here on may be split. Without expansions, that is all of it.
    splittable = SLOTS * model.smooth.num_linear

    num_nodes = 0
    keeps_centre = True
    while 0 < size < len(stack) and findings.point[0] == np.inf:
        if findings.cost[0] >= max_cost and not keeps_centre:
            break
        patch = view(stack[size - 1], num_quantities, d, num_intervals)
        num_nodes += 1
        keeps_centre = False
        result, method = evaluate_patch(model, cutoff_rule, patch, work, outputs, findings, size)
        if result != OPEN:
            size -= 1
            continue
        if shrink.is_halved(patch, work.remainders.half_widths):  # Bound it again, and split later.
            continue
        candidate = choose_branch(model, patch, work, method)
        if candidate < 0:
            if has_interval(patch):  # Otherwise only its centre is left, which has been tried.
                findings.residual[0] = max(findings.residual[0], patch.head[DUAL_BOUND])
            size -= 1
            continue

        # The patch and a copy become the two children. The copy is on top, and is searched first.
        assign(stack[size], stack[size - 1])
        top = view(stack[size], num_quantities, d, num_intervals)
        size += 1
        is_level = candidate >= num_intervals
        if can_expand and is_level and branch.split_shell(patch.head, top.head):
            keeps_centre = True
            continue
        if method != SECOND_ORDER and split_box(
            top.head, top.box[splittable:], patch.head, patch.box[splittable:]
        ):
            continue
        if is_level:
            branch.split_level(columns.starts, patch, top, candidate - num_intervals)
            keeps_centre = True
        else:
            branch.split_interval(columns, patch, top, candidate, work.middles[candidate])
    return size, num_nodes


@compiled
def evaluate_patch(
    model: PatchModel,
    cutoff_rule: CutoffRule,
    patch: Patch,
    work: PatchWork,
    outputs: Outputs | None,
    findings: Findings,
    depth: int,
) -> tuple[int, int]:
    """Take all the steps for one patch, short of splitting it.

    Returns:
        `INFEASIBLE`, `PRUNED` or `OPEN`, and the best of the methods in `bounds.py` that served.
    """
    columns = model.columns
    rules = model.rules
    head = patch.head
    box = patch.box
    method = CHORDS

    # Shrink the patch by the constraints.
    if not shrink.fit_shell(columns, patch):
        return INFEASIBLE, method
    find_values(columns, patch, work.middles, work.values)
    if not may_be_feasible(rules, work.values[LOWEST], work.values[HIGHEST]):
        return INFEASIBLE, method
    for row in range(len(rules.coefficients)):
        if shorten_intervals(rules, row, columns, patch, work.values):
            find_values(columns, patch, work.middles, work.values)

    # Score its centre.
    if record_centre(patch, work.middles, work.last_centre):
        work.expanded.num_directions[0] = -1
        try_centre(model, cutoff_rule, patch, work, findings, depth)
    if not has_interval(patch):  # Then the centre is the only point without a change.
        head[MIN_CHANGES] = max(head[MIN_CHANGES], 1.0)
        if not head[MAX_CHANGES]:
            return PRUNED, method

    # Prepare the methods that suit its size.
    radius = measure_radius(model.smooth, columns, patch, work.middles, work.remainders)
    if model.smooth.is_damped:
        radius /= DAMPED_RADIUS_FACTOR
    if radius <= EXPANDED_RADIUS:
        method = prepare_expansion(model, patch, work, findings) if outputs is None else FIRST_ORDER
    uses_chords = radius > _CHORD_RADIUS
    if uses_chords:
        chords.find_distance_ranges(columns, patch, work.chords)

    # Tighten its box.
    at_centre = work.chords.visit.quantities
    if not head[MAX_CHANGES]:
        half_widths = work.remainders.half_widths
        if not raise_lower_bounds(model.continuity, half_widths, at_centre, box):
            return INFEASIBLE, method
    if method == CHORDS:
        has_points = tighten_by_chords(model, cutoff_rule.priorities, patch, work, findings)
        if outputs is not None:
            has_points &= enclose_linear_quantities(model, patch, work, outputs.enclosure, findings)
    elif outputs is None:
        has_points = tighten_by_expansion(model, patch, work, findings, method)
    else:
        has_points = tighten_outputs(model, outputs, patch, work, findings)
    if not has_points:
        return INFEASIBLE, method

    # Draw the line and bound it, which may shrink the patch.
    draw_line(cutoff_rule, head, box)
    findings.cost[0] += cutoff_rule.cost
    if outputs is not None and method != CHORDS:
        work.joint_height[0] = add_up_outputs(outputs, box, work.expanded, work.quadratic)
    bound = bound_patch(model, patch, work, findings, method, uses_chords)
    if bound <= head[CUTOFF]:
        return PRUNED, method
    if not (shrink.fit_shell(columns, patch) and shrink.round_discrete_ends(columns, patch)):
        return PRUNED, method

    head[EXCESS] = bound - head[CUTOFF]
    head[DUAL_BOUND] = min(head[DUAL_BOUND], dual_bound(cutoff_rule, head, box, bound))
    if method != SECOND_ORDER:  # At the second order, the box is never split.
        score_splits(cutoff_rule, head, box, at_centre)
    return OPEN, method


@compiled
def record_centre(patch: Patch, middles: Floats, last_centre: Floats) -> bool:
    """Store the patch's centre in `last_centre`. Returns whether that held another one.

    Pinning an interval makes another centre, since the second order leaves out pinned intervals.
    """
    d = len(patch.centre)
    is_new = False
    for i in range(len(last_centre)):
        entry = patch.centre[i] if i < d else middles[i - d]
        if i >= d and patch.pinned[i - d] < np.inf:
            entry += _PINNED_OFFSET
        is_new |= entry != last_centre[i]
        last_centre[i] = entry
    return is_new


@compiled
def try_centre(
    model: PatchModel,
    cutoff_rule: CutoffRule,
    patch: Patch,
    work: PatchWork,
    findings: Findings,
    depth: int,
) -> None:
    """Score the centre. If it may beat the target, report it as a point or as a near miss."""
    features = model.features
    chords.visit_centre(features, model.columns, patch, work.middles, work.chords)
    findings.cost[0] += features.loadings.size + _PROFILE_COST * len(features.error) + _CENTRE_COST
    max_score = score(cutoff_rule, work.chords.visit.quantities)
    if max_score > cutoff_rule.target:
        x = work.values[CENTRAL]
        if may_be_feasible(model.rules, x, x):
            findings.point_score[0] = max_score
            assign(findings.point, x)
        elif depth > findings.near_miss_depth[0]:
            findings.near_miss_depth[0] = depth
            assign(findings.near_miss, x)


@compiled
def choose_branch(model: PatchModel, patch: Patch, work: PatchWork, method: int) -> int:
    """The candidate of `branch.py` at which to split an open patch, or -1 if it has none.

    Chords see no difference between two levels that no observation has. So once the intervals are
    short enough for an expansion, the distances from the centre decide. The patch may have shrunk,
    so its middles and values are found anew.
    """
    columns = model.columns
    intervals_radius = branch.score_by_distances(model.smooth, columns, patch, work.scores)
    if method != CHORDS:
        branch.favour_maximiser(patch, work.expanded, work.quadratic.maximiser, work.scores)
    elif intervals_radius > EXPANDED_RADIUS or not len(model.smooth.forms):
        branch.score_by_chords(columns, patch, work.chords.chords.slopes, work.scores)
    candidate = branch.best_candidate(columns, patch, work.scores)

    find_values(columns, patch, work.middles, work.values)
    row = violated_row(model.rules, work.values[CENTRAL], work.values[CENTRAL])
    if row >= 0 and 0 <= candidate < len(work.middles):
        return branch.candidate_for_constraint(columns, model.rules, row, patch, candidate)
    return candidate
