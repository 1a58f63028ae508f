"""What "feasible" and "the same point" mean, on ranges that are far from the unit cube."""

import copy
import math
import sys
import tracemalloc

import numpy as np
import pytest
import torch
from botorch import acquisition
from botorch.acquisition.max_value_entropy_search import qLowerBoundMaxValueEntropy
from botorch.acquisition.thompson_sampling import PathwiseThompsonSampling
from botorch.exceptions import OptimizationWarning, UnsupportedError
from botorch.models import SingleTaskGP
from botorch.models.map_saas import EnsembleMapSaasSingleTaskGP
from botorch.models.transforms.input import ChainedInputTransform, Log10, Normalize, Round
from scipy.optimize import LinearConstraint, minimize

from botorch_ilp import ILPBO, EmptySearchSpaceError, optimize_acqf_ilp, solve_acqf_ilp
from botorch_ilp.problem.domain.domain import Domain
from botorch_ilp.problem.domain.projection import projected
from botorch_ilp.problem.domain.region import LinearRows, Region
from botorch_ilp.problem.domain.scale import SAME_SHARE, Scale
from botorch_ilp.problem.domain.space import Space
from botorch_ilp.solvers.local import sampling
from tests.support.mixed_draws import awkward_draw
from tests.support.oracle import all_bits, bit_model, tensor, values_of
from tests.support.seeds import MORE

pytestmark = pytest.mark.filterwarnings("ignore")


def cube(d):
    return tensor([[0] * d, [1] * d])


def rising_model(bounds, slopes=1.0, is_logarithmic=False):
    """Its mean is about linear in the unit cube that it sees."""
    d, seen = bounds.shape[1], bounds.log10() if is_logarithmic else bounds
    U = torch.rand(12, d, generator=torch.Generator().manual_seed(0), dtype=torch.double)
    X = (seen[0] + U * (seen[1] - seen[0])).to(bounds)
    links = {"first": Log10(list(range(d)))} if is_logarithmic else {}
    chain = ChainedInputTransform(**links, last=Normalize(d, bounds=seen, min_range=1e-300))
    Y = (U * tensor(slopes)).sum(dim=1, keepdim=True).to(bounds)
    model = SingleTaskGP(10**X if is_logarithmic else X, Y, input_transform=chain)
    model.covar_module.lengthscale = 3.0
    return model.eval()


@pytest.mark.parametrize("seed", range(60 * MORE))
def test_answer_keeps_its_row_and_the_bound_covers_the_rows_edge(seed):
    drawn = awkward_draw(seed)
    function = acquisition.UpperConfidenceBound(drawn.model, seed % 2)
    result = solve_acqf_ilp(function, time_limit=0.3, **drawn.arguments)
    ((_, weights, rhs),), x = drawn.arguments["inequality_constraints"], result.candidates[0]
    rounding = 1e-6 if x.dtype == torch.float32 else 1e-13
    assert x.double() @ weights >= rhs - rounding * (x.double() @ weights.abs()).abs()
    best = values_of(copy.deepcopy(function).double(), drawn.points.double()).max()
    slack = 1e-5 * (drawn.Y.std() + best.abs()) * (100 if x.dtype == torch.float32 else 1)
    assert best <= result.upper_bounds + slack
    assert best <= result.values + 0.01 * drawn.Y.std() + slack


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("low", [0, 1e3, 1e5])
def test_limit_is_reached_and_not_passed(low, dtype):
    bounds = (low + 50 * cube(2)).to(dtype)
    mean, limit = acquisition.PosteriorMean(rising_model(bounds, [1, 1.2])), 2 * low + 60.3
    rows = [(torch.arange(2), -tensor([1, 1]), -limit)]
    result = solve_acqf_ilp(mean, bounds=bounds, inequality_constraints=rows)
    # There float32 has 6,400 values, and a step to the next one loses more than the tolerance.
    assert result.certified or (low, dtype, *result.statuses) == (1e5, torch.float32, "rounding")
    assert 0 <= limit - result.candidates.double().sum() <= 20 * torch.finfo(dtype).eps * limit


