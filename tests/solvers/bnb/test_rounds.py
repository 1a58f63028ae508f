"""A search that is misled by a forecast changes trees later, and keeps its proof."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from botorch_ilp.solvers.bnb import rounds
from botorch_ilp.solvers.bnb.forecast import TreeSizeEstimator
from botorch_ilp.solvers.bnb.shells.tree import central_tree
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.incumbent import Incumbent
from tests.support.oracle import all_bits, bit_model, values_of
from tests.support.problems import FUNCTIONS, problem_and_layout


@pytest.fixture(autouse=True)
def early_reviews(use_settings):
    use_settings(round_cost=1, review_round=2, uses_patches_on_grids=False, uses_parabolas=False)


def search_misled_by(forecasts, function, monkeypatch):
    """The finished search, and its open trees before and after each change of tree."""
    told, changes, review = iter(forecasts), [], rounds.TreeSearch._review

    def recorded_review(search):
        before = search._open_tree()
        review(search)
        if (after := search._open_tree()).cells is not before.cells:
            changes.append((before, after))

    monkeypatch.setattr(TreeSizeEstimator, "forecast", lambda *_: next(told, 0.0))
    monkeypatch.setattr(rounds.TreeSearch, "_review", recorded_review)
    (problem, layout), budget = problem_and_layout(function), Budget(threads=2)
    search = rounds.TreeSearch(central_tree(problem, layout), Incumbent(problem, budget), budget)
    with ThreadPoolExecutor(2) as pool:
        while search.is_open:
            search.advance(pool)
    return search, changes


def assert_is_optimal(search, function):
    bits = search.incumbent.x
    values = values_of(function, all_bits(15))
    own = values[(all_bits(15).numpy() == bits).all(axis=1)]
    assert own.item() == pytest.approx(values.max().item())


@pytest.mark.parametrize("make", FUNCTIONS)
@pytest.mark.parametrize("seed", range(3))
def test_search_goes_back_to_the_nodes_that_it_set_aside(seed, make, monkeypatch):
    function = make(bit_model(15, 60, seed, ard=seed % 2))
    search, changes = search_misled_by([1e9, 1.0, 1e12], function, monkeypatch)
    (left, _), (_, resumed) = changes
    assert resumed.cells is left.cells
    assert np.array_equal(resumed.roots, left.roots, equal_nan=True)
    assert search.whole_tree.cells is not left.cells  # What was set aside covers only a part.
    assert_is_optimal(search, function)


@pytest.mark.parametrize("make", FUNCTIONS)
def test_voronoi_is_tried_after_a_first_forecast_that_was_too_low(make, monkeypatch):
    function = make(bit_model(15, 60))
    search, changes = search_misled_by([1.0, 1e9, 1.0], function, monkeypatch)
    [(central, voronoi)] = changes
    assert len(central.cells) == 1 < len(voronoi.cells)
    assert_is_optimal(search, function)
