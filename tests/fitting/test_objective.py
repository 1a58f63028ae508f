"""Our loss and its gradient, against GPyTorch's own `mll` and autograd."""

import numpy as np
import pytest
import torch
from botorch.optim.closures import get_loss_closure

from botorch_ilp.fitting.closed_form import closed_form_objectives
from botorch_ilp.fitting.hyperparameters import Hyperparameters
from botorch_ilp.fitting.likelihood import MarginalLikelihood
from botorch_ilp.fitting.optimizer import read_objectives
from tests.support.fit_draws import draw_model, draw_multi_task_model, mll_of
from tests.support.seeds import MORE

pytestmark = pytest.mark.filterwarnings("ignore")


def assert_gpytorchs_objective(model, has_closed_form):
    mll = mll_of(model).train()
    their_loss = get_loss_closure(mll)().sum()
    if not their_loss.requires_grad:
        pytest.skip("Every parameter is frozen.")
    their_loss.backward()
    hyperparameters = Hyperparameters(mll)
    loss, gradient = 0.0, np.full(len(hyperparameters.initial), np.nan)
    read = closed_form_objectives if has_closed_form else read_objectives
    for objective in read(mll, hyperparameters):
        own_loss, gradient[objective.free] = objective(objective.start)
        loss += own_loss

    # GPyTorch leaves a rounding error in a distance of zero, and Matérn 1/2 takes its square root.
    tolerance = 1e-5 if their_loss.dtype == torch.float64 else 2e-2
    assert loss == pytest.approx(their_loss.item(), rel=tolerance, abs=tolerance)
    for _, raw, constraint in mll.named_parameters_and_constraints():
        ours = torch.as_tensor(gradient[hyperparameters.positions(raw)], dtype=raw.dtype)
        if not raw.requires_grad:
            assert ours.isnan().all()
            continue
        values = raw.clone() if constraint is None else constraint.transform(raw.clone())
        theirs = torch.zeros_like(raw) if raw.grad is None else raw.grad
        (in_raw,) = torch.autograd.grad(values, raw, ours)
        torch.testing.assert_close(in_raw, theirs, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("seed", range(200 * MORE))
def test_random_model(seed):
    assert_gpytorchs_objective(*draw_model(seed))


@pytest.mark.parametrize("seed", range(12 * MORE))
def test_random_multi_task_model(seed):
    assert_gpytorchs_objective(draw_multi_task_model(seed), has_closed_form=True)


def test_fitted_mean_is_the_most_likely_one():
    rng = np.random.default_rng(0)
    factor, y = rng.normal(size=(7, 7)), rng.normal(size=7) + 3
    K = factor @ factor.T + np.eye(7)
    fitted = MarginalLikelihood(K, y, fits_mean=True)
    mean = torch.tensor(fitted.mean, dtype=torch.double, requires_grad=True)
    normal = torch.distributions.MultivariateNormal(mean.expand(7), torch.tensor(K))
    log_density = normal.log_prob(torch.tensor(y))
    assert fitted.loss == pytest.approx(-log_density.item())
    assert torch.autograd.grad(log_density, mean)[0].item() == pytest.approx(0, abs=1e-12)
