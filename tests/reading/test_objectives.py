"""Objectives that are traced, and models that are screened without being bounded."""

import copy

import pytest
import torch
from botorch.acquisition import GenericMCObjective, LogExpectedImprovement, qLogExpectedImprovement
from botorch.exceptions import UnsupportedError
from botorch.models import SingleTaskGP
from botorch.models.transforms import Log
from botorch.optim import optimize_acqf_discrete
from botorch.sampling import SobolQMCNormalSampler
from gpytorch.kernels import Kernel

from botorch_ilp import solve_acqf_ilp
from botorch_ilp.reading.private_copy import PrivateCopy
from tests.support.oracle import all_bits, assert_proved, bit_data, bit_model

pytestmark = pytest.mark.filterwarnings("ignore")


def log_ei(model, objective=None, best=1.0):
    objective = objective and GenericMCObjective(objective)
    sampler = SobolQMCNormalSampler(torch.Size([64]), seed=0)
    return qLogExpectedImprovement(model, best, sampler, objective)


@pytest.mark.parametrize(
    "objective",
    [
        lambda y, X=None: -y[..., 0],
        lambda y, X=None: (2 * y.squeeze(-1) - 1) / 3,
        lambda y, X=None: torch.stack([y[..., 0], -3 * y[..., 0]], dim=-1).mean(dim=-1),
    ],
)
def test_affine_callable_is_proved(objective):
    function = log_ei(bit_model(), objective)
    assert_proved(solve_acqf_ilp(function, solver="bnb"), function, all_bits(8))


@pytest.mark.parametrize(
    "objective",
    [
        lambda y, X=None: y[..., 0].clamp(max=40),  # No probe would reach the kink.
        lambda y, X=None: y[..., 0] * y[..., 0],
        lambda y, X=None: y[..., 0] - X.sum(dim=-1) / 9,
        lambda y, X=None: torch.where(y[..., 0] > 50, 0.0, y[..., 0]),
        lambda y, X=None: torch.from_numpy(y[..., 0].detach().numpy().clip(max=40)),
    ],
)
def test_other_callable_is_screened_and_never_bounded(objective):
    function = log_ei(bit_model(), objective)
    with pytest.raises(UnsupportedError, match="affine"):
        solve_acqf_ilp(function, solver="bnb")
    for space in {}, {"choices": all_bits(8)}:
        assert_proved(solve_acqf_ilp(function, **space), function, all_bits(8))


class TanimotoKernel(Kernel):
    def forward(self, x1, x2, diag=False, **params):
        shared = x1 @ x2.mT
        similarity = (shared + 1e-6) / (
            x1.sum(-1)[..., None] + x2.sum(-1)[..., None, :] - shared + 1e-6
        )
        return similarity.diagonal(dim1=-2, dim2=-1) if diag else similarity


class DeepGP(SingleTaskGP):
    def forward(self, x):
        return super().forward((x @ torch.arange(144.0).square().reshape(12, 12).cos().to(x)).sin())


@pytest.mark.parametrize("make", [log_ei, lambda model: LogExpectedImprovement(model, 1.0)])
@pytest.mark.parametrize("kind", ["tanimoto", "deep", "log"])
def test_any_exact_gp_is_screened(kind, make, monkeypatch):
    X, Y = bit_data(12, 20)
    model = {
        "tanimoto": lambda: SingleTaskGP(X, Y, covar_module=TanimotoKernel()),
        "deep": lambda: DeepGP(X, Y),
        "log": lambda: SingleTaskGP(X, Y.exp(), outcome_transform=Log()),
    }[kind]()
    if kind == "log" and make is not log_ei:
        pytest.skip("An analytic function needs a normal posterior.")
    function, q, scored, values = make(model), 3 if make is log_ei else 1, [], PrivateCopy.values
    monkeypatch.setattr(PrivateCopy, "values", lambda p, X: scored.append(len(X)) or values(p, X))
    result = solve_acqf_ilp(function, q, all_bits(12))
    theirs, their_values = optimize_acqf_discrete(copy.copy(function), q, all_bits(12))
    assert result.certified
    assert torch.equal(result.candidates, theirs.reshape(q, -1))
    torch.testing.assert_close(result.values, their_values.reshape(q))
    assert sum(scored) < 2**12 / 10
