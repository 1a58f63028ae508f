"""`botorch_ilp.optim` beside BoTorch's own functions, on the same calls."""

import inspect
import logging
import warnings

import pytest
import torch
from botorch import acquisition
from botorch.acquisition.active_learning import qNegIntegratedPosteriorVariance
from botorch.acquisition.thompson_sampling import PathwiseThompsonSampling
from botorch.exceptions import CandidateGenerationError, InputDataError, OptimizationWarning
from botorch.generation.gen import gen_candidates_torch
from botorch.models import SingleTaskGP
from botorch.optim import optimize, optimize_mixed
from gpytorch.kernels import LinearKernel

from botorch_ilp import optim, optimize_acqf_ilp
from botorch_ilp.frameworks.hand_over import drop_in
from tests.support.gradients import box_data
from tests.support.oracle import bit_data, grid, tensor, values_of
from tests.support.whole_batches import BUDGET, COLUMNS, CUBE, POINTS, function_of, shared

pytestmark = pytest.mark.filterwarnings("ignore")
BOX = {"bounds": CUBE, "num_restarts": 2, "raw_samples": 16}
ROW = [(torch.arange(2), -tensor([1, 1]), -0.8)]
PATTERNS = [{1: 0.0}, {1: 1.5}]
THIRTIETHS = [i / 30 for i in range(31)]
AXS_OPTIONS = {"batch_limit": 20, "max_optimization_problem_aggregation_size": 5}


def to_thirds(X):
    return (3 * X).round() / 3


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
    ("optimize_acqf", BOX | {"q": 1, "options": AXS_OPTIONS, "post_processing_func": to_thirds}),
    ("optimize_acqf", BOX | {"q": 3, "post_processing_func": to_thirds}),
    ("optimize_acqf", BOX | {"q": 3, "sequential": True, "post_processing_func": to_thirds}),
    ("optimize_acqf_mixed_alternating", BOX | {"q": 2, "discrete_dims": {0: THIRTIETHS}}),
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
    ("batch_initial_conditions", {"batch_initial_conditions": START}),
    ("return_best_only", {"return_best_only": False}),
    ("gen_candidates", {"gen_candidates": gen_candidates_torch, "options": {"maxiter": 2}}),
    ("ic_generator", {"ic_generator": lambda **_: START}),
    ("ic_gen_kwargs", {"generator": lambda n, q, seed: torch.rand(n, q, 3).double()}),
    ("with_grad", {"options": {"with_grad": False, "maxiter": 2}}),
    (
        "ic_generator",
        {
            "nonlinear_inequality_constraints": [(lambda x: -((x[0] - 0.2) ** 2), True)],
            "ic_generator": lambda **_: START,
        },
    ),
    ("distinct", {"q": 2, "fixed_features": {0: 0.1, 1: 0.2, 2: 0.3}}),
    ("one-shot", {"make": knowledge_gradient, "options": {"maxiter": 2}}),
    ("Unread", {"make": lambda: function_of("unread"), "q": 2}),
    ("no formula of our own for the function Unread", {"make": lambda: function_of("unread")}),
]


@pytest.mark.parametrize(("reason", "arguments"), PASSED_ON)
def test_call_that_is_passed_on_has_botorchs_own_answer(reason, arguments, caplog):
    caplog.set_level(logging.INFO, "botorch_ilp")
    arguments, answers = BOX | {"q": 1} | arguments, []
    make = arguments.pop("make", lambda: function_of("ei", samples=16))
    for module in optim, optimize:
        torch.manual_seed(0)
        answers.append(module.optimize_acqf(make(), **arguments))
    torch.testing.assert_close(*answers)
    assert "own optimize_acqf takes this call" in caplog.text
    assert reason in caplog.text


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


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("discrete_dims", BOX | {"discrete_dims": [0, 1]}),
        ("cat_dims", BOX | {"cat_dims": [0]}),
        ("bounds", {"bounds": CUBE.tolist(), "discrete_dims": {0: [0, 1]}}),
        ("options", BOX | {"options": ["tol"], "cat_dims": {0: [0, 1]}}),
    ],
)
def test_input_that_would_trip_botorch_up_is_refused_by_name(name, arguments):
    with pytest.raises(InputDataError, match=f"`{name}`"):
        optim.optimize_acqf_mixed_alternating(function_of("ei"), **arguments)


def newer_optimizer(acq_function, q=1, brand_new=None):
    return "BoTorch", brand_new


def test_signature_follows_botorch_and_a_new_argument_goes_to_it():
    ours = drop_in(newer_optimizer)(lambda acq_function, q: ("ours", q))
    assert inspect.signature(ours) == inspect.signature(newer_optimizer)
    assert ours(None, brand_new=None) == ("ours", 1)
    assert ours(None, 2, "set") == ("BoTorch", "set")


@pytest.mark.parametrize("q", [1, 2])
def test_nonlinear_constraints_need_no_starts(q):
    def in_a_small_ball(x):
        return 0.02 - (x - 0.7).square().sum(dim=-1)

    function, rule = function_of("ucb", samples=64), [(in_a_small_ball, True)]
    found, value = optim.optimize_acqf(function, q=q, nonlinear_inequality_constraints=rule, **BOX)
    points = grid([torch.linspace(0.5, 0.9, 21).double()] * 3)
    assert (in_a_small_ball(found) >= 0).all()
    assert value >= values_of(function, points[in_a_small_ball(points) >= 0]).max() - 1e-3


