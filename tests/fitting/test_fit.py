"""`botorch_ilp.fit.fit_gpytorch_mll` keeps BoTorch's contract."""

import copy
import inspect
import logging
import warnings

import botorch.fit
import gpytorch
import pytest
import torch
from botorch import models
from botorch.exceptions import ModelFittingError
from botorch.models.gpytorch import GPyTorchModel
from botorch.models.map_saas import EnsembleMapSaasSingleTaskGP
from botorch.models.transforms import Normalize, Warp
from botorch.optim.closures import get_loss_closure
from botorch.optim.fit import fit_gpytorch_mll_torch
from gpytorch import constraints, kernels, mlls
from gpytorch.likelihoods import GaussianLikelihood

from botorch_ilp import HammingGP
from botorch_ilp.fit import fit_gpytorch_mll
from botorch_ilp.fitting import objective
from tests.support.fit_draws import mll_of

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def hand_overs(caplog):
    """Gives the reasons that have been logged."""
    caplog.set_level(logging.INFO, "botorch_ilp")
    return lambda: [record.getMessage() for record in caplog.records if "takes" in record.msg]


def data(n=20, d=3, dtype=torch.double):
    torch.manual_seed(0)
    X = torch.rand(n, d, dtype=torch.double)
    Y = (4 * X[:, :1]).sin() + X[:, 1:2] + 0.1 * torch.randn(n, 1)
    return X.to(dtype), Y.to(dtype)


def log_posterior(mll):
    with torch.no_grad():
        return -get_loss_closure(mll.train())().sum().item() * mll.model.train_targets.shape[-1]


def state_of(model):
    return copy.deepcopy(model.state_dict())


def with_levels(X):
    return torch.cat([X, torch.arange(len(X))[:, None] % 2], dim=1)


def matern(X, Y, **arguments):
    kernel = kernels.ScaleKernel(kernels.MaternKernel())
    return models.SingleTaskGP(X, Y, covar_module=kernel, **arguments)


class PlainGP(gpytorch.models.ExactGP, GPyTorchModel):
    _num_outputs = 1

    def __init__(self, X, Y):
        super().__init__(X, Y[:, 0], GaussianLikelihood())
        self.mean = gpytorch.means.ConstantMean()
        self.kernel = kernels.ScaleKernel(kernels.RBFKernel())
        self.to(X)

    def forward(self, x):
        return gpytorch.distributions.MultivariateNormal(self.mean(x), self.kernel(x))


class SquaringGP(models.SingleTaskGP):
    def forward(self, x):
        return super().forward(x**2)


MODELS = {
    "default": models.SingleTaskGP,
    "Matérn on bits": lambda X, Y: matern(X.round(), Y),
    "Hamming": lambda X, Y: HammingGP(X.round(), Y),
    "fixed noise": lambda X, Y: models.SingleTaskGP(X, Y, torch.full_like(Y, 0.01)),
    "two outputs": lambda X, Y: models.SingleTaskGP(X, torch.cat([Y, Y**2], dim=1)),
    "a batch": lambda X, Y: models.SingleTaskGP(X.view(2, 10, 3), Y.view(2, 10, 1)),
    "normalised": lambda X, Y: models.SingleTaskGP(1e6 * X, Y, input_transform=Normalize(3)),
    "warped": lambda X, Y: models.SingleTaskGP(X, Y, input_transform=Warp(3, [0])),
    "tasks": lambda X, Y: models.MultiTaskGP(with_levels(X), Y, task_feature=-1),
    "fidelities": lambda X, Y: models.SingleTaskMultiFidelityGP(X, Y, data_fidelities=[2]),
    "categories": lambda X, Y: models.MixedSingleTaskGP((3 * X).floor(), Y, cat_dims=[0, 1, 2]),
    "an ensemble": lambda X, Y: EnsembleMapSaasSingleTaskGP(X, Y, num_taus=2),
    "plain GPyTorch": PlainGP,
    "its own forward": SquaringGP,
    "float32": lambda X, Y: models.SingleTaskGP(X.float(), Y.float()),
    "float32, by autograd": lambda X, Y: SquaringGP(X.float(), Y.float()),
    "one observation": lambda X, Y: models.SingleTaskGP(X[:1], Y[:1]),
    "repeated points": lambda X, Y: models.SingleTaskGP(X[:5].repeat(4, 1), Y),
    "clustered points": lambda X, Y: models.SingleTaskGP(0.5 + 1e-7 * X, Y),
    "constant outcomes": lambda X, Y: matern(X, torch.ones_like(Y)),
    "no noise and no prior": lambda X, Y: matern(X, X.sum(dim=1, keepdim=True)),
    "huge outcomes": lambda X, Y: matern(X, 1e4 * Y, outcome_transform=None),
    "tiny inputs": lambda X, Y: matern(1e-3 * X, Y),
    "huge inputs": lambda X, Y: matern(1e9 + 10 * X, Y),
}


