"""Drop the parts of a patch in which a bound does not pass the cutoff: fixing by reduced cost."""

import math

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.patches.compiled.expansion import Expanded
from botorch_ilp.solvers.bnb.patches.compiled.patch import (
    DISCRETE,
    Columns,
    Patch,
    knot_below,
    peak,
)
from botorch_ilp.solvers.bnb.patches.compiled.quadratic import Quadratic
from botorch_ilp.solvers.bnb.shared.compiled.levels import extremes
from botorch_ilp.solvers.bnb.shared.compiled.node import CUTOFF, FEWEST_CHANGES, MOST_CHANGES
from botorch_ilp.solvers.jit.decorators import compiled


@compiled
def fit_shell(columns: Columns, patch: Patch) -> bool:
    """Make the number of changes and the allowed levels agree. False if no point is left."""
    free = 0
    for column, centre in enumerate(patch.centre):
        others = 0.0
        for level in range(columns.starts[column], columns.starts[column + 1]):
            if level != centre:
                patch.allowed[level] *= patch.head[MOST_CHANGES] > 0
                others += patch.allowed[level]
        free += others > 0
    patch.head[MOST_CHANGES] = min(patch.head[MOST_CHANGES], free)
    return patch.head[FEWEST_CHANGES] <= patch.head[MOST_CHANGES]


@compiled
def drop_by_expansion(patch: Patch, expanded: Expanded, quadratic: Quadratic) -> None:
    """Levels, and the outer and inner shells."""
    head, bounds = patch.head, quadratic.shell_bounds
    for a in range(len(patch.low), expanded.size[0]):
        if quadratic.level_bounds[a] <= head[CUTOFF]:
            patch.allowed[expanded.levels[a]] = 0.0
    while (
        head[FEWEST_CHANGES] < head[MOST_CHANGES]
        and bounds[int(head[MOST_CHANGES])] <= head[CUTOFF]
    ):
        head[MOST_CHANGES] -= 1
    while (
        head[FEWEST_CHANGES] < head[MOST_CHANGES]
        and bounds[int(head[FEWEST_CHANGES])] <= head[CUTOFF]
    ):
        head[FEWEST_CHANGES] += 1


@compiled
def drop_by_chords(columns: Columns, patch: Patch, gains: Floats, excess: float) -> None:
    """The levels, other than the centre's, that fall short of their column's best by `excess`."""
    for column, centre in enumerate(patch.centre):
        _, best = extremes(gains, patch.allowed, columns.starts, column)
        for level in range(columns.starts[column], columns.starts[column + 1]):
            if level != centre and gains[level] < best - excess:
                patch.allowed[level] = 0.0


@compiled
def hopeless_stretch(slope: float, bend: float, start: float, least: float) -> float:
    """A length from `start` on, over which `slope * t + bend * t^2` stays below `least`."""
    short, rise = least - start * (slope + bend * start), slope + 2 * bend * start
    if short <= 0:
        return 0.0
    # Nearly to the first root. Rounding can move that far, so the result is checked.
    length = 1.99 * short / max(rise + math.sqrt(max(rise**2 + 4 * bend * short, 0.0)), 1e-300)
    return length if length <= 1 and peak(rise, bend, 0.0, length)[0] < short else 0.0


@compiled
def cut_ends(patch: Patch, middles: Floats, slopes: Floats, bends: Floats, excess: float) -> None:
    """Of each interval, those where its quadratic falls short of its peak by `excess`."""
    for i, middle in enumerate(middles):
        start, end = patch.low[i] - middle, patch.high[i] - middle
        least = peak(slopes[i], bends[i], start, end)[0] - excess
        low = patch.low[i] + hopeless_stretch(slopes[i], bends[i], start, least)
        high = patch.high[i] - hopeless_stretch(-slopes[i], bends[i], -end, least)
        if low < high:
            patch.low[i], patch.high[i] = low, high


@compiled
def end_at_knots(columns: Columns, patch: Patch) -> bool:
    """Make each discrete interval end at its values. False if one has none left."""
    for i in range(len(patch.low)):
        if columns.kinds[i] == DISCRETE and patch.pinned[i] == np.inf:
            first = knot_below(columns, i, patch.low[i])
            last = knot_below(columns, i, patch.high[i])
            first += columns.coordinates[first] < patch.low[i]
            if first > last:
                return False
            patch.low[i], patch.high[i] = columns.coordinates[first], columns.coordinates[last]
    return True


@compiled
def is_halved(patch: Patch, halves: Floats) -> bool:
    """Whether an interval has lost as much as a branch would take, so that none is needed yet."""
    count = 0
    for i, half in enumerate(halves):
        count += patch.high[i] - patch.low[i] < 0.9 * half
    return count > 0
