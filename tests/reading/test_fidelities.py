"""Multi-fidelity models: proofs where the fidelity is fixed, and gradients where it is free."""

import numpy as np
import pytest
import torch
from botorch import acquisition
from botorch.models import SingleTaskMultiFidelityGP
from botorch.sampling import SobolQMCNormalSampler

from botorch_ilp import Status, solve_acqf_ilp
from botorch_ilp.reading.priors import OpaquePrior, read_prior
from tests.support.coverage import assert_patches_cover
from tests.support.oracle import all_bits, assert_proved, distances, grid, tensor, values_of
from tests.support.problems import problem_of

pytestmark = pytest.mark.filterwarnings("ignore")

# The last two columns are fidelities, or else one of them is an ordinary column.
KINDS = {
    "truncated": {"data_fidelities": [-1]},
    "truncated, two": {"iteration_fidelity": -2, "data_fidelities": [-1]},
    "downsampling": {"data_fidelities": [-2, -1], "linear_truncated": False},
    "decay": {"iteration_fidelity": -1, "data_fidelities": [-2], "linear_truncated": False},
}
FUNCTIONS = {
    "mean": lambda model, X, Y: acquisition.PosteriorMean(model),
    "log EI": lambda model, X, Y: acquisition.LogExpectedImprovement(model, Y.max()),
    "qLogNEI": lambda model, X, Y: acquisition.qLogNoisyExpectedImprovement(
        model, X[:4], SobolQMCNormalSampler(torch.Size([16]), seed=0), prune_baseline=False
    ),
}


def fidelity_model(kind, designs, levels=(0.5, 1.0), outputs=1):
    """With random parameters, on 16 of the designs."""
    torch.manual_seed(len(kind))
    X = designs[torch.randperm(len(designs))[:16]]
    X = torch.cat([X, tensor(levels)[torch.randint(len(levels), (16, 2))]], dim=1)
    Y = (X @ torch.randn(X.shape[1], outputs, dtype=torch.double)).sin()
    model = SingleTaskMultiFidelityGP(X, Y, **KINDS[kind])
    for parameter in model.covar_module.parameters():
        parameter.data = 0.5 + torch.rand_like(parameter)
    return model.eval(), X, Y


def at_fidelity(designs, fidelity):
    return torch.cat([designs, torch.full((len(designs), 2), fidelity)], dim=1)


@pytest.mark.parametrize("fidelity", [1.0, 0.5])
@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("kind", KINDS)
def test_fixed_fidelity_is_proved_on_bits(kind, name, fidelity):
    model, X, Y = fidelity_model(kind, all_bits(8))
    function = FUNCTIONS[name](model, X, Y)
    result = solve_acqf_ilp(
        function,
        discrete_choices=[[0, 1]] * 8 + [[0.5, 1.0]] * 2,
        fixed_features={8: fidelity, 9: fidelity},
        X_avoid=X,
        solver="bnb",
    )
    points = at_fidelity(all_bits(8), fidelity)
    assert_proved(result, function, points[distances(points, X).amin(dim=1) > 0])


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("kind", KINDS)
def test_top_fidelity_is_proved_on_a_box_after_many_fidelities(kind, name):
    designs = grid([torch.linspace(0, 1, 41, dtype=torch.double)] * 2)
    model, X, Y = fidelity_model(kind, designs, levels=np.linspace(0, 1, 7))
    function = FUNCTIONS[name](model, X, Y)
    space = {"bounds": tensor([[0] * 4, [1] * 4]), "fixed_features": {2: 1.0, 3: 1.0}}
    result = solve_acqf_ilp(function, **space)
    points = at_fidelity(designs, 1.0)
    assert result.certified
    assert result.upper_bounds[0] >= values_of(function, points).max()
    assert_patches_cover(problem_of(function, **space), points.numpy(), np.random.default_rng(0))


@pytest.mark.parametrize(
    ("fixed", "reason"), [({2: 1.0}, "set them in `fixed_features`"), ({3: 0.3}, "semidefinite")]
)
def test_message_says_why_there_is_no_proof(fixed, reason):
    designs = grid([torch.linspace(0, 1, 5, dtype=torch.double)] * 2)
    model, _, _ = fidelity_model("truncated", designs, levels=np.linspace(0, 1, 7))
    model.covar_module.base_kernel.kernels[0].power = 0.5
    result = solve_acqf_ilp(
        acquisition.PosteriorMean(model), bounds=tensor([[0] * 4, [1] * 4]), fixed_features=fixed
    )
    assert result.statuses[0] is Status.NOT_PROVABLE
    assert reason in result.message


@pytest.mark.parametrize("kind", KINDS)
def test_prior_and_its_gradients_are_gpytorchs(kind):
    model, X, _ = fidelity_model(kind, all_bits(5), levels=(0.0, 0.3, 0.8, 1.0), outputs=2)
    rng = np.random.default_rng(0)
    sets = rng.uniform(0.05, 0.95, (4, 3, 7))
    grads = rng.normal(size=4), rng.normal(size=4), rng.normal(size=(4, 16))
    grad_within = rng.normal(size=(4, 3, 3))
    grad_within += grad_within.swapaxes(1, 2)

    def results(prior):
        *values, vjp = prior.beside(X.numpy())(sets[:, 0])
        within, within_vjp = prior.within(sets)
        return *values, vjp(*grads), within, within_vjp(grad_within)

    for ours, theirs in zip(
        results(read_prior(model, 1)), results(OpaquePrior(model, 1)), strict=True
    ):
        assert ours == pytest.approx(theirs, rel=1e-6, abs=1e-7)
