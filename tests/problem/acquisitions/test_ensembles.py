"""Ensembles, qPI, GIBBON, analytic EHVI and long batches, against BoTorch's own answers."""

import copy
from unittest import mock

import numpy as np
import pytest
import torch
from botorch import acquisition
from botorch.acquisition.multi_objective import ExpectedHypervolumeImprovement
from botorch.models import ModelListGP, SingleTaskGP
from botorch.sampling import SobolQMCNormalSampler
from botorch.utils.multi_objective.box_decompositions import NondominatedPartitioning

from botorch_ilp import Status, solve_acqf_ilp
from botorch_ilp.picking.batch import Batch
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.solvers.lists.compiled import leaders
from tests.support import draws, sampled_draws
from tests.support.draws import Draw, pick
from tests.support.models import ensemble, forgets, held
from tests.support.oracle import (
    all_bits,
    assert_botorchs_batch,
    assert_proved,
    bit_data,
    bit_model,
    distances,
    feasible,
    tensor,
    values_of,
)
from tests.support.seeds import MORE

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(autouse=True)
def must_be_read(monkeypatch, use_settings):
    use_settings(max_rows_called_directly=0)
    monkeypatch.setattr(Batch, "attempt", lambda batch, work: (batch, work(batch)))


def drawn_ensemble(seed):
    rng, (X, Y) = np.random.default_rng(seed), bit_data(8, 10, seed)
    torch.manual_seed(seed)
    model, points = ensemble(rng, X, Y + 3), feasible(all_bits(8), X, margin=1)
    return Draw(model, X, Y + 3, {"margin": 1}, points, [tensor([0, 1])] * 8)


def on_ensemble(make):
    def build(seed):
        drawn = drawn_ensemble(seed)

        def more_outputs(rng, drawn, count):
            Y = torch.cat([drawn.Y, 3 + tensor(rng.normal(size=(10, count - 1)))], dim=1)
            others = [ensemble(rng, drawn.X, y[:, None]) for y in Y.T[1:]]
            return ModelListGP(drawn.model, *others) if others else drawn.model, Y

        with mock.patch.object(sampled_draws, "more_outputs", more_outputs):
            return sampled_draws.draw_function(make, seed, drawn, False), drawn

    return build


def analytic(rng, drawn, _):
    return pick(rng, draws.draw_mean, *[draws.draw_with_variance] * 4)(rng.integers(999), drawn)


def probability(rng, drawn, _):
    outputs, sampler = pick(rng, 1, 1, 2), SobolQMCNormalSampler(torch.Size([32]), seed=0)
    model, Y = sampled_draws.more_outputs(rng, drawn, outputs)
    options, weights = sampled_draws.draw_scalar(rng, outputs, outputs > 1)
    options |= sampled_draws.draw_limits(rng, outputs) if outputs > 1 else {}
    best, tau = (Y @ weights).max(), pick(rng, 1e-3, 0.3)
    return acquisition.qProbabilityOfImprovement(model, best, sampler, tau=tau, **options)


def gibbon(rng, drawn, _):
    model = pick(rng, drawn.model, SingleTaskGP(drawn.X, 5 * drawn.Y))
    return acquisition.qLowerBoundMaxValueEntropy(model, drawn.points, maximize=rng.random() < 0.7)


def hypervolume(rng, drawn, _):
    model, Y = sampled_draws.more_outputs(rng, drawn, pick(rng, 2, 3))
    reference = Y.min(dim=0).values - 1
    return ExpectedHypervolumeImprovement(
        model, reference.tolist(), NondominatedPartitioning(reference, Y)
    )


def on_one_model(make):
    def build(seed):
        drawn = sampled_draws.away_from_the_baseline(seed)
        return sampled_draws.draw_function(make, seed, drawn, False), drawn

    return build


BUILDERS = {make.__name__: on_one_model(make) for make in (probability, gibbon, hypervolume)} | {
    f"ensemble {make.__name__}": on_ensemble(make)
    for make in (
        analytic,
        probability,
        hypervolume,
        sampled_draws.draw_feasibility,
        *sampled_draws.SCREENED,
    )
}


