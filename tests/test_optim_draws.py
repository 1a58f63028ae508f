"""Random calls of `botorch_ilp.optim`, each beside BoTorch's own optimiser."""

import warnings

import numpy as np
import pytest
import torch
from botorch import acquisition
from botorch import optim as botorchs
from botorch.models import SingleTaskGP
from botorch.optim.parameter_constraints import evaluate_feasibility

from botorch_ilp import optim
from tests.support.seeds import MORE
from tests.support.wrappers import WRAPPERS, noisy_ei, sampled_ucb, sobol

pytestmark = pytest.mark.filterwarnings("ignore")

FUNCTIONS = {
    "qLogEI": lambda model: acquisition.qLogExpectedImprovement(model, 1.2, sobol(256)),
    "qPI": lambda model: acquisition.qProbabilityOfImprovement(model, 2.0, sobol(256), tau=0.05),
    "qUCB": lambda model: acquisition.qUpperConfidenceBound(model, 2.0, sobol(256)),
    "qLogNEI": noisy_ei,
    "list": WRAPPERS["list"],
    "prior": WRAPPERS["prior"],
    "penalised": WRAPPERS["penalised"],
}


def draw_call(rng, dtype):
    """The optimiser's name, and its arguments."""
    cube = torch.tensor([[0, 0, 0], [1, 1, 1]], dtype=dtype)
    box = {"bounds": cube, "num_restarts": 2, "raw_samples": 16}
    levels = np.linspace(0, 1, rng.choice([2, 5, 33])).tolist()
    columns = [torch.tensor(own, dtype=dtype) for own in (levels, [0, 0.5], [0, 0.25, 1])]
    calls = {
        "optimize_acqf": box | {"sequential": bool(rng.integers(2))},
        "optimize_acqf_mixed": box | {"fixed_features_list": [{0: 0.0}, {0: 0.25, 2: 0.5}]},
        "optimize_acqf_mixed_alternating": box
        | {"discrete_dims": {2: levels}, "options": {"maxiter_alternating": 2}},
        "optimize_acqf_discrete": {"choices": torch.cartesian_prod(*columns)},
        "optimize_acqf_discrete_local_search": {"discrete_choices": columns, "num_restarts": 2},
    }
    name = str(rng.choice(list(calls)))
    arguments = calls[name] | {
        "q": int(rng.integers(1, 4)),
        "return_acq_values": rng.random() < 0.8,
    }
    if rng.random() < 0.4:
        arguments["inequality_constraints"] = [(torch.arange(2), -cube[1, :2], -1.0)]
    elif "bounds" in arguments and rng.random() < 0.5:
        arguments["post_processing_func"] = lambda X: (32 * X).round() / 32
    if name in ("optimize_acqf", "optimize_acqf_mixed_alternating") and rng.random() < 0.3:
        arguments["fixed_features"] = {1: 0.5}
    return name, arguments


@pytest.mark.parametrize("seed", range(60 * MORE))
def test_call_means_what_it_does_to_botorch(seed):
    rng = np.random.default_rng([seed, 42])
    dtype = torch.float32 if rng.random() < 0.25 else torch.float64
    name, arguments = draw_call(rng, dtype)
    kind, X = rng.choice(list(FUNCTIONS)), torch.tensor(rng.random((8, 3)), dtype=dtype)

    def make():
        return FUNCTIONS[kind](SingleTaskGP(X, (3 * X).sin().mean(dim=1, keepdim=True) * 2))

    answers, categories, has_pending = [], [], []
    for module in botorchs, optim:
        torch.manual_seed(seed)
        function = make()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            answers.append(getattr(module, name)(function, **arguments))
        categories.append({warning.category for warning in caught})
        has_pending.append(function.X_pending is not None)
    (theirs, their_values), (ours, values) = answers

    assert has_pending[1] <= has_pending[0]
    assert categories[1] <= categories[0]
    assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
    assert (values is None) == (their_values is None)
    if values is not None:
        assert (values.shape, values.dtype) == (their_values.shape, their_values.dtype)
    assert evaluate_feasibility(ours, arguments.get("inequality_constraints"))
    if "post_processing_func" in arguments:
        assert torch.equal(arguments["post_processing_func"](ours), ours)
    if name == "optimize_acqf_discrete":
        torch.testing.assert_close(values, their_values, atol=1e-3, rtol=1e-3)
    # A greedy batch promises the best first point, and a joint one the best whole.
    count = 1 if arguments.get("sequential", True) else len(ours)
    assert make()(ours[None, :count]) >= make()(theirs[None, :count]) - 0.03


@pytest.mark.parametrize("sequential", [False, True])
@pytest.mark.parametrize("make", [sampled_ucb, WRAPPERS["penalised"]])
def test_integer_bounds_give_points_that_keep_their_sum(make, sequential):
    X = torch.rand(8, 3, generator=torch.Generator().manual_seed(0)).double()
    cube, total = torch.tensor([[0, 0, 0], [1, 1, 1]]), [(torch.arange(3), torch.ones(3), 1.0)]
    arguments = {
        "equality_constraints": total,
        "fixed_features": {0: 0.3},
        "sequential": sequential,
    }
    found, _ = optim.optimize_acqf(make(SingleTaskGP(X, X[:, 1:2])), cube, 2, 2, 16, **arguments)
    assert found[:, 0].tolist() == [0.3, 0.3]
    assert found.sum(dim=1).tolist() == pytest.approx([1, 1])
