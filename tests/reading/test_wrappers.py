"""A function of an unknown class behaves as it does under BoTorch, and stays as it was."""

import copy

import pytest
import torch
from botorch import acquisition
from botorch.acquisition.thompson_sampling import PathwiseThompsonSampling
from botorch.exceptions import UnsupportedError
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf_discrete

from botorch_ilp import solve_acqf_ilp
from tests.support import wrappers
from tests.support.oracle import grid, tensor, values_of
from tests.support.wrappers import WRAPPERS, Repelled, Total, noisy_ei, penalised

pytestmark = pytest.mark.filterwarnings("ignore")
COLUMNS = [torch.linspace(0, 1, 9).double()] * 2
POINTS, SQUARE = grid(COLUMNS), tensor([[0, 0], [1, 1]])


def new_model(seed=0, dtype=torch.double):
    X = torch.rand(7, 2, generator=torch.Generator().manual_seed(seed), dtype=dtype)
    return SingleTaskGP(X, (4 * X).sin().sum(dim=1, keepdim=True))


@pytest.mark.parametrize("space", [{"choices": POINTS}, {"discrete_choices": COLUMNS}])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", WRAPPERS)
def test_batch_is_botorchs(kind, seed, space):
    theirs, ours = (WRAPPERS[kind](new_model(seed)) for _ in range(2))
    if seed == 1 and "noisy" not in kind:  # BoTorch would lose the pending points of that one.
        for function in theirs, ours:
            function.set_X_pending(POINTS[40:41] + 0.01)
    _, values = optimize_acqf_discrete(theirs, 2 + seed, POINTS)
    result = solve_acqf_ilp(ours, 2 + seed, **space)
    assert result.certified
    torch.testing.assert_close(result.values, values)


@pytest.mark.parametrize("fails", [False, True])
@pytest.mark.parametrize("kind", WRAPPERS)
def test_function_is_given_back_as_it_was(kind, fails):
    function = WRAPPERS[kind](new_model())
    function.set_X_pending(POINTS[40:41] + 0.01)
    before, asked = values_of(function, POINTS), set()

    def rule(x):
        asked.add(tuple(x.tolist()))
        if fails and len(asked) > 2:
            raise ZeroDivisionError
        return 1.0

    arguments = {"X_pending": POINTS[:1], "nonlinear_inequality_constraints": [(rule, True)]}
    if fails:
        with pytest.raises(ZeroDivisionError):
            solve_acqf_ilp(function, 4, POINTS, **arguments)
    else:
        solve_acqf_ilp(function, 4, POINTS, **arguments)
    assert torch.equal(values_of(function, POINTS), before)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_model_keeps_its_mode_its_dtype_and_its_parameters(dtype):
    function = Repelled(model := new_model(dtype=dtype))
    parameters, state = list(model.parameters()), copy.deepcopy(model.state_dict())
    result = solve_acqf_ilp(function, 3, bounds=SQUARE)
    assert torch.pdist(result.candidates).min() > 0.05
    assert all(module.training for module in model.modules())
    assert all(now is before for now, before in zip(model.parameters(), parameters, strict=True))
    torch.testing.assert_close(model.state_dict(), state, atol=0, rtol=0)


def test_pending_points_in_a_wrapped_baseline_are_kept():
    held = optimize_acqf_discrete(noisy_ei(new_model()), 1, POINTS)[0]
    inner = noisy_ei(new_model(), X_pending=held)
    rest = POINTS[(held != POINTS).any(dim=1)]
    expected = solve_acqf_ilp(noisy_ei(new_model(), X_pending=held), 3, rest)
    torch.testing.assert_close(solve_acqf_ilp(Total([inner]), 3, rest).values, expected.values)
    assert torch.equal(inner.X_baseline[7:], held)


class OwnBound(acquisition.AcquisitionFunction):
    def forward(self, X):
        posterior = self.model.posterior(X)
        return (posterior.mean + 2 * posterior.variance.sqrt()).flatten()


@pytest.mark.parametrize(
    "make", [OwnBound, lambda m: penalised(acquisition.UpperConfidenceBound(m, 4.0))]
)
def test_function_without_pending_points_has_its_model_conditioned(make):
    candidates = solve_acqf_ilp(make(new_model()), 3, bounds=SQUARE).candidates
    assert torch.pdist(candidates).min() > 0.05


def test_wrapper_that_cannot_be_told_is_refused():
    inner = acquisition.ExpectedImprovement(new_model().eval(), 1.0)
    function = acquisition.ProximalAcquisitionFunction(inner, tensor([1, 1]))
    assert solve_acqf_ilp(function, 1, POINTS).certified
    with pytest.raises(UnsupportedError, match="takes no pending points"):
        solve_acqf_ilp(function, 2, POINTS)


DRAWING = {
    "Thompson": PathwiseThompsonSampling,
    "wrapped Thompson": lambda model: penalised(PathwiseThompsonSampling(model)),
    "no sampler": lambda model: acquisition.qUpperConfidenceBound(model, 2.0),
    "wrapped, no sampler": lambda model: Total([acquisition.qUpperConfidenceBound(model, 2.0)]),
}


@pytest.mark.parametrize("space", [{"choices": POINTS}, {"bounds": SQUARE}])
@pytest.mark.parametrize("kind", DRAWING)
def test_draws_move_on_repeat_under_a_seed_and_stay_with_the_function(kind, space):
    model, runs = new_model().eval(), []
    for _ in range(2):
        torch.manual_seed(0)
        functions = [DRAWING[kind](model) for _ in range(2)]
        results = [solve_acqf_ilp(own, solver="local_search", **space) for own in functions]
        for function, result in zip(functions, results, strict=True):
            torch.testing.assert_close(values_of(function, result.candidates), result.values)
        runs.append([result.values.item() for result in results])
    assert runs[0] == runs[1]
    assert runs[0][0] != runs[0][1]


def test_function_that_draws_nothing_leaves_the_random_state():
    function, state = wrappers.sampled_ucb(new_model()), torch.get_rng_state()
    solve_acqf_ilp(function, 2, bounds=SQUARE, solver="local_search")
    assert torch.equal(torch.get_rng_state(), state)
