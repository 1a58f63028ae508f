"""Build the arrays of a cell, and the root node that holds all of its points.

A *level* is one value of one column, and the `d` columns have `L` levels in all. The distance `rho`
from an origin is a sum with one entry for each of a point's levels, and so is each of the layout's
`R` *rows* `q_k`. A *cell* is the set of points with `q_k >= rho + clearance_k` in every row, and a
*shell* is the part of a cell in which `rho` lies in a given range.
"""

import numpy as np

from botorch_ilp.problem.arrays import Floats, is_integral
from botorch_ilp.problem.problem import Problem
from botorch_ilp.solvers.bnb.shared.compiled import node as slots
from botorch_ilp.solvers.bnb.shared.compiled.model import Cell
from botorch_ilp.solvers.bnb.shared.compiled.rounding import drift
from botorch_ilp.solvers.bnb.shells.layout import Layout
from botorch_ilp.solvers.bnb.tree import fill_box
from botorch_ilp.solvers.shell_geometry import rho_slopes, strides

# `rho` counts as a whole number only if its entries are below this, so that its sums are exact.
_MAX_WHOLE_STEP = 2**20


def no_clearance(layout: Layout) -> Floats:
    """The `R` clearances of a cell that is the whole space."""
    return np.full(layout.table.shape[1], -np.inf)


def new_cell(
    layout: Layout, rho_steps: Floats, clearance: Floats, has_parabolas: bool = False
) -> Cell:
    """A cell, with the slopes `s_k` by which the search finds the range of each `q_k` in a shell.

    Args:
        layout: The problem's rows.
        rho_steps: `L`, what each level adds to `rho`. Each column's smallest entry is zero, and
            those levels are the origin.
        clearance: `R`, minus infinity for the rows that do not limit the cell.
        has_parabolas: Whether parabolas are to bound its nodes, in place of chords.
    """
    space = layout.space
    origin = space.argmin(rho_steps)
    steps = layout.table - layout.table[origin[space.column]]  # L x R
    rho_slope = rho_slopes(steps, rho_steps)
    # `rho` is the leading term's own distance, and the slope 1 gives the triangle inequality.
    rho_slope[layout.leading] = 1.0
    residual = steps - rho_steps[:, None] * rho_slope  # L x R: the entries of q_k - s_k rho

    if is_integral(rho_steps) and rho_steps.max() < _MAX_WHOLE_STEP:
        rho_drift = 0.0
        stride = strides(residual, rho_slope)
    else:
        rho_drift = drift(space.num_levels) * float(space.column_max(rho_steps).sum())
        stride = np.ones(len(rho_slope))
    return Cell(
        rho_steps=rho_steps,
        widest=float(rho_steps.max()),
        drift=rho_drift,
        rho_slope=rho_slope,
        stride=stride,
        spread=space.column_max(residual) - space.column_min(residual),
        clearance=clearance,
        has_parabolas=has_parabolas,
    )


def root_node(problem: Problem, layout: Layout, cell: Cell, cell_index: int) -> Floats:
    """The node that allows every level and every `rho`, as one row of a stack."""
    space = layout.space
    model = layout.model
    table = layout.table
    storage = np.zeros(slots.node_size(model))
    node = slots.view(storage, slots.node_shape(model.features, space.d))

    node.head[slots.CELL] = cell_index
    node.head[slots.SHELL_HIGH] = space.column_max(cell.rho_steps).sum()
    node.allowed[:] = 1.0
    node.settled[:] = -1.0
    node.base[:] = table[model.rows.reference].sum(axis=0)
    fill_box(problem.objective, node.head, node.box)

    # The ranges of q_k - s_k rho, of q_k, and of q_k + s_k rho.
    rho_multiples = cell.rho_steps[:, None] * cell.rho_slope  # L x R
    aggregates = np.hstack([table - rho_multiples, table, table + rho_multiples])
    node.least[:] = space.column_min(aggregates).sum(0)
    node.most[:] = space.column_max(aggregates).sum(0)

    # Any linearisation points give valid bounds. The profiles' start at the origin, the variances'
    # at their largest values, and the parabolas' half way between each bit's levels.
    node.tangent[:] = table[space.argmin(cell.rho_steps)].sum(axis=0)
    num_linear = problem.objective.formula.quantities.num_linear
    max_sigmas = node.box[slots.HIGH :: slots.SLOTS][num_linear:]
    node.variance_tangent[: len(max_sigmas)] = max_sigmas**2
    node.relaxed[:] = 0.5
    return storage
