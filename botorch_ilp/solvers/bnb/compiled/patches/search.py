"""The depth-first search over patches. A small one is bounded by its expansion, a large one by
chords, and one in between by both.
"""

from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.rules import Rules
from botorch_ilp.solvers.bnb.compiled import box as boxes
from botorch_ilp.solvers.bnb.compiled.goals.hooks import (
    Goal,
    draw_line,
    dual_bound,
    score,
    score_slacks,
)
from botorch_ilp.solvers.bnb.compiled.model import Features
from botorch_ilp.solvers.bnb.compiled.node import (
    CUTOFF,
    DUAL_BOUND,
    EXCESS,
    HAS_LINE,
    INFEASIBLE,
    OPEN,
    PRUNED,
    SHELL_HIGH,
    SHELL_LOW,
)
from botorch_ilp.solvers.bnb.compiled.patches import branch, chords, quadratic
from botorch_ilp.solvers.bnb.compiled.patches.chords import ChordWork
from botorch_ilp.solvers.bnb.compiled.patches.continuity import Continuity, raise_bottoms
from botorch_ilp.solvers.bnb.compiled.patches.expansion import Expanded, Smooth, expand
from botorch_ilp.solvers.bnb.compiled.patches.patch import (
    Columns,
    Patch,
    find_values,
    may_hold,
    view,
)
from botorch_ilp.solvers.bnb.compiled.patches.quadratic import Quadratic
from botorch_ilp.solvers.bnb.compiled.patches.rests import Rests, measure_radius, measure_rests
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import assign

# Distances from the centre: the expansion is tried up to the first, and chords beyond the second.
EXPANDED_RADIUS, _CHORD_RADIUS = 1.0, 0.3


class Model(NamedTuple):
    features: Features
    columns: Columns
    smooth: Smooth
    rules: Rules
    continuity: Continuity


class Findings(NamedTuple):
    """What a search tells its caller. A point whose first value is infinite is none."""

    point: Floats  # d: one that may beat the target
    near_miss: Floats  # d: the deepest centre that would, but for a constraint
    depth: Ints  # 1: that one's depth
    residual: Floats  # 1: the highest bound of the patches that were too narrow to halve
    cost: Floats  # 1: about the multiplications spent


class Work(NamedTuple):
    chords: ChordWork
    expanded: Expanded
    rests: Rests
    quadratic: Quadratic
    values: Floats  # 3 x d: the patch's lowest, central and highest values
    middles: Floats  # I: the centre's coordinates
    visited: Floats  # d + I: the levels and coordinates of the last centre,
    shell: Floats  # 2: and the shell that the expansion's tangents were found for
    ends: Ints  # the ends of the box to tighten
    scores: Floats  # I + L: branching scores


@compiled
def has_moved(patch: Patch, work: Work) -> bool:
    """Whether the centre is another than the last one. It becomes the last one."""
    d, moved = len(patch.centre), False
    for i in range(len(work.visited)):
        place = patch.centre[i] if i < d else work.middles[i - d]
        moved |= place != work.visited[i]
        work.visited[i] = place
    return moved


@compiled
def try_centre(
    model: Model, goal: Goal, patch: Patch, work: Work, findings: Findings, depth: int
) -> None:
    features, columns, _, rules, _ = model
    chords.visit_centre(features, columns, patch, work.middles, work.chords)
    findings.cost[0] += features.loadings.size + 30 * len(features.error) + 3000
    if score(goal, work.chords.visit.quantities) > goal.target:
        if may_hold(rules, work.values[1], work.values[1]):
            assign(findings.point, work.values[1])
        elif depth > findings.depth[0]:
            findings.depth[0] = depth
            assign(findings.near_miss, work.values[1])


@compiled
def prepare_expansion(model: Model, patch: Patch, work: Work, findings: Findings) -> bool:
    """Reuses the last expansion if it can. Returns whether it or the shell is new."""
    columns, smooth = model.columns, model.smooth
    expanded, head, is_stale = work.expanded, patch.head, work.expanded.size[0] < 0
    for column, centre in enumerate(patch.centre):
        for level in range(columns.starts[column], columns.starts[column + 1]):
            if patch.allowed[level] and level != centre and expanded.direction_of[level] < 0:
                is_stale = True
    if is_stale:
        expand(smooth, columns, patch, work.middles, expanded)
        n, (sums, centres) = expanded.size[0], smooth.loadings.shape
        findings.cost[0] += (n + 2) * centres * (sums + n * (1 + len(smooth.forms)) + 100) / 6
    measure_rests(smooth, patch, expanded, work.rests)
    is_new = is_stale or head[SHELL_LOW] != work.shell[0] or head[SHELL_HIGH] != work.shell[1]
    if is_new:
        quadratic.guess_tangents(patch, expanded, work.rests, work.quadratic)
        work.shell[0], work.shell[1] = head[SHELL_LOW], head[SHELL_HIGH]
    return is_new


@compiled
def bound_line(
    model: Model, patch: Patch, work: Work, findings: Findings, is_expanded: bool, cutoff: float
) -> float:
    features, columns, smooth, _, _ = model
    if not is_expanded:
        findings.cost[0] += features.loadings.size + columns.table.size + 60 * len(features.error)
        return chords.bound_by_chords(features, columns, patch, work.middles, work.chords)
    bound = quadratic.bound_by_expansion(
        features,
        columns,
        smooth,
        patch,
        work.middles,
        work.expanded,
        work.rests,
        work.quadratic,
        cutoff,
    )
    n = work.expanded.size[0]
    findings.cost[0] += 500 + n * (n + 30 * patch.head[SHELL_HIGH]) * (
        2 if work.quadratic.pair_weights.any() else 0.2
    )
    return bound


