"""The acquisition function, as a line in the plane of mean and standard deviation.

The mean that a point needs to reach the target score is a concave function of its standard
deviation. Over a range of the latter it lies above its chord, so a point that beats the target has
`mean + slope * sigma > cutoff`.
"""

import math
from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.acquisitions.analytic import Kind
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.compiled.decorators import compiled
from botorch_ilp.solvers.bnb.compiled.node import (
    CUTOFF,
    IS_AIMED,
    SIGMA_HIGH,
    SIGMA_LOW,
    SLIVER,
    SLOPE,
    TARGET,
)

_LINEAR, _PROBABILITY = Kind.LINEAR.value, Kind.PROBABILITY.value
_ROOT_TWO_PI = math.sqrt(2 * math.pi)


class Goal(NamedTuple):
    kind: int
    parameter: float
    least_sigma: float
    target: float


@compiled
def log_improvement(z: float) -> tuple[float, float]:
    """`log(pdf(z) + z * cdf(z))` and its derivative."""
    if z > -20.0:
        cdf = math.erfc(-z / math.sqrt(2.0)) / 2
        improvement = math.exp(-z * z / 2) / _ROOT_TWO_PI + z * cdf
        return math.log(improvement), cdf / improvement
    ratio = 1.0
    for odd in range(19, 1, -2):
        ratio = 1 - odd * ratio / (z * z)
    ratio /= z * z
    return math.log(ratio / _ROOT_TWO_PI) - z * z / 2, (ratio - 1) / (z * ratio)


@compiled
def score(goal: Goal, mean: float, sigma: float) -> float:
    if goal.kind == _LINEAR:
        return mean + goal.parameter * sigma
    z = (mean - goal.parameter) / sigma
    return z if goal.kind == _PROBABILITY else log_improvement(z)[0] + math.log(sigma)


@compiled
def needed_mean(goal: Goal, sigma: float) -> float:
    """The mean at which the expected improvement reaches the target, or a little less.

    Newton's method starts below the root of a concave function, so it never overshoots.
    """
    wanted = goal.target - math.log(sigma)
    if wanted > 3.0:
        return goal.parameter + math.exp(goal.target)
    z = -math.sqrt(max(-2 * wanted, 0.0))
    for _ in range(40):
        height, slope = log_improvement(z)
        step = (wanted - height) / slope
        z += step
        if step < 1e-9:
            break
    return goal.parameter + z * sigma


@compiled
def aim(goal: Goal, head: Floats) -> None:
    """Set the node's slope and cutoff. The slope is never negative: sigma has no lower bound."""
    if head[IS_AIMED] and head[TARGET] == goal.target:
        return
    low, high = head[SIGMA_LOW], head[SIGMA_HIGH]
    head[IS_AIMED], head[TARGET], head[SLIVER] = 1.0, goal.target, 0.0
    if goal.kind == _LINEAR:
        head[SLOPE] = max(goal.parameter, 0.0)
        head[CUTOFF] = goal.target - min(goal.parameter, 0.0) * low
    elif np.isinf(goal.target):
        head[SLOPE], head[CUTOFF] = 0.0, goal.target
    elif goal.kind == _PROBABILITY:
        head[SLOPE] = max(-goal.target, 0.0)
        head[CUTOFF] = goal.parameter + max(goal.target, 0.0) * low
    else:
        at_low, at_high = needed_mean(goal, low), needed_mean(goal, high)
        slope = max(at_low - at_high, 0.0) / (high - low) if high > low else 0.0
        head[SLOPE], head[CUTOFF] = slope, min(at_low + slope * low, at_high + slope * high)
        head[SLIVER] = needed_mean(goal, (low + high) / 2) - (at_low + at_high) / 2
