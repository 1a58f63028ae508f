import math
from pathlib import Path

import pytest
import torch
from botorch.acquisition import PosteriorMean
from botorch.exceptions import OptimizationWarning

from botorch_ilp import ILPBO, EmptySearchSpaceError, HammingGP, MarginSchedule, fit_hamming_gp
from botorch_ilp.test_functions import Ising, Sphere
from tests.support.files import through_a_file
from tests.support.oracle import all_bits, bit_data, distances, feasible, tensor, values_of

ISING = Ising(10, negate=True)


def ran(steps, objective=ISING, d=10, **options):
    optimizer = ILPBO(d, **{"seed": 0} | options)
    optimizer.run(objective, steps, progress=False)
    return optimizer


def are_distinct(X):
    return len(X.unique(dim=0)) == len(X)


@pytest.mark.parametrize("acquisition", ["mean", "ucb", "log_ei"])
def test_sphere_is_solved(acquisition):
    optimizer = ran(25, Sphere(12), d=12, maximize=False, acquisition=acquisition)
    assert optimizer.best_Y == 0
    assert not optimizer.best_X.any()
    assert len(optimizer.X) == 30
    assert are_distinct(optimizer.X)
    assert all(step.certified for step in optimizer.history)
    assert ({step.margin for step in optimizer.history} == {1}) == (acquisition != "mean")


def test_each_step_is_the_optimum_under_the_scheduled_margin():
    schedule = MarginSchedule(10, initial=3)
    optimizer = ran(6, schedule=schedule)
    for n, step in enumerate(optimizer.history, start=5):
        X, Y = optimizer.X[:n], optimizer.Y[:n]
        mean = PosteriorMean(fit_hamming_gp(HammingGP(X, Y)))
        best = values_of(mean, feasible(all_bits(10), X, margin=schedule(n - 4, n))).max().item()
        assert step.margin == schedule(n - 4, n)
        assert values_of(mean, optimizer.X[[n]]).item() == pytest.approx(best, abs=1e-5)
        assert step.bound == pytest.approx(best + step.gap, abs=1e-5)


def test_infeasible_margin_is_lowered_no_further_than_needed():
    optimizer = ran(3, schedule=lambda step, n: 10)
    for n, step in enumerate(optimizer.history, start=5):
        assert step.margin == distances(all_bits(10), optimizer.X[:n]).min(dim=1).values.max()


@pytest.mark.parametrize("d", [1, 2, 4])
def test_run_stops_when_the_space_is_used_up(d):
    optimizer = ran(40, Sphere(d), d=d)
    assert len(optimizer.X) == 2**d
    assert are_distinct(optimizer.X)
    with pytest.raises(EmptySearchSpaceError, match="used up"):
        optimizer.ask()


def test_ask_returns_what_is_left():
    with pytest.warns(OptimizationWarning, match="only 4"):
        assert len(ILPBO(2).ask(6)) == 4


def test_impossible_constraints_are_an_error():
    with pytest.raises(EmptySearchSpaceError, match="inequality_constraints"):
        ran(1, inequality_constraints=[(torch.arange(10), torch.ones(10), 11)])


def test_starting_points_obey_the_constraints():
    optimizer = ran(
        4,
        lambda X: X @ torch.arange(50.0).double(),
        d=50,
        equality_constraints=[(torch.arange(50), torch.ones(50), 5)],
        fixed_features={0: 1},
    )
    assert (optimizer.X.sum(dim=1) == 5).all()
    assert optimizer.X[:, 0].all()
    assert are_distinct(optimizer.X)


def test_integers_and_categories():
    columns = [torch.arange(5), torch.arange(1, 8), tensor([0.5, 2.5])]
    optimizer = ran(
        20,
        lambda X: 1.0 * (X[:, 0] == 3) - (X[:, 1] - 4) ** 2 / 4 + X[:, 2],
        d=3,
        acquisition="log_ei",
        discrete_choices=columns,
        categorical_features=[0],
    )
    assert optimizer.best_X.tolist() == [3, 4, 2.5]


def test_choices_are_used_up_one_by_one():
    choices = all_bits(10)[::128] * 2
    optimizer = ran(9, choices=choices, objective=lambda X: X.sum(dim=1))
    assert torch.equal(optimizer.X.unique(dim=0), choices)


def test_pending_points_are_not_proposed_again():
    optimizer = ILPBO(10, acquisition="ucb", seed=1)
    optimizer.tell(*bit_data(10, 8))
    first, second = optimizer.ask(3), optimizer.ask(2)
    assert len(optimizer.history) == 5
    assert are_distinct(torch.cat([optimizer.X, first, second]))
    optimizer.tell(second.float(), ISING(second))
    assert torch.equal(optimizer.X_pending, first)


