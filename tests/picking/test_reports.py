"""What a call says of its picks is true of each, and no pick outlives a reading that has failed."""

import pytest
import torch
from botorch import acquisition
from botorch.exceptions import UnsupportedError
from botorch.models import SingleTaskGP
from botorch.sampling import SobolQMCNormalSampler
from gpytorch import kernels

from botorch_ilp import KernelTerm, Status, register_kernel, solve_acqf_ilp
from botorch_ilp.arguments.call import Call
from botorch_ilp.arguments.request import check_call
from botorch_ilp.clock import clock
from botorch_ilp.picking.batch import Batch
from botorch_ilp.problem.gp.kernel import decay
from botorch_ilp.solvers.bnb.forecast import TreeSizeEstimator
from tests.support.models import Unread, box_model
from tests.support.oracle import all_bits, bit_data, bit_model

pytestmark = pytest.mark.filterwarnings("ignore")


def log_ei(model, best, samples=128, **options):
    sampler = SobolQMCNormalSampler(torch.Size([samples]), seed=0)
    return acquisition.qLogExpectedImprovement(model, best, sampler, **options)


class Undescribed(kernels.RBFKernel):
    def forward(self, x1, x2, **params):
        return super().forward(x1, x2, **params)


class Misdescribed(Undescribed):
    pass


@register_kernel(Misdescribed)
def read_wrongly(kernel, d):
    return KernelTerm(decay, squared=30 * kernel.lengthscale**-2)


@pytest.mark.parametrize("samples", [16, 128])
def test_no_pick_comes_from_a_wrong_description(samples):
    (X, Y), found = bit_data(24, 15), []
    for kernel in Misdescribed(), Undescribed():
        kernel.lengthscale = 3.0
        function = log_ei(SingleTaskGP(X, Y, covar_module=kernel), Y.max(), samples)
        result = solve_acqf_ilp(function, 4, X_avoid=X)
        assert result.statuses == (Status.NOT_PROVABLE,) * 4
        found.append(log_ei(function.model, Y.max(), 4096)(result.candidates[None]))
    assert found[0] > found[1] - (0.02 if samples > 16 else 0.2)


@pytest.mark.parametrize("q", [4, 20])
@pytest.mark.parametrize("time_limit", [0, 0.03, 0.2, 30])
def test_picks_that_no_limit_would_prove_say_so(time_limit, q):
    function = log_ei(bit_model(24, 15), 1.0)
    result = solve_acqf_ilp(function, q, time_limit=time_limit)
    assert result.statuses[1:] == (Status.NOT_PROVABLE,) * (q - 1)
    assert result.statuses[0] is not Status.OPTIMAL or "Raise" not in result.message


def test_call_that_ends_early_does_not_blame_the_limit(monkeypatch):
    """The first proof spends its share, and the later ones get a moment each."""
    monkeypatch.setattr(TreeSizeEstimator, "forecast", lambda *_: 1.0)
    function = acquisition.LogExpectedImprovement(bit_model(100, 150, lengthscale=8.0), 2.0)
    result = solve_acqf_ilp(function, 8, time_limit=4, options={"threads": 1})
    assert result.seconds < 3
    assert set(result.statuses) == {Status.OUT_OF_REACH}


def test_messages_on_a_box_do_not_speak_of_lists():
    model, bounds = box_model(2)
    message = solve_acqf_ilp(log_ei(model, 1.5), 2, bounds=bounds).message
    assert "cannot encode" in message
    assert "enumerate" not in message and "choices" not in message
    with pytest.raises(
        UnsupportedError, match=r"^`acq_function` is qKnowledgeGradient, a one-shot"
    ):
        solve_acqf_ilp(acquisition.qKnowledgeGradient(model, 4), bounds=bounds)


@pytest.mark.parametrize("make", [acquisition.UpperConfidenceBound, Unread])
@pytest.mark.parametrize("has_callable", [False, True])
@pytest.mark.parametrize("q", [1, 3])
def test_limit_holds_when_evaluations_take_time(q, has_callable, make, counting_clock):
    def slow_slack(x):
        counting_clock.spend(1e-4)
        return 8.0 - (x**2).sum()

    (model, bounds), start = box_model(30, 40), clock()
    rows = [(slow_slack, True)] if has_callable else None
    solve_acqf_ilp(
        make(model, 4.0), q, bounds=bounds, nonlinear_inequality_constraints=rows, time_limit=0.1
    )
    assert clock() - start < 0.1 + 0.06 * q


def test_taking_a_point_out_of_a_batch_undoes_adding_it():
    function, (first, second, *others) = log_ei(bit_model(), 1.0), all_bits(8).numpy()[::9]
    empty = Batch.empty(check_call(Call(acq_function=function)), first[None])
    both = empty.with_point(first).with_point(second)
    assert not both.domain.keeps_explicit(first[None])[0]
    assert both.without(0).domain.keeps_explicit(first[None])[0]
    expected = log_ei(function.model, 1.0, X_pending=torch.tensor(second[None]))
    points = torch.stack([torch.tensor(x) for x in others])
    ours = torch.tensor(both.without(0).function.values(points.numpy()))
    torch.testing.assert_close(ours, expected(points[:, None]).detach())
