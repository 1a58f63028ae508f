"""A ceiling on a Monte Carlo confidence bound. NumPy's own loops are quick enough for it."""

import numpy as np
from scipy.special import expit

from botorch_ilp.problem.acquisitions.optimism import SampledOptimism
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.lists.compiled import hooks


@hooks.upper_bounds.register
def _ceilings(function: SampledOptimism, low: Floats, high: Floats, slack: float) -> Floats:
    mean = high[0].mean(axis=1, keepdims=True)
    if low is high:
        above = high[0] - mean
        terms = function.absolute_weight * np.abs(above) if function.absolute_weight else 0.0
    else:
        above = high[0] - low[0].mean(axis=1, keepdims=True)
        terms = max(function.absolute_weight, 0.0) * np.maximum(above, mean - low[0])
    if function.signed_weight:
        terms = terms + function.signed_weight * above
    for slacks, eta in zip(high[1:], function.smoothing.etas, strict=True):
        terms = terms * expit(slacks / eta)
    terms = terms + function.mean_weight * mean
    values = terms.max(axis=0).mean(axis=0)
    scale = np.abs(above[0, :16]).mean(axis=0) + 1e-3 * np.abs(mean[0, 0])
    return values + slack * scale
