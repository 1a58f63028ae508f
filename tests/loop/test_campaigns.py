"""Campaigns in which things go wrong: noise, failures, and a space that has changed."""

import math
import threading
import warnings

import numpy as np
import pytest
import torch
from botorch.exceptions import InputDataWarning

from botorch_ilp import ILPBO, EmptySearchSpaceError, Status
from botorch_ilp.quiet import ignoring
from botorch_ilp.test_functions import MaxCut
from tests.support.files import through_a_file
from tests.support.oracle import all_bits, bit_data, grid, tensor

CUBE = tensor([[0] * 3, [1] * 3])
PEAK = tensor([0.3, 0.6, 0.45])


def new_run(d, **options):
    return ILPBO(d, **{"acquisition": "auto", "solver": "local_search", "seed": 0} | options)


def bowl(X):
    return -(X[:, -3:] - PEAK).square().sum(dim=1)


@pytest.mark.parametrize("maximize", [True, [True, True]])
def test_one_lucky_measurement_makes_no_point_feasible(maximize):
    run = new_run(3, num_constraints=1, allow_repeats=True, maximize=maximize)
    X = tensor([[1, 1, 1]] * 6 + [[0, 0, 1]] * 4)
    values = tensor([9] * 6 + [4, 6, 5, 5])
    limits = tensor([1, 1.2, 0.8, 1, 1.1, -0.1, -1, -1.4, 0.1, -1.2])
    run.tell(X, torch.stack([*[values] * np.size(maximize), limits], dim=1))
    assert run.pareto_X.tolist() == [[0, 0, 1]]
    assert run.pareto_Y.tolist() == [[5] * np.size(maximize)]
    assert maximize is not True or (run.best_X.tolist(), run.best_Y) == ([0, 0, 1], 5)


def test_exact_constraint_needs_no_margin():
    run = new_run(2, num_constraints=1, allow_repeats=True)
    run.tell(all_bits(2).repeat(2, 1), tensor([[1, -5], [2, -1], [3, 0], [4, 5]]).repeat(2, 1))
    assert run.best_Y == 3


def test_runs_under_a_noisy_constraint_end_on_feasible_points():
    for seed in range(4):
        rng = np.random.default_rng(seed)

        def measure(X, rng=rng):
            return [[X.sum() + 0.1 * rng.normal(), X.sum() - 3.5 + 0.5 * rng.normal()]]

        run = new_run(6, num_constraints=1, allow_repeats=True, seed=seed)
        assert run.run(measure, 40, progress=False)[0].sum() in (2, 3)


LIMITS = {
    "inequality": {"inequality_constraints": [([0], [-1.0], -0.4)]},
    "bounds": {"bounds": tensor([[0] * 4, [0.4, 1, 1, 1]])},
    "fixed": {"fixed_features": {0: 0.4}},
    "callable": {"nonlinear_inequality_constraints": [(lambda x: 0.4 - x[0], True)]},
}


@pytest.mark.parametrize("acquisition", ["auto", "log_ei"])
@pytest.mark.parametrize("limit", LIMITS)
def test_results_that_the_space_excludes_need_not_be_beaten(limit, acquisition):
    def score(X):
        return 4 * X[:, 0] + bowl(X)

    space = {"bounds": tensor([[0] * 4, [1] * 4])} | LIMITS[limit]
    run, earlier = (
        new_run(4, acquisition=acquisition, **space),
        tensor(np.random.default_rng(0).random((20, 4))),
    )
    run.tell(earlier, score(earlier))
    run.run(score, 20, progress=False)
    assert (1.6 - run.Y[20:]).min() < 0.02
    assert run.best_Y == run.Y.max()


def test_trust_region_is_centred_within_the_space():
    def score(X):
        return 50 * X[:, 0] + torch.where(X[:, :1] == 1, 1 - X[:, 1:], X[:, 1:]).sum(dim=1)

    X = torch.cat([torch.eye(30)[:1], 1 - torch.eye(30)[:1] - torch.eye(30)[1:6]]).double()
    run = new_run(30, fixed_features={0: 0})
    run.tell(X, score(X))
    assert (run.ask() != X[1]).sum() <= 8


