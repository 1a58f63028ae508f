"""Continuous columns, against a fine grid through BoTorch's own function."""

import copy
import math

import numpy as np
import pytest
import torch
from botorch import acquisition
from botorch.acquisition.analytic import LogConstrainedExpectedImprovement
from botorch.models import SingleTaskGP
from gpytorch import settings

from botorch_ilp import EmptySearchSpaceError, Status, optimize_acqf_ilp, solve_acqf_ilp
from tests.support.mixed_draws import draw_function, mixed_draw
from tests.support.oracle import grid, tensor, values_of
from tests.support.seeds import MORE

pytestmark = pytest.mark.filterwarnings("ignore")
CUBE = tensor([[0, 0, 0], [1, 1, 2]])
SPACE = {"bounds": CUBE, "cat_dims": {2: [0, 1, 2]}}
POINTS = grid([torch.linspace(0, 1, 41, dtype=torch.double)] * 2 + [tensor([0, 1, 2])])


@pytest.mark.parametrize("seed", [*range(120 * MORE), 4869])
def test_no_point_of_a_fine_grid_beats_the_bound(seed):
    torch.manual_seed(seed)
    is_single = seed % 4 == 3
    drawn = mixed_draw(seed, torch.float32 if is_single else torch.double)
    if not len(drawn.points):
        pytest.skip("The constraints leave no point of the grid.")
    function, (low, high) = draw_function(seed, drawn), drawn.arguments["bounds"]
    result = solve_acqf_ilp(function, time_limit=1, **drawn.arguments)
    (x,), points = result.candidates, drawn.points[torch.randperm(len(drawn.points))[:1500]]
    assert x.dtype == low.dtype
    assert ((low <= x) & (x <= high)).all()
    for _, weights, rhs in drawn.arguments.get("inequality_constraints", ()):
        assert x.double() @ weights >= rhs - (1e-5 if is_single else 1e-9)
    unit, slack = 1.0 if function._log else drawn.Y.std(), 1e-6
    if is_single:  # Its own values are rough, but an analytic function has a twin in float64.
        values = values_of(function, points)
        if result.statuses == (Status.NOT_A_NUMBER,):
            assert values.isnan().float().mean() > 0.5
            return
        points, values = points[~values.isnan()], values[~values.isnan()]
        slack, points = 0.05, points[values.argsort(descending=True)[:20]]
        if isinstance(function, acquisition.AnalyticAcquisitionFunction):
            function, points, x = copy.deepcopy(function).double(), points.double(), x.double()
            slack = 1e-5
    with settings.min_variance(double_value=settings.min_variance.value(low.dtype)):
        if is_single:  # BoTorch adds jitter to a whole batch if one of its points needs it.
            values = torch.cat([values_of(function, point) for point in points.split(1)])
            best = values.nan_to_num(-math.inf).max()
        else:
            best = values_of(function, points).max()
        own = values_of(function, x[None])
    assert best <= result.upper_bounds + slack * (unit + best.abs())
    assert not result.certified or best <= own + 1e-3 * unit + slack * (unit + best.abs())
    assert (own - result.values).abs() <= 10 * slack * (unit + own.abs())
    assert is_single or not result.certified or result.gaps <= 1e-3 * unit + 1e-7 * best.abs()


def test_optimum_among_close_baseline_points_is_proved():
    """Given those, the deviation there is below BoTorch's jitter, yet clear of its rounding."""
    torch.manual_seed(0)
    X = tensor([0, 0.2, 0.46, 0.5, 0.53, 0.8, 1])[:, None]
    gp = SingleTaskGP(X, Y := -((X - 0.48) ** 2), 1e-3 * Y.var().expand_as(Y))
    gp.covar_module.lengthscale = 0.3
    function = acquisition.qLogNoisyExpectedImprovement(gp, X, prune_baseline=False)
    result = solve_acqf_ilp(function, bounds=tensor([[0], [1]]), time_limit=1)
    assert result.certified
    assert (
        values_of(function, torch.linspace(0, 1, 2001).double()[:, None]).max()
        <= result.upper_bounds
    )


def model(outputs=1, seed=0):
    rng = np.random.default_rng(seed)
    X, Y = POINTS[rng.permutation(len(POINTS))[:12]], tensor(rng.normal(size=(12, outputs)))
    return SingleTaskGP(X, Y), X, Y


class Unread(acquisition.UpperConfidenceBound):
    def forward(self, X):
        return super().forward(X) - X[..., 0, 0] ** 2


