"""The depth-first search over shells. `parabolas` is `None` for a cell that chords bound."""

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.bnb.cutoffs.compiled.hooks import (
    CutoffRule,
    draw_line,
    dual_bound,
    score,
    score_cuts,
)
from botorch_ilp.solvers.bnb.shared.compiled import box as boxes
from botorch_ilp.solvers.bnb.shared.compiled.bound import collect_gains, linearise, overestimate
from botorch_ilp.solvers.bnb.shared.compiled.levels import extremes, narrow, settle_columns
from botorch_ilp.solvers.bnb.shared.compiled.model import Cell, Model
from botorch_ilp.solvers.bnb.shared.compiled.node import (
    CELL,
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
    node_shape,
    view,
)
from botorch_ilp.solvers.bnb.shared.compiled.rounding import one_sum
from botorch_ilp.solvers.bnb.shared.compiled.visit import (
    chord_error,
    is_feasible,
    sum_point,
    visit_point,
)
from botorch_ilp.solvers.bnb.shells.compiled import branch
from botorch_ilp.solvers.bnb.shells.compiled.knapsack import maximise
from botorch_ilp.solvers.bnb.shells.compiled.parabolas import (
    Parabolas,
    add_curvature,
    start_parabolas,
)
from botorch_ilp.solvers.bnb.shells.compiled.propagation import propagate
from botorch_ilp.solvers.bnb.shells.compiled.ranges import distance_ranges
from botorch_ilp.solvers.bnb.shells.compiled.slacks import enforce_slacks, keep_gains
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import assign

# A node's line is bounded up to this often, with the tangents pulled this far to each maximiser.
_PASSES, _PULL = 3, 0.4


@compiled
def keep_only(
    starts: Ints, steps: Floats, cell: Cell, node: Node, spare: Floats, keep: Floats, columns: Ints
) -> None:
    for column in columns:
        narrow(steps, cell, node, spare, keep, starts[column], starts[column + 1])


@compiled
def bound_line(
    model: Model, cell: Cell, node: Node, work: Work, choice: Choice, parabolas: Parabolas | None
) -> float:
    """A bound on the box's line over the node. Leaves its maximiser in `choice`."""
    starts, rows, features, _ = model
    chords = work.chords
    bound = linearise(features, node.box, node.variance_tangent, work.visit.sums, chords.weights)
    bound += node.box[SLOPE] * node.head[SETTLED_MEAN]
    if parabolas is not None:
        start_parabolas(starts, rows, node, choice.free, parabolas)
    bound += overestimate(
        features,
        rows.sizes,
        one_sum(len(starts) - 1),
        node.base,
        node.tangent,
        chords,
        cell.is_curved,
    )
    collect_gains(starts, rows, features.linear, node, chords.slopes, choice)
    if parabolas is not None:
        bound += add_curvature(rows, features.profiles, node, chords, choice, parabolas)
    return bound + maximise(starts, rows, cell, node, chords.low, chords.high, choice)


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
    """Bound some quantities alone, to shorten their ranges. False if one becomes empty."""
    box, ends = node.box, work.ends
    first_deviation = len(model.features.constants) - len(model.features.least_sigmas)
    for end in ends[
        : boxes.plan_tightening(box, priorities, node.head[EXCESS], first_deviation, ends)
    ]:
        boxes.point_at_end(box, end)
        bound = bound_line(model, cell, node, work, choice, parabolas)
        if 0 < end <= len(work.slacks):
            keep_gains(model.starts, choice, bound, work.slacks[end - 1])
        if not boxes.tighten_end(box, end, bound):
            return False
    return True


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
    """`INFEASIBLE`, `PRUNED` or `OPEN`. An open node's maximiser has been scored."""
    starts, rows, features, checks = model
    head, box, visit = node.head, node.box, work.visit
    assign(work.keep, node.allowed)
    if not propagate(starts, rows, cell, node, choice, work.keep):
        return INFEASIBLE
    keep_only(starts, rows.steps, cell, node, work.extremes, work.keep, choice.free)
    if not distance_ranges(rows, cell, node, work.chords):
        return INFEASIBLE
    if not tighten_box(model, cell, cutoff_rule.priorities, node, work, choice, parabolas):
        return INFEASIBLE

    draw_line(cutoff_rule, head, box)
    passes = 1 if cell.is_curved else _PASSES
    for _ in range(passes):
        bound = bound_line(model, cell, node, work, choice, parabolas)
        bound += enforce_slacks(starts, box, work.slacks, choice)
        if bound <= head[CUTOFF]:
            return PRUNED
        head[EXCESS] = bound - head[CUTOFF]
        head[DUAL_BOUND] = min(head[DUAL_BOUND], dual_bound(cutoff_rule, head, box, bound))

        linear = sum_point(rows, features.linear, node, choice, visit.q)
        visit_point(features, visit, node.tangent, node.variance_tangent, _PULL)
        visit.quantities[0] += linear
        if score(cutoff_rule, visit.quantities) > cutoff_rule.target and is_feasible(
            checks, choice.point
        ):
            # Only the caller can tell whether it counts, so no other point may take its place.
            assign(work.best_point, choice.point)
            break
        if boxes.line_at(box, visit.quantities) + chord_error(work.chords, visit) > head[CUTOFF]:
            break
    score_cuts(cutoff_rule, head, box, visit.quantities)
    return OPEN