@pytest.mark.parametrize("maximize", [True, [True, False]])
def test_history_that_lies_wholly_outside_the_space_is_enough_to_go_on(maximize):
    run = new_run(4, bounds=tensor([[0] * 4, [1] * 4]), fixed_features={0: 0}, maximize=maximize)
    X = tensor(np.random.default_rng(0).random((20, 4))).index_fill(1, torch.tensor(0), 1)
    run.tell(X, torch.stack([bowl(X), X[:, 1]], dim=1)[:, : np.size(maximize)])
    (x,) = run.ask()
    assert x[0] == 0
    assert maximize is not True or bowl(x[None]) > -0.05


@pytest.mark.parametrize("acquisition", ["auto", "log_ei", "ucb"])
@pytest.mark.parametrize(
    "fails", [lambda X: X[:, 3] == 4, lambda X: X[:, 0] == 0, lambda X: X[:, 2] + X[:, 3] >= 7]
)
def test_region_where_runs_fail_is_learnt(fails, acquisition):
    effects = tensor(np.random.default_rng(0).normal(size=(2, 5))).sort(descending=True).values

    def measure(X):
        Y = effects[range(2), X[:, :2].long()].sum(dim=1) + X[:, 2] / 4 + X[:, 3]
        return Y.where(~fails(X), math.nan)

    space = {"discrete_choices": [range(5)] * 4, "categorical_features": [0, 1]}
    run = new_run(4, acquisition=acquisition, **space)
    run.run(measure, 45, progress=False)
    assert run.Y[25:].isnan().double().mean() <= 0.25
    # One lengthscale for all columns spreads a failure's low value to the points beside it.
    num_better = (measure(grid([torch.arange(5)] * 4)) > run.best_Y).sum()
    assert num_better < (5 if acquisition == "auto" else 50)


@pytest.mark.parametrize(
    "space", [{"bounds": CUBE}, {"discrete_choices": [np.linspace(0, 1, 21)] * 3}]
)
def test_failure_by_chance_beside_the_peak_does_not_drive_the_loop_away(space):
    run = new_run(3, **space)
    run.tell(PEAK + tensor([[0.05, 0, 0]]), [math.nan])
    run.run(bowl, 20, progress=False)
    assert run.best_Y > -1e-3


def test_cancelled_points_are_proposed_again():
    run = new_run(2)
    X = run.ask(4)
    run.tell(X[:2], [1, 2])
    with pytest.raises(EmptySearchSpaceError, match=r"2 of its points are still pending.*`cancel`"):
        run.ask()
    for wrong in X[1:3], X[[2, 2]]:
        with pytest.raises(ValueError, match="is not pending"):
            run.cancel(wrong)
    run.cancel(X[2].float())
    assert torch.equal(run.X_pending, X[3:])
    assert torch.equal(run.ask(), X[2:3])
    run.cancel()
    assert (len(run.X), len(run.X_pending)) == (2, 0)


@pytest.mark.parametrize("unit", [1e-200, 1.0, 1e200])
def test_predictions_are_in_own_units_with_the_noise_and_change_nothing(unit):
    rng = np.random.default_rng(0)
    X = tensor(rng.random((260, 3)))
    Y = torch.stack([500 + 40 * bowl(X), (3 * X[:, 0]).sin() - 0.5], dim=1)
    Y += tensor(rng.normal(size=Y.shape) * [1.0, 0.0])
    Y[0, 0] = math.nan
    run, twin = (new_run(3, bounds=CUBE, maximize=False, num_constraints=1) for _ in range(2))
    for own in run, twin:
        own.tell(X[:60], unit * Y[:60])
    mean, deviation = (own / unit for own in run.predict(X[60:]))
    assert mean.shape == deviation.shape == (200, 2)
    assert ((mean - Y[60:]).std(dim=0) < tensor([1.6, 0.02])).all()
    assert ((mean - Y[60:]).abs() < 2.5 * deviation).double().mean(dim=0).min() > 0.9
    assert 0.8 < deviation[:, 0].median() < 2
    assert torch.equal(run.ask(), twin.ask())