def test_ratio_holds_at_the_small_end_of_a_log_scale():
    bounds = tensor([[1e-12] * 2, [1] * 2])
    mean = acquisition.PosteriorMean(rising_model(bounds, [-2, 1], is_logarithmic=True))
    rows = [(torch.arange(2), tensor([4, -1]), 0.0)]
    ((first, second),), _ = optimize_acqf_ilp(
        mean, bounds=bounds, inequality_constraints=rows, time_limit=1
    )
    assert first < 2e-12
    assert 3.99 * first < second <= 4 * first


@pytest.mark.parametrize(
    "space",
    [
        {"fixed_features_list": [{0: 0.6, 1: 0.4}, {0: 0.0}]},
        {"discrete_dims": {0: [0, 0.6]}, "fixed_features": {1: 0.4}},
        {"bounds": torch.tensor([[0, 0, 0], [0.6, 0.4, 1]])},
        {"bounds": torch.tensor([[0.6, 0.4, 0], [1, 1, 1]])},
    ],
)
def test_float32_values_that_sum_to_one_as_typed_are_feasible(space):
    mean = acquisition.PosteriorMean(rising_model(cube(3).float(), [2, 1, 1]))
    rows = [(torch.arange(2), torch.ones(2), 1.0)]
    result = solve_acqf_ilp(mean, equality_constraints=rows, **{"bounds": cube(3).float()} | space)
    assert result.certified
    torch.testing.assert_close(result.candidates, torch.tensor([[0.6, 0.4, 1]]))


def test_rows_that_agree_only_to_float32_leave_their_points():
    mean = acquisition.PosteriorMean(rising_model(cube(3), [3, 1, 0]))
    rows = [(torch.arange(3), torch.ones(3), 1.0), (torch.arange(3), torch.ones(3) / 10, 0.1)]
    candidates, _ = optimize_acqf_ilp(mean, bounds=cube(3), equality_constraints=rows)
    torch.testing.assert_close(candidates, tensor([[1, 0, 0]]), atol=1e-6, rtol=0)


def domain_of(rows, rhs, is_equality):
    space = Space.of([np.array([0.0, 1.0])] * rows.shape[1], range(rows.shape[1]))
    return Domain(space, Region((LinearRows("", rows, rhs, is_equality),)), Scale.of(space))


@pytest.mark.parametrize("seed", range(30 * MORE))
def test_projection_is_the_nearest_point(seed):
    rng = np.random.default_rng(seed)
    d, count = rng.integers(3, 9), rng.choice([1, 3, 40])
    rows = rng.normal(size=(count, d)) * (rng.random((count, d)) < 0.8)
    is_equality = np.arange(count) < rng.integers(3)
    rhs = rows @ rng.random(d) - 0.3 * rng.random(count) * ~is_equality
    domain, Y = domain_of(rows, rhs, is_equality), rng.normal(0.5, 1, size=(50, d))
    X = projected(domain, Y)
    assert domain.keeps_explicit(X).all()
    limits = LinearConstraint(rows, rhs, np.where(is_equality, rhs, np.inf))
    for x, y in zip(X[:3], Y, strict=False):
        nearest = minimize(
            lambda z, y=y: (z - y) @ (z - y), x, bounds=[(0, 1)] * d, constraints=limits
        )
        assert np.linalg.norm(x - y) <= np.linalg.norm(nearest.x - y) + 1e-5


