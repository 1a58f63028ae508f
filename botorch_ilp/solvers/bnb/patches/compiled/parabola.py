"""Closed forms for the parabola `slope t + curvature t^2`, which every bound gives an interval."""

import math

from botorch_ilp.solvers.jit.decorators import compiled

# `stretch_below` has this in place of the 2 in the formula for a root, to stop just short of it.
_NEARLY_TWO = 1.99
# Keeps a denominator positive.
_TINY = 1e-300


@compiled
def maximise_parabola(
    slope: float, curvature: float, start: float, end: float
) -> tuple[float, float]:
    """The maximum for `start <= t <= end`, and the `t` at which it is reached."""
    t = start if slope + curvature * (start + end) < 0 else end
    if curvature < 0:
        vertex = slope / (-2 * curvature)
        t = min(max(vertex, start), end)
    return t * (slope + curvature * t), t


@compiled
def stretch_below(slope: float, curvature: float, start: float, threshold: float) -> float:
    """A length from `start` on, over which the parabola stays below `threshold`. It may be 0.

    Let the parabola lie `gap` below the threshold at `start`, and have the derivative `g` there.
    It first reaches the threshold after `2 gap / (g + sqrt(g^2 + 4 curvature gap))`. Rounding can
    move that root far, so the length is checked against the parabola's maximum over it.
    """
    gap = threshold - start * (slope + curvature * start)
    if gap <= 0:
        return 0.0
    derivative = slope + 2 * curvature * start
    discriminant = max(derivative**2 + 4 * curvature * gap, 0.0)
    length = _NEARLY_TWO * gap / max(derivative + math.sqrt(discriminant), _TINY)
    if length <= 1 and maximise_parabola(derivative, curvature, 0.0, length)[0] < gap:
        return length
    return 0.0
