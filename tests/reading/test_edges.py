"""Unusual models and functions: the answer is right, or nothing is claimed."""

import copy
import multiprocessing
import os
import subprocess
import sys
import threading

import pytest
import torch
from botorch import acquisition
from botorch.acquisition.penalized import PenalizedAcquisitionFunction
from botorch.exceptions import UnsupportedError
from botorch.models import MultiTaskGP, SingleTaskGP
from botorch.models.transforms import Warp
from botorch.models.transforms.outcome import StratifiedStandardize
from botorch.optim import optimize_acqf_discrete
from botorch.sampling import SobolQMCNormalSampler
from gpytorch.kernels import MaternKernel

from botorch_ilp import Status, solve_acqf_ilp
from botorch_ilp.picking.checks import Checked
from botorch_ilp.picking.pick import verdict
from botorch_ilp.reading.private_copy import copy_module, quietly
from botorch_ilp.solvers.lists.compiled import hooks
from tests.support.oracle import (
    all_bits,
    assert_proved,
    bit_data,
    bit_model,
    feasible,
    tensor,
    values_of,
)

pytestmark = pytest.mark.filterwarnings("ignore")
X, Y = bit_data(8, 12)
NEW = feasible(all_bits(8), X, margin=1)


def sobol():
    return SobolQMCNormalSampler(torch.Size([16]), seed=0)


def assert_honest(function, **arguments):
    result, best = solve_acqf_ilp(function, **arguments), values_of(function, NEW).max()
    assert result.upper_bounds >= best - 1e-7
    assert not result.certified or result.values >= best - 2e-6


def test_state_that_is_loaded_after_a_prediction_keeps_its_margin():
    def new():
        return SingleTaskGP(
            0.2 + X / 2,
            Y,
            input_transform=Warp(8, list(range(8)), bounds=tensor([[0] * 8, [1] * 8])),
        )

    fitted, model = new(), new()
    fitted.input_transform.concentration1.data.fill_(1.6)
    model.posterior(X)
    model.load_state_dict(fitted.state_dict())
    mean = acquisition.PosteriorMean(model)
    result = solve_acqf_ilp(mean, margin=1, discrete_choices=[tensor([0.2, 0.7])] * 8)
    assert_proved(result, mean, 0.2 + NEW / 2)


@pytest.mark.parametrize("nu", [0.5, 1.5, 2.5])
@pytest.mark.parametrize("short", [2e-6, 1e-4])
def test_lengthscales_far_apart(short, nu):
    kernel = MaternKernel(nu, ard_num_dims=8).double()
    kernel.lengthscale = tensor([short, *[15.0] * 7])
    model = SingleTaskGP(X, Y, covar_module=kernel)
    assert_honest(acquisition.ProbabilityOfImprovement(model, Y.max()), margin=1)
    assert_honest(acquisition.UpperConfidenceBound(model, 1.0), margin=1)


def doubles_in_place(y, X=None):
    return y.mul_(-2)[..., 0]


@pytest.mark.parametrize("space", [{"margin": 1}, {"choices": NEW}])
@pytest.mark.parametrize(
    "options",
    [
        {"objective": lambda y, X=None: y[..., 0] + torch.vmap(lambda x: x.sum(dim=-1))(X)},
        {"objective": lambda y, X=None: torch.vmap(torch.relu)(y)[..., 0]},
        {"objective": doubles_in_place, "constraints": [lambda y: y[..., 0]]},
        {"tau_max": 3.0, "X_pending": X[:1]},
    ],
)
def test_what_tracing_cannot_show_gives_no_false_bound(options, space):
    if "objective" in options:
        options = options | {"objective": acquisition.GenericMCObjective(options["objective"])}
    assert_honest(
        acquisition.qLogExpectedImprovement(bit_model(), 0.5, sobol(), **options), **space
    )


def test_search_by_false_ceilings_claims_no_bound(monkeypatch, use_settings):
    as_values = hooks.as_values
    monkeypatch.setattr(hooks, "as_values", lambda *arguments: as_values(*arguments) - 50)
    use_settings(max_listed_points=0)
    function = acquisition.qLogExpectedImprovement(bit_model(), 0.5, sobol(), X_pending=X[:1])
    result = solve_acqf_ilp(function, margin=1)
    assert result.upper_bounds == torch.inf
    assert "cannot encode" in result.message


def test_value_above_its_bound_is_not_certified():
    assert verdict(Checked(2.0, 1.0, 1e-6), 1.0, Status.OPTIMAL)[1] is Status.ROUNDING


