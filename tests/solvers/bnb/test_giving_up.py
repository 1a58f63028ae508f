"""No function waits long for proofs that are out of reach."""

from types import SimpleNamespace

import numpy as np
import pytest
import torch
from botorch.acquisition import (
    LogExpectedImprovement,
    UpperConfidenceBound,
    qLogNoisyExpectedImprovement,
)
from botorch.models import SingleTaskGP
from botorch.models.transforms import Normalize
from botorch.sampling import SobolQMCNormalSampler

from botorch_ilp import Status, solve_acqf_ilp
from botorch_ilp.clock import clock
from botorch_ilp.picking.schedule import BatchSchedule
from botorch_ilp.solvers.bnb import driver
from botorch_ilp.solvers.bnb.forecast import PooledForecasts, TreeSizeEstimator
from botorch_ilp.solvers.bnb.schedule import ProofSchedule, Task
from botorch_ilp.solvers.budget import Budget
from tests.support.models import box_model
from tests.support.oracle import bit_data, bit_model, values_of

pytestmark = pytest.mark.filterwarnings("ignore")


def log_nei(model, X):
    sampler = SobolQMCNormalSampler(torch.Size([32]), seed=0)
    return qLogNoisyExpectedImprovement(model, X, sampler, prune_baseline=False)


def many_bits():
    return log_nei(bit_model(50, 30, lengthscale=4.0), bit_data(50, 30)[0]), {}


def analytic():
    return LogExpectedImprovement(bit_model(100, 150, lengthscale=8.0), 2.0), {}


def wide_columns():
    X = torch.randint(5000, (30, 8), generator=torch.Generator().manual_seed(0)).double()
    model = SingleTaskGP(X, bit_data(8, 30)[1], input_transform=Normalize(8))
    return log_nei(model, X), {"discrete_choices": [torch.arange(5000.0).double()] * 8}


@pytest.mark.parametrize("q", [1, 4])
@pytest.mark.parametrize(
    ("make", "limit"), [(many_bits, 10.0), (analytic, 10.0), (wide_columns, 10.0)]
)
def test_whole_call_ends_within_a_quarter_of_the_limit(make, limit, q, monkeypatch):
    monkeypatch.setattr(TreeSizeEstimator, "forecast", lambda *_: 1e14)
    (function, space), start = make(), clock()
    result = solve_acqf_ilp(function, q, time_limit=limit, options={"threads": 1}, **space)
    assert clock() - start <= limit / 4
    assert (result.solver, result.certified) == ("bnb", False)
    assert result.statuses[0] is Status.OUT_OF_REACH
    assert q > 1 or "out of reach" in result.message
    assert torch.isfinite(result.upper_bounds).all()
    torch.testing.assert_close(result.values[:1], values_of(function, result.candidates[:1]))


@pytest.mark.parametrize(
    ("ending", "has_failed"),
    [(Status.TIME_LIMIT, True), (Status.OUT_OF_REACH, True), (Status.OPTIMAL, False)],
)
def test_after_a_long_failed_proof_the_next_gets_a_moment(ending, has_failed):
    batch = BatchSchedule(Budget(may_give_up=True).within(2.0), q=4)
    first = batch.for_proof(0)
    while first.seconds_left:
        pass
    batch.note_proof(first, ending)
    assert (batch.for_proof(1).seconds_left <= first.settings.short_proof_seconds) == has_failed


def test_first_proof_of_a_long_batch_may_take_over_a_third_of_the_limit():
    batch = BatchSchedule(Budget(may_give_up=True).within(30.0), q=8)
    assert 10 < batch.for_proof(0).seconds_left <= 15
    assert batch.for_proof(1).seconds_left < 5


def test_proof_that_is_given_up_on_a_box_spends_little_on_its_gap(use_settings, monkeypatch):
    use_settings(hopeless_overrun=1e-9, review_round=2, explore_round=1)
    monkeypatch.setattr(driver._Driver, "gap", property(lambda _: 1e9 - clock()))  # It narrows.
    model, bounds = box_model(10, 100)
    start = clock()
    result = solve_acqf_ilp(UpperConfidenceBound(model, 4.0), bounds=bounds)
    assert result.statuses == (Status.OUT_OF_REACH,)
    assert clock() - start < 3


def test_high_forecast_is_remembered_until_the_target_rises():
    forecasts = PooledForecasts()
    assert forecasts.add(15, target=0.0, spent=10.0, sample=990.0) == 990
    assert forecasts.add(60, target=0.0, spent=40.0, sample=20.0) == (960 + 20) / 2
    # The search has outlasted the second forecast.
    assert forecasts.add(160, target=0.0, spent=100.0, sample=30.0) == (900 + 30) / 2
    assert forecasts.add(240, target=1.0, spent=110.0, sample=5.0) == 5


def test_second_sample_counts_in_its_own_round_alone():
    """The clock decides whether it is drawn, so it must not change a later choice of tree."""
    forecasts = PooledForecasts()
    forecasts.add(15, target=0.0, spent=0.0, sample=100.0)
    assert forecasts.add(15, target=0.0, spent=0.0, sample=900.0) == 500
    assert forecasts.num_drawn_in(15) == 2
    assert forecasts.add(60, target=0.0, spent=0.0, sample=200.0) == 150


def ending_after_forecasts(forecasts, limit, rounds=400):
    """A proof that ends after so many rounds, whose forecasts are told, by round."""
    state = SimpleNamespace(has_point=True, is_just_reviewed=False, rounds_needed=0.0, gap=9.0)
    proof, done = ProofSchedule(Budget(may_give_up=True).within(limit)), 0
    for step in proof.tasks(state, explores_first=True):
        if (done := done + (step is Task.PROVE)) == rounds:
            return Status.OPTIMAL
        state.is_just_reviewed, state.rounds_needed = done in (15, 60, 240), forecasts[done]
    return proof.ending


@pytest.mark.parametrize("seed", range(20))
def test_more_time_never_gives_fewer_proofs(seed):
    forecasts = 1000 * np.random.default_rng(seed).lognormal(sigma=2, size=400)
    limits = 0.3, 0.6, 0.99, 1, 2, 5, 30, 1000
    proved = [ending_after_forecasts(forecasts, limit) is Status.OPTIMAL for limit in limits]
    assert proved == sorted(proved)
    assert proved[-1] and not proved[0]


@pytest.mark.parametrize(("probe", "gap", "share"), [(150, 3.0, 0.1), (10**6, 48.0, 0.02)])
def test_wide_gap_gets_time_for_as_long_as_it_narrows(probe, gap, share):
    """Each probe takes so many rounds, and halves the gap."""
    state = SimpleNamespace(has_point=True, is_just_reviewed=True, rounds_needed=1e12, gap=48.0)
    start, rounds = clock(), 0
    proof = ProofSchedule(Budget(may_give_up=True).within(10.0))
    for task in proof.tasks(state, explores_first=True):
        rounds += task is Task.LOWER_BOUND
        state.gap = 48 / 2 ** (rounds // probe)
    assert proof.ending is Status.OUT_OF_REACH
    assert gap / 16 <= state.gap <= gap
    assert clock() - start <= 10 * share
