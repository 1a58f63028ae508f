"""Bound a Monte Carlo improvement by a sum of chords, one for each of its `S` samples.

The improvement is `sum_s w_s ramp(y_s)`. Here `w_s` is the sample's weight, `y_s` is by how much it
exceeds the value to beat, and `ramp` is BoTorch's smooth positive part. In a node, `y_s` stays
within `radius_s` of `centre_s`. BoTorch's ramp is convex, so over that range it lies below its
chord:

    ramp(y_s) <= (ramp(centre_s - radius_s) + ramp(centre_s + radius_s)) / 2 + b_s (y_s - centre_s)

with `b_s` the chord's slope. The `ramp` of `jit/smoothing.py` is an upper bound on BoTorch's. It is
not convex itself and need not be, since raising the ends of a chord keeps the inequality.

A *shift* is a number that is added to the objective's mean, and so to every `centre_s`.
`improvement_line.py` sets the centres and radii, and looks for the shift at which the sum of the
chords reaches the target.
"""

from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.smoothing import ramp

# Added to a sum that may be zero, before it is divided by or its logarithm is taken.
TINY = 1e-300

# The largest number of Newton steps in `unsmoothed_shift`.
_MAX_NEWTON_STEPS = 30
# `unsmoothed_shift` stops once the chords' sum is within this fraction of the wanted value.
_SUM_TOLERANCE = 1.25e-8


class SampleBuffers(NamedTuple):
    """Arrays of length `S`."""

    # The chords of a node.
    centres: Floats  # `y_s` on the line, at the box's centre
    radii: Floats  # how far `y_s` can be from that, elsewhere on the line
    ellipsoid_squares: Floats  # the square of the part of the radius that the ellipsoid adds
    weights: Floats  # the largest `w_s` in the box
    weighted_slopes: Floats  # `w_s b_s`, for the chords that were last summed
    max_slacks: Floats  # the sample's largest slack in the box, for one constraint at a time
    # The choice of a range to split.
    branching_weights: Floats  # how much the sample counts in that choice
    lower_half_weights: Floats  # the largest `w_s` in the lower half of one slack's range
    # The score of a point.
    point_outcomes: Floats  # its sample, for one outcome at a time
    point_weights: Floats  # its `w_s`


def new_sample_buffers(num_samples: int) -> SampleBuffers:
    return SampleBuffers(
        centres=np.zeros(num_samples),
        radii=np.zeros(num_samples),
        ellipsoid_squares=np.zeros(num_samples),
        weights=np.zeros(num_samples),
        weighted_slopes=np.zeros(num_samples),
        max_slacks=np.zeros(num_samples),
        branching_weights=np.zeros(num_samples),
        lower_half_weights=np.zeros(num_samples),
        point_outcomes=np.zeros(num_samples),
        point_weights=np.zeros(num_samples),
    )


@compiled
def ramp_derivative(y: float, value: float, tau: float) -> float:
    """About the derivative of the ramp at `y`, where it has this value. No bound depends on it.

    Below zero the ramp falls off as `1 / y^2`, so its derivative is near `2 * value / |y|`.
    """
    return 1.0 if y > 0 else 2 * value / (tau - y + TINY)


@compiled
def sum_chords(
    samples: SampleBuffers, weights: Floats, tau: float, shift: float
) -> tuple[float, float]:
    """The weighted sum of the chords at their centres, and about its derivative in the shift.

    Both are positive. It also sets `samples.weighted_slopes`. The radii must be positive.
    """
    centres, radii = samples.centres, samples.radii
    weighted_slopes = samples.weighted_slopes
    value_at_ends = 0.0
    derivative_at_ends = 0.0
    for s in range(len(centres)):
        low = centres[s] + shift - radii[s]
        high = centres[s] + shift + radii[s]
        at_low = ramp(low, tau)
        at_high = max(at_low, ramp(high, tau))  # So no chord slopes downwards.
        weighted_slopes[s] = weights[s] * (at_high - at_low) / (2 * radii[s])
        value_at_ends += weights[s] * (at_low + at_high)
        derivatives = ramp_derivative(low, at_low, tau) + ramp_derivative(high, at_high, tau)
        derivative_at_ends += weights[s] * derivatives
    return value_at_ends / 2 + TINY, derivative_at_ends / 2 + TINY


@compiled
def unsmoothed_shift(samples: SampleBuffers, wanted: float) -> float:
    """The shift at which `sum_chords` would give `wanted`, if the ramp were `max(y, 0)`.

    It is a cheap first guess, on which no bound depends. That sum is convex and piecewise linear in
    the shift, so Newton's method ends after a few steps.
    """
    centres, radii = samples.centres, samples.radii
    weights = samples.weights
    wanted_at_ends = 2 * wanted  # A chord's value at its centre is the mean of its two ends.
    shift = 0.0
    for _ in range(_MAX_NEWTON_STEPS):
        value_at_ends = 0.0
        derivative = 0.0
        for s in range(len(centres)):
            low = centres[s] + shift - radii[s]
            high = centres[s] + shift + radii[s]
            # These products vectorise. `max(low, 0)` would not, because it must pass NaN on.
            slope_at_low = weights[s] * (low > 0)
            slope_at_high = weights[s] * (high > 0)
            value_at_ends += slope_at_low * low + slope_at_high * high
            derivative += slope_at_low + slope_at_high
        if abs(value_at_ends - wanted_at_ends) <= _SUM_TOLERANCE * wanted_at_ends:
            break
        if derivative:
            shift += (wanted_at_ends - value_at_ends) / derivative
        else:
            # The sum is flat, as no sample improves. Move to where the highest just does.
            highest = -np.inf
            for s in range(len(centres)):
                highest = max(highest, centres[s] + radii[s])
            shift = wanted - highest
    return shift
