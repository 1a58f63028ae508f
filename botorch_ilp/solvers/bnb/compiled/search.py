"""The depth-first search."""

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.bnb.compiled import box as boxes
from botorch_ilp.solvers.bnb.compiled import branch
from botorch_ilp.solvers.bnb.compiled.bound import collect_gains, linearise, overestimate
from botorch_ilp.solvers.bnb.compiled.goals.hooks import Goal, aim, blame, ceiling, score
from botorch_ilp.solvers.bnb.compiled.knapsack import maximise
from botorch_ilp.solvers.bnb.compiled.levels import extremes, narrow, settle_columns
from botorch_ilp.solvers.bnb.compiled.model import Cell, Model
from botorch_ilp.solvers.bnb.compiled.node import (
    CEILING,
    CELL,
    CUTOFF,
    EXCESS,
    SETTLED_MEAN,
    SLOPE,
    Choice,
    Node,
    Work,
    node_shape,
    view,
)
from botorch_ilp.solvers.bnb.compiled.parabolas import add_curvature, start_quadratic
from botorch_ilp.solvers.bnb.compiled.propagation import propagate
from botorch_ilp.solvers.bnb.compiled.ranges import distance_ranges
from botorch_ilp.solvers.bnb.compiled.sides import enforce_sides, keep_gains
from botorch_ilp.solvers.bnb.compiled.visit import chord_error, is_feasible, sum_point, visit
from botorch_ilp.solvers.jit.decorators import compiled, inlined
from botorch_ilp.solvers.jit.vectors import assign

_PASSES, _PULL = 3, 0.4


@compiled
def keep_only(
    starts: Ints, steps: Floats, cell: Cell, node: Node, spare: Floats, keep: Floats, columns: Ints
) -> None:
    for column in columns:
        narrow(steps, cell, node, spare, keep, starts[column], starts[column + 1])


@inlined
def bound_line(model: Model, cell: Cell, node: Node, work: Work, choice: Choice) -> float:
    """A bound on the box's line over the node. Leaves its maximiser in `choice`."""
    starts, rows, features, chords = model.starts, model.rows, model.features, work.chords
    bound = linearise(features, node.box, node.touched, chords.weights)
    bound += node.box[SLOPE] * node.head[SETTLED_MEAN]
    if cell.is_curved:
        start_quadratic(starts, rows, node, choice.free, work.quadratic)
    bound += overestimate(features, rows.drift, node.base, node.tangent, chords, cell.is_curved)
    collect_gains(starts, rows, features.linear, node, chords.slopes, choice)
    if cell.is_curved:
        bound += add_curvature(rows, features.profiles, node, chords, choice, work.quadratic)
    return bound + maximise(starts, rows, cell, node, chords.low, chords.high, choice)


@inlined
def bound_node(
    model: Model, cell: Cell, goal: Goal, node: Node, work: Work, choice: Choice
) -> float:
    """By how much the node's bound exceeds its cutoff, or 0 if it can be pruned.

    The first lines to be bounded renew the box, and the others are aimed at the target.
    """
    starts, rows, features = model.starts, model.rows, model.features
    head, box, visited, excess = node.head, node.box, work.visited, 0.0
    assign(work.keep, node.allowed)
    if propagate(starts, rows, cell, node, choice, work.keep):
        keep_only(starts, rows.steps, cell, node, work.spare, work.keep, choice.free)
        excess = np.inf if distance_ranges(rows, cell, node, work.chords) else 0.0
    first_deviation = len(visited) - len(features.least_sigmas)
    count = boxes.plan_renewals(box, goal.stakes, head[EXCESS], first_deviation, work.renewals)
    for line in range(count + (1 if cell.is_curved else _PASSES) if excess else 0):
        end = work.renewals[line] if line < count else 0
        if end:
            boxes.point_at_end(box, end)
        elif line == count:
            aim(goal, head, box)
        bound = bound_line(model, cell, node, work, choice)
        if 0 < end <= len(work.sides):
            keep_gains(starts, choice, bound, work.sides[end - 1])
        if end:
            if boxes.renew_end(box, end, bound):
                continue
            excess = 0.0
            break
        bound += enforce_sides(starts, box, work.sides, choice)
        head[EXCESS] = excess = max(bound - head[CUTOFF], 0.0)
        if excess == 0:
            break
        head[CEILING] = min(head[CEILING], ceiling(goal, head, box, bound))
        linear = sum_point(rows, features.linear, node, choice, work.spare[0])
        visit(features, node.tangent, node.touched, work.spare, visited, _PULL)
        visited[0] += linear
        found = score(goal, visited)
        if found > goal.target and is_feasible(model.checks, choice.point):
            # Only the caller can tell whether it counts, so no other point may take its place.
            work.best_score[0] = found
            for column in range(len(choice.point)):
                work.best_point[column] = choice.point[column]
            break
        if boxes.line_at(box, visited) + chord_error(work.chords, work.spare) > head[CUTOFF]:
            break
    if excess and len(work.sides):
        blame(goal, head, box, visited)
    return excess


@inlined
def split_node(
    model: Model,
    cell: Cell,
    first: Node,
    second: Node,
    work: Work,
    choice: Choice,
    column: int,
    excess: float,
) -> None:
    """Make two copies of a node its halves: by a quantity, by shell, or else by `column`."""
    starts, steps, keep = model.starts, model.rows.steps, work.keep
    near, far = extremes(cell.rho_steps, keep, starts, column)
    step = far - near if far > near else far
    if not (
        boxes.split_box(first.head, first.box, second.head, second.box, excess)
        or branch.split_shell(cell.drift, first.head, second.head, step if step else np.inf)
    ):
        branch.first_half(starts, cell.rho_steps, keep, column, choice.point[column])
        narrow(steps, cell, first, work.spare, keep, starts[column], starts[column + 1])
        for level in range(starts[column], starts[column + 1]):
            keep[level] = 1 - keep[level]
        narrow(steps, cell, second, work.spare, keep, starts[column], starts[column + 1])


@inlined
def search(
    model: Model, cell: Cell, goal: Goal, stack: Floats, size: int, work: Work, budget: int
) -> tuple[int, int]:
    """Search `budget` nodes of one cell, or until a better point turns up or the stack is full.

    Returns the stack's new size and the number of nodes searched.
    """
    starts, features, scratch = model.starts, model.features, work.choice
    shape = node_shape(features, len(starts) - 1)
    nodes, number = 0, stack[size - 1, CELL]
    while 0 < size < len(stack) and nodes < budget and work.best_score[0] == -np.inf:
        if stack[size - 1, CELL] != number:
            break
        nodes, node = nodes + 1, view(stack[size - 1], shape)
        free = scratch.free[
            : settle_columns(
                starts, model.rows.steps, features.linear, cell.rho_steps, node, scratch
            )
        ]
        choice = Choice(
            free, scratch.gains, scratch.entries, scratch.prices, scratch.moves, scratch.point
        )
        excess, column = bound_node(model, cell, goal, node, work, choice), -1
        if excess > 0:
            branch.fix_by_reduced_cost(starts, choice, work.keep, excess)
            column = branch.choose_column(
                starts, features.profiles, cell, node, work.chords, choice, work.keep
            )
        if column < 0:
            size -= 1
            continue
        keep_only(starts, model.rows.steps, cell, node, work.spare, work.keep, free)
        assign(stack[size], stack[size - 1])
        split_node(model, cell, view(stack[size], shape), node, work, choice, column, excess)
        size += 1
    return size, nodes
