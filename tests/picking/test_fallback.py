"""What cannot be encoded is never misread."""

import warnings

import pytest
import torch
from botorch import acquisition
from botorch.exceptions import OptimizationWarning, UnsupportedError
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf_discrete_local_search
from gpytorch import kernels

from botorch_ilp import optimize_acqf_ilp, solve_acqf_ilp
from tests.support.oracle import (
    all_bits,
    assert_proved,
    bit_data,
    bit_model,
    feasible,
    tensor,
    values_of,
)


class TiltedMean(acquisition.PosteriorMean):
    """Differs from its parent at one point only, which no probe would find."""

    def forward(self, X):
        return super().forward(X) + 10 * (X.sum(dim=(-1, -2)) == X.shape[-1])


class SquaredRBF(kernels.RBFKernel):
    def forward(self, x1, x2, **params):
        return super().forward(x1, x2, **params) ** 2


def with_kernel(kernel):
    return lambda d: acquisition.PosteriorMean(SingleTaskGP(*bit_data(d, 9), covar_module=kernel))


def with_stale_cache(d):
    mean = acquisition.PosteriorMean(bit_model(d))
    values_of(mean, torch.zeros(1, d).double())
    mean.model.covar_module.outputscale = 5.0
    return mean


def with_hook(d):
    mean = acquisition.PosteriorMean(bit_model(d))
    mean.register_forward_hook(lambda module, inputs, output: -output)
    return mean


def with_patched_instance(d):
    mean = acquisition.PosteriorMean(bit_model(d))
    mean.model.mean_module.forward = lambda x: x[..., 0]
    return mean


UNREADABLE = {
    "TiltedMean": lambda d: TiltedMean(bit_model(d)),
    "SquaredRBF": with_kernel(SquaredRBF()),
    "PeriodicKernel": with_kernel(kernels.PeriodicKernel().initialize(period_length=5.0)),
    "ProductKernel": with_kernel(
        kernels.MaternKernel(active_dims=[0, 1]) * kernels.RBFKernel(active_dims=[2, 3])
    ),
    "stale caches": with_stale_cache,
    "forward hook": with_hook,
    "overrides `forward`": with_patched_instance,
}


@pytest.mark.parametrize("part", UNREADABLE)
def test_small_space_is_enumerated(part):
    function = UNREADABLE[part](7)
    result = solve_acqf_ilp(function, margin=1)
    assert result.solver == "enumeration"
    assert_proved(result, function, feasible(all_bits(7), function.model.train_inputs[0], margin=1))


@pytest.mark.parametrize("solver", ["bnb", "highs"])
@pytest.mark.parametrize("part", UNREADABLE)
def test_named_solver_refuses(part, solver):
    with pytest.raises(UnsupportedError, match=part):
        solve_acqf_ilp(UNREADABLE[part](7), solver=solver)


def test_highs_takes_the_mean_only():
    with pytest.raises(UnsupportedError, match="mean only"):
        solve_acqf_ilp(acquisition.UpperConfidenceBound(bit_model(), 1.0), solver="highs")


def test_subclass_that_overrides_nothing_is_read():
    class Model(SingleTaskGP):
        def __init__(self, X, Y):
            super().__init__(X, Y)

        def describe(self):
            return "mine"

    mean = acquisition.PosteriorMean(Model(*bit_data(6, 8)))
    assert_proved(solve_acqf_ilp(mean, solver="bnb"), mean, all_bits(6))


def test_large_space_is_searched_within_the_constraints_with_one_warning():
    function = UNREADABLE["PeriodicKernel"](24)
    arguments = {
        "margin": 3,
        "equality_constraints": [(torch.arange(24), torch.ones(24), 11)],
        "fixed_features": {0: 1},
    }
    with pytest.warns(OptimizationWarning, match="PeriodicKernel") as caught:
        candidates, _ = optimize_acqf_ilp(function, 2, **arguments)
    assert len(caught) == 1
    assert len(feasible(candidates, function.model.train_inputs[0], **arguments)) == 2


def test_local_search_matches_botorchs_and_certifies_nothing():
    function = UNREADABLE["SquaredRBF"](22)
    function.model.covar_module.lengthscale = 4.0
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = solve_acqf_ilp(function)
    torch.manual_seed(0)
    _, theirs = optimize_acqf_discrete_local_search(function, [tensor([0, 1])] * 22, q=1)
    assert result.values >= theirs - 1e-9
    assert not result.certified
    assert result.upper_bounds.isinf().all()


def test_few_feasible_points_in_a_large_space_are_enumerated():
    two = [(torch.arange(40), torch.ones(40), 2)]
    result = solve_acqf_ilp(UNREADABLE["TiltedMean"](40), equality_constraints=two)
    assert (result.certified, result.nodes) == (True, 780)


class OwnNoisyEI(acquisition.qLogNoisyExpectedImprovement):
    def _sample_forward(self, obj):
        return super()._sample_forward(obj)


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda m, X, Y: OwnNoisyEI(m, X), "LogExpectedImprovement"),
        (
            lambda m, X, Y: acquisition.qProbabilityOfImprovement(m, Y.max()),
            "LogProbabilityOfImprovement",
        ),
    ],
)
def test_local_search_is_as_good_as_the_analytic_optimum(make, name):
    model, (X, Y) = bit_model(20), bit_data(20, 12)
    function = make(model, X, Y)
    start, _ = optimize_acqf_ilp(getattr(acquisition.analytic, name)(model, Y.max()), margin=1)
    at_start = values_of(function, start)
    with pytest.warns(OptimizationWarning, match="local search"):
        _, value = optimize_acqf_ilp(function, margin=1)
    assert value >= at_start - 1e-9
