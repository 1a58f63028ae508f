"""Bound a line over a patch by chords. That serves any kernel, and patches of any size.

The *line* is a weighted sum of the quantities. `shared/compiled/bound.py` puts above it a linear
function of the `R` distances `q` from the data, given a range for each:

    line <= constant + (the mean's weight) (prior mean) + sum_r slope_r q_r

Each `q_r` is a sum over the columns, so this can be maximised column by column. A level adds a
table's entry, and an interval adds a parabola in its coordinate. The patch's limits on the number
of changes are not used. There are `L` levels and `I` intervals, and `middles` are the `I`
coordinates of the patch's centre.

That parabola is `curvature (t - vertex)^2 + slope t`. Its curvature comes from a squared
difference, and is never negative. Its slope comes from a dot product, and may be.
Quantity 0 is the mean.
"""

from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.patches.compiled.parabola import maximise_parabola
from botorch_ilp.solvers.bnb.patches.compiled.patch import (
    CURVATURES,
    SLOPES,
    VERTICES,
    Columns,
    Patch,
)
from botorch_ilp.solvers.bnb.shared.compiled.bound import linearise, overestimate
from botorch_ilp.solvers.bnb.shared.compiled.model import Features
from botorch_ilp.solvers.bnb.shared.compiled.node import SLOPE, Chords, Visit, new_visit
from botorch_ilp.solvers.bnb.shared.compiled.rounding import drift, sum_rounding
from botorch_ilp.solvers.bnb.shared.compiled.visit import visit_point
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import add_multiple, dot, fill


class ChordWork(NamedTuple):
    chords: Chords  # Its `spacing` is 1 where `q` is a whole number, and else 0.

    # The patch's centre, at which concave functions are replaced by their tangents:
    visit: Visit  # its distances and quantities
    tangent: Floats  # R: the tangent points of the profiles
    variance_tangent: Floats  # those of the variances, as `linearise` takes them

    # What the last bound is made of:
    gains: Floats  # L: what each allowed level adds
    slopes: Floats  # I: the slope of each interval's parabola, at the middle
    curvatures: Floats  # I: the curvature of that parabola

    # Working space:
    sizes: Floats  # R: what the rounding in `q` is relative to, or 0 if it is a whole number
    zeros: Floats  # R: never changed
    column_min: Floats  # R: the least that one column adds to each `q`
    column_max: Floats  # R: the most that it adds
    sum_weights: Floats  # a weight for each row of `Features.loadings`


def new_chord_work(features: Features, is_whole: Floats, columns: Columns) -> ChordWork:
    """`is_whole` has 1 for each of the `R` distances that is a whole number, and else 0."""
    num_distances = len(is_whole)
    num_intervals = len(columns.intervals)
    chords = Chords(**{name: np.zeros(num_distances) for name in Chords._fields})
    return ChordWork(
        chords=chords._replace(spacing=is_whole),
        visit=new_visit(features),
        tangent=np.zeros(num_distances),
        variance_tangent=np.zeros(len(features.least_sigmas) + features.ranks[-1]),
        gains=np.zeros(len(columns.values)),
        slopes=np.zeros(num_intervals),
        curvatures=np.zeros(num_intervals),
        sizes=np.zeros(num_distances),
        zeros=np.zeros(num_distances),
        column_min=np.zeros(num_distances),
        column_max=np.zeros(num_distances),
        sum_weights=np.zeros(len(features.loadings)),
    )


@compiled
def visit_centre(
    features: Features, columns: Columns, patch: Patch, middles: Floats, work: ChordWork
) -> None:
    """Compute the centre's quantities in `work.visit`, and move the tangents all the way there."""
    q = work.visit.q
    fill(q, 0.0)
    prior_mean = dot(middles, columns.trend)
    for level in patch.centre:
        add_multiple(q, 1.0, columns.table[int(level)])
        prior_mean += columns.linear[int(level)]
    for i, t in enumerate(middles):
        curvatures = columns.curves[CURVATURES, i]
        vertices = columns.curves[VERTICES, i]
        slopes = columns.curves[SLOPES, i]
        for r in range(len(q)):
            q[r] = q[r] + curvatures[r] * (t - vertices[r]) ** 2 + slopes[r] * t
    for r in range(len(q)):
        q[r] = max(q[r], 0.0)  # Only rounding can make the whole sum negative.
    visit_point(features, work.visit, work.tangent, work.variance_tangent, 1.0)
    work.visit.quantities[0] += prior_mean


