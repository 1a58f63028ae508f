"""Encodings, tasks, rules and wide integers, against brute force through BoTorch."""

import numpy as np
import pytest
import torch
from botorch.acquisition import PosteriorMean
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from botorch.exceptions import CandidateGenerationError, UnsupportedError
from botorch.models import MultiTaskGP, SingleTaskGP
from botorch.models.transforms import input as transforms

from botorch_ilp import ILPBO, EmptySearchSpaceError, solve_acqf_ilp
from tests.support import draws, sampled_draws
from tests.support.draws import pick
from tests.support.models import drawn_on, observations, wide_integers
from tests.support.oracle import (
    all_bits,
    assert_proved,
    bit_model,
    distances,
    feasible,
    grid,
    tensor,
    values_of,
)
from tests.support.seeds import MORE

pytestmark = pytest.mark.filterwarnings("ignore")


def encoded_categories(rng):
    sizes = [pick(rng, 2, 3, 5, 7) for _ in range(3)]
    columns = [tensor(range(size)) for size in sizes]
    tables = {
        i: pick(rng, torch.eye(sizes[i]).double(), tensor(rng.normal(size=(sizes[i], 2))))
        for i in pick(rng, [0, 1, 2], [0, 2], [1])
    }
    encoding = transforms.NumericToCategoricalEncoding(
        3,
        {i: table.shape[1] for i, table in tables.items()},
        {i: lambda x, table=table: table[x] for i, table in tables.items()},
    )
    width = 3 + sum(table.shape[1] - 1 for table in tables.values())
    chain = transforms.ChainedInputTransform(a=encoding, b=transforms.Normalize(width))
    X, Y = observations(rng, grid(columns))
    kernel = draws.draw_simple_kernel(rng, width)
    model = SingleTaskGP(X, Y, covar_module=kernel, input_transform=pick(rng, encoding, chain))
    return drawn_on(rng, columns, model, X, Y)


def one_hot_inputs(rng):
    columns, groups = [tensor([0, 2, 5]), *[tensor([0, 1])] * 7], {1: 3, 4: 4}
    rows = [(torch.arange(i, i + size), torch.ones(size), 1) for i, size in groups.items()]
    X, Y = observations(rng, feasible(grid(columns), None, equality_constraints=rows))
    width, transform = pick(
        rng,
        (3, transforms.OneHotToNumeric(8, groups)),
        (8, transforms.Round(integer_indices=[0], categorical_features=groups)),
    )
    chain = transforms.ChainedInputTransform(a=transform, b=transforms.Normalize(width))
    kernel = draws.draw_simple_kernel(rng, width)
    model = SingleTaskGP(X, Y, covar_module=kernel, input_transform=pick(rng, transform, chain))
    return drawn_on(rng, columns, model, X, Y, equality_constraints=rows)


def several_tasks(rng):
    tasks, place = pick(rng, [0, 1], [0, 1, 2], [2, 5]), pick(rng, 0, 6)
    X, Y = observations(rng, all_bits(7))
    X[:, place] = tensor([tasks[i % len(tasks)] for i in range(len(X))])
    X, Y = X.unique(dim=0), Y[: len(X.unique(dim=0))]
    columns = [tensor(tasks if i == place else [0, 1]) for i in range(7)]
    target, noise = pick(rng, *tasks), pick(rng, None, torch.full_like(Y, 0.01))
    model = MultiTaskGP(X, Y, place, train_Yvar=noise, output_tasks=[target])
    for parameter in model.mean_module.parameters():
        parameter.data += rng.normal() / 3
    return drawn_on(rng, columns, model, X, Y, fixed_features={place: target})


def draw_any_function(seed, drawn):
    rng = np.random.default_rng([seed, 2])
    if seed % 3 == 0:
        make = pick(rng, sampled_draws.draw_improvement, sampled_draws.draw_optimism)
        for n in range(1000 * seed, 1000 * seed + 1000):
            function = sampled_draws.draw_function(make, n, drawn, takes_pending=False)
            extra = len(getattr(function, "_full_X_baseline", ()))
            if function.model is drawn.model and extra <= len(getattr(function, "_X_baseline", ())):
                return function
    return (draws.draw_with_variance if seed % 3 == 1 else draws.draw_mean)(seed, drawn)


