"""What screening asks of a Monte Carlo function."""

import math
from functools import singledispatch

import numpy as np

from botorch_ilp.problem.acquisitions.sampled import Sampled
from botorch_ilp.problem.acquisitions.smoothing import Smoothing
from botorch_ilp.problem.arrays import Floats


@singledispatch
def upper_bounds(function: Sampled, low: Floats, high: Floats, slack: float) -> Floats:
    """At least the value of each of `n` points, raised by a share `slack` for rounding.

    Their outcomes lie between `low` and `high`, both `outcomes x Q x S x n`. For points whose
    samples are known, those are one array.
    """
    raise NotImplementedError(type(function))


@singledispatch
def bounds_from_moments(function: Sampled, moments: Floats, slack: float) -> Floats | None:
    """The same bounds for `n` points, if the family can find them without drawing every sample."""
    return None


def as_values(means: Floats, smoothing: Smoothing, slack: float) -> Floats:
    if smoothing.is_logarithm:
        return np.log(means + 1e-300) + math.log1p(slack)
    return means * (1 + slack)
