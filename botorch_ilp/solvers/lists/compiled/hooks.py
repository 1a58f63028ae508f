"""What a screen asks of a Monte Carlo function. Each family registers its answers by its class.

A function's *outcomes* are its objectives, and then a *slack* for each outcome constraint, which is
positive where the constraint holds. Shapes have `S` samples and `n` points. Each point is sampled
together with the pending ones, which makes `Q` points.

Every bound is raised by the fraction `rounding`, which allows for the difference between our
samples and BoTorch's, and for the rounding in the bound itself.
"""

import math
from functools import singledispatch

import numpy as np

from botorch_ilp.problem.acquisitions.sampled import Sampled
from botorch_ilp.problem.acquisitions.smoothing import Smoothing
from botorch_ilp.problem.arrays import Floats

# Added to a mean before its logarithm is taken, since the mean may have underflowed to zero.
_TINY = 1e-300


@singledispatch
def upper_bounds(function: Sampled, low: Floats, high: Floats, rounding: float) -> Floats:
    """An upper bound on the value of each of `n` points.

    Their outcomes lie between `low` and `high`, which are both `outcomes x Q x S x n`. Where the
    outcomes are known exactly, the two are the same array.
    """
    raise NotImplementedError(type(function))


@singledispatch
def bounds_from_moments(function: Sampled, moments: Floats, rounding: float) -> Floats | None:
    """Such bounds without computing every sample, or `None` if the family has no way to do so.

    `moments` has the values of `function.quantities` at each of the `n` points.
    """
    return None


def as_values(means: Floats, smoothing: Smoothing, rounding: float) -> Floats:
    """Turn bounds on the mean over the samples, which is never negative, into bounds on values."""
    if smoothing.is_logarithm:
        return np.log(means + _TINY) + math.log1p(rounding)
    return means * (1 + rounding)