@pytest.mark.parametrize("name", BUILDERS)
@pytest.mark.parametrize("seed", range(12 * MORE))
def test_batch_from_choices_is_botorchs(seed, name):
    function, drawn = BUILDERS[name](seed)
    nearest = distances(drawn.points, held(function, drawn)).min(dim=1).values
    choices = drawn.points[nearest > 0][:200]
    q = 3 if hasattr(function, "X_pending") and not forgets(function) else 1
    try:
        with torch.random.fork_rng():  # BoTorch then prunes the baseline by the same draws.
            result = solve_acqf_ilp(function, q, choices)
    except UnreadableError as error:
        assert sampled_draws.is_degenerate(error)
        return
    assert_botorchs_batch(result, copy.deepcopy(function), q, choices)


@pytest.mark.parametrize("name", BUILDERS)
@pytest.mark.parametrize("seed", range(0, 6 * MORE, 2))
def test_search_on_a_grid_has_a_true_finite_bound(seed, name, use_settings):
    use_settings(max_listed_points=0)
    function, drawn = BUILDERS[name](seed)
    result, best = (
        solve_acqf_ilp(function, 2, **drawn.arguments),
        values_of(function, drawn.points).max(),
    )
    torch.testing.assert_close(result.values[0], best, rtol=1e-3, atol=1e-5)
    assert best - 1e-7 <= result.upper_bounds[0] < torch.inf
    assert len(result.candidates.unique(dim=0)) == 2


@pytest.mark.parametrize("seed", range(10 * MORE))
def test_mean_and_ucb_of_an_ensemble_are_proved(seed):
    drawn = drawn_ensemble(seed)
    for function in (
        acquisition.PosteriorMean(drawn.model),
        acquisition.UpperConfidenceBound(drawn.model, 4.0, maximize=seed % 3 > 0),
    ):
        assert_proved(solve_acqf_ilp(function, solver="bnb", margin=1), function, drawn.points)
    box = tensor([[0] * 8, [1] * 8])
    result = solve_acqf_ilp(function, bounds=box, discrete_dims=dict.fromkeys(range(7), (0, 1)))
    assert result.statuses == (Status.OPTIMAL,)
    assert result.upper_bounds >= values_of(function, all_bits(8)).max() - 1e-9


@pytest.mark.parametrize("seed", range(24 * MORE))
def test_leaders_give_close_ceilings_for_many_pending_points(seed):
    rng, (X, Y) = np.random.default_rng(seed), bit_data(9, 12, seed)
    points = feasible(all_bits(9), X, margin=1)
    points, count = points[rng.permutation(len(points))], pick(rng, 3, 8, 30)
    model = bit_model(9, 12, seed, pick(rng, 0.7, 2.0, 8.0))
    sign = pick(rng, 1.0, -2.0)
    options = {
        "sampler": SobolQMCNormalSampler(torch.Size([64]), seed=0),
        "objective": acquisition.LinearMCObjective(tensor([sign])),
        "X_pending": points[:count],
    }
    best = (sign * Y).max() + pick(rng, 0, -1, 9)
    function = pick(
        rng,
        acquisition.qExpectedImprovement(model, best, **options),
        acquisition.qLogExpectedImprovement(model, best, **options),
        acquisition.qLogExpectedImprovement(model, best, tau_max=0.5, tau_relu=0.1, **options),
        acquisition.qLogNoisyExpectedImprovement(model, X, incremental=False, **options),
    )
    with mock.patch.object(leaders, "leader_bounds", wraps=leaders.leader_bounds) as spy:
        solve_acqf_ilp(function, 1, points[count:])
    reading, values = spy.call_args.args[0], values_of(function, points[count:]).numpy()
    moments = reading.quantities.moments(points[count:].numpy())
    excess = leaders.leader_bounds(reading, moments, 1e-7) - values
    assert excess.min() >= 0
    if reading.smoothing.tau_max < 0.1 and values.min() > -4:
        assert np.median(excess) < 5e-3