FUNCTIONS = {
    "log EI": lambda: acquisition.LogExpectedImprovement(model()[0], 1.0),
    "qLogNEI": lambda: acquisition.qLogNoisyExpectedImprovement(*model()[:2]),
    "constrained": lambda: LogConstrainedExpectedImprovement(model(2)[0], 1.0, 0, {1: (0.0, None)}),
    "unread": lambda: Unread(model()[0], 4.0),
}
RULES = {
    "none": ({}, lambda X: X[:, 0] >= 0),
    "fixed": ({"fixed_features": {1: 0.25}}, lambda X: X[:, 1] == 0.25),
    "equal bounds": ({"bounds": tensor([[0, 0.5, 0], [1, 0.5, 2]])}, lambda X: X[:, 1] == 0.5),
    "equality": (
        {"equality_constraints": [(torch.arange(3), tensor([1, 1, 0.25]), 1.0)]},
        lambda X: (X @ tensor([1, 1, 0.25]) - 1).abs() < 1e-9,
    ),
    "inequality": (
        {"inequality_constraints": [(torch.arange(2), tensor([-1, -2]), -0.5)]},
        lambda X: X[:, 0] + 2 * X[:, 1] <= 0.5 + 1e-9,
    ),
    "forbidden": ({"forbidden": [{2: [0, 2]}]}, lambda X: X[:, 2] == 1),
    "nonlinear": (
        {"nonlinear_inequality_constraints": [(lambda x: 0.1 - ((x[:2] - 0.5) ** 2).sum(), True)]},
        lambda X: ((X[:, :2] - 0.5) ** 2).sum(dim=1) <= 0.1,
    ),
    "list": (
        {"fixed_features_list": [{2: 0.0, 0: 0.25}, {2: 1.0}]},
        lambda X: (X[:, 2] == 1) | (X[:, 2] == 0) & (X[:, 0] == 0.25),
    ),
}


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("name", FUNCTIONS)
def test_batch_keeps_the_rules_and_beats_the_grid(name, rule):
    torch.manual_seed(0)
    function, (arguments, holds) = FUNCTIONS[name](), RULES[rule]
    result = solve_acqf_ilp(function, 2, time_limit=2, **SPACE | arguments)
    best = values_of(function, POINTS[holds(POINTS)]).max()
    assert holds(result.candidates).all()
    assert len(result.candidates.unique(dim=0)) == 2
    assert best - 1e-3 <= result.values[0] <= result.upper_bounds[0]
    assert result.statuses[0] is Status.OPTIMAL or name == "unread" or rule == "nonlinear"


def test_candidate_is_no_copy_of_an_avoided_point():
    mean = acquisition.PosteriorMean(model()[0])
    first, value = optimize_acqf_ilp(mean, **SPACE)
    second, next_value = optimize_acqf_ilp(mean, X_avoid=first, **SPACE)
    assert not torch.equal(first, second)
    assert next_value > value - 1e-3


def test_beyond_a_proof_the_bound_is_finite():
    X = torch.rand(60, 12, generator=torch.Generator().manual_seed(0), dtype=torch.double)
    gp = SingleTaskGP(X, (9 * X).sin().sum(dim=1, keepdim=True))
    function = acquisition.qLogNoisyExpectedImprovement(gp, X, prune_baseline=False)
    result = solve_acqf_ilp(function, bounds=tensor([[0] * 12, [1] * 12]), time_limit=1)
    assert result.statuses[0] in (Status.OUT_OF_REACH, Status.TIME_LIMIT)
    assert result.values < result.upper_bounds < math.inf


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("bounds", {"bounds": CUBE.flip(0)}),
        ("bounds", {"bounds": CUBE / 0}),
        ("bounds", {"bounds": CUBE + tensor([[0], [math.inf]])}),
        ("bounds", {"bounds": CUBE[:, :2]}),
        ("bounds", {"bounds": CUBE[0]}),
        ("bounds", {"cat_dims": {2: [0, 1]}}),
        ("choices", {"bounds": CUBE, "choices": POINTS}),
        ("discrete_dims", {"bounds": CUBE, "discrete_dims": {0: [0, 3]}}),
        ("cat_dims", SPACE | {"discrete_dims": {2: [0, 1]}}),
        ("cat_dims", {"bounds": CUBE, "cat_dims": [2]}),
        ("forbidden", SPACE | {"forbidden": [{0: 0.5}]}),
        ("fixed_features_list", SPACE | {"fixed_features_list": []}),
        ("fixed_features", SPACE | {"fixed_features": {0: 7.0}}),
        ("num_restarts", SPACE | {"num_restarts": 5}),
    ],
)
def test_bad_input_is_named(name, arguments):
    with pytest.raises((ValueError, TypeError), match=f"`{name}`"):
        optimize_acqf_ilp(FUNCTIONS["log EI"](), **arguments)


def test_constraints_that_no_point_meets():
    rows = [(torch.arange(2), torch.ones(2), 2.5)]
    with pytest.raises(EmptySearchSpaceError, match="inequality_constraints"):
        optimize_acqf_ilp(FUNCTIONS["log EI"](), inequality_constraints=rows, **SPACE)