@compiled
def split_node(
    starts: Ints, steps: Floats, cell: Cell, first: Node, second: Node, work: Work, column: int
) -> None:
    """Make two copies of a node its halves: by a quantity, by shell, or else by `column`."""
    keep, start, end = work.keep, starts[column], starts[column + 1]
    if boxes.split_box(first.head, first.box, second.head, second.box):
        return
    near, far = extremes(cell.rho_steps, keep, starts, column)
    step = far - near if far > near else far
    if branch.split_shell(cell.drift, first.head, second.head, step if step else np.inf):
        return
    branch.first_half(starts, cell.rho_steps, keep, column, work.choice.point[column])
    narrow(steps, cell, first, work.extremes, keep, start, end)
    for level in range(start, end):
        keep[level] = 1 - keep[level]
    narrow(steps, cell, second, work.extremes, keep, start, end)


@compiled
def search_shells(
    model: Model,
    cell: Cell,
    cutoff_rule: CutoffRule,
    work: Work,
    parabolas: Parabolas | None,
    stack: Floats,
    size: int,
    most_nodes: int,
) -> tuple[int, int]:
    """Search the top nodes of one cell, until a better point turns up or the stack is full.

    Returns the stack's new size and the number of nodes searched.
    """
    starts, rows, features, _ = model
    columns, gains, entries, prices, moves, point = work.choice
    shape = node_shape(features, len(starts) - 1)
    nodes, number = 0, stack[size - 1, CELL]
    while 0 < size < len(stack) and nodes < most_nodes and work.best_point[0] < 0:
        if stack[size - 1, CELL] != number:
            break
        nodes, node = nodes + 1, view(stack[size - 1], shape)
        count = settle_columns(
            starts, rows.steps, features.linear, cell.rho_steps, node, work.choice
        )
        choice = Choice(columns[:count], gains, entries, prices, moves, point)
        if evaluate_node(model, cell, cutoff_rule, node, work, choice, parabolas) != OPEN:
            size -= 1
            continue
        branch.fix_by_reduced_cost(starts, choice, work.keep, node.head[EXCESS])
        branch.measure_reliefs(features.profiles, work.chords, work.reliefs)
        column = branch.choose_column(starts, cell, node, work.reliefs, choice, work.keep)
        if column < 0:  # Only the maximiser is left, and it has been scored.
            size -= 1
            continue
        keep_only(starts, rows.steps, cell, node, work.extremes, work.keep, choice.free)
        assign(stack[size], stack[size - 1])
        split_node(starts, rows.steps, cell, view(stack[size], shape), node, work, column)
        size += 1
    return size, nodes
