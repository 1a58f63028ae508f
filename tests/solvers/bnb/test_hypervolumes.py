"""Proofs of hypervolume improvements, against BoTorch's own function."""

import itertools
from contextlib import suppress

import numpy as np
import pytest
import torch
from botorch.acquisition.multi_objective import logei, qNoisyExpectedHypervolumeImprovement
from botorch.exceptions import UnsupportedError
from botorch.models import SingleTaskGP
from botorch.sampling import SobolQMCNormalSampler
from botorch.utils.multi_objective.box_decompositions import FastNondominatedPartitioning

from botorch_ilp import Status, encode_acqf_ilp, solve_acqf_ilp
from botorch_ilp.solvers.bnb.cutoffs.compiled import hooks
from botorch_ilp.solvers.bnb.shared.compiled import node as slots
from tests.support.coverage import assert_patches_cover
from tests.support.draws import draw
from tests.support.hypervolume_draws import draw_hypervolume
from tests.support.mixed_draws import mixed_draw, smooth_draw
from tests.support.models import wide_integers
from tests.support.oracle import all_bits, distances, grid, tensor, values_of
from tests.support.problems import problem_of, quantities_at
from tests.support.seeds import MORE

pytestmark = pytest.mark.filterwarnings("ignore")

SQUARE = tensor([[0, 0], [1, 1]])
SPACES = {
    "mixed": mixed_draw,
    "smooth": smooth_draw,
    "any kernel": lambda n: draw(n, True),
    "wide": lambda n: wide_integers(np.random.default_rng(n)),
}


def first_case(make, seed):
    """A function that can be read, its drawn problem, and what reaches the tree."""
    for n in itertools.count(100 * seed):
        torch.manual_seed(n)
        if len((drawn := make(n)).points) > 3 and len(drawn.X) > 2:
            function = draw_hypervolume(n, drawn)
            if values_of(function, drawn.points[:1]).isnan():  # BoTorch made a cell inside out.
                continue
            with suppress(UnsupportedError):
                return function, drawn, problem_of(function, **drawn.arguments)


