"""A block loses no point that beats the target, and a sweep ends at BoTorch's own optimum."""

import numpy as np
import pytest

from botorch_ilp import solve_acqf_ilp
from botorch_ilp.solvers.bnb.blocks import tree as sweeping
from botorch_ilp.solvers.bnb.cutoffs.needed_mean import NeededMean
from botorch_ilp.solvers.bnb.cutoffs.rules import on_ball
from botorch_ilp.solvers.bnb.rounds import TreeSearch
from botorch_ilp.solvers.bnb.worker import Worker
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.incumbent import Incumbent
from tests.support.oracle import all_bits, assert_proved, feasible, tensor, values_of
from tests.support.problems import LATE_FUNCTIONS, late_function, problem_of

pytestmark = pytest.mark.filterwarnings("ignore")


def tree_of(problem):
    return sweeping.block_tree(problem, on_ball(problem) or problem)


@pytest.mark.parametrize("name", LATE_FUNCTIONS)
@pytest.mark.parametrize("seed", range(24))
def test_blocks_keep_every_point_above_the_target(seed, name):
    problem, X = problem_of(late_function(seed, name)), all_bits(9).numpy()
    formula, blocks = problem.objective.formula, tree_of(problem).blocks
    moments = problem.objective.moments(X)
    X, scores = X[is_sure := ~formula.is_unsure(moments)], formula.scores(moments)[is_sure]
    for rank in 1, 5, 100:
        target = np.sort(scores)[-rank]
        target -= 1e-7 * abs(target)
        points, _ = blocks.candidates(
            np.arange(blocks.num_rows), NeededMean.of(blocks.objective, target)
        )
        kept = set(map(tuple, problem.space.values[points]))
        assert kept >= set(map(tuple, X[scores > target]))
        assert rank > 1 or name == "qLogNEI" or len(kept) < len(X) / 2


@pytest.mark.parametrize("name", LATE_FUNCTIONS)
@pytest.mark.parametrize("seed", range(8))
def test_sweep_keeps_margins_and_constraints(seed, name, monkeypatch):
    monkeypatch.setattr(sweeping, "_MAX_BLOCK_POINTS", 64)
    function = late_function(seed, name)
    rules = {
        "margin": 1 + seed % 2,
        "inequality_constraints": [([0, 3, 8], tensor([1, -2, 1]), 0.0)],
        "forbidden": [{1: 1, 2: 0}],
    }
    problem = problem_of(function, **rules)
    worker = Worker(tree := tree_of(problem), Incumbent(problem, Budget()))
    worker.take(tree.roots)
    worker.search(np.inf)
    points = feasible(all_bits(9), function.model.train_inputs[0], **rules)
    values, is_found = values_of(function, points), (points.numpy() == worker.incumbent.x).all(1)
    assert values[is_found].item() == pytest.approx(values.max().item(), rel=1e-9, abs=2e-6)


@pytest.mark.parametrize("name", ["log EI", "qLogNEI"])
def test_hard_search_moves_to_blocks(name, monkeypatch, use_settings):
    """Nothing is told to it: the forecasts are its own."""
    use_settings(round_cost=2e5)
    trees, move_to = [], TreeSearch._move_to
    monkeypatch.setattr(
        TreeSearch, "_move_to", lambda own, to: (trees.append(to.tree), move_to(own, to))
    )
    function = late_function(0, name, d=16, count=80)
    result = solve_acqf_ilp(function, margin=1, time_limit=None, options={"threads": 2})
    assert isinstance(trees[-1], sweeping.BlockTree)
    assert_proved(
        result, function, feasible(all_bits(16), function.model.train_inputs[0], margin=1)
    )


def test_block_in_which_most_points_pass_is_split_before_they_are_scored():
    """Else one node could take seconds, and pass the time limit."""
    problem = problem_of(late_function(0, "qLogNEI", d=16, count=80))
    worker = Worker(tree := tree_of(problem), Incumbent(problem, Budget()))
    worker.take(tree.roots)
    worker.search(1)
    assert (worker.size, worker.incumbent.x) == (2, None)
