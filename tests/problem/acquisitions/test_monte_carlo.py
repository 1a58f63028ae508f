"""Monte Carlo, constrained and multi-objective functions against brute force through BoTorch."""

import copy

import numpy as np
import pytest
import torch
from botorch.acquisition import GenericMCObjective, qLogNoisyExpectedImprovement
from botorch.acquisition.analytic import LogConstrainedExpectedImprovement
from botorch.exceptions import UnsupportedError
from botorch.models import SingleTaskGP
from botorch.sampling import SobolQMCNormalSampler

from botorch_ilp import solve_acqf_ilp
from botorch_ilp.arguments.call import Call, SpaceArguments
from botorch_ilp.arguments.request import check_call
from botorch_ilp.picking.batch import Batch
from botorch_ilp.picking.bounds import formula_bound, sample_bound, upper_bounds_at
from botorch_ilp.picking.grid import Grid
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.settings import Settings
from tests.support.draws import draw
from tests.support.models import forgets, held
from tests.support.oracle import (
    all_bits,
    assert_botorchs_batch,
    assert_proved,
    bit_data,
    distances,
    feasible,
    grid,
    values_of,
)
from tests.support.sampled_draws import (
    BOUNDED,
    SCREENED,
    away_from_the_baseline,
    draw_constrained_improvement,
    draw_feasibility,
    draw_function,
    is_degenerate,
)
from tests.support.seeds import MORE

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("make", BOUNDED)
@pytest.mark.parametrize("seed", range(40 * MORE))
def test_bnb_proves_the_optimum(seed, make):
    drawn = away_from_the_baseline(seed)
    function = draw_function(make, seed, drawn, takes_pending=False)
    nearest = distances(drawn.points, held(function, drawn)).min(dim=1).values
    if not len(points := drawn.points[nearest >= drawn.arguments["margin"]]):
        pytest.skip("The pending points leave no room.")
    try:
        result = solve_acqf_ilp(function, solver="bnb", **drawn.arguments)
    except UnsupportedError as error:
        assert is_degenerate(error)
        return
    assert result.solver == "bnb"
    # GPyTorch's own rounding in such a kernel is magnified in the far tail of a logarithm.
    is_rough = any(getattr(part, "nu", 1) <= 0.5 for part in function.model.modules())
    share = 1e-7 * is_rough if getattr(function, "_log", True) else 2e-7
    assert_proved(result, function, points, max(2e-6, share * result.values.abs().item()))


@pytest.mark.parametrize(
    ("seed", "make"),
    [(582, draw_constrained_improvement), (556, draw_feasibility), (997, draw_feasibility)],
)
def test_ranges_that_trade_off_are_not_halved_for_ever(seed, make):
    drawn = away_from_the_baseline(seed)
    function = draw_function(make, seed, drawn, takes_pending=False)
    result = solve_acqf_ilp(function, solver="bnb", **drawn.arguments)
    assert_proved(result, function, drawn.points)
    assert result.nodes < 20_000


@pytest.mark.parametrize("seed", range(40 * MORE))
def test_a_constraint_that_has_always_been_at_its_limit_loses_no_point(seed):
    """Its mean's range is one number, which any stray rounding would make empty."""
    X, Y = bit_data(10, 8, seed)
    model = SingleTaskGP(X, torch.cat([Y, 0 * Y], dim=1))
    function = LogConstrainedExpectedImprovement(model, Y.max(), 0, {1: (None, 0.0)})
    if seed % 2:
        function = qLogNoisyExpectedImprovement(
            model,
            X.unique(dim=0),
            SobolQMCNormalSampler(torch.Size([16]), seed=0),
            GenericMCObjective(lambda y, X=None: y[..., 0]),
            constraints=[lambda y: y[..., 1]],
        )
    weights = torch.tensor(np.random.default_rng(seed).integers(-7, 8, size=(2, 10)) / 10)
    rows = [(torch.arange(10), w, (w @ X[0]).item()) for w in weights]
    arguments = {"equality_constraints": rows[:1], "inequality_constraints": rows[1:]}
    if not len(points := feasible(all_bits(10), X, margin=1, **arguments)):
        pytest.skip("Only observed points are feasible.")
    assert_proved(solve_acqf_ilp(function, solver="bnb", margin=1, **arguments), function, points)


@pytest.mark.parametrize("make", SCREENED)
@pytest.mark.parametrize("seed", range(30 * MORE))
def test_ceilings_cover_every_point(seed, make):
    drawn = draw(seed, seed % 2)
    function, X = draw_function(make, seed, drawn, takes_pending=True), grid(drawn.columns)[:256]
    request = check_call(
        Call(acq_function=function, space=SpaceArguments(discrete_choices=drawn.columns))
    )
    place = Grid(request)
    try:
        read = Batch.empty(request, place.probe).function
    except UnreadableError as error:
        assert is_degenerate(error)
        return
    quantities, values = read.quantities, values_of(function, X).numpy()
    ceilings = upper_bounds_at(read, X.numpy, lambda own: own.moments(X.numpy()), Settings())
    assert not (values > ceilings).any()
    # Only at an anchor, or where the model leaves no variance beside them, may we be unsure.
    moments = quantities.moments(X.numpy())
    assert np.isfinite(ceilings[~read.members[0].sampler.is_unsure(moments, 300)]).all()
    if np.ptp(moments[:, 0]) > 0.1 and len(quantities.anchors) < len(X) / 4:
        assert np.isfinite(ceilings).any()
    expander = place.expander(quantities)
    overall = min(
        formula_bound(read, expander), sample_bound(read, expander, X.numpy(), values, Settings())
    )
    assert not (values > overall).any()
    assert np.isfinite(overall)


@pytest.mark.parametrize("make", SCREENED)
@pytest.mark.parametrize("seed", range(15 * MORE))
def test_batch_from_choices_is_botorchs(seed, make, use_settings):
    use_settings(max_rows_called_directly=0)
    drawn = away_from_the_baseline(seed)
    function = draw_function(make, seed, drawn, takes_pending=True)
    choices = drawn.points[distances(drawn.points, held(function, drawn)).min(dim=1).values > 0]
    q = min(1 if forgets(function) else 3, len(choices))
    with torch.random.fork_rng():  # BoTorch then prunes the baseline by the same draws.
        result = solve_acqf_ilp(function, q, choices := choices[:200])
    assert_botorchs_batch(result, copy.copy(function), q, choices)
