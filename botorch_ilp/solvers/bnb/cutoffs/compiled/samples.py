"""Sums over the samples of an improvement, each of which lies within a radius of a centre."""

import math
from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.smoothing import ramp

_CLOSE = 2.5e-8


class Samples(NamedTuple):
    """`S` each."""

    centres: Floats  # each improvement at the box's centre, on the line
    radii: Floats  # how far it can move along the line
    squares: Floats  # the square of the ellipsoid's part in that
    weights: Floats  # its best feasibility in the box, over S
    slopes: Floats  # of its chord
    at_kink: Floats  # its weight if its chord spans the kink
    slacks: Floats  # one constraint's best slack
    split_weights: Floats  # the weights in the lower half of a slack's range
    visited: Floats  # one outcome of a visited point,
    visited_weights: Floats  # and that point's feasibility


@compiled
def rise(y: float, height: float, tau: float) -> float:
    """About the ramp's slope at `y`, where it has this height. Its tail falls as `1 / y^2`."""
    return 1.0 if y > 0 else 2 * height / (tau - y + 1e-300)


@compiled
def chords(samples: Samples, weights: Floats, tau: float, shift: float) -> tuple[float, float]:
    """The chords' sum at the box's centre, with the means moved by `shift`, and its growth."""
    centres, radii, slopes = samples.centres, samples.radii, samples.slopes
    total = growth = 0.0
    for s in range(len(centres)):
        low, high = centres[s] + shift - radii[s], centres[s] + shift + radii[s]
        at_low, at_high = ramp(low, tau), ramp(high, tau)
        at_high = max(at_low, at_high)
        slopes[s] = weights[s] * (at_high - at_low) / (2 * radii[s])
        total += weights[s] * (at_low + at_high)
        growth += weights[s] * (rise(low, at_low, tau) + rise(high, at_high, tau))
    return total / 2 + 1e-300, growth / 2 + 1e-300


@compiled
def is_sharp(tau: float, target: float, reach: float) -> bool:
    """Whether the smoothing hardly counts, so that a sharp ramp gives a good guess."""
    return math.exp(target) > max(tau, 1e-12 * reach)


@compiled
def sharp_shift(samples: Samples, total: float) -> float:
    """The shift at which chords of a sharp ramp add up to `total`.

    Their sum is convex and piecewise linear, so Newton's method ends, in a few cheap steps.
    """
    centres, radii, weights = samples.centres, samples.radii, samples.weights
    shift = 0.0
    for _ in range(30):
        height = growth = 0.0
        for s in range(len(centres)):
            low, high = centres[s] + shift - radii[s], centres[s] + shift + radii[s]
            # Products vectorise, where a maximum that must keep NaN does not.
            low_slope, high_slope = weights[s] * (low > 0), weights[s] * (high > 0)
            height += low_slope * low + high_slope * high
            growth += low_slope + high_slope
        if abs(height - 2 * total) <= _CLOSE * total:
            break
        if growth:
            shift += (2 * total - height) / growth
        else:
            top = -np.inf
            for s in range(len(centres)):
                top = max(top, centres[s] + radii[s])
            shift = total - top
    return shift


@compiled
def chord_loss(samples: Samples, tau: float, target: float, reach: float) -> float:
    """Roughly how much higher the cutoff would be, were the box only its centre."""
    centres, weights = samples.centres, samples.weights
    shift, below, above = 0.0, 0.0, reach
    for _ in range(12):
        total = growth = 1e-300
        for s in range(len(centres)):
            y = centres[s] + shift
            height = ramp(y, tau)
            total += weights[s] * height
            growth += weights[s] * rise(y, height, tau)
        surplus = math.log(total) - target
        below, above = (below, shift) if surplus > 0 else (shift, above)
        step = -surplus * total / growth
        if (abs(surplus) < 0.05 and abs(step) <= shift / 5) or above - below <= above / 5:
            break
        is_near = below < shift + step < above and abs(surplus) < 3
        shift = shift + step if is_near else (below + above) / 2
    return shift
