"""Mixtures, against a lattice on every face, through BoTorch's own functions."""

import highspy
import numpy as np
import pytest
import torch
from botorch import acquisition
from botorch.exceptions import InputDataError, OptimizationWarning
from botorch.models import SingleTaskGP
from botorch.sampling import SobolQMCNormalSampler
from gpytorch.kernels import MaternKernel, RBFKernel

from botorch_ilp import ILPBO, EmptySearchSpaceError, Status, encode_acqf_ilp, solve_acqf_ilp
from tests.support.coverage import assert_patches_cover
from tests.support.draws import Draw, pick
from tests.support.oracle import all_bits, assert_proved, bit_model, grid, tensor, values_of
from tests.support.problems import problem_of
from tests.support.seeds import MORE

pytestmark = pytest.mark.filterwarnings("ignore")


def obeys(X, bounds, cardinality_constraints=(), semicontinuous_dims=(), rounding=1e-9, **others):
    X, (low, high) = X.double(), bounds.double()
    may_be_zero = torch.isin(torch.arange(X.shape[1]), torch.tensor(list(semicontinuous_dims)))
    is_fine = ((low <= X) & (high >= X) | may_be_zero & (X == 0)).all(dim=1)
    is_apart = low * high > 0
    is_apart[[*others.get("discrete_dims", ()), *others.get("fixed_features", ())]] = True
    for columns, least, most in cardinality_constraints:
        is_on = X[:, list(columns)] != 0
        is_fine &= (least <= is_on[:, is_apart[columns]].sum(dim=1)) & (is_on.sum(dim=1) <= most)
    for columns, weights, rhs in others.get("equality_constraints", ()):
        is_fine &= (X[:, columns] @ weights - rhs).abs() <= rounding
    for columns, weights, rhs in others.get("inequality_constraints", ()):
        is_fine &= X[:, columns] @ weights >= rhs - rounding
    for column, value in others.get("fixed_features", {}).items():
        is_fine &= X[:, column] == value
    if patterns := others.get("fixed_features_list"):
        matches = [(X[:, list(own)] == tensor(list(own.values()))).all(dim=1) for own in patterns]
        is_fine &= torch.stack(matches).any(dim=0)
    return is_fine


def mixture_draw(seed):
    """Four ingredients in sixteenths, and a fifth column of three values that may count too."""
    rng = np.random.default_rng([seed, 35])
    has_sum, doses = rng.random() < 0.7, tensor([pick(rng, 0, 2, 2, 4) / 16 for _ in range(4)])
    low, high = doses.clone(), tensor([pick(rng, 1, 1, 0.75) for _ in range(4)])
    if not has_sum:  # One column of either sign, and one whose dose is negative.
        low[0], low[1], high[1], doses[0], doses[1] = -0.5, -1.0, -0.25, 0.0, -0.25
    bounds = torch.stack([torch.cat([low, tensor([0])]), torch.cat([high, tensor([2])])])
    arguments = {"bounds": bounds, "discrete_dims": {4: [0, 1, 2]}}
    arguments["semicontinuous_dims"] = doses.nonzero().ravel().tolist()
    least = min(pick(rng, 0, 0, 2), len(arguments["semicontinuous_dims"]))
    counts = [(range(pick(rng, 4, 4, 5)), least, pick(rng, 2, 2, 3))]
    arguments["cardinality_constraints"] = counts + [([0, 1], 0, 1)] * (rng.random() < 0.3)
    if has_sum:
        arguments["equality_constraints"] = [(torch.arange(4), torch.ones(4).double(), 1.0)]
    if rng.random() < 0.3:
        arguments["inequality_constraints"] = [(torch.arange(5), tensor(rng.normal(size=5)), -0.5)]
    arguments |= pick(
        rng,
        {},
        {},
        {},
        {"fixed_features": {3: pick(rng, 0.0, 0.25)}},
        {"fixed_features_list": [{2: 0.0}, {3: 0.5, 4: 1.0}]},
    )
    columns = [
        torch.arange(min(a, 0) * 16, max(b, 0) * 16 + 1).double() / 16
        for a, b in zip(low, high, strict=True)
    ]
    points = grid([*columns, tensor([0, 1, 2])])
    X = points[rng.integers(len(points), size=pick(rng, 6, 20))]
    X[:, :4] *= tensor(rng.random((len(X), 4)) < 0.6)
    Y = (X @ tensor(3 * rng.normal(size=(5, 1)))).sin()
    kernel = pick(rng, RBFKernel, MaternKernel)(ard_num_dims=5).double()
    kernel.lengthscale = tensor(pick(rng, 0.4, 1.0, 3.0) * np.exp(rng.normal(size=5) / 3))
    model = SingleTaskGP(X, Y, torch.full_like(Y, pick(rng, 1e-4, 1e-2)), covar_module=kernel)
    return Draw(model, X, Y, arguments, points[obeys(points, **arguments)], columns)


