import math

import pytest
import torch
from botorch.acquisition import UpperConfidenceBound
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.models.transforms import Normalize
from gpytorch.mlls import ExactMarginalLogLikelihood

from botorch_ilp import HammingGP, fit_hamming_gp, solve_acqf_ilp
from botorch_ilp.loop.hamming_gp import KERNELS
from botorch_ilp.test_functions import Ising, MaxCut, NumberPartitioning, Sphere
from tests.support.oracle import all_bits, assert_proved, bit_data, grid, tensor


def log_likelihood(model):
    model.train()
    mll = ExactMarginalLogLikelihood(model.likelihood, model)
    return mll(model(*model.train_inputs), model.train_targets).item()


def problem_data(seed, d=12):
    X, noise = bit_data(d, 10 + 7 * (seed % 5), seed)
    X = X.unique(dim=0)
    Y = (Sphere, MaxCut, NumberPartitioning, Ising)[seed % 4](d)(X).unsqueeze(-1)
    return X, Y + 0.1 * (seed % 3 == 0) * Y.std() * noise[: len(X)]


def test_default_is_the_papers_surrogate():
    X, Y = bit_data(6, 5)
    model = HammingGP(X, Y)
    r = (5 * (X[:, None] != X).sum(dim=-1).double()).sqrt() / 6
    torch.testing.assert_close(model.covar_module(X).to_dense(), (1 + r + r**2 / 3) * (-r).exp())
    torch.testing.assert_close(fit_hamming_gp(model).posterior(X).mean, Y, atol=1e-4, rtol=0)


@pytest.mark.parametrize("infer_noise", [False, True])
@pytest.mark.parametrize("infer_scale", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_fit_is_never_worse_than_botorchs(seed, infer_scale, infer_noise):
    options = {"infer_scale": infer_scale, "infer_noise": infer_noise}
    ours, theirs = (HammingGP(*problem_data(seed), **options) for _ in range(2))
    fit_gpytorch_mll(ExactMarginalLogLikelihood(theirs.likelihood, theirs))
    assert log_likelihood(fit_hamming_gp(ours)) >= log_likelihood(theirs) - 1e-6


@pytest.mark.parametrize("seed", range(8))
def test_fit_is_the_best_over_the_whole_range(seed):
    model = fit_hamming_gp(HammingGP(*problem_data(seed)))
    assert 1 <= model.covar_module.lengthscale.item() <= 24
    fitted = log_likelihood(model)
    for lengthscale in torch.logspace(0, math.log10(24), 60):
        model.covar_module.raw_lengthscale.data.fill_(lengthscale)
        assert log_likelihood(model) <= fitted + 1e-7


@pytest.mark.parametrize("kernel", KERNELS)
def test_every_kernel_is_fitted_and_proved(kernel):
    X, Y = problem_data(1, d=7)
    options = {"kernel": kernel, "nu": 2.0, "infer_scale": True, "train_Yvar": 0 * Y + 0.1}
    ours, theirs = HammingGP(X, Y, **options), HammingGP(X, Y, **options)
    fit_gpytorch_mll(ExactMarginalLogLikelihood(theirs.likelihood, theirs))
    assert log_likelihood(fit_hamming_gp(ours)) >= log_likelihood(theirs) - 1e-6
    ucb = UpperConfidenceBound(ours, 4.0)
    assert_proved(solve_acqf_ilp(ucb, solver="bnb"), ucb, all_bits(7))


def test_categories_are_all_one_apart():
    columns = [tensor([0, 1, 2, 3]), tensor([0, 1, 2]), tensor([10, 20, 40])]
    X = grid(columns)[::5]
    model = HammingGP(
        X, X.sum(-1, True).sin(), categorical_features=[0], input_transform=Normalize(3)
    )
    row = model.covar_module(tensor([[0, 0, 0]]), tensor([[1, 0, 0], [3, 0, 0], [0, 1, 0]]))
    assert len(row.to_dense().unique()) == 1
    ucb = UpperConfidenceBound(fit_hamming_gp(model), 4.0)
    assert_proved(solve_acqf_ilp(ucb, solver="bnb", discrete_choices=columns), ucb, grid(columns))


def test_refit_drops_cached_predictions():
    used, fresh = (HammingGP(*problem_data(3)) for _ in range(2))
    X = all_bits(12)[:9]
    used.posterior(X)
    torch.testing.assert_close(*(fit_hamming_gp(m).posterior(X).mean for m in (used, fresh)))


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("train_Y", lambda X, Y: HammingGP(X, Y[:, 0])),
        ("train_Y", lambda X, Y: HammingGP(X, Y * math.nan)),
        ("train_X", lambda X, Y: HammingGP(X[0], Y)),
        ("kernel", lambda X, Y: HammingGP(X, Y, kernel="cubic")),
        ("train_Yvar", lambda X, Y: HammingGP(X, Y, Y.abs(), infer_noise=True)),
        ("model", lambda X, Y: fit_hamming_gp(SingleTaskGP(X, Y))),
    ],
)
def test_bad_arguments_are_named(name, call):
    with pytest.raises(ValueError, match=f"`{name}`"):
        call(*bit_data(4, 6))
