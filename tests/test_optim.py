"""`botorch_ilp.optim` beside BoTorch's own functions, on the same calls."""

import inspect
import logging
import warnings

import pytest
import torch
from botorch import acquisition
from botorch.acquisition.thompson_sampling import PathwiseThompsonSampling
from botorch.exceptions import InputDataError
from botorch.generation.gen import gen_candidates_torch
from botorch.models import SingleTaskGP
from botorch.optim import optimize, optimize_mixed

from botorch_ilp import optim, optimize_acqf_ilp
from tests.oracle import tensor
from tests.picking.test_gradients import box_data
from tests.picking.test_whole_batches import BUDGET, COLUMNS, CUBE, POINTS, function_of, shared

pytestmark = pytest.mark.filterwarnings("ignore")
BOX = {"bounds": CUBE, "num_restarts": 2, "raw_samples": 16}
ROW = [(torch.arange(2), -tensor([1, 1]), -0.8)]
PATTERNS = [{1: 0.0}, {1: 1.5}]


def botorchs(name):
    return getattr(optimize, name, None) or getattr(optimize_mixed, name)


@pytest.mark.parametrize("name", optim.__all__)
def test_signature_is_botorchs(name):
    def parameters(function):
        return [
            (p.name, p.kind, p.default) for p in inspect.signature(function).parameters.values()
        ]

    assert parameters(getattr(optim, name)) == parameters(botorchs(name))


SERVED = [
    ("optimize_acqf", BOX | {"q": 1}),
    (
        "optimize_acqf",
        BOX | {"q": 1, "bounds": CUBE.float(), "timeout_sec": 5.0, "sequential": True},
    ),
    ("optimize_acqf", BOX | {"q": 3, "options": {"batch_limit": 5, "maxiter": 50}}),
    ("optimize_acqf", BOX | {"q": 3, "sequential": True, "inequality_constraints": ROW}),
    ("optimize_acqf", BOX | {"q": 2, "fixed_features": {2: 1.25, -3: 0.5}}),
    ("optimize_acqf", BOX | {"q": 3, "equality_constraints": shared(0, 0, 1, 2)}),
    (
        "optimize_acqf",
        BOX | {"q": 3, "inequality_constraints": [(BUDGET[0][0], BUDGET[0][1].double(), -2.2)]},
    ),
    ("optimize_acqf", BOX | {"q": 2, "return_acq_values": False}),
    ("optimize_acqf_mixed", BOX | {"q": 1, "fixed_features_list": PATTERNS}),
    ("optimize_acqf_mixed", BOX | {"q": 2, "fixed_features_list": [{1: 0.0}, {0: 0.5, 1: 1.0}]}),
    (
        "optimize_acqf_mixed_alternating",
        BOX | {"discrete_dims": {0: [0, 0.5, 1]}, "cat_dims": {1: [0, 1]}},
    ),
    ("optimize_acqf_mixed_alternating", BOX | {"q": 2, "cat_dims": {1: [0, 1]}}),
    (
        "optimize_acqf_mixed_alternating",
        BOX | {"q": 2, "cat_dims": {1: [0, 1]}, "fixed_features": {1: 1.0}},
    ),
    ("optimize_acqf_discrete", {"q": 1, "choices": POINTS, "X_avoid": POINTS[::2]}),
    ("optimize_acqf_discrete", {"q": 3, "choices": POINTS, "inequality_constraints": ROW}),
    (
        "optimize_acqf_discrete_local_search",
        {
            "q": 1,
            "discrete_choices": COLUMNS,
            "num_restarts": 2,
            "raw_samples": 16,
            "X_avoid": POINTS[::2],
            "unique": False,
        },
    ),
    (
        "optimize_acqf_discrete_local_search",
        {"q": 2, "discrete_choices": COLUMNS, "num_restarts": 2, "raw_samples": 16},
    ),
]


