"""Points are told apart by the range that the constraints leave, however loose the bounds are."""

import numpy as np
import pytest
import torch
from botorch import acquisition
from botorch.exceptions import OptimizationWarning
from botorch.models import SingleTaskGP
from botorch.models.transforms import Normalize
from scipy.optimize import linprog

from botorch_ilp import ILPBO, solve_acqf_ilp
from botorch_ilp.problem.domain.region import LinearRows
from botorch_ilp.problem.domain.space import Space
from botorch_ilp.problem.domain.tightening import tightened
from tests.support.oracle import tensor, values_of
from tests.support.wrappers import sobol

DIAMOND = [([0, 1], [a, b], -50.0) for a in (1.0, -1.0) for b in (1.0, -1.0)]
CHAIN = [([0, 1], [-1.0, 1.0], 0.0), ([1], [-1.0], -50.0)]
REGIONS = {
    "total": (0, {"equality_constraints": [([0, 1], 1.0, 50.0)]}),
    "budget": (0, {"inequality_constraints": [([0, 1], -1.0, -50.0)]}),
    "chain": (0, {"inequality_constraints": CHAIN}),
    "diamond": (-1, {"inequality_constraints": DIAMOND}),
}


def box(sign, size):
    return size * tensor([[sign, sign], [1, 1]])


def new_model():
    X = 50 * torch.rand(10, 2, generator=torch.Generator().manual_seed(0), dtype=torch.double)
    Y = -(X - 20).square().sum(dim=1, keepdim=True)
    return SingleTaskGP(X, Y, input_transform=Normalize(2, bounds=box(0, 50)))


@pytest.mark.parametrize("size", [1e6, 1e12])
@pytest.mark.parametrize("region", REGIONS)
def test_batch_is_as_under_tight_bounds(region, size):
    sign, rules = REGIONS[region]
    function = acquisition.UpperConfidenceBound(new_model(), 4.0)
    loose, tight = (
        solve_acqf_ilp(function, 3, bounds=box(sign, own), **rules) for own in (size, 50)
    )
    assert loose.certified
    assert len(loose.candidates) == 3
    torch.testing.assert_close(loose.values[0], tight.values[0], rtol=1e-5, atol=0)


@pytest.mark.parametrize("region", REGIONS)
def test_loop_goes_on_and_finds_the_peak(region):
    sign, rules = REGIONS[region]
    optimizer = ILPBO(
        2, acquisition="auto", solver="local_search", seed=0, bounds=box(sign, 1e6), **rules
    )
    best_X, _ = optimizer.run(lambda X: -(X - tensor([20, 30])).square().sum(dim=1), 20, False)
    assert len(optimizer.X) == 25
    assert torch.dist(best_X, tensor([20, 30])) < 2


def test_budget_across_a_batch_sets_the_range():
    function = acquisition.qUpperConfidenceBound(new_model(), 4.0, sobol())
    budget = [([(i, j) for i in range(3) for j in range(2)], -1.0, -90.0)]
    loose, tight = (
        solve_acqf_ilp(function, 3, bounds=box(0, size), inequality_constraints=budget)
        for size in (1e8, 90)
    )
    torch.testing.assert_close(loose.values, tight.values, rtol=0.05, atol=0)


@pytest.mark.parametrize("avoided", [0.0, 1e-4])
def test_zero_is_not_a_copy_of_a_small_dose(avoided):
    X = torch.linspace(0, 50, 6).double()[:, None]
    mean = acquisition.PosteriorMean(SingleTaskGP(X, -X, input_transform=Normalize(1)))
    result = solve_acqf_ilp(
        mean, bounds=[[1e-4], [50]], semicontinuous_dims=[0], X_avoid=[[avoided]]
    )
    assert result.candidates.item() == pytest.approx(1e-4 - avoided, abs=1e-9)
    assert values_of(mean, result.candidates) <= result.upper_bounds


@pytest.mark.parametrize("seed", range(20))
def test_tightened_box_holds_every_feasible_point_and_little_more(seed):
    rng, d = np.random.default_rng(seed), 2 + seed % 4
    rows = rng.normal(size=(3 * d, d))
    centre = 10 * rng.normal(size=d)
    rhs, is_equality = rows @ centre - rng.random(3 * d), np.arange(3 * d) < seed % 2
    rhs[is_equality] = rows[is_equality] @ centre
    ends = 10.0 ** rng.integers(5, 9) * np.array([-1, 1])
    linear, none = LinearRows("", rows, rhs, is_equality), LinearRows.join([], d)
    space = Space.of([ends] * d, range(d))
    low, high = tightened(space, linear, none, np.empty((0, d)), lambda: False).bounds
    program = -rows[~is_equality], -rhs[~is_equality], rows[is_equality], rhs[is_equality]
    for i, axis in enumerate(np.eye(d)):
        least, most = (linprog(sign * axis, *program, bounds=ends).x[i] for sign in (1, -1))
        assert low[i] <= least
        assert most <= high[i]
        assert high[i] - low[i] < 30 * (most - least)


def test_run_says_when_the_space_is_used_up():
    with pytest.warns(OptimizationWarning, match="after 4 of 8"):
        ILPBO(2, seed=0).run(lambda X: X.sum(dim=1), 3, progress=False)
