"""Shrink a patch, and split it. The first half takes the patch's place, below the second."""

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.rules import Rules
from botorch_ilp.solvers.bnb.compiled.node import CUTOFF, SHELL_HIGH, SHELL_LOW
from botorch_ilp.solvers.bnb.compiled.patches.chords import ChordWork
from botorch_ilp.solvers.bnb.compiled.patches.expansion import Expanded
from botorch_ilp.solvers.bnb.compiled.patches.patch import (
    DISCRETE,
    Columns,
    Patch,
    broken_row,
    knot_below,
)
from botorch_ilp.solvers.bnb.compiled.patches.quadratic import Quadratic
from botorch_ilp.solvers.bnb.compiled.patches.rests import Rests
from botorch_ilp.solvers.jit.decorators import compiled

# A continuous interval that is narrower than this is not halved.
_NARROWEST = 1e-10
# A level that the bound's maximiser takes counts this many times more.
_IN_MAXIMISER = 3.0


@compiled
def fit_shell(columns: Columns, patch: Patch) -> bool:
    """Make the number of changes and the allowed levels agree. False if no point is left."""
    free = 0
    for column, centre in enumerate(patch.centre):
        others = 0.0
        for level in range(columns.starts[column], columns.starts[column + 1]):
            if level != centre:
                patch.allowed[level] *= patch.head[SHELL_HIGH] > 0
                others += patch.allowed[level]
        free += others > 0
    patch.head[SHELL_HIGH] = min(patch.head[SHELL_HIGH], free)
    return patch.head[SHELL_LOW] <= patch.head[SHELL_HIGH]


@compiled
def has_interval(patch: Patch) -> bool:
    width = 0.0
    for i in range(len(patch.low)):
        width += patch.high[i] - patch.low[i]
    return width > 0


@compiled
def fix_by_reduced_cost(patch: Patch, expanded: Expanded, quadratic: Quadratic) -> None:
    """Drop the levels and the outer and inner shells whose bounds do not pass the cutoff."""
    head, bounds = patch.head, quadratic.shell_bounds
    for a in range(len(patch.low), expanded.size[0]):
        if quadratic.level_bounds[a] <= head[CUTOFF]:
            patch.allowed[expanded.levels[a]] = 0.0
    while head[SHELL_LOW] < head[SHELL_HIGH] and bounds[int(head[SHELL_HIGH])] <= head[CUTOFF]:
        head[SHELL_HIGH] -= 1
    while head[SHELL_LOW] < head[SHELL_HIGH] and bounds[int(head[SHELL_LOW])] <= head[CUTOFF]:
        head[SHELL_LOW] += 1


@compiled
def scores_from_rests(
    patch: Patch, expanded: Expanded, rests: Rests, quadratic: Quadratic, scores: Floats
) -> None:
    """An interval's branching score is its width in lengthscales, squared, and a level's alike."""
    count = len(rests.halves)
    for a in range(expanded.size[0]):
        length = 0.0
        for t in range(len(rests.radii)):
            length += expanded.lengths[t, a]
        if a < count:
            scores[a] = 4 * length * rests.halves[a] ** 2
        else:
            scores[count + expanded.levels[a]] = length * (
                1 + _IN_MAXIMISER * quadratic.maximiser[a]
            )


@compiled
def scores_from_chords(columns: Columns, patch: Patch, work: ChordWork, scores: Floats) -> None:
    """The same, for any kernel: how far each can move the `q`, weighted by the chords' slopes."""
    count, slopes = len(patch.low), work.chords.slopes
    for i in range(count):
        width, total = patch.high[i] - patch.low[i], 0.0
        for r in range(len(slopes)):
            moved = width * (columns.curves[0, i, r] * width + abs(columns.curves[2, i, r]))
            total += abs(slopes[r]) * moved
        scores[i] = total
    for column, centre in enumerate(patch.centre):
        for level in range(columns.starts[column], columns.starts[column + 1]):
            if patch.allowed[level] and level != centre:
                ours, theirs, total = columns.table[level], columns.table[int(centre)], 0.0
                for r in range(len(slopes)):
                    total += abs(slopes[r] * (ours[r] - theirs[r]))
                scores[count + level] = 4 * total


@compiled
def can_halve(columns: Columns, patch: Patch, i: int) -> bool:
    return patch.high[i] - patch.low[i] > (0.0 if columns.kinds[i] == DISCRETE else _NARROWEST)


@compiled
def choose_branch(
    columns: Columns, rules: Rules, patch: Patch, values: Floats, scores: Floats
) -> int:
    """An interval, or their number plus a level, or -1 if there is neither.

    A column that the model ignores must still be split where it keeps a constraint open.
    """
    count, chosen, most = len(patch.low), -1, -1.0
    for i in range(count):
        if can_halve(columns, patch, i) and scores[i] > most:
            chosen, most = i, scores[i]
    for column, centre in enumerate(patch.centre):
        for level in range(columns.starts[column], columns.starts[column + 1]):
            if patch.allowed[level] and level != centre and scores[count + level] > most:
                chosen, most = count + level, scores[count + level]
    row = broken_row(rules, values[1], values[1])
    if row >= 0 and 0 <= chosen < count:
        most = 8 * (patch.high[chosen] - patch.low[chosen])
        for column, centre in enumerate(patch.centre):
            for level in range(columns.starts[column], columns.starts[column + 1]):
                is_open = patch.allowed[level] and level != centre
                if is_open and rules.coefficients[row, column] and most < 1:
                    chosen, most = count + level, 1.0
        for i in range(count):
            if (
                rules.coefficients[row, columns.intervals[i]]
                and patch.high[i] - patch.low[i] > most
            ):
                chosen, most = i, patch.high[i] - patch.low[i]
    return chosen


@compiled
def split_shell(inner: Floats, outer: Floats) -> bool:
    """Part the few changes from the many, whose rests are far longer."""
    last = max(2 * inner[SHELL_LOW], 1.0)
    if inner[SHELL_HIGH] < last + 2:
        return False
    inner[SHELL_HIGH], outer[SHELL_LOW] = last, last + 1
    return True


@compiled
def halve(columns: Columns, first: Patch, second: Patch, i: int, middle: float) -> None:
    first.high[i] = second.low[i] = middle
    if columns.kinds[i] == DISCRETE:
        second.low[i] = columns.coordinates[knot_below(columns, i, middle) + 1]


@compiled
def take_or_leave(starts: Ints, taking: Patch, leaving: Patch, chosen: int) -> None:
    leaving.allowed[chosen] = 0.0
    for column in range(len(taking.centre)):
        if starts[column] <= chosen < starts[column + 1]:
            taking.centre[column] = chosen
            for level in range(starts[column], starts[column + 1]):
                taking.allowed[level] = level == chosen
    taking.head[SHELL_LOW] = max(taking.head[SHELL_LOW] - 1, 0.0)
    taking.head[SHELL_HIGH] -= 1
