"""Tell the failed evaluations that a region of the space causes from those that happen by chance.

A failure is *systematic* if the other evaluations predict it.
"""

import numpy as np

from botorch_ilp.loop.auto_gp import AutoGP
from botorch_ilp.loop.outcome_transforms import standardised
from botorch_ilp.loop.plan import Plan
from botorch_ilp.problem.arrays import Bools, Floats

# A failure is systematic if its predicted probability lies more than this fraction of the way from
# the overall failure rate to 1.
_SYSTEMATIC_FRACTION = 0.25


def is_systematic_failure(plan: Plan, X: Floats, has_failed: Bools) -> Bools:
    """Return, for each of `n x d` evaluated points, whether it failed systematically.

    A GP is fitted to the indicator of failure, and predicts each evaluation from the others. A
    single failure among successes is thus never systematic, however near the optimum it lies.
    """
    if has_failed.sum() < 2:
        return np.zeros(len(X), dtype=bool)
    rate = has_failed.mean()
    indicator_std = np.sqrt(rate * (1 - rate))
    gp = AutoGP.fit(X, standardised(has_failed.astype(float)), plan)
    probability_above_rate = indicator_std * gp.leave_one_out_means()
    return has_failed & (probability_above_rate > _SYSTEMATIC_FRACTION * (1 - rate))
