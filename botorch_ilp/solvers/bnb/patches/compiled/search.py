"""The depth-first search over patches."""

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.cutoffs.compiled.hooks import (
    CutoffRule,
    draw_line,
    dual_bound,
    score,
    score_cuts,
)
from botorch_ilp.solvers.bnb.patches.compiled import bounds, branch, chords, rows, shrink
from botorch_ilp.solvers.bnb.patches.compiled.continuity import raise_bottoms
from botorch_ilp.solvers.bnb.patches.compiled.patch import Patch, find_values, may_hold, view
from botorch_ilp.solvers.bnb.patches.compiled.remainders import measure_radius
from botorch_ilp.solvers.bnb.patches.compiled.work import Findings, PatchModel, PatchWork
from botorch_ilp.solvers.bnb.shared.compiled.box import split_box
from botorch_ilp.solvers.bnb.shared.compiled.node import (
    CUTOFF,
    DUAL_BOUND,
    EXCESS,
    FEWEST_CHANGES,
    INFEASIBLE,
    MOST_CHANGES,
    OPEN,
    PRUNED,
    SLOTS,
)
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import assign

# Distances from the centre: the expansion is tried up to the first, and chords beyond the second.
EXPANDED_RADIUS, _CHORD_RADIUS = 1.0, 0.3


@compiled
def has_moved(patch: Patch, work: PatchWork) -> bool:
    """Whether the centre is another than the last one. It becomes the last one."""
    d, moved = len(patch.centre), False
    for i in range(len(work.visited)):
        place = patch.centre[i] if i < d else work.middles[i - d]
        if i >= d and patch.pinned[i - d] < np.inf:  # An expansion leaves out its pairs.
            place += 2.0
        moved |= place != work.visited[i]
        work.visited[i] = place
    return moved


@compiled
def try_centre(
    model: PatchModel,
    cutoff_rule: CutoffRule,
    patch: Patch,
    work: PatchWork,
    findings: Findings,
    depth: int,
) -> None:
    features, columns, _, rules, _ = model
    chords.visit_centre(features, columns, patch, work.middles, work.chords)
    findings.cost[0] += features.loadings.size + 30 * len(features.error) + 3000
    ceiling = score(cutoff_rule, work.chords.visit.quantities)
    if ceiling > cutoff_rule.target:
        if may_hold(rules, work.values[1], work.values[1]):
            findings.ceiling[0] = ceiling
            assign(findings.point, work.values[1])
        elif depth > findings.depth[0]:
            findings.depth[0] = depth
            assign(findings.near_miss, work.values[1])


@compiled
def evaluate_patch(
    model: PatchModel,
    cutoff_rule: CutoffRule,
    patch: Patch,
    work: PatchWork,
    findings: Findings,
    depth: int,
) -> tuple[int, int]:
    """`INFEASIBLE`, `PRUNED` or `OPEN`, and the highest method that bounded it."""
    _, columns, smooth, rules, continuity = model
    head, box, method = patch.head, patch.box, bounds.CHORDS
    if not shrink.fit_shell(columns, patch):
        return INFEASIBLE, method
    find_values(columns, patch, work.middles, work.values)
    if not may_hold(rules, work.values[0], work.values[2]):
        return INFEASIBLE, method
    for row in range(len(rules.coefficients)):
        if rows.shorten_intervals(rules, row, columns, patch, work.values):
            find_values(columns, patch, work.middles, work.values)
    if has_moved(patch, work):
        work.expanded.size[0] = -1
        try_centre(model, cutoff_rule, patch, work, findings, depth)
    if not branch.has_interval(patch):  # The one point without a change has been tried.
        head[FEWEST_CHANGES] = max(head[FEWEST_CHANGES], 1.0)
        if not head[MOST_CHANGES]:
            return PRUNED, method
    radius = measure_radius(smooth, columns, patch, work.middles, work.remainders)
    if radius <= EXPANDED_RADIUS:
        method = bounds.prepare_expansion(model, patch, work, findings)
    if radius > _CHORD_RADIUS:
        chords.distance_ranges(columns, patch, work.chords)
    visited = work.chords.visit.quantities
    if not (head[MOST_CHANGES] or raise_bottoms(continuity, work.remainders.halves, visited, box)):
        return INFEASIBLE, method
    if not bounds.tighten_box(model, cutoff_rule.priorities, patch, work, findings, method):
        return INFEASIBLE, method
    draw_line(cutoff_rule, head, box)
    findings.cost[0] += cutoff_rule.cost
    bound = bounds.bound_patch(model, patch, work, findings, method, radius > _CHORD_RADIUS)
    if bound <= head[CUTOFF]:
        return PRUNED, method
    if not (shrink.fit_shell(columns, patch) and shrink.end_at_knots(columns, patch)):
        return PRUNED, method
    head[EXCESS] = bound - head[CUTOFF]
    head[DUAL_BOUND] = min(head[DUAL_BOUND], dual_bound(cutoff_rule, head, box, bound))
    if method != bounds.SECOND_ORDER:
        score_cuts(cutoff_rule, head, box, visited)
    return OPEN, method