@pytest.mark.parametrize("name", MODELS)
def test_reaches_botorchs_posterior(name, hand_overs):
    theirs, ours = (mll_of(MODELS[name](*data())) for _ in range(2))
    botorch.fit.fit_gpytorch_mll(theirs, optimizer_kwargs={"options": {"maxiter": 100}})
    random_state = torch.get_rng_state()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert fit_gpytorch_mll(ours) is ours
    assert hand_overs() == []
    assert torch.equal(torch.get_rng_state(), random_state)
    assert not any(module.training for module in ours.modules())
    assert log_posterior(ours) >= log_posterior(theirs) - 0.05
    for _, raw, constraint in ours.named_parameters_and_constraints():
        assert raw.isfinite().all()
        assert constraint is None or constraint.check_raw(raw)


def test_has_botorchs_signature():
    assert inspect.signature(fit_gpytorch_mll) == inspect.signature(botorch.fit.fit_gpytorch_mll)


def test_frozen_parameters_and_binding_bounds_are_kept():
    kernel = kernels.RBFKernel(lengthscale_constraint=constraints.Interval(2.0, 3.0))
    floor = constraints.GreaterThan(0.7, transform=None, initial_value=1.0)
    likelihood = GaussianLikelihood(noise_constraint=floor)
    model = models.SingleTaskGP(*data(), covar_module=kernel, likelihood=likelihood)
    model.mean_module.raw_constant.requires_grad_(False).fill_(0.25)
    fit_gpytorch_mll(mll_of(model))
    assert model.mean_module.constant.item() == 0.25
    assert 2 <= kernel.lengthscale.item() < 2.001
    assert likelihood.noise.item() == floor.lower_bound.item()


def test_warm_start_stays_at_its_optimum():
    mll = fit_gpytorch_mll(mll_of(MODELS["normalised"](*data())))
    X = 1e6 * data()[0]
    before, predicted = log_posterior(mll), mll.model.posterior(X).mean
    assert log_posterior(fit_gpytorch_mll(mll)) >= before - 1e-9
    torch.testing.assert_close(mll.model.posterior(X).mean, predicted, atol=0.01, rtol=0)


def test_data_that_carry_gradients_are_left_alone(hand_overs):
    X, Y = data()
    leaf = torch.ones((), dtype=torch.double, requires_grad=True)
    mll = fit_gpytorch_mll(mll_of(models.SingleTaskGP(leaf * X, leaf * Y)))
    plain = fit_gpytorch_mll(mll_of(models.SingleTaskGP(X, Y)))
    assert (leaf.grad, hand_overs()) == (None, [])
    assert log_posterior(mll) == pytest.approx(log_posterior(plain))


def test_each_member_of_a_list_is_fitted(hand_overs):
    X, Y = data()
    model = models.ModelListGP(models.SingleTaskGP(X, Y), matern(X[:12], -Y[:12]))
    mll = mlls.SumMarginalLogLikelihood(model.likelihood, model)
    assert fit_gpytorch_mll(mll, options={}, max_attempts=50) is mll
    assert (mll.training, hand_overs()) == (False, [])
    alone = fit_gpytorch_mll(mll_of(matern(X[:12], -Y[:12])))
    torch.testing.assert_close(state_of(model.models[1]), state_of(alone.model))


def leave_one_out():
    model = models.SingleTaskGP(*data(8))
    return mlls.LeaveOneOutPseudoLikelihood(model.likelihood, model), {}


def variational():
    X, Y = data(8)
    model = models.SingleTaskVariationalGP(X, Y)
    mll = mlls.VariationalELBO(model.likelihood, model.model, num_data=8)
    return mll, {"optimizer_kwargs": {"options": {"maxiter": 3}}}


def kronecker():
    X, Y = data(6)
    mll = mll_of(models.KroneckerMultiTaskGP(X, torch.cat([Y, Y**2], dim=1)))
    return mll, {"optimizer_kwargs": {"options": {"maxiter": 3}}}


def many_small_gps():
    X, Y = data(60)
    mll = mll_of(models.SingleTaskGP(X.view(20, 3, 3), Y.view(20, 3, 1)))
    return mll, {"optimizer_kwargs": {"options": {"maxiter": 3}}}


def with_arguments(**arguments):
    return lambda: (mll_of(models.SingleTaskGP(*data(8))), arguments)


def custom_loss():
    mll = mll_of(models.SingleTaskGP(*data(8)))
    mll.compute_custom_loss = lambda: sum((raw - 2).square().sum() for raw in mll.parameters())
    return mll, {}