@pytest.mark.parametrize(("name", "arguments"), SERVED)
def test_same_shapes_and_no_worse_points(name, arguments, caplog):
    caplog.set_level(logging.INFO, "botorch_ilp")
    theirs, their_value = botorchs(name)(function_of("ei", samples=512), **arguments)
    function = function_of("ei", samples=512)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ours, value = getattr(optim, name)(function, **arguments)
    assert "takes this call" not in caplog.text
    assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
    assert function(ours[None]) >= function(theirs[None]) - 0.01
    if their_value is None:
        assert value is None
        return
    assert (value.shape, value.dtype) == (their_value.shape, their_value.dtype)
    torch.testing.assert_close(value.flatten()[-1:], function(ours[None]), atol=0.02, rtol=0)


@pytest.mark.parametrize("space", [{}, {"fixed_features_list": PATTERNS}])
def test_list_gives_a_point_for_each_function(space):
    def functions():
        return [function_of("ei", samples=128), function_of("ucb", samples=128)]

    theirs, their_values = optimize.optimize_acqf_list(functions(), **BOX, **space)
    ours, values = optim.optimize_acqf_list(own := functions(), **BOX, **space)
    assert (ours.shape, values.shape) == (theirs.shape, their_values.shape)
    assert values[0] >= their_values[0] - 1e-3
    assert torch.equal(own[1].X_pending, ours[:1])


def knowledge_gradient():
    return acquisition.qKnowledgeGradient(function_of("ei").model, 2)


START = tensor([[[0.2, 0.2, 0.2]]])
PASSED_ON = [
    ("post_processing_func", {"post_processing_func": torch.round}),
    ("batch_initial_conditions", {"batch_initial_conditions": START}),
    ("return_best_only", {"return_best_only": False}),
    ("gen_candidates", {"gen_candidates": gen_candidates_torch, "options": {"maxiter": 2}}),
    ("ic_generator", {"ic_generator": lambda **_: START}),
    ("ic_gen_kwargs", {"generator": lambda n, q, seed: torch.rand(n, q, 3).double()}),
    ("with_grad", {"options": {"with_grad": False, "maxiter": 2}}),
    (
        "nonlinear",
        {
            "nonlinear_inequality_constraints": [(lambda x: -((x[0] - 0.2) ** 2), True)],
            "ic_generator": lambda **_: START,
        },
    ),
    ("distinct", {"q": 2, "fixed_features": {0: 0.1, 1: 0.2, 2: 0.3}}),
    ("one-shot", {"make": knowledge_gradient, "options": {"maxiter": 2}}),
    ("Unread", {"make": lambda: function_of("unread"), "q": 2}),
]


@pytest.mark.parametrize(("reason", "arguments"), PASSED_ON)
def test_call_that_is_passed_on_has_botorchs_own_answer(reason, arguments, caplog):
    caplog.set_level(logging.INFO, "botorch_ilp")
    arguments, answers = BOX | {"q": 1} | arguments, []
    make = arguments.pop("make", lambda: function_of("ei", samples=16))
    for module in optim, optimize:
        answers.append(module.optimize_acqf(make(), **arguments))
    torch.testing.assert_close(*answers)
    assert "own optimize_acqf takes this call" in caplog.text
    assert reason in caplog.text or reason == "nonlinear"


def test_bad_input_gets_botorchs_error():
    with pytest.raises(ValueError, match="bounds should be"):
        optim.optimize_acqf(function_of("ei"), CUBE[:1], 1, 2, 16)


def test_function_keeps_its_draws_and_the_next_one_draws_anew():
    model, found = SingleTaskGP(*box_data()[:2]), []
    for make in PathwiseThompsonSampling, PathwiseThompsonSampling, acquisition.qSimpleRegret:
        candidate, value = optim.optimize_acqf(function := make(model), q=1, **BOX)
        torch.testing.assert_close(value, function(candidate)[0])
        assert value >= function(torch.rand(200, 1, 3).double()).max()
        found.append(value)
    assert found[0] != found[1]


def test_error_for_botorchs_arguments_points_here():
    with pytest.raises(InputDataError, match=r"botorch_ilp\.optim"):
        optimize_acqf_ilp(function_of("ei"), **BOX)
