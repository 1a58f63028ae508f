"""The bound on the ball is nowhere below the function, and its trees cover their points."""

import itertools

import numpy as np
import pytest

from botorch_ilp.problem.acquisitions.ball import longest_sums
from botorch_ilp.solvers.bnb.cutoffs.rules import on_ball
from botorch_ilp.solvers.bnb.forecast import TreeSizeEstimator
from botorch_ilp.solvers.bnb.rounds import TreeSearch
from botorch_ilp.solvers.bnb.shells.layout import lay_out
from botorch_ilp.solvers.bnb.shells.tree import central_tree, voronoi_tree
from botorch_ilp.solvers.bnb.worker import Worker
from botorch_ilp.solvers.budget import Budget
from tests.support.coverage import Collector, assert_bounds_cover, assert_patches_cover
from tests.support.oracle import all_bits, feasible, values_of
from tests.support.problems import drawn_improvements, late_function, problem_of

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("count", [1, 7, 64, 3000])
@pytest.mark.parametrize("n", [1, 2, 3, 5, 9, 20])
def test_no_direction_has_a_longer_sum(n, count):
    rng = np.random.default_rng([n, count])
    draws, directions = rng.normal(size=(count, n)), rng.normal(size=(60, n))
    bounds, sizes = longest_sums(draws), rng.integers(1, count + 1, size=len(directions))
    for _ in range(10):  # Each direction turns to the sum of its own best draws.
        directions[:, -1] = directions[:, -1].clip(min=1e-9)
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        order = np.argsort(-directions @ draws.T)
        assert (np.einsum("dmn,dn->dm", draws[order], directions).cumsum(axis=1) <= bounds).all()
        directions = draws[order].cumsum(axis=1)[np.arange(len(sizes)), sizes - 1]


@pytest.mark.parametrize("seed", range(24))
def test_score_on_the_ball_is_nowhere_below_botorchs_value(seed):
    function, X = late_function(seed, "qLogNEI"), all_bits(9)
    problem = problem_of(function)
    objective = on_ball(problem).objective
    is_sure = ~problem.objective.formula.is_unsure(problem.objective.moments(X.numpy()))
    scores = objective.formula.scores(objective.moments(X.numpy()))
    assert is_sure.sum() > 400
    assert (scores >= values_of(function, X).numpy() - 1e-6)[is_sure].all()


@pytest.mark.parametrize("make_tree", [central_tree, voronoi_tree])
@pytest.mark.parametrize("seed", range(9))
def test_shells_on_the_ball_cover_their_points(seed, make_tree):
    problem = problem_of(late_function(seed, "qLogNEI"), margin=1 + seed % 2)
    if seed % 4 == 0:
        problem = next(itertools.dropwhile(lambda own: not on_ball(own), drawn_improvements(seed)))
    layout = lay_out(above := on_ball(problem))
    tree = make_tree(above, layout) or central_tree(above, layout)
    assert_bounds_cover(problem, layout, tree, above)


@pytest.mark.parametrize("make_tree", [central_tree, voronoi_tree])
@pytest.mark.parametrize("seed", range(24))
def test_shells_on_the_ball_find_every_point_above_a_fixed_target(seed, make_tree):
    function = late_function(seed, "qLogNEI")
    X = feasible(all_bits(9), function.model.train_inputs[0], margin=1)
    values, problem = values_of(function, X), problem_of(function, margin=1)
    layout = lay_out(above := on_ball(problem))
    tree = make_tree(above, layout) or central_tree(above, layout)
    for value in values.topk(60).values[[0, 4, 59]].tolist():
        worker = Worker(tree, collector := Collector(problem, Budget(), value - 1e-5))
        collector.found = []
        worker.take(tree.roots)
        worker.search(1e12)
        assert set(map(tuple, collector.found)) >= set(map(tuple, X[values >= value].tolist()))


@pytest.mark.parametrize("seed", range(12))
def test_patches_on_the_ball_cover_their_points(seed):
    problem = problem_of(late_function(seed, "qLogNEI"), margin=1)
    rng = np.random.default_rng(seed)
    assert_patches_cover(problem, all_bits(9).numpy(), rng, on_ball(problem))


def test_points_offered_in_vain_end_a_round_and_raise_the_forecast(monkeypatch):
    monkeypatch.setattr(TreeSizeEstimator, "forecast", lambda *_: 0.0)
    problem = problem_of(late_function(3, "qLogNEI"), margin=1)
    tree, collector = (
        central_tree(above := on_ball(problem), lay_out(above)),
        Collector(problem, Budget()),
    )
    collector.found, collector.target = [], -1e3
    (search := TreeSearch(tree, collector, Budget())).advance(None)
    search.renew_forecast()
    assert 0 < len(collector.found) <= 50
    assert search.forecast > Budget().settings.round_cost
