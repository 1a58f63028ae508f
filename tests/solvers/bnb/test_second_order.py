"""Bounds on a patch whose remainders the second order has shortened."""

import numpy as np
import pytest
import torch
from botorch.models import SingleTaskGP
from gpytorch.kernels import RBFKernel

from botorch_ilp.settings import Settings
from botorch_ilp.solvers.bnb.patches.compiled import bounds
from botorch_ilp.solvers.bnb.patches.compiled.patch import view
from botorch_ilp.solvers.bnb.patches.compiled.remainders import measure_radius
from botorch_ilp.solvers.bnb.patches.compiled.tighten import tighten_by_expansion
from botorch_ilp.solvers.bnb.patches.compiled.values import find_values
from botorch_ilp.solvers.bnb.patches.compiled.work import new_findings, new_work
from botorch_ilp.solvers.bnb.patches.tree import patch_tree
from botorch_ilp.solvers.bnb.shared.compiled.box import set_line_to_end
from botorch_ilp.solvers.bnb.shared.compiled.node import MAX_CHANGES
from tests.support.oracle import tensor
from tests.support.problems import LATE_FUNCTIONS, problem_of, quantities_at

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("middle", [0.3, 0.5, 0.7])
def test_first_order_bounds_the_loadings_among_dense_data(middle):
    """There a remainder's posterior deviation is far below its length, and so are the axes."""
    X = torch.linspace(0, 1, 11, dtype=torch.float64)[:, None]
    Y = (5 * X).sin()
    kernel = RBFKernel().double()
    kernel.lengthscale = 0.3
    gp = SingleTaskGP(X, Y, torch.full_like(Y, 1e-2), covar_module=kernel).eval()
    function = LATE_FUNCTIONS["qLogNEI"](gp, X[[5]], Y.max())
    problem = problem_of(function, bounds=tensor([[0.0], [1.0]]))
    tree = patch_tree(problem, None, Settings())
    model = tree.model
    work = new_work(model, tree.is_whole, tree.uses_second_order)
    findings = new_findings(1)

    points = np.linspace(middle - 0.005, middle + 0.005, 21)[:, None]
    patch = view(tree.roots[0].copy(), len(model.features.constants), 1, 1)
    patch.low[:] = points[0]
    patch.high[:] = points[-1]
    patch.head[MAX_CHANGES] = 0
    find_values(model.columns, patch, work.middles, work.values)
    measure_radius(model.smooth, model.columns, patch, work.middles, work.remainders)
    method = bounds.prepare_expansion(model, patch, work, findings)
    assert method == bounds.SECOND_ORDER
    assert tighten_by_expansion(model, patch, work, findings, method)

    loadings = quantities_at(problem, points)[:, 1]
    for sign in 1, -1:
        set_line_to_end(patch.box, sign)  # The line is the loading, or minus the loading.
        bound = bounds.bound_line(model, patch, work, findings, bounds.FIRST_ORDER, np.inf)
        assert bound >= (sign * loadings).max()