@compiled
def tighten_box(
    model: Model,
    priorities: Floats,
    patch: Patch,
    work: Work,
    findings: Findings,
    is_expanded: bool,
    is_new: bool,
) -> bool:
    """False if a range becomes empty. An expansion bounds a deviation from below too."""
    box, ends, total = patch.box, work.ends, len(model.features.constants)
    first_deviation = total - len(model.features.least_sigmas)
    planned = priorities[:first_deviation] if is_expanded else priorities
    count = boxes.plan_tightening(box, planned, patch.head[EXCESS], first_deviation, ends)
    if is_expanded and is_new and first_deviation < total:
        ends[count], ends[count + 1] = first_deviation, -first_deviation
        count += 2
    for end in ends[:count]:
        boxes.point_at_end(box, end)
        patch.head[HAS_LINE] = 0.0
        bound = bound_line(model, patch, work, findings, is_expanded, np.inf)
        if not boxes.tighten_end(box, end, bound):
            return False
    return True


@compiled
def evaluate_patch(
    model: Model, goal: Goal, patch: Patch, work: Work, findings: Findings, depth: int
) -> int:
    """`INFEASIBLE`, `PRUNED` or `OPEN`. An open patch has its branching scores set."""
    _, columns, smooth, rules, continuity = model
    head, box = patch.head, patch.box
    if not branch.fit_shell(columns, patch):
        return INFEASIBLE
    find_values(columns, patch, work.middles, work.values)
    if not may_hold(rules, work.values[0], work.values[2]):
        return INFEASIBLE
    if has_moved(patch, work):
        work.expanded.size[0] = -1
        try_centre(model, goal, patch, work, findings, depth)
    if not branch.has_interval(patch):  # The one point without a change has been tried.
        head[SHELL_LOW] = max(head[SHELL_LOW], 1.0)
        if not head[SHELL_HIGH]:
            return PRUNED

    radius = measure_radius(smooth, columns, patch, work.middles, work.rests)
    is_expanded, has_chords = radius <= EXPANDED_RADIUS, radius > _CHORD_RADIUS
    is_new = is_expanded and prepare_expansion(model, patch, work, findings)
    if has_chords:
        chords.distance_ranges(columns, patch, work.chords)
    visited = work.chords.visit.quantities
    if not (head[SHELL_HIGH] or raise_bottoms(continuity, work.rests.halves, visited, box)):
        return INFEASIBLE
    if not tighten_box(model, goal.priorities, patch, work, findings, is_expanded, is_new):
        return INFEASIBLE

    draw_line(goal, head, box)
    findings.cost[0] += goal.cost
    bound = np.inf
    if is_expanded:
        for _ in range(2):
            bound = min(bound, bound_line(model, patch, work, findings, True, head[CUTOFF]))
            if bound <= head[CUTOFF]:
                return PRUNED
            if not quadratic.move_tangents(work.expanded, work.quadratic):
                break
    if has_chords:
        bound = min(bound, bound_line(model, patch, work, findings, False, head[CUTOFF]))
        if bound <= head[CUTOFF]:
            return PRUNED
    head[EXCESS] = bound - head[CUTOFF]
    head[DUAL_BOUND] = min(head[DUAL_BOUND], dual_bound(goal, head, box, bound))

    score_slacks(goal, head, box, visited)
    if is_expanded:
        branch.fix_by_reduced_cost(patch, work.expanded, work.quadratic)
        branch.scores_from_rests(patch, work.expanded, work.rests, work.quadratic, work.scores)
    else:
        branch.scores_from_chords(columns, patch, work.chords, work.scores)
    return OPEN if branch.fit_shell(columns, patch) else PRUNED


@compiled
def search_patches(
    model: Model,
    goal: Goal,
    work: Work,
    findings: Findings,
    stack: Floats,
    size: int,
    most_cost: float,
) -> tuple[int, int]:
    """Search the top patches, until a better point turns up or the stack is full.

    Past `most_cost`, it still goes on while the centre's expansion serves. Returns the stack's new
    size and the number of patches searched.
    """
    features, columns, smooth, rules, _ = model
    quantities, d, count = len(features.constants), len(columns.starts) - 1, len(work.middles)
    nodes, keeps_centre = 0, True
    while 0 < size < len(stack) and findings.point[0] == np.inf:
        if findings.cost[0] >= most_cost and not keeps_centre:
            break
        patch, nodes, keeps_centre = view(stack[size - 1], quantities, d, count), nodes + 1, False
        if evaluate_patch(model, goal, patch, work, findings, size) != OPEN:
            size -= 1
            continue
        chosen = branch.choose_branch(columns, rules, patch, work.values, work.scores)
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
        elif boxes.split_box(other.head, other.box, patch.head, patch.box):
            continue
        elif chosen < count:
            branch.halve(columns, patch, other, chosen, work.middles[chosen])
        else:
            branch.take_or_leave(columns.starts, patch, other, chosen - count)
            keeps_centre = True
    return size, nodes