def sure_points(problem, drawn, count, rng):
    """Where BoTorch's value is not decided by rounding."""
    X = drawn.points[rng.permutation(len(drawn.points))[:count]]
    formula = problem.objective.formula
    variances = problem.objective.moments(X.double().numpy())[:, formula.quantities.num_linear :]
    return X[(variances > 1e3 * formula.unsure_variances).all(axis=1)]


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("seed", range(8 * MORE))
def test_formula_is_botorchs_and_every_patchs_bound_covers_its_points(seed, space):
    function, drawn, problem = first_case(SPACES[space], seed)
    rng, formula = np.random.default_rng(seed), problem.objective.formula
    X = sure_points(problem, drawn, 40, rng)
    if len(X):
        ours = [formula.value(score) for score in formula.scores_at(X.numpy())]
        assert ours == pytest.approx(values_of(function, X).numpy(), 1e-6, 1e-5 * formula.unit)
    assert_patches_cover(problem, drawn.points.numpy()[:: 1 + len(drawn.points) // 1500], rng)


@pytest.mark.parametrize("seed", range(12 * MORE))
def test_line_lies_above_the_value_throughout_a_box(seed):
    """The rule runs as plain Python here, on boxes of any size around a point's quantities."""
    _, drawn, problem = first_case(mixed_draw, seed)
    rng, formula = np.random.default_rng(seed), problem.objective.formula
    num_linear = formula.quantities.num_linear
    X = drawn.points.numpy()
    centre = quantities_at(problem, X[rng.integers(len(X), size=30)])
    centre = centre[np.argmax(formula.evaluate(*np.split(centre, [num_linear], axis=1))[0])]
    rule = hooks.cutoff_rule_for(formula)
    for share in 1.0, 1e-1, 1e-2, 1e-4:
        radii = share * rng.random(len(centre)) * np.abs(centre)
        head, box = np.zeros(slots.HEAD), np.zeros((len(centre), slots.SLOTS))
        box[:, slots.LOW], box[:, slots.HIGH] = centre - radii, centre + radii
        hooks.draw_line(rule, head, box.ravel())
        V = centre + radii * (2 * rng.normal(size=(300, len(centre)))).clip(-1, 1)
        scores = formula.evaluate(*np.split(V, [num_linear], axis=1))[0]
        bounds = [hooks.dual_bound(rule, head, box.ravel(), v @ box[:, slots.SLOPE]) for v in V]
        assert (scores <= np.array(bounds) + 1e-9).all()


def test_samples_ranges_reach_the_edge_of_the_loadings_ellipsoid():
    formula = problem_of(two_objectives(all_bits(8)[::29])).objective.formula
    rule = hooks.cutoff_rule_for(formula)
    axes = np.random.default_rng(0).random(formula.draws.shape[1])
    axes[[0, 1, -2, -1]] = 0.0  # The means and the deviations.
    box = np.zeros((len(axes), slots.SLOTS))
    box[:, slots.LOW], box[:, slots.HIGH], box[:, slots.REMAINDER] = -axes, axes, axes
    hooks.draw_line(rule, np.zeros(slots.HEAD), box.ravel())
    reach = np.linalg.norm(axes[:, None] * formula.draws, axis=1)
    assert rule.buffers.highs == pytest.approx(reach)
    assert rule.buffers.lows == pytest.approx(-reach)


@pytest.mark.parametrize("seed", range(6 * MORE))
def test_formulas_gradient_is_botorchs(seed):
    function, drawn, problem = first_case(mixed_draw, seed)
    formula, columns = problem.objective.formula, list(problem.space.continuous)
    X = sure_points(problem, drawn, 8, np.random.default_rng(seed)) * (1 + 1e-7)
    for x in X[:, None].requires_grad_():
        value = function(x)
        (theirs,) = torch.autograd.grad(value if formula.is_logarithm else value.log(), x)
        (score,), ours = formula.value_and_grad(x.detach().numpy())
        if score > -30:
            widths = np.ptp(problem.space.bounds, axis=0)[columns]
            expected = theirs.numpy()[0, columns] * widths
            assert ours[0, columns] * widths == pytest.approx(expected, 1e-3, 1e-3)
        else:
            assert not np.isnan(ours).any()


def assert_best(result, function, points, slack):
    values = values_of(function, points)
    assert result.upper_bounds[0] >= values.max() - slack * max(1, values.max().abs())
    if result.certified:
        assert result.values[0] >= values.max() - result.gaps[0] - slack * max(
            1, values.max().abs()
        )


@pytest.mark.parametrize(
    "make",
    [smooth_draw, SPACES["any kernel"], mixed_draw, lambda n: mixed_draw(n, torch.float32)],
    ids=["smooth", "any kernel", "mixed", "float32"],
)
def test_no_point_beats_the_bound_and_most_draws_are_proved(make):
    statuses = []
    for seed in range(50, 50 + 6 * MORE):
        function, drawn, problem = first_case(make, seed)
        result = solve_acqf_ilp(function, time_limit=2, **drawn.arguments | named(drawn))
        X = sure_points(problem, drawn, 1500, np.random.default_rng(seed))
        if len(X):
            assert_best(result, function, X, 1e-2 if X.dtype == torch.float32 else 1e-7)
        statuses += result.statuses
    assert statuses.count(Status.OPTIMAL) + statuses.count(Status.ROUNDING) > len(statuses) / 2


def named(drawn):
    """Small grids go to the tree only by name."""
    return {} if "bounds" in drawn.arguments else {"solver": "bnb"}


def two_objectives(X, count=2, **options):
    torch.manual_seed(0)
    Y = (X @ torch.randn(X.shape[1], count, dtype=torch.double)).sin()
    model = SingleTaskGP(X, Y).eval()
    sampler = SobolQMCNormalSampler(torch.Size([16]), seed=0)
    return logei.qLogNoisyExpectedHypervolumeImprovement(
        model, [-1.0] * count, X, sampler, prune_baseline=False, **options
    )


def test_each_pick_of_a_batch_is_the_best_given_the_earlier_ones():
    points = all_bits(8)
    X = points[::29]
    result = solve_acqf_ilp(two_objectives(X), q=3, solver="bnb", margin=1)
    assert result.certified
    assert result.solver == "bnb"
    function = two_objectives(X)
    for pick, candidate in enumerate(result.candidates):
        taken = torch.cat([X, result.candidates[:pick]])
        left = points[distances(points, taken).min(dim=1).values > 0]
        assert torch.equal(candidate, left[values_of(function, left).argmax()])
        function.set_X_pending(result.candidates[: pick + 1])


def test_box_under_a_linear_constraint_is_proved():
    X = torch.rand(8, 2, dtype=torch.double, generator=torch.Generator().manual_seed(1))
    function = two_objectives(X)
    rule = (torch.arange(2), -torch.ones(2).double(), -0.9)
    result = solve_acqf_ilp(function, bounds=SQUARE, inequality_constraints=[rule])
    points = grid([torch.linspace(0, 1, 81, dtype=torch.double)] * 2)
    assert result.certified
    assert result.candidates.sum() <= 0.9 + 1e-9
    assert_best(result, function, points[points.sum(dim=1) <= 0.9], 1e-7)


def test_point_of_no_value_is_found_if_no_other_is_feasible(use_settings):
    use_settings(max_points_scored_in_full=0, explore_round=10**6, climb_round=10**6)
    points = all_bits(8)
    model = two_objectives(points[::29]).model
    function = qNoisyExpectedHypervolumeImprovement(model, [50.0, 50.0], points[::29])
    only = points[77]
    result = solve_acqf_ilp(
        function,
        solver="bnb",
        nonlinear_inequality_constraints=[(lambda x: (x == only).all().double() - 0.5, True)],
    )
    assert torch.equal(result.candidates[0], only)
    assert result.certified
    formula = problem_of(function).objective.formula
    head, box = np.zeros(slots.HEAD), np.zeros(slots.SLOTS * formula.draws.shape[1])
    hooks.draw_line(hooks.cutoff_rule_for(formula), head, box)
    assert head[slots.CUTOFF] == -np.inf


def test_small_grid_is_listed_by_default():
    result = solve_acqf_ilp(two_objectives(all_bits(8)[::29]), margin=1)
    assert result.certified
    assert result.solver != "bnb"


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"count": 4}, "more than 3 objectives"),
        ({"constraints": [lambda y: y[..., 0] - 0.5]}, "outcome constraints"),
    ],
)
def test_message_names_what_stands_in_the_way(options, reason):
    X = torch.rand(5, 2, dtype=torch.double, generator=torch.Generator().manual_seed(1))
    result = solve_acqf_ilp(two_objectives(X, **options), bounds=SQUARE)
    assert result.statuses[0] is Status.NOT_PROVABLE
    assert reason in result.message


def test_only_the_first_pick_is_proved_without_a_baseline():
    X = torch.rand(6, 2, dtype=torch.double, generator=torch.Generator().manual_seed(1))
    noisy = two_objectives(X)
    cells = FastNondominatedPartitioning(noisy.ref_point, noisy.model.posterior(X).mean.detach())
    function = logei.qLogExpectedHypervolumeImprovement(
        noisy.model, noisy.ref_point, cells, SobolQMCNormalSampler(torch.Size([16]), seed=0)
    )
    result = solve_acqf_ilp(function, bounds=SQUARE, q=2)
    assert list(result.statuses) == [Status.OPTIMAL, Status.NOT_PROVABLE]


def test_integer_program_refuses_it():
    with pytest.raises(UnsupportedError):
        encode_acqf_ilp(two_objectives(all_bits(6)[::9]))
