"""The rests of a damped expansion, against the model's own posterior at every point."""

import numpy as np
import pytest
import torch
from botorch.models import SingleTaskGP
from botorch.models.kernels.categorical import CategoricalKernel
from gpytorch.kernels import RBFKernel

from botorch_ilp import solve_acqf_ilp
from botorch_ilp.settings import Settings
from botorch_ilp.solvers.bnb.patches import tree as trees
from botorch_ilp.solvers.bnb.patches.compiled.patch import view
from botorch_ilp.solvers.bnb.shared.compiled import node as slots
from tests.support.coverage import assert_patches_cover
from tests.support.oracle import assert_proved, grid, tensor
from tests.support.problems import LATE_FUNCTIONS, problem_of

pytestmark = pytest.mark.filterwarnings("ignore")
SIZES = {"bits": [2] * 9, "categories": [4, 3, 4, 3, 4], "integers": [7, 6, 5, 2]}


def smooth_function(seed, kind, name):
    """Every third is badly conditioned. Each has an observation far outside the grid."""
    rng, columns = np.random.default_rng(seed), [tensor(range(size)) for size in SIZES[kind]]
    d, points, is_harsh = len(columns), grid(columns), seed % 3 == 2
    X = points[rng.permutation(len(points))[: (6, 40)[seed % 2]]]
    Y = 10.0 ** (seed % 4 - 1) * (X @ tensor(rng.normal(size=(d, 2)))).sin().prod(1, keepdim=True)
    X[-1] += 1e4
    kernel = (CategoricalKernel if kind == "categories" else RBFKernel)(ard_num_dims=d).double()
    lengths = rng.uniform(3, 5, d) * (6 if is_harsh else 1)
    kernel.lengthscale = tensor(lengths * (np.array(SIZES[kind]) - 1 if kind == "integers" else 1))
    noise = torch.full_like(Y, (1e-6 if is_harsh else 1e-2) * Y.var().item())
    model = SingleTaskGP(X, Y, noise, covar_module=kernel).eval()
    return LATE_FUNCTIONS[name](model, X[:3], Y.max()), columns, points


def expansion_of(problem, centre, is_allowed, changes, monkeypatch):
    """The work of a search that has bounded one such patch."""
    works, new_work = [], trees.new_work
    monkeypatch.setattr(trees, "new_work", lambda *own: works.append(new_work(*own)) or works[0])
    tree = trees.patch_tree(problem, centre, Settings())
    stack = np.repeat(tree.roots, 2, axis=0)
    patch = view(stack[0], len(tree.model.features.constants), len(centre), 0)
    patch.allowed[:], patch.head[slots.MAX_CHANGES] = is_allowed, changes
    tree.searcher()(stack, 1, -1e3, 1.0)
    return works[0]


def posterior_at(function, X):
    with torch.no_grad():
        posterior = function.model.posterior(X[:, None])
    return posterior.mean.ravel().numpy(), posterior.variance.ravel().numpy()


@pytest.mark.parametrize("seed", range(6))
def test_means_projection_is_the_sum_of_its_interactions(seed, monkeypatch):
    function, columns, points = smooth_function(seed, "bits", "UCB")
    problem, count = problem_of(function, discrete_choices=columns), 6
    is_allowed = np.column_stack([np.ones(9), np.arange(9) < count]).ravel()
    work = expansion_of(problem, np.zeros(9), is_allowed, count, monkeypatch)

    X, lengths = points[(points[:, count:] == 0).all(dim=1)], work.expanded.distances[0, :count]
    bits, centred = (
        X[:, :count].numpy(),
        posterior_at(function, X)[0] - problem.objective.expansion.offset,
    )
    is_subset = (bits[None] <= bits[:, None]).all(axis=2)
    interactions = np.linalg.solve(is_subset, centred * np.exp(bits @ lengths))
    squares = interactions**2 / np.exp(bits @ np.log(np.expm1(2 * lengths)))
    expected = np.sqrt(squares[bits.sum(axis=1) > 2].sum())
    # The high interactions magnify the posterior's own rounding.
    assert work.remainders.mean_norm[0] == pytest.approx(expected, rel=1e-3)
    # A direction's share covers a third of each high interaction that it is in.
    needed_shares = (squares * (bits.sum(axis=1) > 2)) @ bits / 3
    assert (work.remainders.mean_shares[:count] >= (1 - 2e-3) * needed_shares).all()


