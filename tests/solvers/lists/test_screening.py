"""The screen finds what scoring every feasible row finds."""

import numpy as np
import pytest

from botorch_ilp.solvers.lists.screening import screen


@pytest.mark.parametrize("count", [1, 100, 4096, 4097, 20_000])
@pytest.mark.parametrize("distinct", [1, 5, 10**6])
@pytest.mark.parametrize("feasible_share", [1.0, 0.3])
def test_first_of_the_best_rows_wins(count, distinct, feasible_share):
    rng = np.random.default_rng(count + distinct)
    values = rng.integers(distinct, size=count).astype(float)
    upper_bounds = values + rng.integers(2, size=count) * rng.integers(distinct, size=count)
    # The rows that look best are the infeasible ones, so the screen must go deep.
    is_feasible = upper_bounds <= np.quantile(upper_bounds, feasible_share)
    best = screen(upper_bounds, values.__getitem__, is_feasible.__getitem__)
    assert best.row == np.where(is_feasible, values, -np.inf).argmax()
    assert best.value == values[is_feasible].max()