def function_on(seed, drawn):
    sampler = SobolQMCNormalSampler(torch.Size([32]), seed=0)
    return [
        acquisition.PosteriorMean(drawn.model),
        acquisition.LogExpectedImprovement(drawn.model, drawn.Y.max()),
        acquisition.UpperConfidenceBound(drawn.model, 2.0),
        acquisition.qLogExpectedImprovement(drawn.model, drawn.Y.max(), sampler),
    ][seed % 4]


@pytest.mark.parametrize("solver", ["auto", "local_search"])
@pytest.mark.parametrize("seed", range(40 * MORE))
def test_point_and_bound_against_the_lattice(seed, solver):
    if not len((drawn := mixture_draw(seed)).points):
        pytest.skip("No point of the lattice is feasible.")
    function = function_on(seed, drawn)
    result, best = (
        solve_acqf_ilp(function, solver=solver, **drawn.arguments),
        values_of(function, drawn.points).max(),
    )
    assert obeys(result.candidates, **drawn.arguments)
    assert best <= result.upper_bounds + 1e-6
    assert best <= result.values + 2e-3
    assert result.certified == (solver == "auto")


@pytest.mark.parametrize("seed", range(24 * MORE))
def test_every_patchs_bound_covers_its_recipes(seed):
    if not len((drawn := mixture_draw(seed)).points):
        pytest.skip("No point of the lattice is feasible.")
    problem = problem_of(function_on(seed, drawn), **drawn.arguments)
    assert_patches_cover(problem, drawn.points.numpy(), np.random.default_rng(seed))


def recipe_space(d, most, dose=0.05, dtype=torch.double):
    return {
        "bounds": torch.tensor([[dose] * d, [1.0] * d], dtype=dtype),
        "equality_constraints": [(torch.arange(d), torch.ones(d).double(), 1.0)],
        "cardinality_constraints": [(range(d), 0, most)],
        "semicontinuous_dims": range(d),
    }


def recipe_model(d, dtype=torch.double):
    torch.manual_seed(0)
    X = torch.rand(30, d).double() * (torch.rand(30, d) < 4 / d)
    X = (X + 1e-9) / (X + 1e-9).sum(dim=1, keepdim=True)
    Y = X.sqrt() @ torch.randn(d, 1).double()
    return SingleTaskGP(X.to(dtype), Y.to(dtype)), Y.max()


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_five_of_fifty_beats_random_recipes_and_has_a_finite_bound(dtype):
    function, space = (
        acquisition.LogExpectedImprovement(*recipe_model(50, dtype)),
        recipe_space(50, 5, dtype=dtype),
    )
    result, random = solve_acqf_ilp(function, 2, **space), torch.zeros(3000, 50)
    shares = 0.05 + 0.75 * torch.distributions.Dirichlet(torch.ones(5)).sample((3000,))
    random.scatter_(1, torch.rand(3000, 50).argsort()[:, :5], shares)
    assert obeys(result.candidates, **space, rounding=4 * torch.finfo(dtype).eps).all()
    assert (
        values_of(function, random.to(dtype)).max()
        < result.values[0]
        < result.upper_bounds[0]
        < torch.inf
    )
    assert Status.TIME_LIMIT not in result.statuses


class Unread(acquisition.qLogExpectedImprovement):
    def forward(self, X):
        return super().forward(X)


@pytest.mark.parametrize("make", [acquisition.qLogExpectedImprovement, Unread])
def test_whole_batch_of_recipes_with_a_shared_amount(make):
    function, space = (
        make(*recipe_model(8), SobolQMCNormalSampler(torch.Size([32]), seed=0)),
        recipe_space(8, 3),
    )
    shared = [([[0, 0], [i, 0]], [1.0, -1.0], 0.0) for i in (1, 2)]
    batch = solve_acqf_ilp(
        function, 3, **space | {"equality_constraints": space["equality_constraints"] + shared}
    ).candidates
    assert obeys(batch, **space).all() and (batch[:, 0] == batch[0, 0]).all()
    assert torch.pdist(batch).min() > 0.01