@pytest.mark.parametrize("kind", SIZES)
@pytest.mark.parametrize("seed", range(12))
def test_rests_hold_at_every_point(seed, kind, monkeypatch):
    function, columns, points = smooth_function(seed, kind, "UCB")
    rng, problem = np.random.default_rng(seed), problem_of(function, discrete_choices=columns)
    levels, changes = problem.space.nearest(points.numpy()), 2 + seed % 3
    row = rng.integers(len(points))
    is_allowed = rng.random(problem.space.num_levels) < (0.6, 1.0)[seed % 2]
    is_allowed[levels[row]] = is_allowed[levels[0]] = is_allowed[levels[-1]] = True
    work = expansion_of(problem, points[row].numpy(), is_allowed, changes, monkeypatch)

    expanded, remainders, n = work.expanded, work.remainders, work.expanded.num_directions[0]
    is_inside = is_allowed[levels].all(axis=1) & ((levels != levels[row]).sum(axis=1) <= changes)
    Y = (levels[is_inside, :, None] == expanded.levels[:n]).any(axis=1).astype(float)
    ones, growth = np.insert(Y, 0, 1.0, axis=1), np.exp(Y @ expanded.distances[0, :n])
    means, variances = posterior_at(function, points[is_inside])
    sums = len(problem.objective.expansion.constants) - 1 + len(function.model.train_targets)
    pairs = np.triu(expanded.mean_pairs[: n * n].reshape(n, n), 1)
    polynomial = ones @ expanded.sums[: (1 + n) * sums : sums] + (Y @ pairs * Y).sum(axis=1)
    rest = (means - problem.objective.expansion.offset) * growth - polynomial
    assert (np.abs(rest) <= Y @ remainders.of_mean[:n] + 1e-7 * np.abs(means).max()).all()
    squares = np.expm1(2 * expanded.distances[0, :n])
    second_order = ((Y @ squares) ** 2 - Y @ squares**2) / 2
    later_orders = np.maximum(growth**2 - 1 - Y @ squares - second_order, 0)  # The prior's is 1.
    by_shares = np.sqrt(Y @ remainders.mean_shares[:n] * later_orders)
    assert (np.abs(rest) <= by_shares + 1e-7 * np.abs(means).max()).all()
    ceilings = (ones @ remainders.variance_bound[: (1 + n) ** 2].reshape(1 + n, 1 + n) * ones).sum(
        axis=1
    )
    assert (variances * growth**2 <= ceilings + 1e-6 * variances.max()).all()


def test_shares_of_a_few_changes_are_less_than_the_whole(monkeypatch):
    function, columns, _ = smooth_function(1, "bits", "UCB")
    problem = problem_of(function, discrete_choices=columns)
    remainders = expansion_of(problem, np.zeros(9), np.ones(18), 3, monkeypatch).remainders
    assert np.sort(remainders.mean_shares[:9])[-3:].sum() < remainders.mean_norm[0] ** 2


@pytest.mark.parametrize("name", ["log EI", "PI", "qLogNEI"])
@pytest.mark.parametrize("kind", SIZES)
@pytest.mark.parametrize("seed", range(3))
def test_damped_patches_cover_their_points(seed, kind, name):
    function, columns, points = smooth_function(seed, kind, name)
    problem = problem_of(function, discrete_choices=columns)
    assert trees.patch_tree(problem, None, Settings()).model.smooth.is_damped
    assert_patches_cover(problem, points.numpy(), np.random.default_rng(seed))


@pytest.mark.parametrize("name", ["UCB", "qLogNEI"])
@pytest.mark.parametrize("kind", SIZES)
@pytest.mark.parametrize("seed", range(6))
def test_search_from_patterns_finds_the_optimum(seed, kind, name):
    """Patterns start a search on patches."""
    function, columns, points = smooth_function(seed, kind, name)
    patterns = [{0: 0.0}, {0: 1.0, 1: 1.0}]
    space = {
        "bounds": points[[0, -1]],
        "discrete_dims": {i: own.tolist() for i, own in enumerate(columns)},
    }
    result = solve_acqf_ilp(function, fixed_features_list=patterns, solver="bnb", **space)
    X = points[(points[:, 0] == 0) | (points[:, :2] == 1).all(dim=1)]
    unit = function.model.outcome_transform.stdvs.item() if name == "UCB" else 1.0
    assert_proved(result, function, X, tolerance=2e-6 * unit)
    assert result.nodes < 2 * len(points)
