"""The answer comes first: a call that is stopped after any stage has a whole, good batch."""

import itertools

import pytest
import torch
from botorch import acquisition
from botorch.sampling import SobolQMCNormalSampler

from botorch_ilp import Status, solve_acqf_ilp
from botorch_ilp.picking.schedule import BatchSchedule
from botorch_ilp.solvers.local import archive
from tests.support.models import conditioned
from tests.support.oracle import all_bits, bit_data, bit_model, distances, feasible, values_of

pytestmark = pytest.mark.filterwarnings("ignore")
RULES = {"margin": 2, "equality_constraints": [(torch.arange(14), torch.ones(14), 6)]}
Q = 4


def stopped_after(proofs, function, monkeypatch):
    """The draft always gets its time, and then so many picks get theirs."""

    def for_proof(schedule, done):
        return schedule.budget if done < proofs else None if done else schedule.budget.within(0)

    monkeypatch.setattr(BatchSchedule, "for_proof", for_proof)
    return solve_acqf_ilp(function, Q, time_limit=None, **RULES)


@pytest.mark.parametrize("is_weakened", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_each_stage_is_feasible_whole_and_no_worse(seed, is_weakened, monkeypatch, use_settings):
    if is_weakened:  # So that proofs change picks, and the rest must be mended.
        use_settings(max_climb_steps=0, random_draws=64, max_points_scored_in_full=0)
    X, model = bit_data(14, 15, seed)[0], bit_model(14, 15, seed)
    function, points = (
        acquisition.UpperConfidenceBound(model, 4.0),
        feasible(all_bits(14), X, **RULES),
    )
    stages = [stopped_after(proofs, function, monkeypatch) for proofs in range(Q + 1)]
    for proofs, result in enumerate(stages):
        assert (distances(result.candidates, points) == 0).sum() == Q
        assert (distances(result.candidates, result.candidates) < 2).sum() == Q
        assert result.statuses[:proofs] == (Status.OPTIMAL,) * proofs
        given = acquisition.UpperConfidenceBound(conditioned(model, result.candidates[:-1]), 4.0)
        torch.testing.assert_close(values_of(given, result.candidates[-1:]), result.values[-1:])
    for pick, (before, after) in enumerate(itertools.pairwise(stages)):
        assert torch.equal(after.candidates[:pick], before.candidates[:pick])
        assert after.values[pick] >= before.values[pick] - 1e-6
    assert not is_weakened or not torch.equal(stages[0].candidates, stages[-1].candidates)


def greedy_batch(model, best, points, q):
    """By 4,096 joint samples of all the points."""
    with torch.no_grad():
        gains = (model.posterior(points).rsample(torch.Size([4096]))[..., 0] - best).clamp(min=0)
    rows, top = [], torch.zeros(4096, 1)
    for _ in range(q):
        rows.append(int(gains.maximum(top).mean(dim=0).argmax()))
        top = top.maximum(gains[:, rows[-1:]])
    return points[rows]


@pytest.mark.parametrize(("time_limit", "loss"), [(0, 0.25), (0.3, 0.03), (None, 0.03)])
@pytest.mark.parametrize("seed", range(2))
def test_unproved_picks_reach_the_greedy_batchs_true_value(seed, time_limit, loss, use_settings):
    use_settings(max_listed_points=0)
    torch.manual_seed(seed)
    (X, Y), model = bit_data(10, 12, seed), bit_model(10, 12, seed, lengthscale=2.5)
    function = acquisition.qLogExpectedImprovement(
        model, Y.max(), SobolQMCNormalSampler(torch.Size([16]))
    )
    batch = solve_acqf_ilp(function, 16, X_avoid=X, time_limit=time_limit).candidates
    judge = acquisition.qLogExpectedImprovement(
        model, Y.max(), SobolQMCNormalSampler(torch.Size([4096]), seed=0)
    )
    assert len(batch.unique(dim=0)) == 16
    assert judge(batch[None]) > judge(greedy_batch(model, Y.max(), all_bits(10), 16)[None]) - loss


class Unread(acquisition.PosteriorMean):
    def forward(self, X):
        self.sizes.append(len(X))
        return super().forward(X)


@pytest.mark.parametrize(
    "rules",
    [
        {"trust_region": (torch.zeros(14), 3)},
        {"equality_constraints": RULES["equality_constraints"]},
        {"equality_constraints": [(bits, torch.ones(7), 1) for bits in torch.arange(14).split(7)]},
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_local_search_swaps_its_way_to_the_optimum_in_small_batches(seed, rules, use_settings):
    use_settings(max_listed_points=0)
    function = Unread(bit_model(14, 30, seed))
    function.sizes = []
    result = solve_acqf_ilp(function, **rules)
    assert result.statuses == (Status.NOT_PROVABLE,)
    assert max(function.sizes) <= archive._CHUNK_POINTS
    best = values_of(function, feasible(all_bits(14), None, **rules)).max()
    torch.testing.assert_close(result.values[0], best)


@pytest.mark.parametrize("progress", [True, False, None])
def test_progress_bar_is_shown_on_request(progress, capsys):
    solve_acqf_ilp(acquisition.PosteriorMean(bit_model()), 3, options={"progress": progress})
    assert ("3/3" in capsys.readouterr().err) is bool(progress)
