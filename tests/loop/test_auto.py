"""`acquisition="auto"`, repeats, and independence of the outcome's unit."""

import math

import numpy as np
import pytest
import torch
from scipy.optimize import approx_fprime

from botorch_ilp import ILPBO
from botorch_ilp.fitting import shrunk_ard
from botorch_ilp.fitting.pairs import Features
from botorch_ilp.loop import outcome_transforms, proposals, trust_region
from botorch_ilp.test_functions import Ising
from tests.support.oracle import assert_proved, feasible, grid, tensor

ISING = Ising(10, negate=True)


def test_each_step_is_the_optimum_within_its_region(monkeypatch):
    columns, calls, solve = (
        [tensor([0, 1])] * 9 + [tensor([1, 2, 4])] * 2,
        [],
        proposals.solve_acqf_ilp,
    )

    def spy(function, **arguments):
        calls.append((function, arguments["trust_region"], solve(function, **arguments)))
        return calls[-1][-1]

    monkeypatch.setattr(proposals, "solve_acqf_ilp", spy)
    monkeypatch.setattr(trust_region, "_SMALL_GRID_BITS", 8)
    options = {"discrete_choices": columns, "categorical_features": [10], "maximize": False}
    optimizer = ILPBO(11, acquisition="auto", seed=0, **options)
    optimizer.run(lambda X: ISING(X[:, :10] % 2) + X[:, 10] % 2, 25, progress=False)
    assert any(region for _, region, _ in calls)
    for n, (function, region, result) in enumerate(calls, start=5):
        limits = {"margin": 1} | ({"trust_region": region} if region else {})
        assert_proved(result, function, feasible(grid(columns), optimizer.X[:n], **limits))


@pytest.mark.parametrize("shape", [shrunk_ard.EXPONENTIAL, shrunk_ard.MATERN])
def test_gradient_is_the_likelihoods(shape):
    rng = np.random.default_rng(0)
    X, y, logs = rng.integers(3, size=(20, 4)) / 2, rng.normal(size=20), rng.normal(size=5)
    features = Features(X, np.array([True, False, True, False]))
    expected = approx_fprime(
        logs, lambda at: shrunk_ard._Likelihood(features, shape, y, at).loss, 1e-7
    )
    found = shrunk_ard._Likelihood(features, shape, y, logs).derivatives()[0]
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_lone_peaks_among_many_letters_leave_the_model_smooth():
    """The same data are fitted as if the columns had two letters, and twenty."""
    X = np.random.default_rng(0).integers(20, size=(30, 4)).astype(float)
    y = outcome_transforms.standardised(1.0 * (np.arange(30) < 2))
    rough, smooth = (
        shrunk_ard.fit_shrunk_ard(X, y, np.full(4, count), shrunk_ard.EXPONENTIAL).weights.sum()
        for count in (2, 20)
    )
    assert smooth < min(1, rough / 2)


def test_lengthscales_part_only_where_the_data_ask_for_it():
    X = np.random.default_rng(0).integers(2, size=(80, 12)).astype(float)
    few, every = (
        np.log(
            shrunk_ard.fit_shrunk_ard(
                X, (y - y.mean()) / y.std(), np.zeros(12, int), shrunk_ard.EXPONENTIAL
            ).weights
        )
        for y in (X[:, 0] * X[:, 1] + X[:, 2], X.sum(axis=1))
    )
    assert few[:3].min() > few[3:].max() + 1
    assert every.std() < few.std() / 4


@pytest.mark.parametrize("acquisition", ["auto", "mean", "ucb", "log_ei"])
def test_same_points_in_any_unit(acquisition):
    runs = {unit: ILPBO(10, acquisition=acquisition, seed=1) for unit in (1, 1e-12, 3.7e-4, 1e200)}
    for unit, optimizer in runs.items():
        optimizer.run(lambda X, unit=unit: unit * ISING(X), 12, progress=False)
        assert torch.equal(optimizer.X, runs[1].X)
        plain = runs[1].history[-1].value
        expected = {"auto": plain, "log_ei": plain + math.log(unit)}.get(acquisition, plain * unit)
        assert optimizer.history[-1].value == pytest.approx(expected, rel=1e-3, abs=0)


@pytest.mark.parametrize("acquisition", ["auto", "mean", "ucb", "log_ei"])
def test_repeats_outlast_the_space_and_avoid_failed_points(acquisition):
    rng = np.random.default_rng(0)

    def objective(X):
        return X.sum() + 0.2 * rng.normal() if X.any() else math.nan

    optimizer = ILPBO(2, acquisition=acquisition, seed=0, allow_repeats=True)
    optimizer.run(objective, 12, progress=False)
    assert (len(optimizer.X), optimizer.Y.isnan().sum()) == (17, 1)
    assert optimizer.best_X.tolist() == [1, 1]
    X = optimizer.ask(5)
    optimizer.tell(X[:1], [1.0])
    assert len(optimizer.X_pending) == 4


@pytest.mark.parametrize("acquisition", ["auto", "log_ei"])
@pytest.mark.parametrize("sign", [1, -1])
def test_best_point_is_not_a_lucky_measurement(acquisition, sign):
    optimizer = ILPBO(2, acquisition=acquisition, maximize=sign > 0, allow_repeats=True)
    X = tensor([[0, 0]] * 6 + [[1, 1]] * 6)
    optimizer.tell(X, sign * tensor([5, 0, -1, 0, 0, -1, 3, 4, 3, 2, 3, 3]))
    assert (optimizer.best_X.tolist(), optimizer.best_Y.item()) == ([1, 1], sign * 3)
