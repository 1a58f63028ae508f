import pytest
import torch
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from gpytorch.kernels import MaternKernel, RBFKernel, ScaleKernel
from gpytorch.mlls import ExactMarginalLogLikelihood

from botorch_ilp import GeneralMaternKernel, WhiteKernel
from tests.support.oracle import bit_data, distances

X, Y = bit_data(5, 14)


@pytest.mark.parametrize(
    ("nu", "reference", "tolerance"),
    [*((nu, MaternKernel(nu), 1e-7) for nu in (0.5, 1.5, 2.5)), (100, RBFKernel(), 5e-3)],
)
def test_matern_agrees_with_gpytorch(nu, reference, tolerance):
    ours, theirs = GeneralMaternKernel(nu).double()(X), reference.double()(X)
    torch.testing.assert_close(ours.to_dense(), theirs.to_dense(), atol=tolerance, rtol=0)
    torch.testing.assert_close(ours.diagonal(), theirs.diagonal())


@pytest.mark.parametrize("nu", [0.3, 1.0, 2.2])
def test_matern_gradient_agrees_with_finite_differences(nu):
    kernel = GeneralMaternKernel(nu).double()
    assert torch.autograd.gradcheck(
        lambda scales: kernel.forward(X * scales, X * scales),
        torch.linspace(0.2, 1, 5).double().requires_grad_(),
    )


def test_white_kernel_marks_equal_points():
    assert torch.equal(WhiteKernel()(X).to_dense(), (distances(X, X) == 0).double())


def test_both_are_trainable():
    kernel = GeneralMaternKernel(1.2, ard_num_dims=5) + ScaleKernel(WhiteKernel())
    model = SingleTaskGP(X, Y, covar_module=kernel)
    mll = ExactMarginalLogLikelihood(model.likelihood, model)
    before = mll(model(X), model.train_targets)
    fit_gpytorch_mll(mll).train()
    assert mll(model(X), model.train_targets) > before
    assert all(parameter.abs().sum() > 0 for parameter in kernel.parameters())


def test_smoothness_must_be_positive():
    with pytest.raises(ValueError, match="`nu`"):
        GeneralMaternKernel(0)
