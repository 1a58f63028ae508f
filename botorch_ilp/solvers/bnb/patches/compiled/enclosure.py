"""Enclose all the linear quantities of a patch at once, by one chord of each profile.

Tightening an end by `chords.py` takes a whole bound. This is looser, but serves all `2 N` ends for
the price of a few. A convex profile lies below its chord over the range of `q`, by a *gap* that is
concave, and so at most twice the *chord error* `e` in the middle. Hence

    f(q) = chord(q) - e + (at most e, of either sign)

For a whole `q` the middle is rounded down, and this still holds at the whole values.

A quantity is a weighted sum of the `R` features. The sum of the chords adds up over the columns: a
level adds a number, and an interval a parabola. So its range is the sum of the columns' ranges. It
is then widened by `sum_r |weight_r| e_r`, with the allowances for rounding of `bound.py`.

Each column's part is measured from the patch's centre, which must have been visited.
"""

from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.patches.compiled.chords import ChordWork
from botorch_ilp.solvers.bnb.patches.compiled.parabola import maximise_parabola
from botorch_ilp.solvers.bnb.patches.compiled.patch import (
    CURVATURES,
    SLOPES,
    VERTICES,
    Columns,
    Patch,
)
from botorch_ilp.solvers.bnb.patches.compiled.work import Findings, PatchModel, PatchWork
from botorch_ilp.solvers.bnb.shared.compiled.bound import (
    ERROR_MAGNIFICATION,
    MIN_WIDTH,
    measure_chord_errors,
)
from botorch_ilp.solvers.bnb.shared.compiled.model import Features
from botorch_ilp.solvers.bnb.shared.compiled.node import HIGH, LOW, REMAINDER, SLOTS
from botorch_ilp.solvers.bnb.shared.compiled.products import sum_features
from botorch_ilp.solvers.bnb.shared.compiled.profiles import evaluate_profiles
from botorch_ilp.solvers.bnb.shared.compiled.rounding import DRIFT, sum_rounding
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import assign, fill

# An enclosure costs about as much as this many products with all the loadings.
_COST_IN_PRODUCTS = 2


class EnclosureWork(NamedTuple):
    heights: Floats  # R: one number for each feature, to be weighted
    sums: Floats  # their weighted sums, with one for each row of `Features.loadings`
    curvatures: Floats  # further such sums
    lows: Floats  # N: the lower ends so far
    highs: Floats  # N: the upper ends so far
    column_lows: Floats  # N: the least that one column adds
    column_highs: Floats  # N: the most that it adds


def new_enclosure_work(features: Features) -> EnclosureWork:
    num_sums, num_rows = features.loadings.shape
    num_linear = len(features.constants) - len(features.least_sigmas)
    return EnclosureWork(
        heights=np.zeros(num_rows),
        sums=np.zeros(num_sums),
        curvatures=np.zeros(num_sums),
        lows=np.zeros(num_linear),
        highs=np.zeros(num_linear),
        column_lows=np.zeros(num_linear),
        column_highs=np.zeros(num_linear),
    )


@compiled
def enclose_linear_quantities(
    model: PatchModel, patch: Patch, patch_work: PatchWork, work: EnclosureWork, findings: Findings
) -> bool:
    """Shorten their ranges in the box. False if one becomes empty.

    `find_distance_ranges` must have been called.
    """
    features = model.features
    columns = model.columns
    findings.cost[0] += _COST_IN_PRODUCTS * features.loadings.size
    start_at_centre(features, len(patch.centre), patch_work.chords, work)
    slopes = patch_work.chords.chords.slopes
    for column in range(len(patch.centre)):
        add_levels(features, columns, patch, column, slopes, work)
    for i, t in enumerate(patch_work.middles):
        add_interval(features, columns, patch, i, t, slopes, work)

    box = patch.box
    for j in range(len(work.lows)):
        at = SLOTS * j
        rounding = DRIFT * max(-work.lows[j], work.highs[j])
        box[at + REMAINDER] = 0.0  # The new range may have no room for it, and holds without it.
        box[at + LOW] = max(box[at + LOW], work.lows[j] - rounding)
        box[at + HIGH] = min(box[at + HIGH], work.highs[j] + rounding)
        if box[at + LOW] > box[at + HIGH]:
            return False
    return True


