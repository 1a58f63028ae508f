"""Every patch's bound covers its points, with either bound and on any kind of column."""

import itertools
from contextlib import suppress

import numpy as np
import pytest
import torch
from botorch.acquisition import UpperConfidenceBound
from botorch.exceptions import UnsupportedError
from botorch.models import SingleTaskGP
from gpytorch.kernels import RBFKernel

from botorch_ilp import solve_acqf_ilp
from botorch_ilp.solvers.bnb.patches.tree import PatchTree
from botorch_ilp.solvers.bnb.rounds import TreeSearch
from tests.support.coverage import assert_patches_cover
from tests.support.draws import draw
from tests.support.mixed_draws import draw_function, mixed_draw, smooth_draw
from tests.support.models import wide_integers
from tests.support.oracle import all_bits, assert_proved, bit_data
from tests.support.problems import problem_of
from tests.support.seeds import MORE

pytestmark = pytest.mark.filterwarnings("ignore")


def first_problem(make, seed):
    for n in itertools.count(100 * seed):
        torch.manual_seed(n)
        if len((drawn := make(n)).points):
            with suppress(UnsupportedError):
                return problem_of(draw_function(n, drawn), **drawn.arguments), drawn.points.numpy()


@pytest.mark.parametrize(
    "make",
    [
        smooth_draw,
        mixed_draw,
        lambda n: draw(n, True),
        lambda n: wide_integers(np.random.default_rng(n)),
    ],
    ids=["smooth", "mixed", "any kernel", "wide"],
)
@pytest.mark.parametrize("seed", range(40 * MORE))
def test_every_patchs_bound_covers_its_points(seed, make):
    assert_patches_cover(*first_problem(make, seed), np.random.default_rng(seed))


@pytest.mark.parametrize("seed", range(2))
def test_search_of_a_smooth_model_moves_from_shells_to_patches(seed, monkeypatch, use_settings):
    """Nothing is told to it: the forecasts are its own."""
    use_settings(round_cost=2e5, uses_blocks=False, uses_parabolas=False)
    trees, move_to = [], TreeSearch._move_to
    monkeypatch.setattr(
        TreeSearch, "_move_to", lambda own, to: (trees.append(to.tree), move_to(own, to))
    )
    X, Y = bit_data(16, 80, seed)
    kernel = RBFKernel().double()
    kernel.lengthscale = 12.0
    model = SingleTaskGP(X, Y, torch.full_like(Y, 1e-4), covar_module=kernel)
    function = UpperConfidenceBound(model, 4.0)
    result = solve_acqf_ilp(function, solver="bnb", time_limit=None, options={"threads": 1})
    assert isinstance(trees[-1], PatchTree)
    assert_proved(result, function, all_bits(16))
