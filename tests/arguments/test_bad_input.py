import copy
import math

import pytest
import torch
from botorch import acquisition
from botorch.exceptions import InputDataError, UnsupportedError
from botorch.models import SingleTaskGP
from botorch.models.transforms import Normalize

from botorch_ilp import EmptySearchSpaceError, optimize_acqf_ilp
from tests.support.oracle import all_bits, bit_data, bit_model

X, Y = bit_data(4, 5)
ONES, ALL = torch.ones(4), torch.arange(4)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("q", 0),
        ("q", 1.5),
        ("q", X),
        ("margin", -1),
        ("margin", 1.5),
        ("margin", math.nan),
        ("max_distance", -2),
        ("max_batch_size", 0),
        ("choices", torch.ones(3, 5)),
        ("choices", torch.ones(4)),
        ("choices", torch.full((3, 4), math.nan)),
        ("choices", [torch.arange(2)] * 4),
        ("discrete_choices", [torch.arange(2)] * 3),
        ("discrete_choices", [torch.arange(0)] * 4),
        ("discrete_choices", [torch.tensor([0, math.inf])] * 4),
        ("discrete_choices", torch.arange(2)),
        ("X_avoid", torch.ones(2, 3)),
        ("X_pending", torch.full((1, 4), math.nan)),
        ("trust_region", ONES),
        ("trust_region", (torch.ones(3), 1)),
        ("trust_region", (ONES, -1)),
        ("inequality_constraints", [(torch.tensor([4]), torch.ones(1), 1)]),
        ("inequality_constraints", [(ALL, torch.ones(3), 1)]),
        ("inequality_constraints", (ALL, ONES, 1)),
        ("inequality_constraints", torch.ones(2, 3)),
        ("inequality_constraints", iter([(ALL, ONES, 1)])),
        ("equality_constraints", [(ALL, ONES, math.nan)]),
        ("fixed_features", {4: 1}),
        ("fixed_features", {0: 0.5}),
        ("fixed_features", [1]),
        ("solver", "gurobi"),
        ("time_limit", -1),
        ("time_limit", False),
        ("time_limit", torch.ones(2)),
        ("options", {"highs": 0}),
        ("time_limit", math.nan),
        ("options", {"maxiter": 5}),
        ("options", {"tolerance": 0}),
        ("options", {"threads": 0}),
        ("options", {"highs": {"no_such_option": 1}}),
    ],
)
def test_error_names_the_argument(name, value):
    with pytest.raises(InputDataError, match=f"`{name}"):
        optimize_acqf_ilp(acquisition.PosteriorMean(SingleTaskGP(X, Y)), **{name: value})


@pytest.mark.parametrize(
    ("match", "function", "arguments"),
    [
        ("PosteriorMean\\(model\\)", SingleTaskGP(X, Y), {}),
        (
            "batched",
            acquisition.PosteriorMean(SingleTaskGP(X.expand(2, 5, 4), Y.expand(2, 5, 1))),
            {},
        ),
        ("discrete_choices", acquisition.PosteriorMean(SingleTaskGP(X / 2, Y)), {}),
        ("discrete_choices", torch.sum, {}),
        ("must be a BoTorch acquisition function", acquisition.PosteriorMean, {}),
        ("not both", torch.sum, {"choices": X, "discrete_choices": [ONES] * 4}),
        ("one for each", torch.sin, {"choices": X}),
        ("margin", torch.sum, {"choices": X, "margin": 1}),
    ],
)
def test_call_that_does_not_fit_together(match, function, arguments):
    with pytest.raises(InputDataError, match=match):
        optimize_acqf_ilp(function, **arguments)


def test_constraint_across_a_batch_is_unsupported():
    across = [(torch.tensor([[0, 1], [1, 1]]), torch.ones(2), 1)]
    with pytest.raises(UnsupportedError, match="inequality_constraints"):
        optimize_acqf_ilp(acquisition.PosteriorMean(bit_model()), 2, inequality_constraints=across)


@pytest.mark.parametrize("values", [10**6, 10**10])
def test_oversized_program_is_refused(values):
    column = torch.arange(values) if values < 10**7 else torch.zeros(1).expand(values)
    with pytest.raises(UnsupportedError, match="size limit"):
        optimize_acqf_ilp(
            acquisition.PosteriorMean(bit_model(4, 12)),
            discrete_choices=[column] * 4,
            solver="highs",
        )


@pytest.mark.parametrize(
    "where", [{"solver": "bnb"}, {"solver": "highs"}, {"choices": all_bits(4)}]
)
@pytest.mark.parametrize(
    ("cause", "arguments"),
    [
        ("Lower `margin`", {"margin": 4}),
        ("Lower `margin`", {"margin": 9}),
        ("`max_distance`=0", {"max_distance": 0}),
        ("used up", {"X_avoid": all_bits(4), "margin": 2}),
        ("`equality_constraints`", {"equality_constraints": [(ALL, ONES, 1.5)], "margin": 4}),
    ],
)
def test_empty_space_names_its_cause(cause, arguments, where):
    with pytest.raises(EmptySearchSpaceError, match=cause):
        optimize_acqf_ilp(acquisition.PosteriorMean(SingleTaskGP(X, Y)), **arguments, **where)


@pytest.mark.parametrize("is_training", [False, True])
@pytest.mark.parametrize("margin", [1, 5])
@pytest.mark.parametrize(
    "make",
    [
        lambda model: acquisition.UpperConfidenceBound(model, 2.0),
        lambda model: acquisition.qUpperConfidenceBound(model, 2.0, X_pending=X[:1]),
    ],
)
def test_callers_objects_are_left_as_they_were(make, margin, is_training):
    model = SingleTaskGP(2 * X, Y, input_transform=Normalize(4))
    function = make(model)
    model.train(is_training)
    state, inputs = copy.deepcopy(function.state_dict()), model.train_inputs[0].clone()
    pending, random_state = getattr(function, "X_pending", None), torch.get_rng_state()
    try:
        optimize_acqf_ilp(function, 2, discrete_choices=[torch.tensor([0, 2])] * 4, margin=margin)
    except EmptySearchSpaceError:
        assert margin == 5
    assert {module.training for module in model.modules()} == {is_training}
    torch.testing.assert_close(function.state_dict(), state, atol=0, rtol=0)
    assert torch.equal(model.train_inputs[0], inputs)
    assert getattr(function, "X_pending", None) is pending
    assert torch.equal(torch.get_rng_state(), random_state) or hasattr(function, "sampler")
