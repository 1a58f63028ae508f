"""Batches that are optimised as a whole, against enumeration of whole batches."""

import itertools

import numpy as np
import pytest
import torch
from botorch import acquisition
from botorch.acquisition.preference import AnalyticExpectedUtilityOfBestOption
from botorch.exceptions import InputDataError, UnsupportedError
from botorch.models import PairwiseGP

from botorch_ilp import EmptySearchSpaceError, Status, solve_acqf_ilp
from botorch_ilp.picking.scorers import GainScorer
from tests.support.gradients import box_data, pick_function_of
from tests.support.oracle import distances, tensor
from tests.support.whole_batches import (
    BUDGET,
    COLUMNS,
    CUBE,
    POINTS,
    function_of,
    shared,
)

pytestmark = pytest.mark.filterwarnings("ignore")


def spread(batch):
    return torch.pdist(batch).min() - 0.9


TIES = {
    "free": ({}, lambda B: B[:, 0, 0] > -1),
    "shared": (
        {"equality_constraints": shared(0, 0, 1, 2)},
        lambda B: (B[:, :, 0] == B[:, :1, 0]).all(1),
    ),
    "groups": (
        {"equality_constraints": shared(2, 0, 2) + shared(1, 1, 2), "forbidden": [{0: 1, 1: 1}]},
        lambda B: (
            (B[:, 0, 2] == B[:, 2, 2]) & (B[:, 1, 1] == B[:, 2, 1]) & (B[..., :2].sum(2) < 2).all(1)
        ),
    ),
    "budget": ({"inequality_constraints": BUDGET}, lambda B: B.sum(dim=(1, 2)) <= 2.2 + 1e-9),
    "callable": (
        {"nonlinear_inequality_constraints": [(spread, False), (lambda x: 2.2 - x.sum(), True)]},
        lambda B: ((B - B.roll(1, 1)).norm(dim=2) >= 0.9).all(1) & (B.sum(2) <= 2.2).all(1),
    ),
}


def best_value(function, batches):
    """With each set of points in one order only, which hardly changes a value."""
    rows = (batches @ tensor([1, 7, 31])).sort().values
    firsts = np.unique(rows.numpy(), axis=0, return_index=True)[1]
    with torch.no_grad():
        return torch.cat([function(part) for part in batches[firsts].split(64)]).max()


@pytest.mark.parametrize(
    ("kind", "tie"),
    [
        *itertools.product(("ei", "nei", "ucb", "unread"), TIES),
        *itertools.product(("limit", "product", "ensemble"), ("free", "shared")),
        ("front", "groups"),
    ],
)
def test_finds_the_best_batch_of_a_grid(kind, tie):
    function, (arguments, holds) = function_of(kind, seed=len(tie)), TIES[tie]
    result = solve_acqf_ilp(function, 3, discrete_choices=COLUMNS, sequential=False, **arguments)
    batches = POINTS[torch.tensor(list(itertools.permutations(range(len(POINTS)), 3)))]
    assert holds(result.candidates[None]) and len(result.candidates.unique(dim=0)) == 3
    assert (distances(result.candidates, POINTS) == 0).sum() == 3
    assert result.statuses == (Status.NOT_PROVABLE,) * 3
    torch.testing.assert_close(result.values, function(result.candidates[None]).expand(3))
    assert result.values[0] >= best_value(function, batches[holds(batches)]) - 0.03


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("tie", ["free", "shared", "budget", "callable"])
def test_on_a_box_it_beats_the_grid_within(tie, dtype):
    function, (arguments, holds) = function_of("ei"), TIES[tie]
    on_grid = solve_acqf_ilp(function, 3, discrete_choices=COLUMNS, sequential=False, **arguments)
    result = solve_acqf_ilp(
        function_of("ei").to(dtype), 3, bounds=CUBE.to(dtype), sequential=False, **arguments
    )
    assert result.candidates.dtype == dtype and holds(result.candidates[None])
    assert function(result.candidates[None].double()) >= on_grid.values[0] - 0.005


@pytest.mark.parametrize("kind", ["ei", "nei", "ucb", "front", "unread"])
def test_is_no_worse_than_the_sequential_batch(kind):
    function, space = (
        function_of(kind, samples=64),
        {"bounds": CUBE, "cat_dims": {1: [0, 1]}, "solver": "local_search"},
    )
    whole, greedy = (solve_acqf_ilp(function, 4, sequential=own, **space) for own in (False, True))
    assert (whole.statuses[0], whole.message) == (Status.NOT_ATTEMPTED, "")
    assert function(whole.candidates[None]) >= function(greedy.candidates[None]) - 1e-9


@pytest.mark.parametrize("kind", ["ei", "nei", "ucb", "limit", "product", "front", "ensemble"])
def test_own_samples_give_the_functions_value_and_their_own_gradient(kind):
    function, X = function_of(kind), torch.rand(12, 3, 3, dtype=torch.double)
    judge = GainScorer.of(pick_function_of(function, CUBE).members).for_sets(3)
    scores, gradients = judge.value_and_grad(X.numpy())
    values = function(X).detach().numpy()
    is_clear = values > -3
    ours = np.array([judge.value_of(score) for score in scores])
    if kind != "ensemble":  # Its estimate of the value takes the members to gain alike.
        np.testing.assert_allclose(ours[is_clear], values[is_clear], atol=0.15)
    step = 1e-7 * np.random.default_rng(0).normal(size=X.shape)
    rises = (judge.scores(X.numpy() + step) - judge.scores(X.numpy() - step)) / 2
    np.testing.assert_allclose((gradients * step).sum(axis=(1, 2)), rises, rtol=0.02, atol=1e-10)


