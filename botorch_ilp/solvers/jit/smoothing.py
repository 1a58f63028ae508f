"""Upper bounds on BoTorch's smooth positive part and smooth step, in operations that vectorise.

BoTorch smooths an improvement by `fatplus` or `softplus`, and an outcome constraint by `fatmoid` or
the sigmoid. The *fat* forms, from `botorch.utils.safe_math`, have tails that fall as an inverse
square. All four rise with their argument. The callers allow for rounding.
"""

import math

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.jit.decorators import compiled

# The height of the fat tail of `fatplus` at zero, in units of the temperature.
_FAT_TAIL = 0.1
# An upper bound on `log(1 + exp(-|x|)) * (1 + x^2)^2`, whose maximum is 5.27, near `|x| = 3.8`.
_SOFTPLUS_TAIL = 5.3
# An upper bound on `log 2 + 0.1`, the most by which `fatplus` at temperature 1 exceeds `max(x, 0)`.
_MAX_SMOOTHING = 0.8
# `fatmoid` joins two Cauchy densities at their points of inflection, this far from their peaks.
_INFLECTION = 3**-0.5
# Above this argument the sigmoid is 1, to rounding.
_SIGMOID_SATURATION = 40
# A floor under the sigmoid, which keeps a product of a few of them from underflowing.
_MIN_STEP = 1e-60
# Below this argument the sigmoid is under that floor, since `sigmoid(x) < exp(x)`.
_LOG_MIN_STEP = math.log(_MIN_STEP)
# Added to a denominator that may be zero.
_TINY = 1e-300


@compiled
def ramp(y: float, tau: float) -> float:
    """An upper bound on `fatplus(y, tau)`, and so on `softplus`. It is `max(y, 0)` if `tau` is 0.

    With `x = y / tau` and `u = 1 / (1 + x^2)`,

        fatplus(y, tau) = max(y, 0) + tau * (log(1 + exp(-|x|)) + 0.1 u),

    and that logarithm is at most both `log 2` and `5.3 u^2`. The bound is close for `|x| > 5`.

    The bound itself is neither convex nor rising: it dips just above `x = 1.28`. So an argument
    from convexity or from order must be made about `fatplus`, and only then be passed to `ramp`.
    """
    u = tau * tau / (tau * tau + y * y + _TINY)
    return max(y, 0.0) + tau * min(_MAX_SMOOTHING, u * (_FAT_TAIL + _SOFTPLUS_TAIL * u))


@compiled
def fat_step(x: float) -> float:
    """BoTorch's `fatmoid(x)`, exactly."""
    shifted = abs(x) + _INFLECTION
    tail = 2 / (3 + 3 * shifted * shifted)
    return tail if x < 0 else 1 - tail


@compiled
def step(x: float) -> float:
    """An upper bound on the sigmoid of `x`. It is the sigmoid itself, raised to a floor."""
    if x > _SIGMOID_SATURATION:
        return 1.0
    if x < _LOG_MIN_STEP:
        return _MIN_STEP
    return 1 / (1 + math.exp(-x))


@compiled
def multiply_by_steps(weights: Floats, slacks: Floats, eta: float, is_fat: bool) -> None:
    """Multiply each of `n` weights by an upper bound on one constraint's smoothed feasibility.

    The constraint holds where its `n` slacks are positive, and `eta` is its temperature.
    """
    if is_fat:
        for i in range(len(weights)):
            weights[i] *= fat_step(slacks[i] / eta)
    else:
        for i in range(len(weights)):
            weights[i] *= step(slacks[i] / eta)
