"""The local search is as good as a proof on every kind of space, and compiles nothing."""

import subprocess
import sys
import warnings

import numpy as np
import pytest
import torch
from botorch import acquisition
from botorch.exceptions import OptimizationWarning
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from gpytorch import kernels, means

from botorch_ilp import ILPBO, Status, optimize_acqf_ilp, solve_acqf_ilp
from botorch_ilp.arguments.call import Call, SpaceArguments
from botorch_ilp.arguments.request import check_call
from botorch_ilp.clock import clock
from botorch_ilp.picking import proofs
from botorch_ilp.picking.batch import Batch
from botorch_ilp.problem.domain.patterns import PatternIndex
from botorch_ilp.solvers.local.moves import Moves
from tests.support import mixed_draws
from tests.support.draws import draw, draw_mean, draw_with_variance
from tests.support.models import Unread, box_model
from tests.support.oracle import all_bits, bit_model, distances, tensor, values_of
from tests.support.sampled_draws import SCREENED, away_from_the_baseline, draw_function
from tests.support.seeds import MORE

QUICK = {"solver": "local_search", "time_limit": None}

pytestmark = pytest.mark.filterwarnings("ignore")


def assert_best(function, drawn, tolerance):
    result, values = (
        solve_acqf_ilp(function, **drawn.arguments, **QUICK),
        values_of(function, drawn.points),
    )
    assert (result.statuses, result.message) == ((Status.NOT_ATTEMPTED,), "")
    assert result.values >= values.max() - tolerance * (1 + values.max().abs())
    return result


@pytest.mark.parametrize("seed", range(60 * MORE))
def test_finds_the_optimum_of_a_small_grid(seed, use_settings):
    if seed < 40:  # So few points would be listed.
        use_settings(max_points_scored_in_full=0)
    drawn = draw(seed, seed % 2)
    if len(drawn.points):
        result = assert_best(
            (draw_with_variance if seed % 3 else draw_mean)(seed, drawn), drawn, 1e-6
        )
        assert distances(result.candidates, drawn.points).min() == 0


@pytest.mark.parametrize("make", SCREENED)
@pytest.mark.parametrize("seed", range(10 * MORE))
def test_finds_the_optimum_of_a_monte_carlo_function(seed, make):
    drawn = away_from_the_baseline(seed)
    function = draw_function(make, seed, drawn, takes_pending=False)
    is_in_tail = values_of(function, drawn.points).max() < -10 and "Log" in type(function).__name__
    assert_best(function, drawn, 0.1 if is_in_tail else 1e-3)


@pytest.mark.parametrize("seed", range(40 * MORE))
def test_is_no_worse_than_a_fine_grid(seed):
    torch.manual_seed(seed)
    drawn = mixed_draws.mixed_draw(seed)
    # At a baseline point, BoTorch's value is its jitter's.
    drawn.points = drawn.points[distances(drawn.points, drawn.X).min(dim=1).values > 0]
    if len(drawn.points):
        assert_best(mixed_draws.draw_function(seed, drawn), drawn, 1e-4)


@pytest.mark.parametrize("make", [acquisition.UpperConfidenceBound, Unread])
@pytest.mark.parametrize("has_rows", [False, True])
def test_is_no_worse_than_botorch_on_a_wide_box(make, has_rows):
    (model, bounds), columns, rows = box_model(20, 30), torch.arange(20), {}
    if has_rows:
        rows = {
            "equality_constraints": [(columns[:8], torch.ones(8).double(), 2.0)],
            "inequality_constraints": [(columns[5:], -torch.ones(15).double(), -5.0)],
        }
    torch.manual_seed(0)
    _, theirs = optimize_acqf(make(model, 4.0), bounds.double(), 1, 4, 64, **rows)
    assert solve_acqf_ilp(make(model, 4.0), bounds=bounds, **rows, **QUICK).values >= theirs - 1e-5


