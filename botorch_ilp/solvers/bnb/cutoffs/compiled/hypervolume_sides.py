"""Put a straight line above one side of a cell's dominated part, over a range of one sample.

As in `problem/acquisitions/hypervolume_formula.py`, with `e` for how far the sample exceeds the
cell's lower end,

    side(e) = cap(plus(e), width) <= min(plus(e), width)

`plus` is convex and rises. `cap` is concave in `t`, and rises. To see that, write `G` for `log cap`
as a function of `u = log t`. With the *share* `a(x) = -w'(x) / (1 + w(x))`, its derivative is
`1 - a` below the width, and `a` above it. For both forms of `w`, the share starts at 1/2 and falls
towards zero. So `0 <= G' <= 1` and `G'' <= 0`, and hence `t^2 cap'' / cap = G'' + G'^2 - G' <= 0`.

`ramp` is an upper bound on `plus` that need not be convex. It is used only at a chord's ends.
"""

import math
from typing import NamedTuple

from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.smoothing import ramp

# A range is short if the ramp grows by at most this factor over it. Smoothing takes less than a
# hundredth off a side, so it is not worth its logarithms in a longer one.
_MAX_SHORT_RATIO = 1.1
# A floor under the length of a range, so that one with equal ends gets the slope zero.
_MIN_LENGTH = 1e-300


class Temperatures(NamedTuple):
    tau: float  # of the ramp
    tau_max: float  # of the cap
    is_fat: bool


@compiled
def cap(t: float, width: float, smoothing: Temperatures) -> tuple[float, float]:
    """The value and the derivative, for positive `t`, `width` and `tau_max`."""
    x = abs(math.log(t / width)) / smoothing.tau_max
    if smoothing.is_fat:
        weight = 1 / (1 + x + x * x / 2)
        fall = (1 + x) * weight * weight  # Minus the weight's derivative.
    else:
        weight = math.exp(-x)
        fall = weight
    share = fall / (1 + weight)
    value = min(t, width) * math.exp(-smoothing.tau_max * math.log1p(weight))
    return value, value / t * (1 - share if t < width else share)


@compiled
def line_above_side(
    low: float, high: float, width: float, smoothing: Temperatures
) -> tuple[float, float]:
    """A `start` and a `slope`, neither negative, with `side(e) <= start + slope * (e - low)`.

    This holds for `low <= e <= high`. There are three such lines:

    - In a short range, a tangent of `cap`, applied to the chord of `plus`. Only this one comes
      arbitrarily close to the smoothed side.
    - The constant `width`, if the range's middle has passed the cell.
    - The chord of `plus`, up to where the range or the cell ends. Past the cell's end it is above
      `plus(width)`, which is at least the width.
    """
    length = max(high - low, _MIN_LENGTH)
    at_low = ramp(low, smoothing.tau)
    at_high = max(ramp(high, smoothing.tau), at_low)
    if smoothing.tau_max and 0 < at_high <= _MAX_SHORT_RATIO * at_low:
        half_rise = (at_high - at_low) / 2
        value, derivative = cap(at_low + half_rise, width, smoothing)
        return value - derivative * half_rise, derivative * 2 * half_rise / length
    if (low + high) / 2 >= width:
        return width, 0.0
    if high > width:
        return at_low, max(ramp(width, smoothing.tau) - at_low, 0.0) / (width - low)
    return at_low, (at_high - at_low) / length