@pytest.mark.parametrize("make", [encoded_categories, one_hot_inputs, several_tasks, wide_integers])
@pytest.mark.parametrize("seed", range(45 * MORE))
def test_optimum_is_proved(seed, make):
    torch.manual_seed(seed)
    drawn = make(np.random.default_rng(seed))
    function = draw_any_function(seed, drawn)
    solvers = ["bnb", "highs"] if seed % 9 == 2 and make is not wide_integers else ["bnb"]
    for solver in solvers:
        if len(drawn.points):
            try:
                result = solve_acqf_ilp(function, solver=solver, **drawn.arguments)
            except UnsupportedError as error:
                assert sampled_draws.is_degenerate(error)
                result = solve_acqf_ilp(function, **drawn.arguments)
            assert_proved(result, function, drawn.points)
        else:
            with pytest.raises(EmptySearchSpaceError):
                solve_acqf_ilp(function, solver=solver, **drawn.arguments)


def test_three_columns_of_100_000_values_need_no_table():
    generator = torch.Generator().manual_seed(0)
    X = torch.randint(10**5, (200, 3), generator=generator).double()
    Y = -((X / 10**5 - 0.4) ** 2).sum(dim=1, keepdim=True)
    mean = PosteriorMean(SingleTaskGP(X, Y, input_transform=transforms.Normalize(3)))
    result = solve_acqf_ilp(mean, discrete_choices=[torch.arange(10**5)] * 3, margin=1)
    nearby = result.candidates + grid([tensor([-3000, -300, 0, 300, 3000])] * 3)
    assert result.certified
    assert result.values <= values_of(mean, nearby).max() + 1e-12 <= result.upper_bounds + 1e-12


def test_one_hot_transform_without_its_constraints_is_not_encoded():
    drawn = one_hot_inputs(np.random.default_rng(0))
    with pytest.raises(UnsupportedError, match="sum to 1"):
        solve_acqf_ilp(PosteriorMean(drawn.model), discrete_choices=drawn.columns, solver="bnb")


def test_default_space_does_not_search_the_task():
    X, Y = observations(np.random.default_rng(1), all_bits(6))
    X[:, 5] = torch.arange(len(X)) % 2
    mean = PosteriorMean(MultiTaskGP(X, Y + 9 * X[:, 5:], 5, output_tasks=[0]))
    assert_proved(solve_acqf_ilp(mean), mean, all_bits(6)[::2], tolerance=1e-5)
    both = ScalarizedPosteriorTransform(torch.ones(2).double())
    with pytest.raises(ValueError, match="fixed_features"):
        solve_acqf_ilp(PosteriorMean(MultiTaskGP(X, Y, 5), both))


SPACES = [{}, {"choices": all_bits(8)}]


@pytest.mark.parametrize("space", SPACES)
def test_callable_is_asked_only_about_points_that_would_win(space):
    mean, asked = PosteriorMean(bit_model()), []
    rule = [(lambda x: asked.append(x) or 2.5 - x.sum(), True)]
    result = solve_acqf_ilp(mean, nonlinear_inequality_constraints=rule, **space)
    assert_proved(result, mean, all_bits(8)[all_bits(8).sum(dim=1) <= 2])
    best = -np.inf
    for x in asked:
        value = values_of(mean, x[None])
        assert value > best
        best = value if x.sum() <= 2 else best


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (lambda x: 1 / 0, ZeroDivisionError, "division"),
        (lambda x: float("nan"), ValueError, r"nonlinear_inequality_constraints\[0\]"),
        (lambda x: x, ValueError, r"nonlinear_inequality_constraints\[0\]"),
        (lambda x: -1.0, EmptySearchSpaceError, "nonlinear_inequality_constraints"),
    ],
)
def test_faulty_callable_is_reported(function, error, message, space):
    with pytest.raises(error, match=message):
        rule = [(function, True)]
        solve_acqf_ilp(PosteriorMean(bit_model()), nonlinear_inequality_constraints=rule, **space)


def test_callable_that_rejects_a_large_space_ends_at_the_time_limit():
    mean, rule = PosteriorMean(bit_model(40)), [(lambda x: -1.0, True)]
    with pytest.raises(CandidateGenerationError, match="nonlinear_inequality_constraints"):
        solve_acqf_ilp(mean, nonlinear_inequality_constraints=rule, time_limit=0.2)


@pytest.mark.parametrize("space", SPACES)
def test_loop_keeps_the_rules_from_its_first_point(space):
    rules = {
        "forbidden": [{0: 1, 3: [0]}, {1: 1, 2: 1}],
        "nonlinear_inequality_constraints": [(lambda x: x.sum() % 2 - 0.5, True)],
    }
    optimizer = ILPBO(8, acquisition="auto", seed=0, **rules, **space)
    optimizer.run(lambda X: X.sum(dim=1), 8, progress=False)
    allowed = feasible(all_bits(8), None, **rules)
    assert (distances(optimizer.X, allowed).min(dim=1).values == 0).sum() == 13
