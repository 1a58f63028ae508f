"""Runs whose constraints are learnt from their outcomes."""

import math

import numpy as np
import pytest
import torch
from botorch.acquisition.analytic import LogProbabilityOfFeasibility
from botorch.acquisition.multi_objective import ExpectedHypervolumeImprovement
from botorch.models import ModelListGP, SingleTaskGP
from botorch.utils.multi_objective.box_decompositions import FastNondominatedPartitioning

from botorch_ilp import ILPBO, solve_acqf_ilp
from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.reading.acquisitions.constrained_hypervolume import (
    ConstrainedHypervolumeImprovement,
)
from tests.support.gradients import assert_gradients
from tests.support.oracle import all_bits, tensor, values_of

SQUARE = {"bounds": tensor([[-4, -4], [4, 4]]), "solver": "local_search"}
NAN = math.nan


def new_run(d=2, count=1, **options):
    return ILPBO(d, **{"acquisition": "auto", "num_constraints": count, "seed": 0} | options)


def excess(X):
    """Met in a disc that holds 2% of the square. Its nearest point to the origin is 0.855 away."""
    return (X - tensor([1, 1.2])).square().sum(dim=1) - 0.5


@pytest.mark.parametrize(
    "shape",
    [lambda c: c, lambda c: 1e-9 * c, lambda c: c.expm1(), lambda c: c.clamp(min=0)],
    ids=["plain", "tiny", "many decades", "clipped"],
)
def test_small_feasible_region_is_found_and_searched(shape):
    run = new_run(maximize=False, **SQUARE)
    x, y = run.run(lambda X: torch.stack([X.norm(dim=1), shape(excess(X))], 1), 30, progress=False)
    assert excess(x[None]) <= 0
    assert y == x.norm() < 0.95
    assert run.Y.shape == (35, 2)


def test_objective_need_not_be_measured_where_a_constraint_is_broken():
    def measure(X):
        return torch.stack([X.norm(dim=1).where(excess(X) <= 0, NAN), excess(X)], 1)

    assert new_run(maximize=False, **SQUARE).run(measure, 25, progress=False)[1] < 1.1


def test_knapsack_is_solved_by_proved_steps():
    worth, weights = tensor(np.random.default_rng(0).uniform(1, 5, size=(2, 10)))
    run, X = new_run(10, time_limit=None), all_bits(10)
    best = run.run(lambda X: torch.stack([X @ worth, X @ weights - 9], 1), 40, progress=False)[1]
    assert best == pytest.approx((X @ worth)[X @ weights <= 9].max().item())
    assert all(step.certified for step in run.history)


def test_front_holds_feasible_points_only():
    def measure(X):
        return torch.stack([X.norm(dim=1), (X - tensor([3, 0])).norm(dim=1), excess(X)], 1)

    X, Y = new_run(maximize=[False, False], **SQUARE).run(measure, 25, progress=False)
    assert len(X) >= 5
    assert (Y.min(dim=0).values < tensor([0.855, 1.625]) + 0.1).all()  # Both ends are reached.
    assert (excess(X) <= 0).all()
    torch.testing.assert_close(Y, measure(X)[:, :2])


@pytest.mark.parametrize("maximize", [True, [True, False]])
@pytest.mark.parametrize("allow_repeats", [False, True])
def test_nothing_is_best_until_a_point_is_feasible(maximize, allow_repeats):
    width = np.size(maximize) + 1
    run = new_run(3, maximize=maximize, allow_repeats=allow_repeats, max_train_size=2)
    X, Y = run.run(lambda X: torch.ones(1, width), 8, progress=False)
    assert (X, Y) == (None, None) if maximize is True else (X.shape, Y.shape) == ((0, 3), (0, 2))
    assert len(run.X) == (13 if allow_repeats else 8)
    # With repeats, it takes more than one measurement to outweigh the earlier ones.
    run.tell(run.X[[0] * 9], -torch.ones(9, width))
    assert torch.equal(run.pareto_X.unique(dim=0), run.X[:1])


@pytest.mark.parametrize("space", [{}, {"bounds": tensor([[0] * 4, [1] * 4])}])
@pytest.mark.parametrize("first", range(5))
def test_failed_rows_are_kept_and_are_never_the_best(space, first):
    Y = [[NAN, NAN, NAN], [9, NAN, -1], [NAN, -1, -1], [8, -math.inf, -1], [7, 1, NAN], [1, 0, -1]]
    run, X, Y = new_run(4, 2, n_initial=1, **space), all_bits(4)[:6], tensor(Y)
    for row in np.roll(np.arange(5), first).tolist():
        run.tell(X[row : row + 1], Y[row])
        assert run.best_X is None
        assert not (run.ask()[:, None] == run.X).all(dim=2).any()
    run.tell(X[5:], Y[5:])
    assert (run.best_X.tolist(), run.best_Y) == (X[5].tolist(), 1)
    assert len(run.ask(2).unique(dim=0)) == 2
    assert run.Y.isnan().sum() == 6


def test_batch_spreads_out_while_it_seeks_feasibility():
    run, X = new_run(**SQUARE), torch.cartesian_prod(*[tensor([-3, 0, 3])] * 2)
    run.tell(X, torch.stack([X[:, 0], excess(X)], 1))
    assert torch.pdist(run.ask(4)).min() > 0.05


def test_wrong_number_of_columns_changes_nothing():
    X = (run := new_run(3, 2)).ask(2)
    for Y in torch.ones(2), torch.ones(2, 2), torch.ones(3, 2):
        with pytest.raises(InvalidArgumentError, match=r"n x 3, as .*`num_constraints`"):
            run.tell(X, Y)
    assert (len(run.X), run.X_pending.tolist()) == (0, X.tolist())


@pytest.mark.parametrize(
    "options", [{"count": -1}, {"count": 1.5}, {"count": None}, {"acquisition": "log_ei"}]
)
def test_bad_settings_are_named(options):
    with pytest.raises(InvalidArgumentError, match="num_constraints"):
        new_run(**options)


@pytest.mark.filterwarnings("ignore")
def test_function_for_several_objectives_is_the_product_of_botorchs_two():
    torch.manual_seed(0)
    X, Y, points = (
        torch.rand(12, 3).double(),
        torch.randn(12, 4).double(),
        torch.rand(50, 3).double(),
    )
    models = [SingleTaskGP(X, y[:, None]) for y in Y.T]
    cells = FastNondominatedPartitioning(tensor([-3, -3]), Y[:, :2])
    volume = ExpectedHypervolumeImprovement(ModelListGP(*models[:2]), [-3, -3], cells)
    chance = LogProbabilityOfFeasibility(
        ModelListGP(*models[2:]), {0: (None, 0.5), 1: (None, -1.0)}
    )
    function = ConstrainedHypervolumeImprovement(
        ModelListGP(*models), cells.get_hypercell_bounds(), tensor([0.5, -1])
    )
    expected = values_of(volume, points) * values_of(chance, points).exp()
    torch.testing.assert_close(values_of(function, points), expected)
    assert_gradients(function, points)
    result = solve_acqf_ilp(function, bounds=tensor([[0] * 3, [1] * 3]))
    assert expected.max() <= result.values <= result.upper_bounds < math.inf
