"""The depth-first search over shells, which is the entry point of the compiled code.

A *level* is one value of one column. A *node* is a *shell*, which is a range of the distance `rho`
from its cell's origin, with the levels that are still allowed and a range for each quantity. The
open nodes are the leading rows of a stack. `evaluate.py` bounds the top one, and `branch.py` splits
it if it cannot be pruned.
"""

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.cutoffs.compiled.hooks import CutoffRule
from botorch_ilp.solvers.bnb.shared.compiled.levels import settle_columns
from botorch_ilp.solvers.bnb.shared.compiled.model import Cell, Model
from botorch_ilp.solvers.bnb.shared.compiled.node import (
    CELL,
    EXCESS,
    OPEN,
    Choice,
    Work,
    node_shape,
    view,
)
from botorch_ilp.solvers.bnb.shells.compiled import branch
from botorch_ilp.solvers.bnb.shells.compiled.evaluate import evaluate_node
from botorch_ilp.solvers.bnb.shells.compiled.parabolas import Parabolas
from botorch_ilp.solvers.bnb.shells.compiled.propagation import keep_only
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import assign


@compiled
def search_shells(
    model: Model,
    cell: Cell,
    cutoff_rule: CutoffRule,
    work: Work,
    parabolas: Parabolas | None,
    stack: Floats,
    size: int,
    max_nodes: int,
) -> tuple[int, int]:
    """Search from the top of the stack, whose node must belong to `cell`.

    It stops after `max_nodes`, when the stack is empty or full, when the top node belongs to
    another cell, or when a point may beat the target. That point's levels are left in
    `work.best_point`, which the caller must have set to -1. `parabolas` is `None` for a cell that
    chords bound.

    Returns:
        The stack's new size, and the number of nodes that were searched.
    """
    starts = model.starts
    steps = model.rows.steps
    features = model.features
    buffers = work.choice
    shape = node_shape(features, len(starts) - 1)
    cell_index = stack[size - 1, CELL]
    num_nodes = 0
    while 0 < size < len(stack) and num_nodes < max_nodes and work.best_point[0] < 0:
        if stack[size - 1, CELL] != cell_index:
            break
        num_nodes += 1
        node = view(stack[size - 1], shape)
        num_free = settle_columns(starts, steps, features.linear, cell.rho_steps, node, buffers)
        choice = Choice(
            free=buffers.free[:num_free],
            gains=buffers.gains,
            entries=buffers.entries,
            prices=buffers.prices,
            moves=buffers.moves,
            point=buffers.point,
        )
        if evaluate_node(model, cell, cutoff_rule, node, work, choice, parabolas) != OPEN:
            size -= 1
            continue

        branch.fix_by_reduced_cost(starts, choice, work.keep, node.head[EXCESS])
        branch.measure_error_rates(features.profiles, work.chords, work.error_rates)
        column = branch.choose_column(starts, cell, node, work.error_rates, choice, work.keep)
        if column < 0:  # Only the maximiser is left, and it has been scored.
            size -= 1
            continue
        keep_only(starts, steps, cell, node, work.extremes, work.keep, choice.free)
        assign(stack[size], stack[size - 1])
        branch.split_node(starts, steps, cell, view(stack[size], shape), node, work, column)
        size += 1
    return size, num_nodes
