"""Our gradients against autograd, through BoTorch's own functions."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from botorch import acquisition
from botorch.acquisition.max_value_entropy_search import qLowerBoundMaxValueEntropy
from botorch.acquisition.multi_objective import ExpectedHypervolumeImprovement
from botorch.models import MultiTaskGP, SingleTaskGP
from botorch.models.transforms import Log
from botorch.sampling import SobolQMCNormalSampler
from botorch.utils.multi_objective.box_decompositions import FastNondominatedPartitioning
from gpytorch import kernels

from botorch_ilp import KernelTerm, register_kernel
from botorch_ilp.picking.scorers import GainScorer
from botorch_ilp.problem.unreadable import UnreadableError
from tests.support import mixed_draws
from tests.support.draws import draw, draw_mean, draw_with_variance
from tests.support.gradients import assert_gradients, box_data, pick_function_of
from tests.support.models import conditioned, ensemble
from tests.support.oracle import tensor
from tests.support.sampled_draws import SCREENED, draw_feasibility, draw_function, is_degenerate
from tests.support.seeds import MORE

pytestmark = pytest.mark.filterwarnings("ignore")


def between_values(columns, seed, count=6):
    low, high = tensor([[own.min(), own.max()] for own in columns]).T
    return low + (high - low) * tensor(np.random.default_rng(seed).random((count, len(columns))))


def sharpened(function):
    """Our scores take a maximum over a batch without BoTorch's smoothing."""
    if hasattr(function, "tau_max"):
        function.tau_max = 1e-9
    if "tau" in getattr(getattr(function, "_q_reduction", None), "keywords", {}):
        function._q_reduction.keywords["tau"] = 1e-9
    return function


@pytest.mark.parametrize("make", [draw_mean, draw_with_variance])
@pytest.mark.parametrize("seed", range(60 * MORE))
def test_through_every_kernel_and_transform(seed, make):
    drawn = draw(seed, True)
    assert_gradients(make(seed, drawn), between_values(drawn.columns, seed, 6 + seed % 2 * 4))


@pytest.mark.parametrize("seed", range(20 * MORE))
def test_on_boxes_far_from_zero(seed):
    drawn = mixed_draws.mixed_draw(seed)
    function = acquisition.UpperConfidenceBound(drawn.model, 2.0)
    assert_gradients(function, between_values(drawn.columns, seed))


@pytest.mark.parametrize("make", [*SCREENED, draw_feasibility])
@pytest.mark.parametrize("seed", range(40 * MORE))
def test_of_every_monte_carlo_function(seed, make):
    drawn = draw(seed, True)
    function = sharpened(draw_function(make, seed, drawn, takes_pending=True))
    X = between_values(drawn.columns, seed, 70 if seed % 8 == 0 else 6)
    try:
        read = pick_function_of(function, X)
    except UnreadableError as error:
        assert is_degenerate(error)
        return
    is_logarithm = getattr(function, "_log", True)
    least = -np.inf if read.formula else -6.0 if is_logarithm else 1e-3
    if getattr(function, "tau_relu", 0) > 1e-3 and not (read.formula or function._fat):
        least = np.inf  # Only the fat ramp is ours.
    if members := getattr(read, "members", None):
        X = X[~members[0].sampler.is_unsure(read.quantities.moments(X.numpy()), 1e4)]
    if len(X):
        assert_gradients(function, X, read, least)


def sobol():
    return SobolQMCNormalSampler(torch.Size([64]), seed=0)


class Cauchy(kernels.Kernel):
    has_lengthscale = True

    def forward(self, x1, x2, **params):
        x1, x2 = x1 / self.lengthscale, x2 / self.lengthscale
        return 1 / (1 + self.covar_dist(x1, x2, square_dist=True, **params))


@register_kernel(Cauchy)
def read_cauchy(kernel, d):
    return KernelTerm(profile=lambda q: 1 / (1 + q), squared=kernel.lengthscale**-2)