def test_nonlinear_constraints_that_reject_everything_are_named():
    never = {"nonlinear_inequality_constraints": [(lambda x: -1.0, True)], "timeout_sec": 0.1}
    with pytest.raises(CandidateGenerationError, match="nonlinear_inequality_constraints"):
        optim.optimize_acqf(function_of("ei", samples=16), q=1, **BOX, **never)


def test_grid_of_several_dtypes_is_not_truncated():
    columns = [torch.arange(2), torch.tensor([0.25, 0.5]), tensor([0.1, 0.7])]
    found, _ = optim.optimize_acqf_discrete_local_search(function_of("ei"), columns, 2)
    assert all(x in grid(columns).tolist() for x in found.tolist())


@pytest.mark.parametrize(
    ("setting", "warns"), [({0: 0.9}, True), ({0: 0.1, 1: 0.6}, False), ({1: 0.1}, True)]
)
def test_setting_that_breaks_the_constraints_gets_botorchs_warning(setting, warns):
    rows = [*ROW, (torch.arange(2), tensor([-1, 1]), 0.3)]
    arguments = {"fixed_features_list": [{2: 0.0}, setting], "inequality_constraints": rows}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        optim.optimize_acqf_mixed(function_of("ei", samples=16), q=1, **BOX, **arguments)
    assert any(warning.category is OptimizationWarning for warning in caught) == warns


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("optimize_acqf_discrete_local_search", {"discrete_choices": [tensor([0, 1])] * 20}),
        ("optimize_acqf", BOX | {"bounds": tensor([[0] * 20, [1] * 20])}),
    ],
)
def test_loop_on_a_flat_function_moves_on_and_repeats_under_a_seed(name, arguments):
    flat, runs = (
        acquisition.PosteriorMean(SingleTaskGP(bit_data(20, 5)[0], torch.ones(5, 1).double())),
        [],
    )
    for _ in range(2):
        torch.manual_seed(0)
        runs.append(torch.cat([getattr(optim, name)(flat, q=1, **arguments)[0] for _ in range(6)]))
    assert torch.equal(*runs)
    assert len(runs[0].unique(dim=0)) >= 5


def test_seed_among_the_options_fixes_the_starts():
    flat = acquisition.PosteriorMean(SingleTaskGP(box_data()[0], 0 * box_data()[1][:, :1]))
    found = [optim.optimize_acqf(flat, q=1, options={"seed": 3}, **BOX)[0] for _ in range(2)]
    assert torch.equal(*found)


@pytest.mark.parametrize(("unit", "shift"), [(1, 0), (1, -5), (1e9, 0)])
def test_probability_of_improvement_is_served_at_any_threshold(unit, shift, caplog):
    caplog.set_level(logging.INFO, "botorch_ilp")
    X, Y = box_data()[:2]
    Y = unit * Y[:, :1] + shift
    function = acquisition.qProbabilityOfImprovement(SingleTaskGP(X, Y), Y.max(), tau=0.01 * unit)
    _, value = optim.optimize_acqf(function, q=1, **BOX)
    assert not caplog.text
    assert value >= values_of(function, grid([torch.linspace(0, 1, 9).double()] * 3)).max() - 1e-3


@pytest.mark.parametrize(("effort", "is_served"), [({}, True), ({"num_restarts": 2}, False)])
def test_function_without_a_formula_is_served_only_if_more_effort_is_asked(
    effort, is_served, caplog
):
    caplog.set_level(logging.INFO, "botorch_ilp")
    optim.optimize_acqf_discrete_local_search(function_of("unread"), COLUMNS, 1, **effort)
    assert (not caplog.text) == is_served


@pytest.mark.parametrize("name", ["optimize_acqf", "optimize_acqf_mixed"])
def test_long_batch_is_not_given_to_botorchs_hypervolume_at_once(name, monkeypatch):
    function, sizes = function_of("front"), []
    forward = function._compute_log_qehvi.__func__

    def spy(self, samples, X=None):
        sizes.append(samples.shape[-2])
        assert sizes[-1] <= 10
        return forward(self, samples, X)

    monkeypatch.setattr(type(function), "_compute_log_qehvi", spy)
    arguments = BOX | ({"fixed_features_list": PATTERNS} if "mixed" in name else {})
    found, value = getattr(optim, name)(function, q=12, timeout_sec=0.5, **arguments)
    assert found.shape == (12, 3)
    assert sizes
    assert value >= function(found[None, :2]) - 0.05


def test_mixed_optimiser_repeats_a_setting_where_replicates_are_best(caplog):
    """For the slope of a line through the origin, the farthest setting is best every time."""
    caplog.set_level(logging.INFO, "botorch_ilp")
    X = tensor([[0.1, 0.0], [0.0, 0.1]])
    model = SingleTaskGP(
        X, X[:, :1], torch.ones(2, 1).double(), None, LinearKernel(), outcome_transform=None
    )
    function = qNegIntegratedPosteriorVariance(model, tensor([[1.0, 0.0]]))
    settings = [{0: level} for level in (0.0, 0.25, 0.5, 1.0)]
    bounds = tensor([[0, 0], [1, 0]])
    found, _ = optim.optimize_acqf_mixed(function, bounds, 3, 20, settings, 1024)
    assert not caplog.text
    assert found[:, 0].tolist() == [1, 1, 1]