def test_prediction_needs_a_result():
    with pytest.raises(ValueError, match="First `tell`"):
        new_run(3).predict([[0, 0, 1]])


def test_history_says_what_was_proposed_and_how_it_ended():
    X, _ = bit_data(60, 100)
    run = ILPBO(60, acquisition="ucb", time_limit=0.02, seed=0)
    run.tell(X, MaxCut(60, negate=True)(X))
    asked, small = run.ask(), ILPBO(4, seed=0)
    small.run(lambda X: X.sum(dim=1), 1, progress=False)
    run.history[0].point.zero_()
    (resumed := ILPBO(60)).load_state_dict(through_a_file(run.state_dict()))
    assert torch.equal(resumed.history[0].point, asked[0])
    assert resumed.history[0].status in (Status.TIME_LIMIT, Status.OUT_OF_REACH)
    assert small.history[0].status is Status.OPTIMAL


REACTION = [range(4), range(12), range(4), [0.057, 0.1, 0.153], range(100)]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "space",
    [
        {"discrete_choices": REACTION},
        {"discrete_choices": REACTION, "forbidden": [{0: [0, 1], 1: range(6)}, {2: 0, 3: 0.1}]},
        {
            "discrete_choices": REACTION,
            "nonlinear_inequality_constraints": [(lambda x: x[1] - x[2] + 1, True)],
        },
        {"choices": torch.cartesian_prod(*[tensor(own) for own in REACTION[:4]], tensor([0, 9]))},
    ],
)
def test_starts_cover_each_column_evenly_across_a_reload(space, seed):
    settings = {"categorical_features": range(3), "n_initial": 12, "seed": seed} | space
    (first := new_run(5, **settings)).ask(5)
    (run := new_run(5, **settings)).load_state_dict(through_a_file(first.state_dict()))
    run.ask(7)
    counts = [column.unique(return_counts=True)[1] for column in run.X_pending.T]
    # Under `forbidden`, the last start may tie between repeating a level and uneven counts.
    num_sure = 11 if "forbidden" in space else 12
    assert [len(own.unique()) for own in run.X_pending[:num_sure].T[:4]] == [4, num_sure, 4, 3]
    assert all(own.max() - own.min() <= (0 if len(space) == 1 else 2) for own in counts)


@pytest.mark.parametrize("seed", range(3))
def test_each_start_repeats_the_fewest_strata_that_the_rules_allow(seed):
    rule = [{0: [0, 1], 1: range(6)}]
    settings = {"categorical_features": range(3), "n_initial": 12, "seed": seed}
    starts = new_run(5, discrete_choices=REACTION, forbidden=rule, **settings).ask(12)
    points = torch.cartesian_prod(*[tensor(own) for own in REACTION])
    points = points[(points[:, 0] > 1) | (points[:, 1] > 5)]
    for X in starts, points:
        X[:, 4] = X[:, 4] * 12 // 100
    num_strata = tensor([4, 12, 4, 3, 12])
    repeats = torch.zeros(len(points), dtype=torch.double)
    for count, start in enumerate(starts):
        assert ((starts[:count] == start) * num_strata).sum() == repeats.min()
        repeats += ((points == start) * num_strata).sum(dim=1)


def test_starts_on_a_box_are_a_latin_hypercube():
    X = new_run(3, bounds=CUBE, n_initial=8).ask(8)
    assert ((8 * X).long().sort(dim=0).values == torch.arange(8)[:, None]).all()


def test_threads_that_overlap_leave_no_warning_filter():
    before, has_begun, may_end = list(warnings.filters), threading.Event(), threading.Event()

    def other_library():
        with warnings.catch_warnings(), ignoring(InputDataWarning):
            has_begun.set()
            may_end.wait(60)

    with ignoring(InputDataWarning):
        (thread := threading.Thread(target=other_library)).start()
        has_begun.wait(60)
    may_end.set()
    thread.join()
    assert warnings.filters == before