@compiled
def start_at_centre(features: Features, d: int, chord_work: ChordWork, work: EnclosureWork) -> None:
    """Draw the chords, and set the ranges that the quantities would have if no column moved."""
    chords = chord_work.chords
    centre = chord_work.visit
    heights = work.heights
    num_linear = len(work.lows)
    assign(chords.left, chords.low)
    assign(chords.right, chords.high)
    evaluate_profiles(features.profiles, chords.left, chords.at_left)
    evaluate_profiles(features.profiles, chords.right, chords.at_right)
    measure_chord_errors(features.profiles, chords)
    for r in range(len(heights)):
        width = max(chords.right[r] - chords.left[r], MIN_WIDTH)
        chords.slopes[r] = (chords.at_right[r] - chords.at_left[r]) / width

    # How far `chord - e` lies above each feature at the centre.
    for r in range(len(heights)):
        chord = chords.at_left[r] + chords.slopes[r] * (centre.q[r] - chords.left[r])
        heights[r] = chord - chords.chord_errors[r] - centre.heights[r]
    sum_features(features, heights, work.sums, num_linear)

    for r in range(len(heights)):
        size = max(chord_work.sizes[r], centre.q[r])
        distance_rounding = 2 * sum_rounding(d) * size * abs(chords.slopes[r])
        profile_rounding = ERROR_MAGNIFICATION * features.error[r]
        heights[r] = chords.chord_errors[r] + profile_rounding + distance_rounding
    for j in range(num_linear):
        weights = features.loadings[j]
        radius = 0.0
        for r in range(len(heights)):
            radius += abs(weights[r]) * heights[r]
        work.lows[j] = centre.quantities[j] + work.sums[j] - radius
        work.highs[j] = centre.quantities[j] + work.sums[j] + radius


@compiled
def add_levels(
    features: Features,
    columns: Columns,
    patch: Patch,
    column: int,
    slopes: Floats,
    work: EnclosureWork,
) -> None:
    """Widen the ranges by what the column's other levels add, given the chords' `R` slopes."""
    centre = int(patch.centre[column])
    at_centre = columns.table[centre]
    num_linear = len(work.lows)
    fill(work.column_lows, 0.0)
    fill(work.column_highs, 0.0)
    for level in range(columns.starts[column], columns.starts[column + 1]):
        if patch.allowed[level] and level != centre:
            at_level = columns.table[level]
            for r in range(len(slopes)):
                work.heights[r] = slopes[r] * (at_level[r] - at_centre[r])
            sum_features(features, work.heights, work.sums, num_linear)
            work.sums[0] += columns.linear[level] - columns.linear[centre]
            for j in range(num_linear):
                work.column_lows[j] = min(work.column_lows[j], work.sums[j])
                work.column_highs[j] = max(work.column_highs[j], work.sums[j])
    for j in range(num_linear):
        work.lows[j] += work.column_lows[j]
        work.highs[j] += work.column_highs[j]


@compiled
def add_interval(
    features: Features,
    columns: Columns,
    patch: Patch,
    i: int,
    t: float,
    slopes: Floats,
    work: EnclosureWork,
) -> None:
    """The same for interval `i`, which adds `slope y + curvature y^2` at the coordinate `t + y`."""
    curvatures = columns.curves[CURVATURES, i]
    vertices = columns.curves[VERTICES, i]
    own_slopes = columns.curves[SLOPES, i]
    num_linear = len(work.lows)
    for r in range(len(slopes)):
        work.heights[r] = slopes[r] * (2 * curvatures[r] * (t - vertices[r]) + own_slopes[r])
    sum_features(features, work.heights, work.sums, num_linear)
    work.sums[0] += columns.trend[i]
    for r in range(len(slopes)):
        work.heights[r] = slopes[r] * curvatures[r]
    sum_features(features, work.heights, work.curvatures, num_linear)

    start = patch.low[i] - t
    end = patch.high[i] - t
    for j in range(num_linear):
        work.highs[j] += maximise_parabola(work.sums[j], work.curvatures[j], start, end)[0]
        work.lows[j] -= maximise_parabola(-work.sums[j], -work.curvatures[j], start, end)[0]