def misread():
    """The closed form cannot see this hook, so only the check finds it."""
    mll = mll_of(models.SingleTaskGP(*data(8)))
    mll.model.covar_module.lengthscale_prior.log_prob = lambda value: -value.square()
    return mll, {}


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (leave_one_out, "LeaveOneOutPseudoLikelihood"),
        (variational, "VariationalELBO"),
        (kronecker, "MultitaskGaussianLikelihood"),
        (many_small_gps, "large batch"),
        (custom_loss, "compute_custom_loss"),
        (misread, "where ours is"),
        (
            with_arguments(optimizer=fit_gpytorch_mll_torch, optimizer_kwargs={"step_limit": 3}),
            "`optimizer`",
        ),
        (with_arguments(optimizer_kwargs={"method": "SLSQP"}), "method"),
    ],
)
def test_fit_that_is_handed_over_is_botorchs_own(make, reason, hand_overs):
    states = []
    for fit in fit_gpytorch_mll, botorch.fit.fit_gpytorch_mll:
        mll, arguments = make()
        states.append(state_of(fit(mll, **arguments)))
    torch.testing.assert_close(*states, rtol=0, atol=0)
    (message,) = hand_overs()
    assert reason in message


def test_custom_fit_gets_the_callers_arguments():
    mll = mll_of(models.SingleTaskGP(*data()))
    mll.model.custom_fit = lambda **arguments: arguments
    assert fit_gpytorch_mll(mll, size=3) == botorch.fit.fit_gpytorch_mll(mll, size=3)


def test_failure_is_botorchs_and_leaves_the_parameters():
    outcomes = []
    for fit in fit_gpytorch_mll, botorch.fit.fit_gpytorch_mll:
        mll = mll_of(models.SingleTaskGP(*data()))
        mll.likelihood.noise_covar.raw_noise.requires_grad_(False).fill_(-5.0)
        mll.likelihood.noise_covar._priors.clear()
        before = state_of(mll)
        with pytest.raises(ModelFittingError):
            fit(mll, max_attempts=3)
        torch.testing.assert_close(state_of(mll), before, rtol=0, atol=0)
        outcomes.append((mll.training, torch.rand(()).item()))
    assert outcomes[0] == outcomes[1]


@pytest.mark.parametrize("name", ["default", "warped", "list"])
@pytest.mark.parametrize("is_training", [False, True])
def test_ctrl_c_leaves_the_model_as_it_was(name, is_training, monkeypatch):
    X, Y = data()
    if name == "list":
        model = models.ModelListGP(models.SingleTaskGP(X[:12], Y[:12]), models.SingleTaskGP(X, Y))
        mll = mlls.SumMarginalLogLikelihood(model.likelihood, model)
    else:
        mll = mll_of(MODELS[name](X, Y))
    calls, evaluate = [], objective.Objective.__call__

    def interrupted(self, values):
        calls.append(self.n)
        if calls.count(len(X)) == 5:
            raise KeyboardInterrupt
        return evaluate(self, values)

    monkeypatch.setattr(objective.Objective, "__call__", interrupted)
    mll.train(is_training)
    before = state_of(mll)
    with pytest.raises(KeyboardInterrupt):
        fit_gpytorch_mll(mll)
    torch.testing.assert_close(state_of(mll), before, rtol=0, atol=0)
    assert {module.training for module in mll.modules()} == {is_training}


@pytest.mark.parametrize("limit", [{"timeout_sec": 0.002}, {"options": {"maxiter": 1}}])
def test_limit_ends_the_fit_early_and_keeps_its_gain(limit, hand_overs):
    start, short, whole = (mll_of(models.SingleTaskGP(*data())) for _ in range(3))
    fit_gpytorch_mll(short, optimizer_kwargs=limit)
    assert (short.training, hand_overs()) == (False, [])
    assert (
        log_posterior(start) < log_posterior(short) < log_posterior(fit_gpytorch_mll(whole)) - 0.01
    )


def test_best_of_all_attempts_is_no_worse_than_the_first(hand_overs):
    first, best = (mll_of(MODELS["two outputs"](*data())) for _ in range(2))
    fit_gpytorch_mll(best, pick_best_of_all_attempts=True, max_attempts=3)
    assert log_posterior(best) >= log_posterior(fit_gpytorch_mll(first))
    assert hand_overs() == []


@pytest.mark.skipif(not torch.cuda.is_available(), reason="Needs a GPU.")
def test_model_on_a_gpu_goes_to_botorch(hand_overs):
    mll = fit_gpytorch_mll(mll_of(models.SingleTaskGP(*(part.cuda() for part in data()))))
    assert not mll.training
    assert "cuda" in hand_overs()[0]