def test_other_threads_random_numbers_do_not_repeat():
    draws = []

    def objective(y, X=None):
        (
            thread := threading.Thread(target=lambda: draws.append(torch.rand(()).double().item()))
        ).start()
        thread.join()
        return y[..., 0]

    function = acquisition.qLogExpectedImprovement(
        bit_model(), 0.5, sobol(), acquisition.GenericMCObjective(objective)
    )
    solve_acqf_ilp(function, 3)
    assert len(set(draws)) == len(draws) > 3


def test_scripted_network_is_copied():
    network = torch.nn.Sequential(torch.jit.script(torch.nn.Linear(2, 2)))
    copy_module(network).double()
    assert next(network.parameters()).dtype == torch.float32


def test_fork_while_another_thread_is_inside_a_call():
    mean, is_inside, may_leave = (
        acquisition.PosteriorMean(bit_model()),
        threading.Event(),
        threading.Event(),
    )
    solve_acqf_ilp(mean)

    def hold():
        with quietly():
            is_inside.set()
            may_leave.wait()

    threading.Thread(target=hold).start()
    is_inside.wait()
    (
        child := multiprocessing.get_context("fork").Process(target=solve_acqf_ilp, args=(mean,))
    ).start()
    may_leave.set()
    child.join()
    assert child.exitcode == 0


def noisy_ei(pending=None):
    return acquisition.qLogNoisyExpectedImprovement(
        bit_model(), X, sobol(), X_pending=pending, prune_baseline=False
    )


def test_pending_points_inside_a_wrapper_count_once():
    expected = solve_acqf_ilp(noisy_ei(NEW[:2]), 2, NEW[2:])
    penalised = PenalizedAcquisitionFunction(noisy_ei(NEW[:1]), lambda X: X.sum(dim=(-1, -2)), 0.0)
    torch.testing.assert_close(
        solve_acqf_ilp(penalised, 2, NEW[2:], X_pending=NEW[1:2]).values, expected.values
    )
    fixed, rows = (
        acquisition.FixedFeatureAcquisitionFunction(noisy_ei(), 8, [0], [0.0]),
        NEW[NEW[:, 0] == 0],
    )
    fixed.set_X_pending(rows[:2, 1:])
    expected = solve_acqf_ilp(noisy_ei(rows[:2]), 2, rows[2:])
    torch.testing.assert_close(solve_acqf_ilp(fixed, 2, rows[2:, 1:]).values[1], expected.values[1])


def test_subclass_of_a_wrapper_gets_botorchs_answer():
    class Wrapper(acquisition.FixedFeatureAcquisitionFunction):
        def forward(self, X):
            return -super().forward(X)

    function, rows = Wrapper(acquisition.PosteriorMean(bit_model()), 8, [0], [1.0]), all_bits(7)
    assert torch.equal(
        solve_acqf_ilp(function, 1, rows).candidates, optimize_acqf_discrete(function, 1, rows)[0]
    )


def test_outcomes_standardised_by_task():
    outcomes = Y * (1 + 9 * X[:, 7:]) + 5 * X[:, 7:]
    transform = StratifiedStandardize(stratification_idx=7, all_task_values=torch.arange(2))
    model, rows = (
        MultiTaskGP(X, outcomes, 7, output_tasks=[1], outcome_transform=transform),
        NEW[NEW[:, 7] == 1],
    )
    log_ei = acquisition.LogExpectedImprovement(model, outcomes.max())
    assert_proved(solve_acqf_ilp(log_ei, margin=1, solver="bnb"), log_ei, rows)
    sampled = acquisition.qLogExpectedImprovement(model, outcomes.max(), sobol())
    theirs, _ = optimize_acqf_discrete(copy.copy(sampled), 1, rows)
    assert torch.equal(solve_acqf_ilp(sampled, 1, rows).candidates, theirs)


def test_huge_value_is_no_empty_space():
    columns, function = (
        [tensor([0, 1e200]), *[tensor([0, 1])] * 7],
        acquisition.PosteriorMean(bit_model()),
    )
    assert solve_acqf_ilp(function, discrete_choices=columns).candidates.shape == (1, 8)
    with pytest.raises(UnsupportedError, match="overflow"):
        solve_acqf_ilp(function, discrete_choices=columns, solver="bnb")


def test_without_numba_the_searches_run_as_python():
    command = [sys.executable, "-m", "botorch_ilp"]
    assert (
        subprocess.run(
            command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True
        ).returncode
        == 0
    )
