"""Tell the failures that a region of the space causes from those that happen by chance."""

import numpy as np

from botorch_ilp.loop.auto_gp import AutoFit, standardised
from botorch_ilp.loop.plan import Plan
from botorch_ilp.problem.arrays import Bools, Floats

# How far from the run's failure rate towards certainty a failure's predicted chance must lie.
_EXPLAINED = 0.25


def is_explained(plan: Plan, X: Floats, has_failed: Bools) -> Bools:
    """Which of `n` runs failed where the other runs predict a failure.

    A Gaussian process is fitted to the indicator of failure, and predicts each run from the rest.
    A lone failure among successes is thus never explained, however near the optimum it lies.
    """
    if has_failed.sum() < 2:
        return np.zeros(len(X), dtype=bool)
    rate = has_failed.mean()
    deviation = np.sqrt(rate * (1 - rate))
    fit = AutoFit.of(X, standardised(has_failed.astype(float)), plan)
    excess_chances = deviation * fit.left_out_means()
    return has_failed & (excess_chances > _EXPLAINED * (1 - rate))
