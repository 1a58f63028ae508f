"""Joint batches on a box through `botorch_ilp.optim`, against BoTorch's optimiser."""

import tracemalloc

import pytest
import torch
from botorch import acquisition
from botorch.models import SingleTaskGP, SingleTaskMultiFidelityGP
from botorch.optim import optimize_acqf

from botorch_ilp import optim
from botorch_ilp.clock import Work
from tests.support.wrappers import sobol

pytestmark = pytest.mark.filterwarnings("ignore")


def data(n, d):
    torch.manual_seed(0)
    X = torch.rand(n, d, dtype=torch.double)
    return X, (4 * X).sin().mean(dim=1, keepdim=True)


def cube(d):
    return torch.tensor([[0.0] * d, [1.0] * d], dtype=torch.double)


@pytest.mark.parametrize(
    "temperatures", [{}, {"tau_relu": 0.3}, {"tau_max": 1.0}, {"tau_relu": 0.3, "fat": False}]
)
def test_is_as_good_as_botorchs_by_the_callers_function(temperatures):
    X, Y = data(10, 2)
    model = SingleTaskGP(X, Y)
    function = acquisition.qLogExpectedImprovement(model, Y.max(), sobol(512), **temperatures)
    batch, value = optim.optimize_acqf(function, cube(2), 3, 4, 64)
    torch.testing.assert_close(value, function(batch[None])[0])
    assert value >= optimize_acqf(function, cube(2), 3, 4, 64)[1] - 0.02


def test_kernel_that_is_only_called_is_climbed_through_the_function(counting_clock):
    X, Y = data(12, 3)
    model = SingleTaskMultiFidelityGP(X, Y, data_fidelities=[1, 2])
    function = acquisition.qLogExpectedImprovement(model, Y.max(), sobol(128))
    _, value = optim.optimize_acqf(function, cube(3), 2, 4, 64)
    assert counting_clock.points[Work.FUNCTION_GRADIENT] > 0
    assert value >= optimize_acqf(function, cube(3), 2, 4, 64)[1] - 0.02


def test_memory_is_linear_in_the_batchs_values():
    X, Y = data(10, 300)
    function = acquisition.qLogExpectedImprovement(SingleTaskGP(X, Y), Y.max(), sobol(32))
    tracemalloc.start()
    try:
        optim.optimize_acqf(function, cube(300), 20, 4, 64, timeout_sec=0.02)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * (20 * 300) ** 2 / 2  # Half of one dense matrix on the batch's values.


@pytest.mark.parametrize("q", [1, 2])
def test_returned_value_costs_no_further_call_of_the_function(q):
    X, Y = data(10, 2)
    function = acquisition.qLogExpectedImprovement(SingleTaskGP(X, Y), Y.max(), sobol(32))
    batch, value = optim.optimize_acqf(function, cube(2), q, 4, 64)
    assert function.model.prediction_strategy is None
    torch.testing.assert_close(value, function(batch[None])[0])
