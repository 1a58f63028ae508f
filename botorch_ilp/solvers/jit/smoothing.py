"""Ceilings on BoTorch's smooth positive part and smooth step, in operations that vectorise."""

import math

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.jit.decorators import compiled

# Keeps a product of sigmoids from underflowing.
_LEAST_STEP = 1e-60


@compiled
def ramp(y: float, tau: float) -> float:
    """At least `fatplus(y, tau)`, and so `softplus`. It is tight wherever `|y|` is above `5 tau`.

    With `u = 1 / (1 + x^2)`, `softplus(x) - x+ <= min(log 2, 5.3 u^2)`.
    """
    u = tau * tau / (tau * tau + y * y + 1e-300)
    return max(y, 0.0) + tau * min(0.8, u * (0.1 + 5.3 * u))


@compiled
def fat_step(x: float) -> float:
    """`fatmoid(x)`."""
    shifted = abs(x) + 3**-0.5
    tail = 2 / (3 + 3 * shifted * shifted)
    return tail if x < 0 else 1 - tail


@compiled
def step(x: float) -> float:
    """At least the sigmoid of `x`."""
    return 1.0 if x > 40 else _LEAST_STEP if x < -138 else 1 / (1 + math.exp(-x))


@compiled
def multiply_by_steps(weights: Floats, slacks: Floats, eta: float, is_fat: bool) -> None:
    if is_fat:
        for i in range(len(weights)):
            weights[i] *= fat_step(slacks[i] / eta)
    else:
        for i in range(len(weights)):
            weights[i] *= step(slacks[i] / eta)
