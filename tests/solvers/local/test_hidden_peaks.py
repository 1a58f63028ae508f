"""Optima that plain random starts and single moves would miss, against enumeration."""

import itertools

import pytest
import torch
from botorch import acquisition
from botorch.models import SingleTaskGP
from botorch.models.transforms import Normalize

from botorch_ilp import optim, solve_acqf_ilp
from tests.support.oracle import grid, tensor, values_of
from tests.support.wrappers import sobol

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("seed", range(4))
def test_late_peak_in_a_far_corner(seed):
    """The observations cover all but one corner, and crowd around the best of them."""
    torch.manual_seed(0)
    covered = grid([torch.linspace(0, 1, 6)] * 2)
    covered = covered[(covered - tensor([0, 1])).norm(dim=1) > 0.45]
    X = torch.cat([covered, 0.7 + 0.002 * torch.randn(8, 2)])
    model = SingleTaskGP(X, -(X - 0.7).square().sum(dim=1, keepdim=True).tanh())
    model.covar_module.lengthscale = 0.39
    model.likelihood.noise = 1.1e-4
    function = acquisition.qLogNoisyExpectedImprovement(model.eval(), X, sobol(128))
    best = values_of(function, grid([torch.linspace(0, 1, 41)] * 2)).max()
    torch.manual_seed(seed)
    _, value = optim.optimize_acqf(function, tensor([[0, 0], [1, 1]]), 1, 10, 512)
    assert value >= best - 0.01


@pytest.mark.parametrize("rule", ["forbidden", "nonlinear_inequality_constraints"])
def test_best_ordering(rule):
    n = 7
    torch.manual_seed(0)
    tours = torch.stack([torch.randperm(n) for _ in range(30)])
    cities = torch.rand(n, 2, dtype=torch.double)
    lengths = torch.cdist(cities, cities)[tours, tours.roll(1, 1)].sum(dim=1, keepdim=True)
    model = SingleTaskGP(tours.double(), -lengths, input_transform=Normalize(n))
    function = acquisition.LogExpectedImprovement(model, -lengths.min())
    rules = {
        "forbidden": [{i: v, j: v} for i in range(n) for j in range(i) for v in range(n)],
        "nonlinear_inequality_constraints": [(lambda x: torch.pdist(x[:, None]).min() - 1, True)],
    }
    result = solve_acqf_ilp(
        function, discrete_choices=[range(n)] * n, solver="local_search", **{rule: rules[rule]}
    )
    assert sorted(result.candidates[0].tolist()) == list(range(n))
    best = values_of(function, tensor(list(itertools.permutations(range(n))))).max()
    assert result.values[0] >= best - 0.01