@compiled
def find_distance_ranges(columns: Columns, patch: Patch, work: ChordWork) -> None:
    """Set the range of each `q` in the patch, as the sum of the ranges of the columns' parts.

    Unless `q` is a whole number, its range is widened by the rounding in that sum.
    """
    low = work.chords.low
    high = work.chords.high
    column_min = work.column_min
    column_max = work.column_max
    fill(low, 0.0)
    fill(high, 0.0)
    for column in range(len(patch.centre)):
        fill(column_min, np.inf)
        fill(column_max, 0.0)  # No entry of the table is negative.
        for level in range(columns.starts[column], columns.starts[column + 1]):
            if patch.allowed[level]:
                entries = columns.table[level]
                for r in range(len(low)):
                    entry = entries[r]
                    column_min[r] = min(column_min[r], entry)
                    column_max[r] = max(column_max[r], entry)
        add_multiple(low, 1.0, column_min)
        add_multiple(high, 1.0, column_max)
    for r in range(len(low)):  # An interval's part may be negative, so this may be the largest sum.
        work.sizes[r] = high[r]

    for i in range(len(patch.low)):
        curvatures = columns.curves[CURVATURES, i]
        vertices = columns.curves[VERTICES, i]
        slopes = columns.curves[SLOPES, i]
        start = patch.low[i]
        end = patch.high[i]
        for r in range(len(low)):
            nearest = max(max(start - vertices[r], vertices[r] - end), 0.0)
            farthest = max(end - vertices[r], vertices[r] - start)
            low[r] += curvatures[r] * nearest * nearest + min(slopes[r] * start, slopes[r] * end)
            high[r] += curvatures[r] * farthest * farthest + max(slopes[r] * start, slopes[r] * end)

    for r in range(len(low)):
        work.sizes[r] = max(work.sizes[r], high[r]) * (1 - work.chords.spacing[r])
        rounding = drift(len(patch.centre)) * work.sizes[r]
        low[r] = max(low[r] - rounding, 0.0)
        high[r] = max(high[r], 0.0) + rounding


@compiled
def bound_by_chords(
    features: Features, columns: Columns, patch: Patch, middles: Floats, work: ChordWork
) -> float:
    """An upper bound on the line in the patch. `find_distance_ranges` must have been called.

    No standard deviation may have a negative weight. `overestimate` allows for the rounding in the
    profiles and in the sums over all `d` columns, those with intervals included. The rounding in
    the prior mean is a few units in its last place, and is left to the tolerance.
    """
    chords = work.chords
    d = len(patch.centre)
    mean_weight = patch.box[SLOPE]
    bound = linearise(features, patch.box, work.variance_tangent, work.sum_weights, chords.weights)
    # The chords' sum where every `q` is zero. The last argument says that no parabolas follow.
    bound += overestimate(
        features, work.sizes, sum_rounding(d), work.zeros, work.tangent, chords, False
    )

    for column in range(d):
        max_gain = -np.inf
        for level in range(columns.starts[column], columns.starts[column + 1]):
            if patch.allowed[level]:
                gain = dot(chords.slopes, columns.table[level])
                gain += mean_weight * columns.linear[level]
                work.gains[level] = gain
                max_gain = max(max_gain, gain)
        bound += max_gain

    for i, t in enumerate(middles):
        curvatures = columns.curves[CURVATURES, i]
        vertices = columns.curves[VERTICES, i]
        slopes = columns.curves[SLOPES, i]
        # The interval adds `height + slope y + curvature y^2` at the coordinate `t + y`.
        height = mean_weight * columns.trend[i] * t
        slope = mean_weight * columns.trend[i]
        curvature = 0.0
        for r in range(len(curvatures)):
            offset = t - vertices[r]
            height += chords.slopes[r] * (curvatures[r] * offset * offset + slopes[r] * t)
            slope += chords.slopes[r] * (2 * curvatures[r] * offset + slopes[r])
            curvature += chords.slopes[r] * curvatures[r]
        work.slopes[i] = slope
        work.curvatures[i] = curvature
        rise = maximise_parabola(slope, curvature, patch.low[i] - t, patch.high[i] - t)[0]
        bound += height + rise
    return bound
