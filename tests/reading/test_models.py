"""Models and wrappers that the seeded draws do not cover."""

import numpy as np
import pytest
import torch
from botorch import acquisition
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from botorch.exceptions import UnsupportedError
from botorch.fit import fit_gpytorch_mll
from botorch.models import MixedSingleTaskGP, ModelListGP, SingleTaskGP
from botorch.models.transforms import Normalize
from botorch.models.transforms.input import Warp
from gpytorch import kernels
from gpytorch.constraints import GreaterThan
from gpytorch.likelihoods import GaussianLikelihood
from gpytorch.mlls import ExactMarginalLogLikelihood

from botorch_ilp import KernelTerm, register_kernel, solve_acqf_ilp
from tests.support.oracle import (
    all_bits,
    assert_proved,
    bit_data,
    bit_model,
    feasible,
    grid,
    tensor,
    values_of,
)

X, Y = bit_data(6, 10)
POINTS = all_bits(6)
TWO = torch.cat([Y, 3 * Y.cos()], dim=1)
WEIGHTS = ScalarizedPosteriorTransform(tensor([0.7, -0.4]), offset=2.0)


def fitted(model):
    torch.manual_seed(0)
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    return model


def assert_all_proved(model, points=POINTS, transform=None, **arguments):
    mean = acquisition.PosteriorMean(model, posterior_transform=transform)
    ucb = acquisition.UpperConfidenceBound(model, 4.0, posterior_transform=transform)
    for function, solver in (mean, "bnb"), (mean, "highs"), (ucb, "bnb"):
        assert_proved(solve_acqf_ilp(function, solver=solver, **arguments), function, points)


def test_botorchs_default_model():
    assert_all_proved(fitted(SingleTaskGP(X, Y)), feasible(POINTS, X, margin=2), margin=2)


@pytest.mark.parametrize(
    "make",
    [
        lambda: fitted(SingleTaskGP(X, TWO, input_transform=Normalize(6))),
        lambda: fitted(SingleTaskGP(X, TWO, TWO.abs() / 10)),
        lambda: fitted(MixedSingleTaskGP(X, TWO, cat_dims=[1, 4])),
        lambda: ModelListGP(bit_model(6, 7), bit_model(6, 5, seed=1, ard=True)),
    ],
)
def test_scalarized_outputs(make):
    assert_all_proved(make(), transform=WEIGHTS)


def test_margin_counts_the_observations_of_every_model_in_a_list():
    model = ModelListGP(bit_model(6, 3), bit_model(6, 2, seed=1))
    observed = torch.cat([member.train_inputs[0] for member in model.models])
    assert_all_proved(model, feasible(POINTS, observed, margin=2), WEIGHTS, margin=2)


def test_conditioned_model_with_an_input_transform():
    columns = [tensor([1, 3])] * 6
    model = SingleTaskGP(1 + 2 * X[:6], Y[:6], input_transform=Normalize(6))
    model.posterior(1 + 2 * X)
    model = model.condition_on_observations(1 + 2 * X[6:], Y[6:])
    points = feasible(grid(columns), 1 + 2 * X, margin=1)
    assert_all_proved(model, points, discrete_choices=columns, margin=1)


@pytest.mark.filterwarnings("ignore:The model inputs are of type")
@pytest.mark.parametrize("is_training", [False, True])
def test_float32_model(is_training):
    columns = [torch.tensor([0.1, 0.4, 0.9])] * 4
    points = grid(columns).float()
    warp = Warp(4, [2, 3], bounds=torch.tensor([[0.0] * 4, [1.0] * 4]))
    model = MixedSingleTaskGP(points[::9], Y[:9].float(), cat_dims=[0], input_transform=warp)
    log_ei = acquisition.LogExpectedImprovement(model.train(is_training), 0.5)
    result = solve_acqf_ilp(log_ei, discrete_choices=columns, solver="bnb")
    assert result.candidates.dtype == result.values.dtype == torch.float32
    assert_proved(result, log_ei, points, tolerance=1e-3)


def test_fixed_feature_wrappers():
    inner = acquisition.UpperConfidenceBound(bit_model(6), 2.0)
    once = acquisition.FixedFeatureAcquisitionFunction(inner, 6, [4, 1], [0.5, 1.0])
    twice = acquisition.FixedFeatureAcquisitionFunction(once, 4, [0], [0.0])
    arguments = {"inequality_constraints": [(torch.tensor([0, 2]), torch.ones(2), 1)]}
    for function, d in (once, 4), (twice, 3):
        points = feasible(all_bits(d), None, **arguments)
        assert_proved(solve_acqf_ilp(function, solver="bnb", **arguments), function, points)
        assert_proved(solve_acqf_ilp(function, 1, all_bits(d), 4, **arguments), function, points)


