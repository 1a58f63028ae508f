"""A linear function that lies above `mean + slope * sigma` everywhere in a node."""

import math

import numpy as np

from botorch_ilp.problem.arrays import EPSILON, Floats
from botorch_ilp.solvers.bnb.compiled import compiled
from botorch_ilp.solvers.bnb.goal import Goal
from botorch_ilp.solvers.bnb.model import Model
from botorch_ilp.solvers.bnb.node import PRIOR, SLOPE, Node, Work
from botorch_ilp.solvers.bnb.profiles import evaluate_profiles
from botorch_ilp.solvers.bnb.ranges import add_multiple

# A tangent is drawn as a chord over one of this many pieces of the range, which needs no
# derivative. Extending that chord magnifies the profile's error at most twice as many times.
_PIECES = 32


@compiled
def dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@compiled
def linearise_sigma(model: Model, goal: Goal, node: Node, work: Work) -> float:
    """Set weights, and return a constant, that bound `mean + slope * sigma` by the features.

    For any `z` and `s > 0`, `|W f|^2 >= 2 z.W f - |z|^2` and `sigma <= s / 2 + sigma^2 / (2 s)`.
    With `s / 2` at least BoTorch's floor under sigma, the second holds for the floored value too.
    """
    features, slope, z = model.features, node.head[SLOPE], node.whitened
    for r in range(len(work.weights)):
        work.weights[r] = features.weights[r]
    if slope == 0:
        return features.offset
    explained = dot(z, z)
    s = max(math.sqrt(max(node.head[PRIOR] - explained, 0.0)), 2 * goal.least_sigma)
    add_multiple(work.weights, slope / (2 * s), features.prior)
    for j in range(len(z)):
        add_multiple(work.weights, -slope / s * z[j], features.whitening[j])
    return features.offset + slope * (s / 2 + (features.base_variance + explained) / (2 * s))


@compiled
def place_chords(node: Node, work: Work) -> None:
    """Span the whole range where a term is convex, and one step of it where it is concave."""
    for r in range(len(work.low)):
        low, high, grain = work.low[r], work.high[r], work.grain[r]
        step = grain if grain else (high - low) / _PIECES
        ahead = node.tangent[r] - low
        ahead = grain * np.floor(ahead / max(grain, 1.0)) if grain else ahead - step / 2
        left = max(low, min(low + ahead, high - step))
        work.left[r] = left if work.weights[r] < 0 else low
        work.right[r] = min(left + step, high) if work.weights[r] < 0 else high


@compiled
def measure_sags(model: Model, work: Work) -> None:
    """Set `at_middle` to how far the profile hangs below the middle of each chord."""
    for r in range(len(work.low)):
        grain, half = work.grain[r], (work.right[r] - work.left[r]) / 2
        work.middle[r] = work.left[r] + (np.floor(half) if grain else half)
    evaluate_profiles(model.features.profiles, work.middle, work.at_middle)
    for r in range(model.rows.first_constraint):
        along = (work.middle[r] - work.left[r]) / max(work.right[r] - work.left[r], 1e-300)
        chord = work.at_left[r] + along * (work.at_right[r] - work.at_left[r])
        work.at_middle[r] = max(chord - work.at_middle[r], 0.0)


@compiled
def overestimate(model: Model, node: Node, work: Work) -> float:
    """Put a line above each weighted profile. Sets the gains, and returns the constant.

    A convex function lies below its chord, and above it outside its ends. Between the ends it
    hangs below the chord by at most twice its sag in the middle.
    """
    features, rows, shells = model.features, model.rows, model.shells
    place_chords(node, work)
    evaluate_profiles(features.profiles, work.left, work.at_left)
    evaluate_profiles(features.profiles, work.right, work.at_right)
    constant = 0.0
    if not features.is_lattice:
        measure_sags(model, work)
        for r in range(len(work.low)):
            is_lowered = (work.weights[r] < 0) & (work.grain[r] == 0)
            constant -= 2 * work.weights[r] * work.at_middle[r] if is_lowered else 0.0
    for r in range(len(work.low)):
        weight, width = work.weights[r], work.right[r] - work.left[r]
        slope = weight * (work.at_right[r] - work.at_left[r]) / width if width > 0 else 0.0
        work.slopes[r] = slope
        constant += weight * work.at_left[r] + slope * (shells.at_anchor[r] - work.left[r])
    for r in range(len(work.low)):
        constant += 2 * _PIECES * abs(work.weights[r]) * features.error[r]
        constant += (
            4
            * EPSILON
            * abs(work.slopes[r])
            * (rows.ceiling[r] if r < rows.first_constraint else 0.0)
        )
    for column in range(len(work.point)):
        for level in range(model.starts[column], model.starts[column + 1]):
            gain = features.linear[level] if node.allowed[level] else -np.inf
            if node.allowed[level] and level != shells.anchor[column]:
                gain += dot(shells.steps[level], work.slopes)
            work.gains[level] = gain
    return constant