def test_many_rows_are_projected_in_bounded_memory():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(1000, 10))
    domain = domain_of(rows, rows.sum(axis=1) / 2 - 1, np.zeros(1000, dtype=bool))
    tracemalloc.start()
    X = projected(domain, rng.random((1024, 10)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert domain.keeps_explicit(X).all()
    assert peak < 200e6


def test_empty_box_is_told_without_repairs(monkeypatch):
    monkeypatch.delattr(sampling, "_repair")
    normals = np.random.default_rng(0).normal(size=(30, 8))
    rows = [(torch.arange(8), tensor(a), a.sum() / 2 + 0.01) for a in normals]
    with pytest.raises(EmptySearchSpaceError, match="inequality_constraints"):
        solve_acqf_ilp(
            acquisition.PosteriorMean(rising_model(cube(8))),
            bounds=cube(8),
            inequality_constraints=rows,
        )


@pytest.mark.parametrize(
    ("bounds", "is_logarithmic"),
    [
        (cube(2), False),
        (1.7e9 + 60 * cube(2), False),
        (1 + 1e-8 * cube(2), False),
        (1e-30 * cube(2), False),
        ((1e3 + cube(2)).float(), False),
        (tensor([[1e-12] * 2, [1] * 2]), True),
    ],
)
@pytest.mark.parametrize("slope", [-1, 1])
def test_picks_in_a_corner_are_different_experiments(bounds, is_logarithmic, slope):
    model = rising_model(bounds, slope, is_logarithmic)
    corner = bounds[[int(slope > 0)]]
    result = solve_acqf_ilp(acquisition.PosteriorMean(model), 4, bounds=bounds, X_avoid=corner)
    seen = model.input_transform(torch.cat([corner, result.candidates]))
    assert torch.pdist(seen, p=math.inf).min() > 0.9 * SAME_SHARE
    assert torch.pdist(seen, p=math.inf).max() < 30 * SAME_SHARE
    assert result.certified


@pytest.mark.parametrize("is_logarithmic", [False, True])
def test_steep_slope_beside_an_avoided_point_is_proved(is_logarithmic):
    bounds = tensor([[1e-3] * 2, [1] * 2])
    mean = acquisition.PosteriorMean(rising_model(bounds, 1, is_logarithmic))
    result = solve_acqf_ilp(mean, bounds=bounds, X_avoid=bounds[1], options={"tolerance": 1e-5})
    assert result.certified
    assert result.upper_bounds < values_of(mean, bounds[1:])


def test_loop_goes_on_in_a_range_that_float32_cannot_resolve():
    optimizer = ILPBO(1, acquisition="auto", bounds=1.7e9 + 60 * cube(1), seed=0)
    optimizer.run(lambda X: -((X - 1.7e9 - 20) ** 2), steps=5, progress=False)
    assert len(optimizer.X.unique()) == 10


@pytest.mark.parametrize("time_limit", [0, None])
def test_box_of_two_points_gives_both(time_limit):
    rows = [(torch.arange(2), tensor([1, 1]), 1.0), (torch.arange(2), tensor([1, -1]), 0.0)]
    space = {"bounds": cube(3), "discrete_dims": {2: [0, 1]}, "equality_constraints": rows}
    mean = acquisition.PosteriorMean(rising_model(cube(3)))
    with pytest.warns(OptimizationWarning, match="only 2 possible"):
        candidates, _ = optimize_acqf_ilp(mean, 3, time_limit=time_limit, **space)
    torch.testing.assert_close(candidates, tensor([[0.5, 0.5, 1], [0.5, 0.5, 0]]))
    with pytest.raises(EmptySearchSpaceError, match="used up"):
        optimize_acqf_ilp(mean, X_avoid=candidates, time_limit=time_limit, **space)


@pytest.mark.parametrize("width", [512, 1000, 1024])
def test_rounded_column_is_not_taken_for_a_straight_one(width):
    X = 90 + 30 * torch.rand(15, 2, generator=torch.Generator().manual_seed(0)).double()
    model = SingleTaskGP(X, X.sum(dim=1, keepdim=True), input_transform=Round([0, 1]))
    model.covar_module.lengthscale = 30.0
    mean, rows = acquisition.PosteriorMean(model), [(torch.arange(2), -tensor([1, 1]), -200.1)]
    result = solve_acqf_ilp(mean, bounds=width * cube(2), inequality_constraints=rows, time_limit=1)
    first = torch.arange(80, 120).double() + 0.51
    assert values_of(mean, torch.stack([first, 200.09 - first], 1)).max() <= result.upper_bounds


@pytest.mark.parametrize("seed", range(6))
def test_float32_gibbon_is_its_own_maximum(seed):
    torch.manual_seed(seed)
    X, choices = torch.rand(8, 1) / 2, torch.linspace(0, 1, 1001)[:, None]
    model = SingleTaskGP(X, X.clone(), torch.full_like(X, 1e-5))
    model.covar_module.lengthscale = 2.0
    function = qLowerBoundMaxValueEntropy(model, X)
    result = solve_acqf_ilp(function, choices=choices)
    assert result.values == values_of(function, choices).max()


def test_each_thompson_pick_is_the_best_of_its_own_path():
    torch.manual_seed(0)
    function, points = PathwiseThompsonSampling(bit_model(6)), all_bits(6)
    paths = function._pathwise_forward(points[:, None].expand(-1, 4, -1)).detach()
    result = solve_acqf_ilp(function, 4, unique=False)
    assert torch.equal(result.candidates, points[paths.argmax(dim=0)])
    torch.testing.assert_close(result.values, paths.amax(dim=0))


def test_thompson_batch_is_spread_over_a_box_and_the_next_draws_anew():
    function = PathwiseThompsonSampling(bit_model(3, 4, lengthscale=0.3))
    torch.manual_seed(0)
    picks, _ = optimize_acqf_ilp(function, 4, bounds=cube(3))
    assert torch.pdist(picks).min() > 0.01
    assert function.samples is None
    assert not torch.equal(picks, optimize_acqf_ilp(function, 4, bounds=cube(3))[0])


def test_large_ensemble_gets_a_bound_and_no_tables():
    X = torch.rand(110, 3, generator=torch.Generator().manual_seed(0), dtype=torch.double)
    model = EnsembleMapSaasSingleTaskGP(X, X[:, :1].sin(), num_taus=40).eval()
    function = acquisition.UpperConfidenceBound(model, 4.0)
    result = solve_acqf_ilp(function, bounds=cube(3), time_limit=0)
    assert "size limit" in result.message
    assert values_of(function, X).max() <= result.upper_bounds < math.inf
    with pytest.raises(UnsupportedError, match="size limit"):
        solve_acqf_ilp(function, bounds=cube(3), solver="bnb")


@pytest.mark.parametrize("root", [torch.sqrt, math.sqrt])
def test_later_constraint_need_not_be_defined_where_an_earlier_one_rejects(root):
    rules = [(lambda x: x[0] - x[1] - 0.1, True), (lambda x: root(x[0] - x[1]) - 0.5, True)]
    mean = acquisition.PosteriorMean(rising_model(cube(2), [-1, -1]))
    candidates, _ = optimize_acqf_ilp(
        mean, bounds=cube(2), nonlinear_inequality_constraints=rules, time_limit=0.5
    )
    torch.testing.assert_close(candidates, tensor([[0.25, 0]]), atol=1e-4, rtol=0)


@pytest.mark.parametrize("size", [1e100, 1e200, 1e300])
def test_very_wide_range_is_searched(size):
    bounds = size * (2 * cube(2) - 1)
    rows = [(torch.arange(2), -tensor([1, 1]), -size)]
    mean = acquisition.PosteriorMean(rising_model(bounds, [1, 3]))
    candidates, _ = optimize_acqf_ilp(mean, 2, bounds=bounds, inequality_constraints=rows)
    torch.testing.assert_close(candidates / size, tensor([[0, 1], [0, 1]]), atol=0.01, rtol=0)


@pytest.mark.parametrize(
    ("words", "arguments"),
    [
        ("`bounds`.*larger unit", {"bounds": tensor([[-1e308, 0], [1e308, 1]])}),
        ("discrete columns only", {"margin": 1}),
        (r"value 1\.000001,", {"discrete_dims": {0: [0, 1.000001]}}),
        ("`cat_dims` must hold real numbers", {"cat_dims": {0: ["water", "ethanol"]}}),
        ("`unique`", {"unique": "no"}),
    ],
)
def test_error_says_what_is_wrong(words, arguments):
    with pytest.raises((ValueError, EmptySearchSpaceError), match=words):
        solve_acqf_ilp(
            acquisition.PosteriorMean(rising_model(cube(2))), **{"bounds": cube(2)} | arguments
        )


@pytest.mark.parametrize(
    "setting",
    [{"maximize": "min"}, {"maximize": -1}, {"allow_repeats": "no"}, {"maximize": [True, [False]]}],
)
def test_loop_takes_no_word_for_true(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        ILPBO(2, **setting)


def test_progress_needs_no_stderr(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    optimizer = ILPBO(6, seed=0, options={"progress": True})
    optimizer.run(lambda X: X.sum(dim=1), steps=1)
    assert len(optimizer.X) == 6
