"""Bound a line over a patch by chords, as over a shell. Along an interval they add up to a
quadratic, whose maximum has a closed form like the range of each `q`.
"""

from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.patches.compiled.patch import Columns, Patch, peak
from botorch_ilp.solvers.bnb.shared.compiled.bound import linearise, overestimate
from botorch_ilp.solvers.bnb.shared.compiled.model import Features
from botorch_ilp.solvers.bnb.shared.compiled.node import SLOPE, Chords, Visit, new_visit
from botorch_ilp.solvers.bnb.shared.compiled.rounding import drift, one_sum
from botorch_ilp.solvers.bnb.shared.compiled.visit import visit_point
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import add_multiple, dot, fill


class ChordWork(NamedTuple):
    chords: Chords
    visit: Visit  # of the centre, which is the linearisation point too:
    tangent: Floats
    variance_tangent: Floats
    sizes: Floats  # R: those of the terms of each q, added up, or 0 if it is a whole number
    zeros: Floats  # R
    least: Floats  # R: the least and the most that one column adds
    most: Floats
    gains: Floats  # L: what each level adds to the chords
    slopes: Floats  # I: and the quadratic that each interval adds, from its middle
    bends: Floats


def new_chord_work(features: Features, is_whole: Floats, columns: Columns) -> ChordWork:
    width, count = len(is_whole), len(columns.intervals)
    return ChordWork(
        Chords(*np.zeros((len(Chords._fields), width)))._replace(spacing=is_whole),
        new_visit(features),
        np.zeros(width),
        np.zeros(len(features.least_sigmas) + features.ranks[-1]),
        *map(np.zeros, (width, width, width, width, len(columns.values), count, count)),
    )


@compiled
def visit_centre(
    features: Features, columns: Columns, patch: Patch, middles: Floats, work: ChordWork
) -> None:
    q, linear = work.visit.q, dot(middles, columns.trend)
    fill(q, 0.0)
    for level in patch.centre:
        add_multiple(q, 1.0, columns.table[int(level)])
        linear += columns.linear[int(level)]
    for i, t in enumerate(middles):
        bends, vertices, slopes = columns.curves[0, i], columns.curves[1, i], columns.curves[2, i]
        for r in range(len(q)):
            q[r] = max(q[r] + bends[r] * (t - vertices[r]) ** 2 + slopes[r] * t, 0.0)
    visit_point(features, work.visit, work.tangent, work.variance_tangent, 1.0)
    work.visit.quantities[0] += linear


@compiled
def distance_ranges(columns: Columns, patch: Patch, work: ChordWork) -> None:
    low, high, least, most = work.chords.low, work.chords.high, work.least, work.most
    fill(low, 0.0)
    fill(high, 0.0)
    for column in range(len(patch.centre)):
        fill(least, np.inf)
        fill(most, 0.0)
        for level in range(columns.starts[column], columns.starts[column + 1]):
            if patch.allowed[level]:
                entries = columns.table[level]
                for r in range(len(low)):
                    least[r], most[r] = min(least[r], entries[r]), max(most[r], entries[r])
        add_multiple(low, 1.0, least)
        add_multiple(high, 1.0, most)
    for r in range(len(low)):
        work.sizes[r] = high[r]
    for i in range(len(patch.low)):
        bends, vertices, slopes = columns.curves[0, i], columns.curves[1, i], columns.curves[2, i]
        start, end = patch.low[i], patch.high[i]
        for r in range(len(low)):
            nearest = max(max(start - vertices[r], vertices[r] - end), 0.0)
            farthest = max(end - vertices[r], vertices[r] - start)
            low[r] += bends[r] * nearest * nearest + min(slopes[r] * start, slopes[r] * end)
            high[r] += bends[r] * farthest * farthest + max(slopes[r] * start, slopes[r] * end)
    for r in range(len(low)):
        work.sizes[r] = max(work.sizes[r], high[r]) * (1 - work.chords.spacing[r])
        moved = drift(len(patch.centre)) * work.sizes[r]
        low[r], high[r] = max(low[r] - moved, 0.0), max(high[r], 0.0) + moved


@compiled
def bound_by_chords(
    features: Features, columns: Columns, patch: Patch, middles: Floats, work: ChordWork
) -> float:
    """A bound on the box's line. `distance_ranges` must have been found."""
    chords, weight = work.chords, patch.box[SLOPE]
    bound = linearise(features, patch.box, work.variance_tangent, work.visit.sums, chords.weights)
    bound += overestimate(
        features, work.sizes, one_sum(len(patch.centre)), work.zeros, work.tangent, chords, False
    )
    for column in range(len(patch.centre)):
        best = -np.inf
        for level in range(columns.starts[column], columns.starts[column + 1]):
            if patch.allowed[level]:
                gain = dot(chords.slopes, columns.table[level]) + weight * columns.linear[level]
                work.gains[level], best = gain, max(best, gain)
        bound += best
    for i, t in enumerate(middles):
        bends, vertices, slopes = columns.curves[0, i], columns.curves[1, i], columns.curves[2, i]
        height, slope, bend = weight * columns.trend[i] * t, weight * columns.trend[i], 0.0
        for r in range(len(bends)):
            offset = t - vertices[r]
            height += chords.slopes[r] * (bends[r] * offset * offset + slopes[r] * t)
            slope += chords.slopes[r] * (2 * bends[r] * offset + slopes[r])
            bend += chords.slopes[r] * bends[r]
        work.slopes[i], work.bends[i] = slope, bend
        bound += height + peak(slope, bend, patch.low[i] - t, patch.high[i] - t)[0]
    return bound
