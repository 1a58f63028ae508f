"""Every patch's bound covers its points, with either bound and on any kind of column."""

import itertools
import os
from contextlib import suppress

import numpy as np
import pytest
import torch
from botorch.acquisition import UpperConfidenceBound
from botorch.exceptions import UnsupportedError
from botorch.models import SingleTaskGP
from gpytorch.kernels import RBFKernel
from scipy.optimize import minimize

from botorch_ilp import solve_acqf_ilp
from botorch_ilp.solvers.bnb import block_tree
from botorch_ilp.solvers.bnb.compiled import node as slots
from botorch_ilp.solvers.bnb.compiled.patches.patch import view
from botorch_ilp.solvers.bnb.layout import Layout
from botorch_ilp.solvers.bnb.patch_tree import PatchTree, patch_tree
from botorch_ilp.solvers.bnb.rounds import TreeSearch
from botorch_ilp.solvers.bnb.worker import Worker
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.incumbent import Incumbent
from tests.draws import draw
from tests.mixed_draws import draw_function, mixed_draw, smooth_draw
from tests.oracle import all_bits, assert_proved, bit_data
from tests.solvers.problems import problem_of, quantities_at
from tests.test_described_spaces import wide_integers

MORE = int(os.environ.get("MORE_SEEDS", "1"))
pytestmark = pytest.mark.filterwarnings("ignore")


class Collector(Incumbent):
    """Keeps its target, so that every point above it must be found or stay covered."""

    def offer(self, x):
        self.found.extend([] if x is None else [x])


def first_problem(make, seed):
    for n in itertools.count(100 * seed):
        torch.manual_seed(n)
        if len((drawn := make(n)).points):
            with suppress(UnsupportedError):
                return problem_of(draw_function(n, drawn), **drawn.arguments), drawn.points.numpy()


def with_local_maxima(problem, X, rng):
    objective, space = problem.objective, problem.space
    columns, peaks = list(space.continuous), []
    for x in X[rng.integers(len(X), size=3 * bool(columns))]:

        def loss(values, x=x):
            x[columns] = values
            return -objective.formula.scores(objective.moments(x[None]))[0]

        bounds = space.bounds.T[columns]
        loss(minimize(loss, x[columns], bounds=bounds, options={"maxiter": 20}).x)
        peaks.append(x)
    X = np.vstack([X[rng.permutation(len(X))[:4000]], *peaks])
    return X[problem.domain.allows(X)]


def assert_patches_cover(problem, X, rng, above=None):
    """The tree may be that of a problem `above` this one."""
    objective, intervals = problem.objective, problem.objective.expander.intervals
    formula, X = objective.formula, with_local_maxima(problem, X, rng)
    X = X[~formula.is_unsure(objective.moments(X))]
    if not len(X):
        pytest.skip("The formula is unsure at every point.")
    scores, quantities = formula.scores(objective.moments(X)), quantities_at(above or problem, X)
    rounding = 1e-7 * np.abs(quantities).max(axis=0)
    levels = np.delete(intervals.ends.nearest(X), intervals.columns, axis=1)
    coordinates = intervals.locate(X)
    tree = patch_tree(above or problem, X[0])

    def inside(storage):
        patch = view(storage, quantities.shape[1], X.shape[1], len(intervals.columns))
        changes = (levels != np.delete(patch.centre, intervals.columns)).sum(axis=1)
        lows, highs, axes = (
            patch.box[own :: slots.SLOTS] for own in (slots.LOW, slots.HIGH, slots.REST)
        )
        beyond = np.maximum(lows + axes - quantities, quantities - highs + axes) - rounding
        return (
            patch.allowed[levels].all(axis=1)
            & (patch.head[slots.FEWEST_CHANGES] <= changes)
            & (changes <= patch.head[slots.MOST_CHANGES])
            & ((patch.low - 1e-12 <= coordinates) & (coordinates <= patch.high + 1e-12)).all(axis=1)
            & (np.linalg.norm(beyond.clip(min=0) / (axes + 1e-100), axis=1) <= 1)
        )

    for share in 0.9, 1.0:
        target = formula.target(np.quantile(scores, share, method="lower"))
        collector = Collector(problem, Budget(), target)
        worker, collector.found, slack = Worker(tree, collector), [], 1e-6 * np.abs(scores)
        worker.take(tree.roots)
        is_settled, held = scores <= target + slack, {}
        while worker.size and worker.nodes < 400:
            worker.search(1)
            while collector.found:
                is_settled |= (collector.found.pop() == X).all(axis=1)
            is_covered = is_settled | (scores <= worker.residual)
            for storage in worker.open_nodes:
                if (key := storage.tobytes()) not in held:
                    held[key] = inside(storage)
                    is_above = scores > storage[slots.DUAL_BOUND] + slack
                    assert not (held[key] & is_above & ~is_settled).any()
                is_covered = is_covered | held[key]
            assert is_covered.all()


@pytest.mark.parametrize(
    "make",
    [
        smooth_draw,
        mixed_draw,
        lambda n: draw(n, True),
        lambda n: wide_integers(np.random.default_rng(n)),
    ],
    ids=["smooth", "mixed", "any kernel", "wide"],
)
@pytest.mark.parametrize("seed", range(40 * MORE))
def test_every_patchs_bound_covers_its_points(seed, make):
    assert_patches_cover(*first_problem(make, seed), np.random.default_rng(seed))


@pytest.mark.parametrize("seed", range(2))
def test_search_of_a_smooth_model_moves_from_shells_to_patches(seed, monkeypatch, use_settings):
    """Nothing is told to it: the forecasts are its own."""
    use_settings(round_cost=2e5)
    monkeypatch.setattr(block_tree, "_MOST_POINTS", 0)  # As on a grid that is too large to sweep.
    monkeypatch.setattr(Layout, "takes_parabolas", False)
    trees, move_to = [], TreeSearch._move_to
    monkeypatch.setattr(
        TreeSearch, "_move_to", lambda own, to: (trees.append(to.tree), move_to(own, to))
    )
    X, Y = bit_data(16, 80, seed)
    kernel = RBFKernel().double()
    kernel.lengthscale = 12.0
    model = SingleTaskGP(X, Y, torch.full_like(Y, 1e-4), covar_module=kernel)
    function = UpperConfidenceBound(model, 4.0)
    result = solve_acqf_ilp(function, solver="bnb", time_limit=None, options={"threads": 1})
    assert isinstance(trees[-1], PatchTree)
    assert_proved(result, function, all_bits(16))
