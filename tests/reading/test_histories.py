"""Whatever state a model is in, a certificate is about the function that its caller holds."""

import itertools
import math

import pytest
import torch
from botorch.exceptions import InputDataError

from botorch_ilp import solve_acqf_ilp
from tests.support.histories import draw_history
from tests.support.oracle import distances, values_of
from tests.support.seeds import MORE

# Caches in another dtype, NaN at some points or at all, an avoided point that was once float32,
# float32 values that depend on their batch, a flat tail, and one sample that sets a line's slopes.
RARE = [411, 442, 450, 544, 653, 1210, 1042, 8381, 9015, 17140, 19669]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", sorted({*range(400 * MORE), *RARE}))
def test_bound_and_certificate_hold_after_any_history(seed):
    if (drawn := draw_history(seed)) is None:
        pytest.skip("BoTorch does not allow this history.")
    history, function = drawn
    points = torch.tensor(list(itertools.product(*history.columns)), dtype=history.X.dtype)
    space = {"choices": points} if seed % 3 == 0 else {"discrete_choices": history.columns}
    # At a baseline point, BoTorch's own value is rounding noise.
    avoided = getattr(function, "X_baseline", points[:0])
    try:
        result = solve_acqf_ilp(function, X_avoid=avoided, max_batch_size=8, **space)
    except (InputDataError, RuntimeError) as error:
        result = error
    if len(avoided):
        points = points[distances(points.float(), avoided.float()).min(dim=1).values > 0]
    try:
        values = values_of(function, points)
    except RuntimeError:
        if isinstance(result, Exception):
            return
        function.model.train().eval()  # Only a cache in another dtype may have been in the way.
        values = values_of(function, points)
    if isinstance(result, Exception):
        raise result
    # A negative variance makes BoTorch's samples NaN.
    if values.isnan().all() or (values.isnan().any() and "choices" in space):
        assert not result.certified and "NaN" in result.message
        assert result.upper_bounds.item() == math.inf
        return
    points, values = points[~values.isnan()], values[~values.isnan()]
    best, own = values.argmax(), distances(points, result.candidates)[:, 0].argmin()
    slack = rounding(function, points, values)
    if points.dtype == torch.float32:
        for i in best, own:  # The function disagrees with itself from one batch to another.
            slack += (values_of(function, points[i][None]) - values[i]).abs().item()
    assert result.certified
    assert result.nodes < 3000 + 30 * len(points)  # No range is halved for ever.
    assert torch.equal(points[own], result.candidates[0])
    assert values[own] >= values[best] - slack
    assert result.upper_bounds.item() >= values[best] - slack


def rounding(function, points, values):
    """The tolerance, and in float32 what the function itself leaves open."""
    unit = 1.0 if function._log else max(values.std(), values.abs().max() / 100)
    if points.dtype == torch.float64:
        return 1e-5 * max(unit, function.model.posterior(points).variance.max().sqrt())
    return 5e-3 * max(unit, values.max().abs() * function._log)
