"""Split a patch. The first half takes the patch's place, below the second."""

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.domain.rules import Rules
from botorch_ilp.solvers.bnb.patches.compiled.chords import ChordWork
from botorch_ilp.solvers.bnb.patches.compiled.expansion import Expanded, Smooth
from botorch_ilp.solvers.bnb.patches.compiled.patch import (
    DISCRETE,
    Columns,
    Patch,
    broken_row,
    knot_below,
)
from botorch_ilp.solvers.bnb.patches.compiled.quadratic import Quadratic
from botorch_ilp.solvers.bnb.shared.compiled.node import FEWEST_CHANGES, MOST_CHANGES
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import fill

# A continuous interval that is narrower than this is not halved.
_NARROWEST = 1e-10
# A level that the bound's maximiser takes counts this many times as much as the others.
_IN_MAXIMISER = 4.0


@compiled
def has_interval(patch: Patch) -> bool:
    width = 0.0
    for i in range(len(patch.low)):
        width += patch.high[i] - patch.low[i]
    return width > 0


@compiled
def scores_from_lengths(smooth: Smooth, columns: Columns, patch: Patch, scores: Floats) -> float:
    """Score each direction by its distance from the centre. Returns the intervals' sum."""
    count = len(patch.low)
    fill(scores, 0.0)
    for t in range(len(smooth.forms)):
        for i in range(count):
            scores[i] += smooth.bends[t, i] * (patch.high[i] - patch.low[i]) ** 2 / 4
        for column, centre in enumerate(patch.centre):
            for level in range(columns.starts[column], columns.starts[column + 1]):
                scores[count + level] += smooth.between[t, level, int(centre)]
    radius = 0.0
    for i in range(count):
        radius += scores[i]
    return radius


@compiled
def favour_maximiser(
    patch: Patch, expanded: Expanded, quadratic: Quadratic, scores: Floats
) -> None:
    count = len(patch.low)
    for a in range(count, expanded.size[0]):
        if not quadratic.maximiser[a]:
            scores[count + expanded.levels[a]] /= _IN_MAXIMISER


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
def highest_score(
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
    last = max(2 * inner[FEWEST_CHANGES], 1.0)
    if inner[MOST_CHANGES] < last + 2:
        return False
    inner[MOST_CHANGES], outer[FEWEST_CHANGES] = last, last + 1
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
    taking.head[FEWEST_CHANGES] = max(taking.head[FEWEST_CHANGES] - 1, 0.0)
    taking.head[MOST_CHANGES] -= 1
