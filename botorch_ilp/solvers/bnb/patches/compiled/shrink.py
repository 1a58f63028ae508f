"""Drop the parts of a patch that cannot beat the target. This is fixing by reduced cost.

A point can beat the target only if the line passes the *cutoff* there. The *excess* is by how much
the patch's bound on the line does. That bound is a sum of maxima, one for each column. So a value
that falls short of its column's maximum by more than the excess can be dropped.

A patch's *shell* is its range for the number of columns whose level is not the centre's.
"""

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.patches.compiled.expansion import Expanded
from botorch_ilp.solvers.bnb.patches.compiled.parabola import maximise_parabola, stretch_below
from botorch_ilp.solvers.bnb.patches.compiled.patch import DISCRETE, Columns, Patch
from botorch_ilp.solvers.bnb.patches.compiled.quadratic import Quadratic
from botorch_ilp.solvers.bnb.patches.compiled.values import knot_below
from botorch_ilp.solvers.bnb.shared.compiled.levels import extremes
from botorch_ilp.solvers.bnb.shared.compiled.node import CUTOFF, MAX_CHANGES, MIN_CHANGES
from botorch_ilp.solvers.jit.decorators import compiled

# An interval counts as halved once its width is less than this fraction of its former half-width.
_HALVED_FRACTION = 0.9


@compiled
def fit_shell(columns: Columns, patch: Patch) -> bool:
    """Make the shell and the allowed levels agree. False if no point is left.

    Without a change, only the centre's levels are left. And there cannot be more changes than
    columns that allow another level.
    """
    num_changeable = 0
    for column, centre in enumerate(patch.centre):
        num_others = 0.0
        for level in range(columns.starts[column], columns.starts[column + 1]):
            if level != centre:
                patch.allowed[level] *= patch.head[MAX_CHANGES] > 0
                num_others += patch.allowed[level]
        num_changeable += num_others > 0
    patch.head[MAX_CHANGES] = min(patch.head[MAX_CHANGES], num_changeable)
    return patch.head[MIN_CHANGES] <= patch.head[MAX_CHANGES]


@compiled
def drop_by_expansion(patch: Patch, expanded: Expanded, quadratic: Quadratic) -> None:
    """Drop the levels and the shell's ends whose first-order bounds do not pass the cutoff."""
    cutoff = patch.head[CUTOFF]
    for a in range(len(patch.low), expanded.num_directions[0]):
        if quadratic.level_bounds[a] <= cutoff:
            patch.allowed[expanded.levels[a]] = 0.0

    min_changes = int(patch.head[MIN_CHANGES])
    max_changes = int(patch.head[MAX_CHANGES])
    while min_changes < max_changes and quadratic.shell_bounds[max_changes] <= cutoff:
        max_changes -= 1
    while min_changes < max_changes and quadratic.shell_bounds[min_changes] <= cutoff:
        min_changes += 1
    patch.head[MIN_CHANGES] = min_changes
    patch.head[MAX_CHANGES] = max_changes


@compiled
def drop_by_chords(columns: Columns, patch: Patch, gains: Floats, excess: float) -> None:
    """Drop the levels whose `gains`, which are `L` long, fall short. The centre's always stay."""
    for column, centre in enumerate(patch.centre):
        _, max_gain = extremes(gains, patch.allowed, columns.starts, column)
        for level in range(columns.starts[column], columns.starts[column + 1]):
            if level != centre and gains[level] < max_gain - excess:
                patch.allowed[level] = 0.0


@compiled
def cut_ends(
    patch: Patch, middles: Floats, slopes: Floats, curvatures: Floats, excess: float
) -> None:
    """Cut off the ends of each interval where its parabola falls short.

    The parabola is `slope y + curvature y^2`, where `y` is the coordinate less its middle.
    """
    for i, middle in enumerate(middles):
        start = patch.low[i] - middle
        end = patch.high[i] - middle
        threshold = maximise_parabola(slopes[i], curvatures[i], start, end)[0] - excess
        low = patch.low[i] + stretch_below(slopes[i], curvatures[i], start, threshold)
        high = patch.high[i] - stretch_below(-slopes[i], curvatures[i], -end, threshold)
        if low < high:
            patch.low[i] = low
            patch.high[i] = high


@compiled
def round_discrete_ends(columns: Columns, patch: Patch) -> bool:
    """Move the ends of each discrete interval inwards to its values. False if one has none left."""
    for i in range(len(patch.low)):
        if columns.kinds[i] == DISCRETE and patch.pinned[i] == np.inf:
            first = knot_below(columns, i, patch.low[i])
            last = knot_below(columns, i, patch.high[i])
            if columns.coordinates[first] < patch.low[i]:
                first += 1
            if first > last:
                return False
            patch.low[i] = columns.coordinates[first]
            patch.high[i] = columns.coordinates[last]
    return True


@compiled
def is_halved(patch: Patch, former_half_widths: Floats) -> bool:
    """Whether some interval has lost more than a branch would have taken from it."""
    num_halved = 0
    for i, half_width in enumerate(former_half_widths):
        num_halved += patch.high[i] - patch.low[i] < _HALVED_FRACTION * half_width
    return num_halved > 0
