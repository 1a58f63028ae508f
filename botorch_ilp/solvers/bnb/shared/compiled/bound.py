"""A linear function that lies above a line over the quantities, everywhere in a node."""

import math

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.bnb.shared.compiled.model import Features, Rows
from botorch_ilp.solvers.bnb.shared.compiled.node import SLOPE, SLOTS, Choice, Chords, Node
from botorch_ilp.solvers.bnb.shared.compiled.products import mix_loadings
from botorch_ilp.solvers.bnb.shared.compiled.profiles import Profiles, evaluate_profiles
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import add_multiple, dot, fill

# A tangent is drawn as a chord over one of this many pieces of the range, which needs no
# derivative. Extending that chord magnifies the profile's error at most twice as many times.
_PIECES = 32


@compiled
def linearise(
    features: Features, box: Floats, variance_tangent: Floats, factors: Floats, weights: Floats
) -> float:
    """Set the features' weights, and return a constant, that together lie above the box's line.

    For any `z` and `s > 0`, `|W f|^2 >= 2 z.W f - |z|^2` and `sigma <= s / 2 + sigma^2 / (2 s)`.
    With `s / 2` at least the floor under sigma, the second holds for the floored value too. Both
    need a slope that is not negative.
    """
    count, deviations, total = len(features.constants), len(features.least_sigmas), 0.0
    fill(factors, 0.0)
    for j in range(count):
        slope, v = box[SLOTS * j + SLOPE], j - (count - deviations)
        if slope != 0 and v >= 0:
            first, last = features.ranks[v], features.ranks[v + 1]
            z = variance_tangent[deviations + first : deviations + last]
            explained = dot(z, z)
            s = max(
                math.sqrt(max(variance_tangent[v] - explained, 0.0)), 2 * features.least_sigmas[v]
            )
            add_multiple(factors[count + first :], -slope / s, z)
            total += slope * (s + explained / s) / 2
            slope /= 2 * s
        factors[j] = slope
        total += slope * features.constants[j]
    mix_loadings(features, factors, weights)
    return total


@compiled
def draw_chords(profiles: Profiles, tangent: Floats, chords: Chords, is_curved: bool) -> None:
    """Span the whole range where a term is convex, and one step of it where it is concave.

    Lines that are to be bent into parabolas all span one step.
    """
    low, high, spacing, weights = chords.low, chords.high, chords.spacing, chords.weights
    limit = np.inf if is_curved else 0.0
    for r in range(len(low)):
        step = spacing[r] if spacing[r] else (high[r] - low[r]) / _PIECES
        ahead = tangent[r] - low[r]
        whole = spacing[r] * np.floor(ahead * (0.5 if spacing[r] == 2 else 1.0))
        left = max(
            low[r], min(low[r] + (whole if spacing[r] else ahead - step / 2), high[r] - step)
        )
        chords.left[r] = left if weights[r] < limit else low[r]
    for r in range(len(low)):
        step = spacing[r] if spacing[r] else (high[r] - low[r]) / _PIECES
        chords.right[r] = min(chords.left[r] + step, high[r]) if weights[r] < limit else high[r]
    evaluate_profiles(profiles, chords.left, chords.at_left)
    evaluate_profiles(profiles, chords.right, chords.at_right)


@compiled
def measure_chord_errors(profiles: Profiles, chords: Chords) -> None:
    left, right, middle, sags = chords.left, chords.right, chords.middle, chords.sags
    for r in range(len(left)):
        half = (right[r] - left[r]) / 2
        middle[r] = left[r] + (np.floor(half) if chords.spacing[r] else half)
    evaluate_profiles(profiles, middle, sags)
    for r in range(len(left)):
        along = (middle[r] - left[r]) / max(right[r] - left[r], 1e-300)
        chord = chords.at_left[r] + along * (chords.at_right[r] - chords.at_left[r])
        sags[r] = max(chord - sags[r], 0.0)


@compiled
def overestimate(
    features: Features,
    sizes: Floats,
    rounding_share: float,
    base: Floats,
    tangent: Floats,
    chords: Chords,
    is_curved: bool,
) -> float:
    """Put a line above each weighted profile. Sets their slopes, and returns their sum at the base.

    A convex function lies below its chord, and above it outside its ends. Between the ends it
    hangs below the chord by at most twice its sag in the middle. If `is_curved`, the lines lie
    above only once `add_curvature` has bent them. A sum `q` is off by `rounding_share` of `sizes`.
    """
    weights, slopes, constant = chords.weights, chords.slopes, 0.0
    draw_chords(features.profiles, tangent, chords, is_curved)
    if not features.is_lattice:
        measure_chord_errors(features.profiles, chords)
        for r in range(len(weights)):
            constant -= 2 * min(weights[r], 0.0) * (0.0 if chords.spacing[r] else chords.sags[r])
    for r in range(len(weights)):
        width = max(chords.right[r] - chords.left[r], 1e-300)
        slopes[r] = weights[r] * (chords.at_right[r] - chords.at_left[r]) / width
    for r in range(len(weights)):
        height = weights[r] * chords.at_left[r] + slopes[r] * (base[r] - chords.left[r])
        rounding = 2 * _PIECES * features.error[r] * abs(weights[r])
        constant += height + rounding + rounding_share * sizes[r] * abs(slopes[r])
    return constant


@compiled
def collect_gains(
    starts: Ints, rows: Rows, linear: Floats, node: Node, slopes: Floats, choice: Choice
) -> None:
    """What each level of a free column adds to the lines."""
    allowed = node.allowed
    for column in choice.free:
        for level in range(starts[column], starts[column + 1]):
            gain = node.box[SLOPE] * linear[level] if allowed[level] else -np.inf
            if allowed[level] and level != rows.reference[column]:
                gain += dot(slopes, rows.steps[level])
            choice.gains[level] = gain
