"""The ranges of the distances in a shell. The compiled functions run as plain Python here."""

import numpy as np
import pytest
import torch
from botorch.acquisition import PosteriorMean

from botorch_ilp.solvers.bnb.shared.compiled import node as slots
from botorch_ilp.solvers.bnb.shells.compiled.propagation import keep_only
from botorch_ilp.solvers.bnb.shells.compiled.ranges import distance_ranges
from botorch_ilp.solvers.bnb.shells.tree import central_tree
from tests.support.oracle import bit_model, tensor
from tests.support.problems import problem_and_layout


@pytest.mark.parametrize("coefficient", [0.1, 0.3, 0.7])
def test_a_short_fractional_constraint_keeps_a_point_of_a_far_shell(coefficient):
    """There the multiple of `rho`, and so its rounding, is far larger than the row's own terms."""
    row = (torch.arange(2), tensor([coefficient, -coefficient]), -coefficient / 2)
    function = PosteriorMean(bit_model(600, 20))
    problem, layout = problem_and_layout(function, inequality_constraints=[row])
    model, space = layout.model, layout.space
    tree = central_tree(problem, layout)
    (cell,) = tree.cells
    is_constrained = space.column_max(np.abs(layout.table[:, model.rows.first_constraint])) > 0
    most_feasible = space.argmin(-layout.table[:, model.rows.first_constraint])
    point = np.where(is_constrained, most_feasible, space.argmin(-cell.rho_steps))

    node = slots.view(tree.roots[0], slots.node_shape(model.features, space.d))
    work = slots.new_work(model, 0)
    work.keep[point] = 1.0
    columns = np.arange(space.d)
    keep_only(model.starts, model.rows.steps, cell, node, work.extremes, work.keep, columns)
    node.head[[slots.SHELL_LOW, slots.SHELL_HIGH]] = cell.rho_steps[point].sum()

    assert distance_ranges(model.rows, cell, node, work.chords)
    q = layout.table[point].sum(axis=0)
    assert (work.chords.low <= q).all()
    assert (q <= work.chords.high).all()
