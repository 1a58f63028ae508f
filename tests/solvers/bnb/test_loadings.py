"""The line of a Monte Carlo improvement, and the ellipsoid around a patch's loadings."""

import itertools

import numpy as np
import pytest
import torch
from botorch.acquisition import qLogExpectedImprovement
from botorch.models import MixedSingleTaskGP, SingleTaskGP
from botorch.sampling import SobolQMCNormalSampler

from botorch_ilp import Status, solve_acqf_ilp
from botorch_ilp.solvers.bnb.cutoffs.compiled.hooks import cutoff_rule_for, draw_line
from botorch_ilp.solvers.bnb.shared.compiled import node as slots
from tests.support.coverage import assert_patches_cover
from tests.support.oracle import all_bits, bit_model, grid, tensor, values_of
from tests.support.problems import LATE_FUNCTIONS, drawn_improvements, late_function, problem_of

pytestmark = pytest.mark.filterwarnings("ignore")
UNIT = torch.linspace(0, 1, 41, dtype=torch.double)


def line_and_corners(formula, rng, ellipsoid):
    """Of a random box: the target, the goal's line, and points at the edge of the set."""
    count, sizes = formula.draws.shape[1], formula.spread * 10 ** rng.uniform(-3, 0, 2)
    middle = np.abs(formula.spread * rng.normal(size=count))
    middle[0] += formula.thresholds.mean() - rng.choice([0, 3, 8]) * formula.spread
    halves, axes = np.minimum(sizes[:, None] * rng.random((2, count)), middle.clip(min=0) / 2)
    axes[: 1 + formula.num_slacks] = axes[formula.quantities.num_linear :] = 0.0
    head, box = np.zeros(slots.HEAD), np.zeros((count, slots.SLOTS))
    axes *= ellipsoid
    box[:, slots.LOW], box[:, slots.HIGH] = middle - halves - axes, middle + halves + axes
    box[:, slots.REMAINDER], box[:, slots.LAST_SLOPE] = axes, rng.normal(size=count)
    target = formula.evaluate(middle[None, :-1], middle[None, -1:])[0][0]
    draw_line(cutoff_rule_for(formula)._replace(target=target), head, box.ravel())

    slopes = box[:, slots.SLOPE]
    directions = np.vstack([formula.draws[0].T - slopes, rng.normal(size=(300, count))])
    turned = axes * directions / (np.linalg.norm(axes * directions, axis=1)[:, None] + 1e-300)
    points = middle + halves * np.sign(directions) + axes * turned
    points[:, 0] += head[slots.CUTOFF] - points @ slopes
    return target, points


@pytest.mark.parametrize("seed", range(30))
def test_no_point_on_a_line_beats_the_target(seed):
    rng = np.random.default_rng(seed)
    problem = next(drawn_improvements(seed)) if seed % 2 else None
    formula = (problem or problem_of(late_function(seed // 2, "qLogNEI"))).objective.formula
    for ellipsoid in 0, 1, 1:
        target, points = line_and_corners(formula, rng, ellipsoid)
        if target < -200:  # Without a fat tail, no sample need gain at all.
            continue
        scores = formula.evaluate(*np.split(points, [formula.quantities.num_linear], axis=1))[0]
        assert scores.max() <= target + 1e-7


@pytest.mark.parametrize("seed", range(6))
def test_without_loadings_the_line_is_the_chord(seed):
    sampler = SobolQMCNormalSampler(torch.Size([64]), seed=seed)
    formula = problem_of(qLogExpectedImprovement(bit_model(8), 1.0, sampler)).objective.formula
    target, points = line_and_corners(formula, np.random.default_rng(seed), 0)
    assert formula.evaluate(points[:, :1], points[:, 1:])[0].min() >= target - 1e-3


@pytest.mark.parametrize("seed", range(15))
def test_late_patches_on_bits_cover_their_points(seed):
    problem = problem_of(late_function(seed, "qLogNEI"), margin=1)
    assert_patches_cover(problem, all_bits(9).numpy(), np.random.default_rng(seed))


def crowded(seed, categories, spacing, noise, count=30):
    """On two continuous columns, with a baseline that crowds around the peak."""
    rng, columns = np.random.default_rng(seed), [UNIT, UNIT, *[tensor([0, 1, 2])] * categories]
    X = (points := grid(columns))[rng.permutation(len(points))[:count]]
    X[:12, :2] = tensor(0.4 + spacing * rng.normal(size=(12, 2))).clamp(0, 1)
    Y = (3 * X[:, :2] + 0.37).sin().prod(dim=1, keepdim=True) + X[:, 2:].sum(1, keepdim=True) / 9
    variances, listed = torch.full_like(Y, noise), list(range(2, 2 + categories))
    if categories:
        model = MixedSingleTaskGP(X, Y, listed, variances)
    else:
        model = SingleTaskGP(X, Y, variances)
    space = {
        "bounds": torch.stack([points[0], points[-1]]),
        "cat_dims": dict.fromkeys(listed, (0, 1, 2)),
    }
    return LATE_FUNCTIONS["qLogNEI"](model.eval(), X[:12], None), space, points


@pytest.mark.parametrize(
    ("categories", "spacing", "noise"),
    list(itertools.product([0, 1, 2], [0.03, 0.2], [1e-6, 1e-2])),
)
def test_patches_around_a_crowded_baseline_cover_their_points(categories, spacing, noise):
    function, space, points = crowded(categories, categories, spacing, noise)
    assert_patches_cover(problem_of(function, **space), points.numpy(), np.random.default_rng(0))


@pytest.mark.parametrize("seed", range(3))
def test_search_of_a_peak_that_jitter_blurs_ends_with_a_true_bound(seed):
    function, space, points = crowded(seed, 0, 0.02, 1e-6, count=80)
    result = solve_acqf_ilp(function, solver="bnb", time_limit=120, **space)
    near = result.candidates + 0.005 * (points - 0.5)
    assert result.statuses == (Status.ROUNDING,)
    assert result.nodes < 30_000
    assert values_of(function, torch.cat([points, near])).max() <= result.upper_bounds
    assert result.gaps < 2  # The most jitter multiplies the improvement several times.
