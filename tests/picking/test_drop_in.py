"""The same call gives the same answer as `optimize_acqf_discrete`."""

import inspect

import pytest
import torch
from botorch import acquisition
from botorch.acquisition.multi_objective import qNoisyExpectedHypervolumeImprovement
from botorch.exceptions import InputDataError, OptimizationWarning, UnsupportedError
from botorch.models import GenericDeterministicModel, MultiTaskGP, SingleTaskGP
from botorch.optim import optimize_acqf_discrete

from botorch_ilp import optimize_acqf_ilp, solve_acqf_ilp
from tests.support.oracle import all_bits, bit_data, bit_model, feasible, values_of

CHOICES = all_bits(6)
X, Y = bit_data(6, 9)
LIMIT = [(torch.tensor([0, 2, -1]), -torch.ones(3).double(), -1.0)]


def model(outputs=1):
    if outputs == 1:
        return bit_model(6, 9, ard=True)
    return SingleTaskGP(X, torch.cat([Y, Y.cos()], dim=1))


ANALYTIC = {
    "mean": lambda: acquisition.PosteriorMean(model()),
    "ucb": lambda: acquisition.UpperConfidenceBound(model(), 2.0),
    "log_ei": lambda: acquisition.LogExpectedImprovement(model(), Y.max()),
}
MONTE_CARLO = {
    "q_log_ei": lambda: acquisition.qLogExpectedImprovement(model(), Y.max()),
    "q_log_nei": lambda: acquisition.qLogNoisyExpectedImprovement(model(), X),
    "q_ucb_pending": lambda: acquisition.qUpperConfidenceBound(model(), 2.0, X_pending=CHOICES[:2]),
    "hypervolume": lambda: qNoisyExpectedHypervolumeImprovement(model(2), [-3.0, -3.0], X),
}


def assert_same(make, *arguments, **keywords):
    answers = []
    for optimizer in optimize_acqf_discrete, optimize_acqf_ilp:
        torch.manual_seed(0)
        answers.append(optimizer(make(), *arguments, **keywords))
    torch.testing.assert_close(*answers)


def test_first_eight_arguments_are_botorchs():
    ours = list(inspect.signature(optimize_acqf_ilp).parameters)
    theirs = list(inspect.signature(optimize_acqf_discrete).parameters)
    assert ours[: len(theirs)] == theirs
    ours.remove("return_acq_values")
    assert ours == list(inspect.signature(solve_acqf_ilp).parameters)


@pytest.mark.parametrize("max_batch_size", [7, 2048])
@pytest.mark.parametrize("name", ANALYTIC)
def test_analytic_functions(name, max_batch_size):
    assert_same(ANALYTIC[name], 1, CHOICES, max_batch_size)
    assert_same(ANALYTIC[name], 1, CHOICES, max_batch_size, X_avoid=X, inequality_constraints=LIMIT)
    assert_same(ANALYTIC[name], 1, CHOICES, max_batch_size, unique=False, X_avoid=CHOICES)


@pytest.mark.parametrize(("q", "unique"), [(1, True), (3, True), (3, False)])
@pytest.mark.parametrize("name", MONTE_CARLO)
def test_monte_carlo_functions(name, q, unique):
    assert_same(MONTE_CARLO[name], q, CHOICES, 20, unique, X_avoid=X, inequality_constraints=LIMIT)


def test_default_model_on_many_choices():
    def make():
        return acquisition.LogExpectedImprovement(SingleTaskGP(*bit_data(13, 30)), 1.0)

    assert_same(make, 1, all_bits(13))


def test_values_can_be_left_out():
    assert optimize_acqf_ilp(ANALYTIC["mean"](), 1, CHOICES, 2048, True, False)[1] is None


@pytest.mark.parametrize("left", [1, 2])
def test_too_few_choices_give_botorchs_warning(left):
    with pytest.warns(OptimizationWarning) as caught:
        assert_same(MONTE_CARLO["q_log_ei"], 3, CHOICES[:left])
    theirs, ours = (str(w.message) for w in caught if w.category is OptimizationWarning)
    assert ours == theirs


@pytest.mark.parametrize("optimizer", [optimize_acqf_discrete, optimize_acqf_ilp])
def test_errors_have_botorchs_types(optimizer):
    for arguments in {"choices": CHOICES[:0]}, {"choices": X, "X_avoid": X}:
        with pytest.raises(InputDataError, match="`choices` must be non-empty"):
            optimizer(ANALYTIC["mean"](), 1, **arguments)
    with pytest.raises(UnsupportedError, match="one-shot"):
        optimizer(acquisition.qKnowledgeGradient(model(), num_fantasies=2), 1, CHOICES)


def test_multi_task_model_takes_choices_without_the_task_column():
    tasks = torch.arange(9).remainder(2).double().unsqueeze(-1)

    def make():
        gp = MultiTaskGP(torch.cat([X, tasks], dim=1), Y, task_feature=-1, output_tasks=[0])
        return acquisition.UpperConfidenceBound(gp, 2.0)

    assert_same(make, 1, CHOICES, 10)


def test_function_that_averages_over_a_batched_fantasy_model():
    def make():
        return acquisition.analytic.LogNoisyExpectedImprovement(SingleTaskGP(X, Y, Y.abs() / 9), X)

    assert_same(make, 1, CHOICES, 10)
    assert len(optimize_acqf_ilp(make(), 2)[0].unique(dim=0)) == 2


def test_model_without_tensors_computes_in_the_dtype_of_the_choices():
    linear = GenericDeterministicModel(lambda points: points @ torch.arange(-2.0, 4)[:, None])
    assert_same(lambda: acquisition.PosteriorMean(linear), 1, CHOICES[::3].float(), 10)


def test_function_without_a_model_is_called_in_batches():
    sizes = []

    def total(points):
        sizes.append(len(points))
        return points.sum(dim=(-1, -2))

    assert_same(lambda: total, 1, CHOICES, 10)
    assert max(sizes) == 10


@pytest.mark.parametrize("max_batch_size", [7, 2048])
def test_new_arguments_filter_choices_whatever_the_time_limit(max_batch_size):
    arguments = {
        "margin": 1,
        "max_distance": 5,
        "trust_region": (X[0], 4),
        "equality_constraints": [(torch.arange(6), torch.ones(6), 3)],
        "fixed_features": {1: 1},
    }
    ucb = ANALYTIC["ucb"]()
    result = solve_acqf_ilp(ucb, 1, CHOICES, max_batch_size, time_limit=1e-9, **arguments)
    assert result.certified
    torch.testing.assert_close(
        result.values[0], values_of(ucb, feasible(CHOICES, X, **arguments)).max()
    )


def test_copies_of_a_row_are_not_picked_twice_by_an_analytic_function():
    candidates, _ = optimize_acqf_ilp(ANALYTIC["mean"](), 3, CHOICES.repeat(2, 1))
    assert len(candidates.unique(dim=0)) == 3
