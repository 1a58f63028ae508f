"""Bound one node of a tree of shells, and prune it if no point in it can beat the target.

A point's score depends on a few *quantities* `v`, such as the mean and the standard deviation. The
node's *box* has a range for each. The cutoff rule gives a *line* `g . v` and a *cutoff*, such that
every point in the box that beats the target has `g . v > cutoff`. The *excess* is the amount by
which the node's upper bound on the line passes the cutoff.

A *level* is one value of one column, and a column is *free* while it has more than one left. The
functions here carry out steps 1 to 5 of "Shells" in `docs/method.md`. In each, `parabolas` is
`None` for a cell that chords bound.
"""

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.cutoffs.compiled.hooks import (
    CutoffRule,
    draw_line,
    dual_bound,
    score,
    score_splits,
)
from botorch_ilp.solvers.bnb.shared.compiled import box as boxes
from botorch_ilp.solvers.bnb.shared.compiled.bound import collect_gains, linearise, overestimate
from botorch_ilp.solvers.bnb.shared.compiled.model import Cell, Model
from botorch_ilp.solvers.bnb.shared.compiled.node import (
    CUTOFF,
    DUAL_BOUND,
    EXCESS,
    INFEASIBLE,
    OPEN,
    PRUNED,
    SETTLED_MEAN,
    SLOPE,
    Choice,
    Node,
    Work,
)
from botorch_ilp.solvers.bnb.shared.compiled.rounding import sum_rounding
from botorch_ilp.solvers.bnb.shared.compiled.visit import (
    chord_error,
    is_feasible,
    sum_point,
    visit_point,
)
from botorch_ilp.solvers.bnb.shells.compiled.knapsack import maximise
from botorch_ilp.solvers.bnb.shells.compiled.parabolas import (
    Parabolas,
    add_curvature,
    start_parabolas,
)
from botorch_ilp.solvers.bnb.shells.compiled.propagation import keep_only, propagate
from botorch_ilp.solvers.bnb.shells.compiled.ranges import distance_ranges
from botorch_ilp.solvers.bnb.shells.compiled.slacks import enforce_slacks, save_slack_bound
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import assign

# A node's line is bounded by chords up to this many times, each time with better tangents.
_MAX_PASSES = 3
# After each pass, the tangents move this share of the way to the bound's maximiser.
_TANGENT_STEP = 0.4


@compiled
def evaluate_node(
    model: Model,
    cell: Cell,
    cutoff_rule: CutoffRule,
    node: Node,
    work: Work,
    choice: Choice,
    parabolas: Parabolas | None,
) -> int:
    """`INFEASIBLE`, `PRUNED` or `OPEN`.

    For an open node, `choice` holds the gains behind the last bound, and the head that bound's
    excess. Its maximiser has been scored, and copied to `work.best_point` if it may beat the
    target.
    """
    starts = model.starts
    rows = model.rows
    features = model.features
    head = node.head
    box = node.box
    visit = work.visit

    assign(work.keep, node.allowed)
    if not propagate(starts, rows, cell, node, choice, work.keep):
        return INFEASIBLE
    keep_only(starts, rows.steps, cell, node, work.extremes, work.keep, choice.free)
    if not distance_ranges(rows, cell, node, work.chords):
        return INFEASIBLE
    if not tighten_box(model, cell, cutoff_rule.priorities, node, work, choice, parabolas):
        return INFEASIBLE

    draw_line(cutoff_rule, head, box)
    num_passes = 1 if cell.has_parabolas else _MAX_PASSES
    for _ in range(num_passes):
        bound = bound_line(model, cell, node, work, choice, parabolas)
        bound += enforce_slacks(starts, box, work.slacks, choice)
        if bound <= head[CUTOFF]:
            return PRUNED
        head[EXCESS] = bound - head[CUTOFF]
        head[DUAL_BOUND] = min(head[DUAL_BOUND], dual_bound(cutoff_rule, head, box, bound))

        linear_mean = sum_point(rows, features.linear, node, choice, visit.q)
        visit_point(features, visit, node.tangent, node.variance_tangent, _TANGENT_STEP)
        visit.quantities[0] += linear_mean
        may_beat_target = score(cutoff_rule, visit.quantities) > cutoff_rule.target
        if may_beat_target and is_feasible(model.checks, choice.point):
            # Only the caller can tell whether a point counts, so no other may replace this one.
            assign(work.best_point, choice.point)
            break
        # If even tangents that are exact at this point would leave it open, stop moving them.
        with_exact_tangents = boxes.line_at(box, visit.quantities) + chord_error(work.chords, visit)
        if with_exact_tangents > head[CUTOFF]:
            break
    score_splits(cutoff_rule, head, box, visit.quantities)
    return OPEN


@compiled
def tighten_box(
    model: Model,
    cell: Cell,
    priorities: Floats,
    node: Node,
    work: Work,
    choice: Choice,
    parabolas: Parabolas | None,
) -> bool:
    """Shorten some ranges of the box, by bounding a single quantity or its negative as the line.

    The *end* `j` is the top of quantity `j`, and `-j` is its bottom. Quantities 1 and up are the
    slacks of any outcome constraints, whose bounds are saved for `enforce_slacks`.

    Returns:
        False if a range has become empty.
    """
    box = node.box
    first_deviation = len(model.features.constants) - len(model.features.least_sigmas)
    num_ends = boxes.plan_tightening(box, priorities, node.head[EXCESS], first_deviation, work.ends)
    for end in work.ends[:num_ends]:
        boxes.set_line_to_end(box, end)
        bound = bound_line(model, cell, node, work, choice, parabolas)
        if 0 < end <= len(work.slacks):
            save_slack_bound(model.starts, choice, bound, work.slacks[end - 1])
        if not boxes.tighten_end(box, end, bound):
            return False
    return True


@compiled
def bound_line(
    model: Model, cell: Cell, node: Node, work: Work, choice: Choice, parabolas: Parabolas | None
) -> float:
    """An upper bound on the box's line `g . v` over the node's feasible points.

    With `m(x)` for the linear part of the prior mean, and a sum over the free columns `i`,

        g . v <= constant + g_0 m(x) + sum_k c_k f(q_k)     by `linearise`
              <= constant + sum_i gains[level_i]            by `overestimate` and `collect_gains`
              <= the bound                                  by `maximise`

    Here `c_k` are the features' weights in this line, and each step adds to the constant. The
    second puts a chord or a tangent above each `c_k f(q_k)`, over the range from `distance_ranges`.
    With parabolas it holds only after `add_curvature`.

    Rounding is allowed for by `overestimate`, for the profiles and the sums over the columns, and
    by `add_curvature` and `maximise` for what they add. The gains and their maximiser stay in
    `choice`.
    """
    starts = model.starts
    rows = model.rows
    features = model.features
    chords = work.chords

    bound = linearise(features, node.box, node.variance_tangent, work.sum_weights, chords.weights)
    bound += node.box[SLOPE] * node.head[SETTLED_MEAN]
    if parabolas is not None:
        start_parabolas(starts, rows, node, choice.free, parabolas)
    rounding_share = sum_rounding(len(starts) - 1)
    bound += overestimate(
        features, rows.sizes, rounding_share, node.base, node.tangent, chords, cell.has_parabolas
    )
    collect_gains(starts, rows, features.linear, node, chords.slopes, choice)
    if parabolas is not None:
        bound += add_curvature(rows, features.profiles, node, chords, choice, parabolas)
    return bound + maximise(starts, rows, cell, node, chords.low, chords.high, choice)
