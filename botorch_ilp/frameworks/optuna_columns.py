"""An Optuna parameter as one column of the model's inputs.

A parameter's value is *encoded* as the number that the model sees:

- A categorical one as the index of the choice.
- One on a log scale as its logarithm.
- Any other with a `step`, which every integer has, as the number of steps above `low`.
- Any other float as itself, or in a larger unit if its range is huge.
"""

import copy
import math
import sys
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution

from botorch_ilp.problem.arrays import Floats

# A discrete parameter with more values is searched on this many, evenly spread on its own scale.
_MAX_VALUES = 2048
# A range of floats is huge if it goes beyond this absolute value, where squares near overflow.
_HUGE_VALUE = 1e150
# The unit in which a huge range is encoded. A power of two divides exactly.
_HUGE_RANGE_UNIT = 2.0**600
# The largest number whose exponential is finite.
_MAX_LOG = math.log(sys.float_info.max)
# A number of steps that is this close below a whole number counts as that number.
_STEP_COUNT_TOLERANCE = 1e-9


def is_discrete(distribution: Any) -> bool:
    return isinstance(distribution, CategoricalDistribution) or distribution.step is not None


def hull(distributions: list[Any]) -> BaseDistribution:
    """The last distribution, widened to hold the others' ranges as far as its step allows."""
    last = distributions[-1]
    if isinstance(last, CategoricalDistribution):
        return last
    low = min(distribution.low for distribution in distributions)
    high = max(distribution.high for distribution in distributions)
    if last.step is not None:
        steps_below = int((last.low - low) / last.step + _STEP_COUNT_TOLERANCE)
        steps_above = int((high - last.high) / last.step + _STEP_COUNT_TOLERANCE)
        low = last.low - last.step * steps_below
        high = last.high + last.step * steps_above
    widened = copy.copy(last)
    widened.low = low
    widened.high = high
    return widened


def column_values(distribution: Any) -> Floats:
    """The encoded values to search, in increasing order. A continuous float has just its bounds."""
    if isinstance(distribution, CategoricalDistribution):
        # Optuna takes choices that compare equal, such as 0 and False, for the first of them.
        return np.unique([encode(distribution, choice) for choice in distribution.choices])
    low, high = distribution.low, distribution.high
    if distribution.step is None:
        return np.array([encode(distribution, low), encode(distribution, high)])
    if not distribution.log:
        num_steps = _steps_above_low(distribution, high)
        return np.rint(np.linspace(0, num_steps, int(min(num_steps + 1, _MAX_VALUES))))
    # Only an integer can have both a log scale and a step, which is then 1.
    num_integers = high - low + 1
    if num_integers <= _MAX_VALUES:
        values = np.linspace(float(low), float(high), num_integers)
    else:
        values = np.geomspace(float(low), float(high), _MAX_VALUES)
    return np.log(np.unique(np.rint(values)))


def encode(distribution: Any, value: Any) -> float:
    """The number that the model sees for a parameter's value."""
    number = distribution.to_internal_repr(value)
    if isinstance(distribution, CategoricalDistribution):
        return float(number)
    if distribution.log:
        return float(np.log(number))
    if distribution.step is None:
        return float(number) / _unit(distribution)
    return _steps_above_low(distribution, number)


def decode(distribution: BaseDistribution, x: float) -> Any:
    """The parameter's value that `x` encodes, clipped to the distribution's range."""
    if isinstance(distribution, CategoricalDistribution):
        return distribution.to_external_repr(x)
    if distribution.log:
        value = math.exp(min(x, _MAX_LOG))
    elif distribution.step is None:
        value = x * _unit(distribution)
    else:
        value = distribution.low + round(x) * distribution.step
    if isinstance(distribution, IntDistribution):
        value = round(value)
    return min(max(value, distribution.low), distribution.high)


def _unit(distribution: Any) -> float:
    is_huge = max(-distribution.low, distribution.high) > _HUGE_VALUE
    return _HUGE_RANGE_UNIT if is_huge else 1.0


def _steps_above_low(distribution: Any, number: float) -> float:
    return float(round((number - distribution.low) / distribution.step))
