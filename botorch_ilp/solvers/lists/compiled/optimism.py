"""An upper bound on qUCB, qSimpleRegret and qPosteriorStandardDeviation.

Let `y` be the objective's samples at one point, and `e = y - mean(y)`. These functions are the mean
over `S` samples of the largest, among a batch's `Q` points, of

    mean_weight * mean(y) + (signed_weight * e + absolute_weight * |e|) * feasibility,

where `feasibility` is the product of a sigmoid for each outcome constraint. Only `absolute_weight`
can be negative. BoTorch allows constraints only for the standard deviation, which has no other
weight, so the sigmoids never multiply a negative number.

NumPy's loops are fast enough for this, so nothing here is compiled.
"""

import numpy as np
from scipy.special import expit

from botorch_ilp.problem.acquisitions.optimism import SampledOptimism
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.lists.compiled import hooks

# The size of `e`, for the rounding allowance, is estimated from this many samples.
_NUM_SCALE_SAMPLES = 16
# The rounding allowance also counts this fraction of the size of the mean.
_MEAN_SHARE = 1e-3


@hooks.upper_bounds.register
def _upper_bounds(function: SampledOptimism, low: Floats, high: Floats, rounding: float) -> Floats:
    """Where the outcomes are known, this is the function's value plus the rounding allowance.

    Otherwise each part takes its worst case, by `low - mean(high) <= e <= high - mean(low)`.
    """
    max_means = high[0].mean(axis=1, keepdims=True)  # Q x 1 x n
    if low is high:
        max_deviations = high[0] - max_means  # Q x S x n: `e`, or an upper bound on it
        terms = 0.0
        if function.absolute_weight:
            terms = function.absolute_weight * np.abs(max_deviations)
    else:
        max_deviations = high[0] - low[0].mean(axis=1, keepdims=True)
        max_sizes = np.maximum(max_deviations, max_means - low[0])
        terms = max(function.absolute_weight, 0.0) * max_sizes
    if function.signed_weight:
        terms = terms + function.signed_weight * max_deviations
    for slacks, eta in zip(high[1:], function.smoothing.etas, strict=True):
        terms = terms * expit(slacks / eta)
    utilities = terms + function.mean_weight * max_means
    values = utilities.max(axis=0).mean(axis=0)

    # A value may be zero or negative, so the allowance is a fraction of the samples' size instead.
    typical_deviations = np.abs(max_deviations[0, :_NUM_SCALE_SAMPLES]).mean(axis=0)
    scales = typical_deviations + _MEAN_SHARE * np.abs(max_means[0, 0])
    return values + rounding * scales