def test_function_of_pairs_alone():
    X, Y, _ = box_data()
    function = AnalyticExpectedUtilityOfBestOption(
        PairwiseGP(X, Y[:, 0].argsort(descending=True).view(2, -1).T)
    )
    pairs = POINTS[torch.combinations(torch.arange(len(POINTS)))]
    on_grid, on_box = (
        solve_acqf_ilp(function, 2, **own)
        for own in ({"discrete_choices": COLUMNS}, {"bounds": CUBE})
    )
    torch.testing.assert_close(on_grid.values, function(pairs).max().expand(2))
    assert on_box.values[0] >= on_grid.values[0] - 1e-6


def test_shared_column_beside_patterns_margins_and_fixed_columns():
    function = acquisition.FixedFeatureAcquisitionFunction(function_of("ei"), 3, [0], [0.4])
    patterns = [{0: 0.0}, {0: 1.0, 1: 0.25}]
    batch = solve_acqf_ilp(
        function,
        3,
        bounds=CUBE[:, :2],
        fixed_features_list=patterns,
        equality_constraints=shared(0, 0, 1, 2),
    ).candidates
    assert (batch[:, 0] == 0).all() and len(batch.unique(dim=0)) == 3
    apart = solve_acqf_ilp(
        function_of("ei"),
        2,
        discrete_choices=COLUMNS,
        margin=2,
        equality_constraints=shared(2, 0, 1),
    ).candidates
    assert distances(apart[:1], apart[1:]) == 2 and apart[0, 2] == apart[1, 2]


@pytest.mark.parametrize("time_limit", [0, 30])
def test_batch_is_whole_and_feasible_with_any_limit(time_limit):
    rows = {"equality_constraints": shared(0, *range(12)), "inequality_constraints": BUDGET}
    batch = solve_acqf_ilp(
        function_of("ei", samples=32), 12, bounds=CUBE, time_limit=time_limit, **rows
    ).candidates
    assert len(batch.unique(dim=0)) == 12 and (batch[:, 0] == batch[0, 0]).all()
    assert batch[:3].sum() <= 2.2


EVERY_PLACE = torch.cartesian_prod(torch.arange(3), torch.arange(3))


@pytest.mark.parametrize(
    "arguments",
    [
        {"bounds": CUBE, "inequality_constraints": [(EVERY_PLACE, torch.ones(9), 9.5)]},
        {"discrete_choices": COLUMNS, "equality_constraints": [(EVERY_PLACE, torch.ones(9), 0.35)]},
        {
            "discrete_choices": COLUMNS,
            "inequality_constraints": [(EVERY_PLACE, -torch.ones(9), -0.4)],
        },
        {
            "discrete_choices": COLUMNS,
            "equality_constraints": shared(0, 0, 1, 2) + shared(2, 0, 1, 2),
        },
        {
            "discrete_choices": [tensor([0, 1])] * 3,
            "nonlinear_inequality_constraints": [(lambda B: -B.sum(), False)],
        },
    ],
)
def test_constraints_that_no_batch_meets(arguments):
    with pytest.raises(EmptySearchSpaceError, match=r"batch of 3.*_constraints\[0\]"):
        solve_acqf_ilp(function_of("ei", samples=16), 3, **arguments)


def test_space_of_fewer_points_gives_those():
    result = solve_acqf_ilp(
        function_of("ei"),
        4,
        discrete_choices=[tensor([0, 1]), *[tensor([1])] * 2],
        sequential=False,
    )
    assert sorted(result.candidates[:, 0].tolist()) == [0, 1]


EACH = ([0], [1.0], 0.0)


@pytest.mark.parametrize(
    ("error", "words", "arguments"),
    [
        (
            InputDataError,
            r"equality_constraints\[1\]` has the index \[3, 0\]",
            {"equality_constraints": [EACH, *shared(0, 0, 3)]},
        ),
        (
            InputDataError,
            r"equality_constraints\[1\].*column index",
            {"equality_constraints": [*shared(0, 0, 1), ([7], [1.0], 0)]},
        ),
        (
            UnsupportedError,
            r"constraints\[0\].*sequential=True",
            {"inequality_constraints": BUDGET, "sequential": True},
        ),
        (
            UnsupportedError,
            r"constraints\[0\].*`choices`",
            {"inequality_constraints": BUDGET, "choices": POINTS, "bounds": None},
        ),
        (UnsupportedError, "sequential=False.*bnb", {"sequential": False, "solver": "bnb"}),
        (InputDataError, "`sequential`", {"sequential": "no"}),
    ],
)
def test_errors_name_the_argument(error, words, arguments):
    with pytest.raises(error, match=words):
        solve_acqf_ilp(function_of("ei"), 3, **{"bounds": CUBE} | arguments)


def test_function_of_single_points_has_no_whole_batch():
    function = acquisition.LogExpectedImprovement(function_of("ei").model, 2.0)
    with pytest.raises(UnsupportedError, match=r"sequential=False.*qLogExpectedImprovement"):
        solve_acqf_ilp(function, 2, bounds=CUBE, sequential=False)
