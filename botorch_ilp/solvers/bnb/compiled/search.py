"""The depth-first search."""

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.bnb.compiled import branch
from botorch_ilp.solvers.bnb.compiled.bound import collect_gains, linearise_sigma, overestimate
from botorch_ilp.solvers.bnb.compiled.decorators import compiled, inlined
from botorch_ilp.solvers.bnb.compiled.goals.analytic import Goal, aim, score
from botorch_ilp.solvers.bnb.compiled.knapsack import maximise
from botorch_ilp.solvers.bnb.compiled.levels import extremes, narrow, settle_columns
from botorch_ilp.solvers.bnb.compiled.node import (
    BOUND,
    BOUND_SLOPE,
    CELL,
    CUTOFF,
    SLOPE,
    Choice,
    Node,
    Work,
    view,
)
from botorch_ilp.solvers.bnb.compiled.parabolas import add_curvature, start_quadratic
from botorch_ilp.solvers.bnb.compiled.propagation import propagate
from botorch_ilp.solvers.bnb.compiled.ranges import distance_ranges
from botorch_ilp.solvers.bnb.compiled.vectors import assign
from botorch_ilp.solvers.bnb.compiled.visit import chord_error, is_feasible, visit
from botorch_ilp.solvers.bnb.layout import Cell, Model

_PASSES = 3


@compiled
def keep_only(
    starts: Ints, steps: Floats, cell: Cell, node: Node, spare: Floats, keep: Floats, columns: Ints
) -> None:
    for column in columns:
        narrow(steps, cell, node, spare, keep, starts[column], starts[column + 1])


@inlined
def bound_node(
    model: Model, cell: Cell, goal: Goal, node: Node, work: Work, choice: Choice
) -> float:
    """By how much the node's bound exceeds its cutoff, or 0 if it can be pruned."""
    starts, rows, features = model.starts, model.rows, model.features
    head, chords, excess = node.head, work.chords, 0.0
    assign(work.keep, node.allowed)
    if propagate(starts, rows, cell, node, choice, work.keep):
        keep_only(starts, rows.steps, cell, node, work.spare, work.keep, choice.free)
        excess = np.inf if distance_ranges(rows, cell, node, chords) else 0.0
    aim(goal, head)
    passes = 1 if cell.is_curved else _PASSES
    for _ in range(passes if excess else 0):
        bound = linearise_sigma(features, goal.least_sigma, node, chords)
        if cell.is_curved:
            start_quadratic(starts, rows, node, choice.free, work.quadratic)
        bound += overestimate(rows, features, node, chords, cell.is_curved)
        collect_gains(starts, rows, features.linear, node.allowed, chords.slopes, choice)
        if cell.is_curved:
            bound += add_curvature(rows, features.profiles, node, chords, choice, work.quadratic)
        bound += maximise(starts, rows, cell, node, chords.low, chords.high, choice)
        excess = max(bound - head[CUTOFF], 0.0)
        if excess == 0:
            break
        if bound < head[BOUND] or head[BOUND_SLOPE] != head[SLOPE]:
            head[BOUND], head[BOUND_SLOPE] = bound, head[SLOPE]
        mean, sigma = visit(rows, features, node, choice, work.spare)
        found = score(goal, mean, max(sigma, goal.least_sigma))
        if found > max(goal.target, work.best_score[0]) and is_feasible(model.checks, choice.point):
            work.best_score[0] = found
            for column in range(len(choice.point)):
                work.best_point[column] = choice.point[column]
        if mean + head[SLOPE] * sigma + chord_error(chords, work.spare) > head[CUTOFF]:
            break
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
    """Make two copies of a node its halves: by sigma, by shell, or else by `column`."""
    starts, steps, keep = model.starts, model.rows.steps, work.keep
    near, far = extremes(cell.rho_steps, keep, starts, column)
    step = far - near if far > near else far
    if not (
        branch.split_sigma(first.head, second.head, excess)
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
    width, rank, d = len(cell.rho_slope), len(features.whitening), len(starts) - 1
    nodes, number = 0, stack[size - 1, CELL]
    while 0 < size < len(stack) and nodes < budget and work.best_score[0] == -np.inf:
        if stack[size - 1, CELL] != number:
            break
        nodes, node = nodes + 1, view(stack[size - 1], width, rank, d)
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
        split_node(
            model, cell, view(stack[size], width, rank, d), node, work, choice, column, excess
        )
        size += 1
    return size, nodes
