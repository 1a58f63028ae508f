"""Cases that have tripped up similar tools."""

import itertools
import tracemalloc

import pytest
import torch
from botorch.acquisition import PosteriorMean, UpperConfidenceBound
from botorch.exceptions import OptimizationWarning
from botorch.models import MixedSingleTaskGP, SingleTaskGP
from botorch.models.transforms import Normalize

from botorch_ilp import EmptySearchSpaceError, optimize_acqf_ilp, solve_acqf_ilp
from tests.support.oracle import (
    all_bits,
    assert_proved,
    bit_data,
    bit_model,
    grid,
    tensor,
    values_of,
)

both_solvers = pytest.mark.parametrize("solver", ["bnb", "highs"])


def model_on(points, count=8, **options):
    X = points[torch.randperm(len(points), generator=torch.Generator().manual_seed(0))[:count]]
    return SingleTaskGP(X, bit_data(1, count)[1], **options)


@both_solvers
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_five_ingredients_in_tenths_sum_to_one(solver, dtype):
    tenths = grid([torch.arange(11)] * 5)
    steps = (torch.arange(11, dtype=dtype) * 0.1).double()
    mixtures = steps[tenths[tenths.sum(dim=1) == 10].long()]
    mean = PosteriorMean(model_on(mixtures, 5))
    arguments = {
        "discrete_choices": [steps.to(dtype)] * 5,
        "equality_constraints": [(torch.arange(5), torch.ones(5), 1.0)],
    }
    assert_proved(solve_acqf_ilp(mean, solver=solver, **arguments), mean, mixtures)
    # Every mixture is feasible, however its sum rounds.
    opaque = solve_acqf_ilp(lambda X: X.sum(dim=(-1, -2)), **arguments)
    assert opaque.nodes == len(mixtures) == 1001


@both_solvers
def test_fifty_bits_with_at_most_five_set(solver):
    X, Y = bit_data(50, 6)
    X[:, 12:] = 0
    model = SingleTaskGP(X, Y)
    model.covar_module.lengthscale = 3.0
    mean, limit = PosteriorMean(model), [(torch.arange(50), -torch.ones(50), -5)]
    # The last 38 columns are interchangeable, so only their count matters.
    heads = all_bits(12)
    tails = torch.ones(6, 38).tril(-1).double()
    points = tensor([[*a, *b] for a, b in itertools.product(heads.tolist(), tails.tolist())])
    result = solve_acqf_ilp(mean, inequality_constraints=limit, margin=0, solver=solver)
    assert result.certified
    assert result.candidates.sum() <= 5
    best = values_of(mean, points[points.sum(dim=1) <= 5]).max()
    assert result.values.item() == pytest.approx(best.item(), abs=2e-6)


@both_solvers
def test_three_integers_with_a_limited_sum(solver):
    columns = [torch.arange(1, 11)] * 3
    points = grid(columns)
    mean = PosteriorMean(model_on(points, input_transform=Normalize(3)))
    limit = [(torch.arange(3), -torch.ones(3), -10)]
    result = solve_acqf_ilp(
        mean, discrete_choices=columns, inequality_constraints=limit, solver=solver
    )
    assert_proved(result, mean, points[points.sum(dim=1) <= 10])


@both_solvers
def test_fixed_features_that_break_a_constraint(solver):
    with pytest.raises(EmptySearchSpaceError, match=r"inequality_constraints.*fixed_features"):
        optimize_acqf_ilp(
            PosteriorMean(bit_model()),
            fixed_features={0: 1, 1: 1},
            inequality_constraints=[(torch.tensor([0, 1]), -torch.ones(2), -1)],
            margin=1,
            solver=solver,
        )


def test_fifteen_rounds_of_three_never_repeat():
    X, _ = bit_data(6, 1)
    for _ in range(15):
        ucb = UpperConfidenceBound(SingleTaskGP(X, X.sum(dim=1, keepdim=True)), 1.0)
        X = torch.cat([X, optimize_acqf_ilp(ucb, q=3, margin=1)[0]])
    assert len(X.unique(dim=0)) == 46


@both_solvers
def test_two_by_two_space_runs_out(solver):
    X, Y = all_bits(2), bit_data(2, 4)[1]
    with pytest.raises(EmptySearchSpaceError, match="used up"):
        optimize_acqf_ilp(PosteriorMean(SingleTaskGP(X, Y)), margin=1, solver=solver)
    mean = PosteriorMean(SingleTaskGP(X[:3], Y[:3]))
    with pytest.warns(OptimizationWarning, match="only 1 possible"):
        candidates, _ = optimize_acqf_ilp(mean, q=2, margin=1, solver=solver)
    assert torch.equal(candidates, X[3:])


@pytest.mark.filterwarnings("ignore:The model inputs are of type")
@pytest.mark.parametrize("max_batch_size", [16, 2048])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64, torch.int64])
def test_float32_model_with_other_choices(dtype, max_batch_size):
    X, Y = bit_data(7, 9)
    ucb = UpperConfidenceBound(SingleTaskGP(X.float(), Y.float()), 1.0)
    values = values_of(ucb, all_bits(7).float())
    candidate, value = optimize_acqf_ilp(ucb, 1, all_bits(7).to(dtype), max_batch_size)
    assert candidate.dtype == dtype
    assert ucb.model.train_targets.dtype == torch.float32
    assert value.item() == pytest.approx(values.max().item(), abs=1e-4)
    assert values_of(ucb, candidate.float()).item() == pytest.approx(value.item(), abs=1e-4)


@both_solvers
def test_normalize_with_a_constant_column(solver):
    X, Y = bit_data(6, 8)
    X[:, 2] = 1
    mean = PosteriorMean(SingleTaskGP(X, Y, input_transform=Normalize(6)), maximize=False)
    assert_proved(solve_acqf_ilp(mean, solver=solver), mean, all_bits(6))


def test_ten_columns_of_twenty_categories_in_bounded_memory():
    X = torch.randint(20, (30, 10), generator=torch.Generator().manual_seed(0)).double()
    mean = PosteriorMean(MixedSingleTaskGP(X, bit_data(1, 30)[1], cat_dims=list(range(10))))
    solve_acqf_ilp(PosteriorMean(bit_model()))  # Compiling takes memory of its own.
    tracemalloc.start()
    result = solve_acqf_ilp(mean, discrete_choices=[torch.arange(20)] * 10)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.certified
    assert result.values >= values_of(mean, X).max() - 1e-6
    assert peak < 100e6


@both_solvers
def test_space_of_one_point(solver):
    mean = PosteriorMean(bit_model(3))
    result = solve_acqf_ilp(mean, fixed_features={0: 1, 1: 0, 2: 1}, solver=solver)
    assert_proved(result, mean, tensor([[1, 0, 1]]))