@pytest.mark.parametrize("how", ["bnb", "highs", "local_search", "choices", "program"])
@pytest.mark.parametrize("seed", range(3))
def test_on_a_grid_it_is_a_plain_count(seed, how, tmp_path):
    counts, mean = (
        [(range(9), 2, 3), ([7, 8, 9, 10, 11, 12], 1, 1)],
        acquisition.PosteriorMean(bit_model(13, 20, seed)),
    )
    points = all_bits(13)[
        obeys(all_bits(13), tensor([[0] * 13, [1] * 13]), counts, discrete_dims=range(13))
    ]
    if how == "program":
        encode_acqf_ilp(mean, cardinality_constraints=counts).write(path := tmp_path / "counts.mps")
        (highs := highspy.Highs()).silent(), highs.readModel(str(path)), highs.run()
        assert highs.getObjectiveValue() == pytest.approx(
            values_of(mean, points).max().item(), abs=1e-3
        )
        return
    way = {"choices": all_bits(13)} if how == "choices" else {"solver": how}
    result = solve_acqf_ilp(mean, cardinality_constraints=counts, **way)
    if how == "local_search":
        torch.testing.assert_close(result.values[0], values_of(mean, points).max())
    else:
        assert_proved(result, mean, points)


def test_starting_points_take_no_pure_ingredient_twice():
    optimizer = ILPBO(3, acquisition="auto", seed=0, n_initial=5, **recipe_space(3, 1, dose=0.1))
    with pytest.warns(OptimizationWarning, match="only 3 possible"):
        X = optimizer.ask(5)
    torch.testing.assert_close(X[X.argmax(dim=1).argsort()], torch.eye(3).double())


def test_loop_obeys_from_its_first_point_and_after_a_reload(tmp_path):
    space = recipe_space(12, 3, dose=0.1) | {"cardinality_constraints": [(range(12), 2, 3)]}
    optimizer = ILPBO(12, acquisition="auto", seed=0, solver="local_search", **space)
    optimizer.run(
        lambda X: X[:, :3].sqrt().sum(dim=1), 3, progress=False, checkpoint=tmp_path / "run.pt"
    )
    resumed = ILPBO(12, solver="local_search")
    resumed.load_state_dict(torch.load(tmp_path / "run.pt", weights_only=True))
    resumed.run(lambda X: X[:, :3].sqrt().sum(dim=1), 3, progress=False)
    assert len(resumed.X.unique(dim=0)) == 11 and obeys(resumed.X, **space).all()


@pytest.mark.parametrize(
    ("words", "arguments"),
    [
        *(
            (r"cardinality_constraints\[0\]", {"cardinality_constraints": [own]})
            for own in (
                ([0, 1], -1, 1),
                ([0, 1], 0, 1.5),
                ([0, 1], 2, 1),
                ([0, 0], 0, 1),
                ([0, 9], 0, 1),
                ([0, 1], 3, 3),
                ([[0, 1]], 0, 1),
            )
        ),
        ("`cardinality_constraints` must", {"cardinality_constraints": ([0, 1], 0, 1)}),
        (
            "least=1.*semicontinuous_dims",
            {"bounds": tensor([[0] * 4, [1] * 4]), "cardinality_constraints": [([0, 1], 1, 2)]},
        ),
        ("`semicontinuous_dims` repeats", {"semicontinuous_dims": [1, -3]}),
        ("`semicontinuous_dims` has the column", {"semicontinuous_dims": [4]}),
        ("`semicontinuous_dims` needs", {"bounds": None}),
        ("`fixed_features`.*or else zero", {"fixed_features": {0: 0.01}}),
    ],
)
def test_bad_input_is_named(words, arguments):
    with pytest.raises(InputDataError, match=words):
        solve_acqf_ilp(
            acquisition.PosteriorMean(recipe_model(4)[0]), **recipe_space(4, 2) | arguments
        )


@pytest.mark.parametrize(
    ("dose", "top", "counts"),
    [
        (0.3, 1.0, [(range(30), 4, 6)]),
        (0.05, 0.3, [(range(30), 0, 3)]),
        (0.4, 0.45, []),
        (0.05, 1.0, [(range(30), 0, 1), ([0, 1, 2], 2, 3)]),
    ],
)
@pytest.mark.parametrize("solver", ["auto", "local_search"])
def test_rules_that_no_recipe_meets(dose, top, counts, solver):
    space = recipe_space(30, 3) | {
        "bounds": tensor([[dose] * 30, [top] * 30]),
        "cardinality_constraints": counts,
    }
    with pytest.raises(EmptySearchSpaceError, match="semicontinuous_dims"):
        solve_acqf_ilp(
            acquisition.PosteriorMean(recipe_model(30)[0]), solver=solver, time_limit=2, **space
        )


def test_space_of_pure_ingredients_runs_out():
    mean = acquisition.PosteriorMean(recipe_model(4)[0])
    found = solve_acqf_ilp(mean, 6, **recipe_space(4, 1)).candidates
    torch.testing.assert_close(
        found,
        torch.eye(4).double()[values_of(mean, torch.eye(4).double()).argsort(descending=True)],
    )