def test_capped_model_keeps_the_best_and_margins_keep_all():
    optimizer = ILPBO(10, max_train_size=6, schedule=lambda step, n: 3)
    X, Y = bit_data(10, 14)
    optimizer.tell(X, Y)
    best = Y[:, 0].topk(6).indices
    mean = PosteriorMean(fit_hamming_gp(HammingGP(X[best], Y[best])))
    expected = values_of(mean, feasible(all_bits(10), X, margin=3)).max()
    torch.testing.assert_close(values_of(mean, optimizer.ask())[0], expected, atol=1e-5, rtol=0)
    assert len(optimizer.X) == 14


@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt, EmptySearchSpaceError])
@pytest.mark.parametrize("failing_call", [3, 8])
def test_an_interrupted_run_loses_nothing_and_goes_on(error, failing_call):
    optimizer = ILPBO(10, seed=0)

    def flaky(X):
        if len(optimizer.X) == failing_call:
            raise error
        return ISING(X)

    with pytest.raises(error):
        optimizer.run(flaky, 6, progress=False)
    assert len(optimizer.X) == failing_call
    optimizer.run(ISING, 6 - len(optimizer.history), progress=False)
    assert torch.equal(optimizer.X, ran(6).X)


def test_failed_points_are_avoided_but_not_modelled():
    optimizer = ran(30, lambda X: torch.where(X[:, 0] == 1, math.nan, X.sum(dim=1)), d=4)
    assert len(optimizer.X) == 16
    assert optimizer.Y.isnan().sum() == 8
    assert optimizer.best_X.tolist() == [0, 1, 1, 1]


def test_run_goes_on_when_everything_fails():
    optimizer = ran(3, lambda X: tensor([math.nan]))
    assert len(optimizer.X) == 8
    assert optimizer.best_Y is None


@pytest.mark.parametrize("acquisition", ["mean", "log_ei"])
@pytest.mark.parametrize("saved_after", [2, 9])
def test_resumed_run_proposes_what_the_unbroken_one_does(acquisition, saved_after):
    limit = [(torch.arange(10), -torch.ones(10), -6)]
    unbroken = ILPBO(10, acquisition=acquisition, inequality_constraints=limit)
    for _ in range(saved_after):
        unbroken.tell(X := unbroken.ask(), ISING(X))
    unbroken.ask()
    resumed = ILPBO(10)
    resumed.load_state_dict(through_a_file(unbroken.state_dict()))
    assert resumed.history == unbroken.history
    for optimizer in unbroken, resumed:
        optimizer.run(ISING, 4, progress=False)
    assert torch.equal(resumed.X, unbroken.X)


def test_state_of_format_version_1_opens_whole():
    optimizer = ILPBO(4)
    state = torch.load(Path(__file__).parent / "state_v1.pt", weights_only=True)
    optimizer.load_state_dict(state)
    torch.testing.assert_close(optimizer.Y, state["Y"], equal_nan=True)
    assert (len(optimizer.X), len(optimizer.X_pending), len(optimizer.history)) == (8, 1, 4)
    assert optimizer.Y.isnan().sum() == 1
    assert optimizer.best_Y == optimizer.Y.nan_to_num(math.inf).min()
    X = optimizer.ask(5)
    assert (X[:, :2].sum(dim=1) <= 3).all()
    assert (X[:, 3] == 1).all()


@pytest.mark.parametrize(
    "damage",
    [
        lambda state: state | {"version": 99},
        lambda state: state | {"Y": state["Y"][1:]},
        lambda state: {"version": 1},
        lambda state: ILPBO(3).state_dict(),
        lambda state: ILPBO(10, schedule=lambda step, n: 1).state_dict(),
    ],
)
def test_unusable_state_is_refused_and_changes_nothing(damage):
    optimizer = ran(1)
    with pytest.raises(ValueError, match="state_dict"):
        optimizer.load_state_dict(damage(optimizer.state_dict()))
    assert len(optimizer.X) == 6


def test_global_random_state_is_untouched_and_seeds_differ():
    before = torch.get_rng_state()
    assert not torch.equal(ran(2).X, ran(2, seed=1).X)
    assert torch.equal(torch.get_rng_state(), before)


def test_progress_bar_counts_the_points(capsys):
    ILPBO(10).run(ISING, 2)
    assert "7/7" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("acquisition", lambda: ILPBO(4, acquisition="ei")),
        ("schedule", lambda: ILPBO(4, schedule=MarginSchedule(5))),
        ("discrete_choices", lambda: ILPBO(4, discrete_choices=[torch.arange(3)])),
        ("solver", lambda: ILPBO(4, acquisition="ucb", solver="highs")),
        ("X", lambda: ILPBO(4).tell(torch.ones(2, 3), torch.ones(2))),
        ("X", lambda: ILPBO(4).tell(torch.full((1, 4), 2), torch.ones(1))),
        ("Y", lambda: ILPBO(4).tell(torch.ones(2, 4), torch.ones(1, 2))),
        ("q", lambda: ILPBO(4).ask(0)),
        ("objective", lambda: ran(1, lambda X: None)),
    ],
)
def test_bad_arguments_are_named(name, call):
    with pytest.raises(ValueError, match=f"`{name}`"):
        call()