@pytest.mark.parametrize("scale", [1e-7, 1e9])
def test_tolerance_follows_the_outcomes_scale(scale):
    mean = acquisition.PosteriorMean(SingleTaskGP(X, scale * (Y + 100)))
    for solver in "bnb", "highs":
        assert_proved(solve_acqf_ilp(mean, solver=solver), mean, POINTS, tolerance=2e-6 * scale)


@pytest.mark.filterwarnings("ignore::gpytorch.utils.warnings.NumericalWarning")
@pytest.mark.parametrize("lengthscale", [3.0, 30.0])
@pytest.mark.parametrize("noise", [1e-6, 1e-9])
def test_nearly_singular_kernel_matrix_and_nearly_no_variance(noise, lengthscale):
    likelihood = GaussianLikelihood(noise_constraint=GreaterThan(0.0)).double()
    likelihood.noise = tensor(noise)
    seen = torch.cat([POINTS[::2], POINTS[:3]])
    outcomes = seen @ torch.linspace(-1, 1.5, 6).double()[:, None]
    model = SingleTaskGP(seen, outcomes, likelihood=likelihood)
    model.covar_module.lengthscale = lengthscale
    for function in (
        acquisition.UpperConfidenceBound(model, 4.0),
        acquisition.ExpectedImprovement(model, outcomes.max()),
        acquisition.PosteriorStandardDeviation(model),
    ):
        assert_proved(solve_acqf_ilp(function), function, POINTS, tolerance=1e-5)


def test_underflowing_improvement_still_finds_the_best_point():
    model = bit_model(6)
    result = solve_acqf_ilp(acquisition.ExpectedImprovement(model, 500.0), solver="bnb")
    logarithms = values_of(acquisition.LogExpectedImprovement(model, 500.0), POINTS)
    assert result.certified
    assert result.values == 0
    assert torch.equal(result.candidates[0], POINTS[logarithms.argmax()])


class RippleKernel(kernels.Kernel):
    """Its profile is neither convex nor monotonic."""

    has_lengthscale = True

    def forward(self, x1, x2, **params):
        q = self.covar_dist(
            x1 / self.lengthscale, x2 / self.lengthscale, square_dist=True, **params
        )
        return (1 - q / 6) * (-q / 2).exp()


@pytest.mark.parametrize("lengthscale", [[0.6], [0.4, 0.5, 0.61, 0.9, 1.3, 0.77]])
def test_registered_kernel(lengthscale):
    class Kernel(RippleKernel):
        pass

    kernel = Kernel(ard_num_dims=len(lengthscale) if len(lengthscale) > 1 else None).double()
    kernel.lengthscale = tensor(lengthscale)
    model = SingleTaskGP(X, Y, covar_module=kernel)

    register_kernel(Kernel)(lambda k, d: KernelTerm(lambda q: np.exp(-q / 2), k.lengthscale**-2))
    with pytest.raises(UnsupportedError, match="register_kernel"):
        solve_acqf_ilp(acquisition.PosteriorMean(model), solver="bnb")

    @register_kernel(Kernel)
    def read(kernel, d):
        return KernelTerm(lambda q: (1 - q / 6) * np.exp(-q / 2), squared=kernel.lengthscale**-2)

    assert_all_proved(model)


def test_registered_profile_with_a_kink_is_not_bounded():
    class Tent(kernels.Kernel):
        has_lengthscale = True

        def forward(self, x1, x2, **params):
            distance = self.covar_dist(x1 / self.lengthscale, x2 / self.lengthscale, **params)
            return (1 - distance**2).clamp(min=0)

    register_kernel(Tent)(lambda k, d: KernelTerm(lambda q: (1 - q).clip(0), k.lengthscale**-2))
    kernel = Tent(ard_num_dims=6).double().initialize(lengthscale=torch.linspace(0.7, 1.3, 6))
    mean = acquisition.PosteriorMean(SingleTaskGP(X, Y, covar_module=kernel))
    with pytest.raises(UnsupportedError, match="not smooth"):
        solve_acqf_ilp(mean, solver="bnb")
    assert_proved(solve_acqf_ilp(mean), mean, POINTS)


def test_model_of_several_hundred_observations():
    """From this size on, the posterior takes triangular products."""
    torch.manual_seed(0)
    X = torch.rand(300, 2, dtype=torch.double)
    function = acquisition.UpperConfidenceBound(
        SingleTaskGP(X, (5 * X).sin().prod(dim=1, keepdim=True)), 9.0
    )
    best = values_of(function, torch.cartesian_prod(*[torch.linspace(0, 1, 21).double()] * 2)).max()
    result = solve_acqf_ilp(function, bounds=tensor([[0, 0], [1, 1]]), solver="local_search")
    assert result.values[0] >= best
    point = result.candidates.clone().requires_grad_()
    (gradient,) = torch.autograd.grad(function(point[None]), point)
    assert gradient[(point > 0) & (point < 1)].abs().sum() < 1e-2
