"""No way of scoring points may be free on the tests' clock, or tests of limits pass for nothing."""

import pytest
import torch
from botorch import acquisition

from botorch_ilp import solve_acqf_ilp
from botorch_ilp.clock import Work
from tests.support.oracle import all_bits, bit_model


@pytest.mark.parametrize(
    ("make", "arguments", "work"),
    [
        (acquisition.LogExpectedImprovement, {}, Work.POSTERIOR),
        (acquisition.LogExpectedImprovement, {"choices": all_bits(12)}, Work.POSTERIOR),
        (acquisition.qLogExpectedImprovement, {"q": 2, "sequential": False}, Work.POSTERIOR),
        (lambda model, best: lambda X: X.sum(dim=(1, 2)), {"choices": all_bits(12)}, Work.FUNCTION),
    ],
)
def test_each_strategy_is_charged_for_its_points(make, arguments, work, counting_clock):
    function = make(bit_model(12, 20), torch.tensor(1.0))
    solve_acqf_ilp(function, solver="local_search", **arguments)
    assert counting_clock.points[work] > 500
