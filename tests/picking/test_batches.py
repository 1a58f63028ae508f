import pytest
import torch
from botorch import acquisition
from botorch.models import SingleTaskGP
from gpytorch.kernels import PeriodicKernel

from botorch_ilp import optimize_acqf_ilp, solve_acqf_ilp
from tests.support.models import conditioned
from tests.support.oracle import all_bits, bit_data, bit_model, distances, feasible, values_of

POINTS = all_bits(7)
X, Y = bit_data(7, 12)


@pytest.mark.parametrize("solver", ["bnb", "highs"])
def test_batch_of_the_mean_is_the_best_points_in_order(solver):
    mean = acquisition.PosteriorMean(bit_model(7))
    top = values_of(mean, POINTS).topk(6)
    avoid, pending = POINTS[top.indices[[0]]], POINTS[top.indices[[2]]]
    _, values = optimize_acqf_ilp(mean, 4, X_avoid=avoid, X_pending=pending, solver=solver)
    torch.testing.assert_close(values, top.values[[1, 3, 4, 5]])


def test_without_unique_the_best_point_repeats():
    mean = acquisition.PosteriorMean(bit_model(7))
    candidates, _ = optimize_acqf_ilp(mean, 3, unique=False, X_pending=POINTS)
    assert (candidates == POINTS[values_of(mean, POINTS).argmax()]).all()


@pytest.mark.parametrize("choices", [None, POINTS])
@pytest.mark.parametrize(
    "make_model",
    [
        lambda: bit_model(7, ard=True),
        lambda: bit_model(7, train_Yvar=Y.abs() / 10),
        lambda: SingleTaskGP(X, Y, covar_module=PeriodicKernel().initialize(period_length=3.0)),
    ],
)
@pytest.mark.parametrize(
    "make",
    [
        lambda model: acquisition.UpperConfidenceBound(model, 9.0),
        lambda model: acquisition.LogExpectedImprovement(model, Y.min(), maximize=False),
    ],
)
def test_variance_is_conditioned_on_pending_points_and_earlier_picks(make, make_model, choices):
    model, pending = make_model(), POINTS[[5, 70]]
    result = solve_acqf_ilp(make(model), 3, choices, X_pending=pending, margin=1)
    assert result.certified
    for candidate, value in zip(result.candidates, result.values, strict=True):
        function = make(conditioned(model, pending))
        best = values_of(function, feasible(POINTS, torch.cat([X, pending]), margin=1)).max()
        torch.testing.assert_close(value, best, atol=2e-6, rtol=0)
        torch.testing.assert_close(values_of(function, candidate[None])[0], best, atol=2e-6, rtol=0)
        pending = torch.cat([pending, candidate[None]])


@pytest.mark.parametrize(
    "make",
    [
        lambda model, held: acquisition.qUpperConfidenceBound(model, 0.1, X_pending=held),
        lambda model, held: acquisition.qLogNoisyExpectedImprovement(model, X, X_pending=held),
    ],
)
def test_margin_holds_to_every_kind_of_pending_point(make):
    model = bit_model(7, count=3)
    observed = model.train_inputs[0]
    held, _ = optimize_acqf_ilp(acquisition.PosteriorMean(model), 2, margin=2)
    candidates, _ = optimize_acqf_ilp(make(model, held), 2, margin=2, X_pending=POINTS[:1])
    assert distances(candidates, torch.cat([observed, held, POINTS[:1]])).min() >= 2
    assert distances(candidates[:1], candidates[1:]) >= 2


def test_large_batch_past_the_time_limit_is_whole_feasible_and_says_so():
    rows = [(torch.arange(30), torch.ones(30), 12)]
    function = acquisition.UpperConfidenceBound(bit_model(30), 4.0)
    result = solve_acqf_ilp(function, 400, margin=2, inequality_constraints=rows, time_limit=0)
    apart = distances(result.candidates, torch.cat([bit_data(30, 12)[0], result.candidates]))
    assert (apart < 2).sum() == len(result.candidates) == 400
    assert (result.candidates.sum(dim=1) >= 12).all()
    assert not result.certified
    assert "time_limit" in result.message
