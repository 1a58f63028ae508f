"""An Optuna parameter as one column."""

import copy
import math
import sys
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution

from botorch_ilp.problem.arrays import Floats

# A parameter with more values is searched on this many, evenly spread on its own scale.
MOST_VALUES = 2048
# A range of floats that reaches beyond the first is modelled in units of the second.
_HUGE, _HUGE_UNIT = 1e150, 2.0**600


def is_discrete(distribution: Any) -> bool:
    return isinstance(distribution, CategoricalDistribution) or distribution.step is not None


def hull(distributions: list[Any]) -> BaseDistribution:
    """The last of them, with a range that holds those of the others where its step allows."""
    last = distributions[-1]
    if isinstance(last, CategoricalDistribution):
        return last
    low, high = min(d.low for d in distributions), max(d.high for d in distributions)
    if last.step is not None:
        low = last.low - last.step * int((last.low - low) / last.step + 1e-9)
        high = last.high + last.step * int((high - last.high) / last.step + 1e-9)
    widened = copy.copy(last)
    widened.low, widened.high = low, high
    return widened


def column(distribution: Any) -> Floats:
    """Its values as the model sees them: indices, or logarithms on a log scale.

    A float without a step has just its two ends.
    """
    if isinstance(distribution, CategoricalDistribution):
        # Optuna takes choices that compare equal, such as 0 and False, for the first of them.
        return np.unique([encode(distribution, choice) for choice in distribution.choices])
    low, high = distribution.low, distribution.high
    if distribution.step is None:
        return np.array([encode(distribution, low), encode(distribution, high)])
    if not distribution.log:
        last = _steps_to(high, distribution)
        return np.rint(np.linspace(0, last, int(min(last + 1, MOST_VALUES))))
    spread = np.linspace if high - low < MOST_VALUES else np.geomspace
    return np.log(
        np.unique(np.rint(spread(float(low), float(high), min(high - low + 1, MOST_VALUES))))
    )


def encode(distribution: Any, value: Any) -> float:
    number = distribution.to_internal_repr(value)
    if isinstance(distribution, CategoricalDistribution):
        return float(number)
    if distribution.log:
        return float(np.log(number))
    if distribution.step is None:
        return float(number) / _unit(distribution)
    return _steps_to(number, distribution)


def decode(distribution: BaseDistribution, x: float) -> Any:
    if isinstance(distribution, CategoricalDistribution):
        return distribution.to_external_repr(x)
    value = (
        math.exp(min(x, math.log(sys.float_info.max)))
        if distribution.log
        else x * _unit(distribution)
    )
    if distribution.step is not None and not distribution.log:
        value = distribution.low + round(x) * distribution.step
    value = round(value) if isinstance(distribution, IntDistribution) else value
    return min(max(value, distribution.low), distribution.high)


def _unit(distribution: Any) -> float:
    return _HUGE_UNIT if max(-distribution.low, distribution.high) > _HUGE else 1.0


def _steps_to(number: float, distribution: Any) -> float:
    return float(round((number - distribution.low) / distribution.step))