@pytest.mark.parametrize(
    "kernel", [Cauchy, kernels.PeriodicKernel, lambda: Cauchy() * kernels.RQKernel()]
)
def test_kernel_without_a_derivative_or_a_description(kernel):
    X, Y, points = box_data()
    model = SingleTaskGP(X, Y, covar_module=kernel())
    assert_gradients(acquisition.LogExpectedImprovement(model, Y.max()), points)


def test_objective_and_outcome_transform_that_are_not_affine():
    X, Y, points = box_data(2)
    objective = acquisition.GenericMCObjective(lambda y, X: y[..., 0] * y[..., 1] - X[..., 0] ** 2)
    function = acquisition.qLogExpectedImprovement(SingleTaskGP(X, Y), 2.0, sobol(), objective)
    assert_gradients(function, points, least=-6)
    logged = SingleTaskGP(X, Y[:, :1], outcome_transform=Log())
    assert_gradients(acquisition.qUpperConfidenceBound(logged, 2.0, sobol()), points)


def test_with_a_task_that_the_points_leave_out():
    X, Y, points = box_data()
    tasks = torch.arange(12.0).double()[:, None] % 2
    model = MultiTaskGP(torch.cat([tasks, X], dim=1), Y, task_feature=0, output_tasks=[1])
    assert_gradients(acquisition.UpperConfidenceBound(model, 2.0), points)


@pytest.mark.parametrize("has_pending", [False, True])
def test_of_gibbon(has_pending):
    X, Y, points = box_data()
    function = qLowerBoundMaxValueEntropy(
        SingleTaskGP(X, 5 * Y), X, X_pending=X[:2] / 2 if has_pending else None
    )
    assert_gradients(function, points)


@pytest.mark.parametrize("outputs", [2, 3])
def test_of_the_analytic_hypervolume(outputs):
    X, Y, points = box_data(outputs)
    cells = FastNondominatedPartitioning(torch.ones(outputs).double(), Y)
    assert_gradients(
        ExpectedHypervolumeImprovement(SingleTaskGP(X, Y), [1.0] * outputs, cells), points
    )


@pytest.mark.parametrize("seed", range(3))
def test_on_an_ensemble(seed):
    X, Y, points = box_data(seed=seed)
    model = ensemble(np.random.default_rng(seed), X, Y)
    for function in (
        acquisition.LogExpectedImprovement(model, Y.max()),
        acquisition.ProbabilityOfImprovement(model, Y.max()),
        acquisition.UpperConfidenceBound(model, 2.0),
        acquisition.qUpperConfidenceBound(model, 2.0, sobol()),
        acquisition.qLogExpectedImprovement(model, Y.mean(), sobol()),
    ):
        assert_gradients(function, points, least=-6)


def test_given_earlier_picks():
    X, Y, points = box_data()
    model, picks = SingleTaskGP(X, Y), X[:3] / 2
    read = pick_function_of(acquisition.LogExpectedImprovement(model, Y.max()), points, picks)
    assert_gradients(
        acquisition.LogExpectedImprovement(conditioned(model, picks), Y.max()), points, read
    )


@pytest.mark.parametrize("make", SCREENED)
@pytest.mark.parametrize("seed", range(10 * MORE))
def test_own_samples_against_differences(seed, make):
    """No function of BoTorch's has those samples."""
    drawn = mixed_draws.mixed_draw(seed)
    drawn = replace(
        drawn, model=SingleTaskGP(drawn.X, drawn.Y / drawn.Y.std()), Y=drawn.Y / drawn.Y.std()
    )
    X = between_values(drawn.columns, seed)
    function = draw_function(make, seed, drawn, takes_pending=False)
    gain = GainScorer.of(pick_function_of(function, X).members).with_points(X[:2].numpy())
    X = X[2:].numpy()
    step = 1e-7 * np.random.default_rng(seed).normal(size=X.shape)
    rises = (gain.scores(X + step) - gain.scores(X - step)) / 2
    np.testing.assert_allclose(
        (gain.value_and_grad(X)[1] * step).sum(axis=1), rises, rtol=0.02, atol=1e-10
    )
