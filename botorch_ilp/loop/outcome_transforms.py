"""Rescale and warp a run's outcomes before a model is fitted to them.

Each function takes a vector of `n` finite values of one outcome.
"""

import math

import numpy as np
from scipy.special import ndtri

from botorch_ilp.problem.arrays import Floats

# Standardised outcomes are rounded to this many decimals, so that a change of unit breaks no ties.
_DECIMALS = 7
# A constraint counts as constant if its transformed values span no more than this.
_CONSTANT_RANGE = 1e-9


def outcome_unit(y: Floats) -> float:
    """Return a power of two near the range of `y`. Dividing by it is exact, and avoids overflow."""
    # The range itself could overflow, so it is halved. Equal outcomes go by their size instead.
    magnitude = np.ptp(y / 2) or np.abs(y).max()
    _, exponent = math.frexp(magnitude)
    return 2.0 ** (exponent - 1)


def standardised(y: Floats) -> Floats:
    """Return `y` with mean 0 and variance 1, or zeros if all its values are equal."""
    if not np.ptp(y):
        return np.zeros(len(y))
    return (y - y.mean()) / y.std()


def warped(y: Floats, is_noisy: bool, is_continuous: bool) -> Floats:
    """Return an objective that is to be maximised, standardised and with its lower tail drawn in.

    A few very bad outcomes would otherwise set the model's scale. So each outcome below the median
    is raised to the normal quantile of its rank, if it lies below that. The result is then averaged
    with the normal quantiles of all the ranks.

    Args:
        y: The outcomes.
        is_noisy: If so, they are only standardised, since warping would distort the noise.
        is_continuous: Whether the space has a continuous column. Points then gather at an optimum,
            and their ranks would turn a smooth peak into a spike. So the average is taken with the
            unwarped outcomes instead.
    """
    y = np.round(standardised(y), _DECIMALS)
    if is_noisy:
        return y
    quantiles = _normal_quantiles(y)
    centred = y - np.median(y)
    upper_half_std = np.sqrt(np.mean(centred[centred >= 0] ** 2)) or 1.0
    raised = np.where(centred < 0, np.maximum(centred, upper_half_std * quantiles), centred)
    averaged_with = standardised(centred) if is_continuous else quantiles
    return standardised(standardised(raised) + averaged_with)


def _normal_quantiles(y: Floats) -> Floats:
    """Return the standard normal quantile of each value's rank. Ties share their middle rank."""
    _, inverse, counts = np.unique(y, return_inverse=True, return_counts=True)
    middle_ranks = counts.cumsum() - counts / 2
    return ndtri(middle_ranks / len(y))[inverse]


def standardised_constraint(values: Floats) -> tuple[Floats, float]:
    """Transform the values of a constraint that holds where they are at most 0.

    An arcsinh draws in the values far from zero, or a few gross violations would set the scale.

    Returns:
        The `n` values as their model sees them, and the threshold that they must then not exceed.
    """
    violations = values[values > 0]
    if (values == 0).any() and len(violations):
        # A flag, a count or a clipped excess is often exactly zero, where a model would put the
        # chance of feasibility at one half. So the threshold moves half way to the next value.
        values = values - violations.min() / 2
    typical_size = np.median(np.abs(values)) or 1.0
    y = np.arcsinh(values / typical_size)
    std = y.std() if np.ptp(y) > _CONSTANT_RANGE else 1.0
    threshold = float(-y.mean() / std)
    return (y - y.mean()) / std, threshold
