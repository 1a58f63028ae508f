"""The search's own invariants, checked against enumeration of each node."""

import itertools
from contextlib import suppress

import numpy as np
import pytest
import torch
from botorch.acquisition import PosteriorMean, UpperConfidenceBound
from botorch.exceptions import UnsupportedError

from botorch_ilp import EmptySearchSpaceError, solve_acqf_ilp
from botorch_ilp.solvers.bnb import rounds as tree_search
from botorch_ilp.solvers.bnb.shells.tree import central_tree, outskirts_tree, voronoi_tree
from tests.support.coverage import assert_bounds_cover
from tests.support.oracle import all_bits, assert_proved, bit_data, bit_model, feasible, values_of
from tests.support.problems import (
    FUNCTIONS,
    drawn_problems,
    problem_and_layout,
)
from tests.support.sampled_draws import BOUNDED, away_from_the_baseline, draw_function


@pytest.mark.parametrize("make_tree", [central_tree, voronoi_tree])
@pytest.mark.parametrize("seed", range(60))
def test_every_nodes_bound_covers_its_points(seed, make_tree):
    problem, layout = next(drawn_problems(seed))
    tree = make_tree(problem, layout) or central_tree(problem, layout)
    assert_bounds_cover(problem, layout, tree)


@pytest.mark.parametrize("seed", range(60))
def test_balls_and_parabolas_cover_their_points(seed):
    problem, layout = next(
        (problem, layout)
        for problem, layout in drawn_problems(seed)
        if layout.takes_parabolas and layout.space.d > 4 and voronoi_tree(problem, layout)
    )
    balls = voronoi_tree(problem, layout).within(seed % 5)
    assert_bounds_cover(problem, layout, outskirts_tree(problem, layout, seed % 5).joined(balls))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("make", BOUNDED)
@pytest.mark.parametrize("seed", range(20))
def test_every_nodes_bound_covers_its_points_for_the_other_families(seed, make):
    for n in itertools.count(100 * seed):
        if not len((drawn := away_from_the_baseline(n)).points):
            continue
        with suppress(UnsupportedError, EmptySearchSpaceError):
            function = draw_function(make, n, drawn, takes_pending=False)
            problem, layout = problem_and_layout(function, **drawn.arguments)
            break
    nodes = assert_bounds_cover(problem, layout, central_tree(problem, layout))
    assert nodes < 3000 + 30 * problem.space.num_points  # No range is halved for ever.


@pytest.mark.parametrize("make", FUNCTIONS)
@pytest.mark.parametrize("seed", range(6))
def test_threads_forecasts_and_local_search_keep_the_proof(seed, make, use_settings):
    use_settings(round_cost=1)  # Every search counts as a hard one.
    function = make(bit_model(14, 40, seed, lengthscale=1.0 + seed / 2, ard=seed % 2))
    arguments = {"margin": 2, "time_limit": None, "options": {"threads": 3}}
    first, second = (solve_acqf_ilp(function, **arguments) for _ in range(2))
    assert_proved(first, function, feasible(all_bits(14), bit_data(14, 40, seed)[0], margin=2))
    assert torch.equal(first.candidates, second.candidates)
    assert first.nodes == second.nodes


@pytest.mark.parametrize("make", FUNCTIONS)
@pytest.mark.parametrize("rounds", [1, 12])
@pytest.mark.parametrize("seed", range(3))
def test_search_stopped_early_has_a_true_bound(seed, rounds, make, monkeypatch, use_settings):
    use_settings(round_cost=1)
    run_round, count = tree_search.TreeSearch._run_round, itertools.count(1)

    def run_round_then_run_out(search, pool):
        effort = run_round(search, pool)
        if next(count) == rounds:
            object.__setattr__(search.budget, "deadline", -np.inf)
        return effort

    monkeypatch.setattr(tree_search.TreeSearch, "_run_round", run_round_then_run_out)
    function = make(bit_model(15, 60, seed, ard=seed % 2))
    result = solve_acqf_ilp(function, solver="bnb", options={"threads": 2})
    assert not result.certified
    assert result.values <= values_of(function, all_bits(15)).max() + 1e-9 <= result.upper_bounds


@pytest.mark.parametrize("kind", ["equality_constraints", "inequality_constraints"])
def test_one_hot_groups(kind):
    groups = [(torch.arange(i, i + 4), -torch.ones(4), -1) for i in (0, 4, 6)]
    function = UpperConfidenceBound(bit_model(12, ard=True), 1.0)
    result = solve_acqf_ilp(function, **{kind: groups})
    assert_proved(result, function, feasible(all_bits(12), None, **{kind: groups}))


def test_ties_do_not_favour_zeros():
    ones = 0
    for seed in range(20):
        model = bit_model(20, 1, seed)
        ones += solve_acqf_ilp(PosteriorMean(model), margin=5).candidates.sum()
    assert 160 < ones < 240