def test_function_without_gradients_is_differenced():
    def peak(X):
        return torch.from_numpy(-((X.detach().numpy() - [0.3, 0.6, 0.9]) ** 2).sum(axis=(1, 2)))

    found = solve_acqf_ilp(peak, bounds=tensor([[0, 0, 0], [1, 1, 0.8]]), **QUICK).candidates
    torch.testing.assert_close(found, tensor([[0.3, 0.6, 0.8]]), atol=1e-5, rtol=0)


@pytest.mark.parametrize("seed", range(40 * MORE))
def test_neighbours_have_the_scores_that_they_would_have_alone(seed):
    drawn, rng = draw(seed, seed % 2), np.random.default_rng(seed)
    space = SpaceArguments(discrete_choices=drawn.columns)
    call = Call(acq_function=draw_with_variance(seed, drawn), space=space)
    batch = Batch.empty(check_call(call), drawn.X[:1].numpy()).with_point(drawn.X[0].numpy())
    moves, X = Moves(batch.domain), batch.domain.space.draw(5, rng)
    nearby = batch.function.scorer.nearby(
        moves.apply(np.tile(X[0], (len(moves), 1)), np.arange(len(moves)))
    )
    if nearby is None or not len(moves):
        pytest.skip("The kernel is not stationary, or there is no move.")
    owners, after = np.nonzero(moves.changing(X))
    is_held = (X[owners][:, moves.columns] == moves.amounts) & (
        moves.columns == moves.columns[after, None]
    )
    expected = batch.function.scorer.scores(moves.apply(X[owners], after))
    np.testing.assert_allclose(
        nearby(X, owners, is_held.argmax(axis=1), after), expected, rtol=1e-3, atol=1e-4
    )


