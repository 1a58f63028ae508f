"""Every probe leaves a true bound, whichever tree it starts on."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from botorch_ilp.solvers.bnb import rounds
from botorch_ilp.solvers.bnb.probing import BoundProbing
from botorch_ilp.solvers.bnb.shells.tree import central_tree, outskirts_tree, voronoi_tree
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.incumbent import Incumbent
from tests.support.oracle import all_bits, bit_model, values_of
from tests.support.problems import FUNCTIONS, problem_and_layout


def balls_tree(problem, layout):
    return outskirts_tree(problem, layout, 2).joined(voronoi_tree(problem, layout).within(2))


@pytest.mark.parametrize("make_tree", [central_tree, voronoi_tree, balls_tree])
@pytest.mark.parametrize("make", FUNCTIONS)
@pytest.mark.parametrize("seed", range(3))
def test_bounds_fall_to_the_optimum_and_never_below(seed, make, make_tree, use_settings):
    use_settings(round_cost=1)
    function = make(bit_model(13, 50, seed))
    best = values_of(function, all_bits(13)).max().item()
    (problem, layout), budget = problem_and_layout(function), Budget()
    assert layout.takes_parabolas
    incumbent = Incumbent(problem, budget)
    proof = rounds.TreeSearch(make_tree(problem, layout), incumbent, budget)
    probing, bounds = BoundProbing(proof), set()
    with ThreadPoolExecutor(1) as pool:
        while proof.is_open and min(bounds, default=best + 1) > best + 0.01:
            probing.advance(pool)
            bounds.add(problem.objective.formula.value(min(probing.bound, proof.bound())))
    assert len(bounds) > 1  # A probe that finds the optimum is the last.
    assert best - 1e-7 <= min(bounds) <= best + 0.01