@compiled
def choose_branch(model: PatchModel, patch: Patch, work: PatchWork, method: int) -> int:
    """For an open patch, whose middles it renews.

    Chords see no difference between two levels that no observation has. So once the intervals are
    short enough for an expansion, lengths decide.
    """
    _, columns, smooth, rules, _ = model
    radius = branch.scores_from_lengths(smooth, columns, patch, work.scores)
    if method != bounds.CHORDS:
        branch.favour_maximiser(patch, work.expanded, work.quadratic, work.scores)
    elif radius > EXPANDED_RADIUS or not len(smooth.forms):
        branch.scores_from_chords(columns, patch, work.chords, work.scores)
    find_values(columns, patch, work.middles, work.values)
    return branch.highest_score(columns, rules, patch, work.values, work.scores)


@compiled
def search_patches(
    model: PatchModel,
    cutoff_rule: CutoffRule,
    work: PatchWork,
    findings: Findings,
    stack: Floats,
    size: int,
    most_cost: float,
) -> tuple[int, int]:
    """Search the top patches, until a better point turns up or the stack is full.

    Past `most_cost`, it still goes on while the centre's expansion serves. Returns the stack's new
    size and the number of patches searched.
    """
    features, columns, smooth, _, _ = model
    quantities, d, count = len(features.constants), len(columns.starts) - 1, len(work.middles)
    # An expansion encloses the loadings anew, so both halves of one would search the same points.
    splittable = SLOTS * smooth.num_linear
    nodes, keeps_centre = 0, True
    while 0 < size < len(stack) and findings.point[0] == np.inf:
        if findings.cost[0] >= most_cost and not keeps_centre:
            break
        patch, nodes, keeps_centre = view(stack[size - 1], quantities, d, count), nodes + 1, False
        result, method = evaluate_patch(model, cutoff_rule, patch, work, findings, size)
        if result != OPEN:
            size -= 1
            continue
        if shrink.is_halved(patch, work.remainders.halves):
            continue
        chosen = choose_branch(model, patch, work, method)
        if chosen < 0:
            if branch.has_interval(patch):
                findings.residual[0] = max(findings.residual[0], patch.head[DUAL_BOUND])
            size -= 1
            continue
        assign(stack[size], stack[size - 1])
        other = view(stack[size], quantities, d, count)
        size += 1
        if len(smooth.forms) and chosen >= count and branch.split_shell(patch.head, other.head):
            keeps_centre = True
        elif method != bounds.SECOND_ORDER and split_box(
            other.head, other.box[splittable:], patch.head, patch.box[splittable:]
        ):
            continue
        elif chosen < count:
            branch.halve(columns, patch, other, chosen, work.middles[chosen])
        else:
            branch.take_or_leave(columns.starts, patch, other, chosen - count)
            keeps_centre = True
    return size, nodes