def test_repeats_itself_and_warns_only_if_it_is_cut_short():
    function = acquisition.qLogExpectedImprovement(bit_model(30, 20), 1.0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        first, second = (optimize_acqf_ilp(function, 3, solver="local_search")[0] for _ in range(2))
    assert torch.equal(first, second)
    with pytest.warns(OptimizationWarning, match="cut the local search short"):
        optimize_acqf_ilp(function, 3, solver="local_search", time_limit=0)


def test_on_choices_the_answer_is_any_solvers():
    function = acquisition.UpperConfidenceBound(bit_model(), 4.0)
    quick, proved = (
        solve_acqf_ilp(function, 3, all_bits(8), solver=own) for own in ("local_search", "auto")
    )
    assert torch.equal(quick.candidates, proved.candidates)
    assert quick.certified


def test_loop_takes_it():
    optimizer = ILPBO(12, acquisition="auto", seed=0, solver="local_search")
    optimizer.run(lambda X: X.sum(dim=-1), steps=12, progress=False)
    assert optimizer.best_Y == 12
    assert not any(step.certified for step in optimizer.history)


def test_compiles_nothing_and_nor_does_a_hopeless_proof():
    code = """
import sys, torch
from botorch import acquisition as a
from botorch.acquisition.multi_objective import qNoisyExpectedHypervolumeImprovement as NEHVI
from botorch.models import SingleTaskGP
from botorch_ilp import solve_acqf_ilp
X, Y = torch.rand(20, 30).double().round(), torch.randn(20, 2).double()
one, box = SingleTaskGP(X, Y[:, :1]), torch.tensor([[0.0] * 30, [1.0] * 30])
functions = a.LogExpectedImprovement(one, 1.0), a.qLogNoisyExpectedImprovement(one, X)
for f in *functions, a.qLogExpectedImprovement(one, 1.0), NEHVI(SingleTaskGP(X, Y), [-3, -3], X):
    for space in {}, {"bounds": box}:
        solve_acqf_ilp(f, 2, solver="local_search", **space)
X = torch.rand(20, 30).double()
one = SingleTaskGP(X, Y[:, :1])
for f in a.LogExpectedImprovement(one, 1.0), a.qLogNoisyExpectedImprovement(one, X):
    assert solve_acqf_ilp(f, bounds=box).statuses == ("out_of_reach",)
print("numba" in sys.modules)
"""
    assert (
        subprocess.check_output([sys.executable, "-W", "ignore", "-c", code], text=True).strip()
        == "False"
    )


def test_later_pick_is_as_good_as_a_call_with_the_others_pending():
    (model, bounds), sampler = box_model(4), SobolQMCNormalSampler(torch.Size([32]), seed=0)
    space = {
        "bounds": bounds,
        "equality_constraints": [(torch.arange(4), torch.ones(4), 1.0)],
        **QUICK,
    }
    function = acquisition.qLogExpectedImprovement(model, 2.0, sampler)
    batch = solve_acqf_ilp(function, 4, **space)
    alone = solve_acqf_ilp(function, X_pending=batch.candidates[:3], **space)
    assert batch.values[3] >= alone.values[0] - 1e-3


@pytest.mark.parametrize(
    "make", [acquisition.LogExpectedImprovement, acquisition.qLogExpectedImprovement]
)
def test_hopeless_proof_is_not_begun_and_has_a_true_bound(make, monkeypatch):
    monkeypatch.setattr(proofs, "solve", None)
    model, bounds = box_model(30, 20)
    result = solve_acqf_ilp(function := make(model, 20.0), bounds=bounds)
    assert result.statuses == (Status.OUT_OF_REACH,)
    assert values_of(function, torch.rand(2000, 30).double()).max() <= result.values
    assert result.values < result.upper_bounds < torch.inf


def rbf(lengthscales):
    kernel = kernels.RBFKernel(ard_num_dims=30).double()
    kernel.lengthscale = tensor(lengthscales)
    return kernel


@pytest.mark.parametrize("kind", ["two columns", "lone peaks", "a trend", "a small box", "flat"])
def test_wide_box_is_still_proved_where_it_is_easy(kind):
    torch.manual_seed(0)
    X, bounds = torch.rand(15, 30).double(), tensor([[0] * 30, [1] * 30])
    Y, parts = (3 * X[:, :1]).sin() + X[:, 1:2], {}
    if kind == "two columns":
        parts["covar_module"] = rbf([0.4, 0.4] + [1e4] * 28)
    if kind == "lone peaks":
        parts["covar_module"] = rbf([0.1] * 30)
    if kind == "a trend":
        parts = {
            "mean_module": means.LinearMean(30).double(),
            "covar_module": kernels.ScaleKernel(rbf([1.0] * 30)),
        }
        parts["covar_module"].outputscale = 1e-7
    model = SingleTaskGP(X, 0 * Y if kind == "flat" else Y, **parts)
    bounds = 0.5 + bounds / 1000 if kind == "a small box" else bounds
    assert solve_acqf_ilp(acquisition.PosteriorMean(model), bounds=bounds).certified


@pytest.mark.parametrize("seed", range(5))
def test_loosest_pattern_is_found_among_few_and_many_alike(seed):
    rng, is_continuous = np.random.default_rng(seed), np.arange(8) < 5
    patterns = np.where(rng.random((260, 8)) < 0.7, rng.integers(3, size=(260, 8)), np.inf)
    patterns[:, 0], patterns[:100, :5], patterns[:100, 5:] = (
        0.0,
        rng.integers(3, size=(100, 5)),
        np.inf,
    )
    X, index = rng.integers(3, size=(500, 8)).astype(float), PatternIndex(patterns, is_continuous)
    matches = ((X[:, None] == patterns) | np.isinf(patterns)).all(axis=2)
    tightness, found = (np.isfinite(patterns) & is_continuous).sum(axis=1), index.loosest(X)
    np.testing.assert_array_equal(
        np.where(found < 0, 99, tightness[found]), np.where(matches, tightness, 99).min(axis=1)
    )


def test_repair_stops_at_the_deadline():
    """No point meets the row, and only a proof can tell."""
    rows, start = [(torch.arange(60), 2 * torch.ones(60), 31.0)], clock()
    with pytest.raises(Exception, match=r"No feasible point"):
        solve_acqf_ilp(
            acquisition.PosteriorMean(bit_model(60, 8)), equality_constraints=rows, time_limit=0.02
        )
    assert clock() - start < 0.2
