"""Choose where to split a patch, and split it.

A *candidate* is one of the `I` intervals, which is halved, or one of the `L` levels, which one
child takes and the other forbids. Interval `i` has the number `i`, and a level has the number
`I + level`. `scores` has an entry for each, and a higher score means that splitting there should
tighten the bounds more. Scores affect only the size of the tree.

The functions that split are given two copies of the patch, and turn them into its children.
"""

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.domain.rules import Rules
from botorch_ilp.solvers.bnb.patches.compiled.expansion import Expanded
from botorch_ilp.solvers.bnb.patches.compiled.patch import (
    CURVATURES,
    DISCRETE,
    SLOPES,
    Columns,
    Patch,
)
from botorch_ilp.solvers.bnb.patches.compiled.process import Smooth
from botorch_ilp.solvers.bnb.patches.compiled.values import knot_below
from botorch_ilp.solvers.bnb.shared.compiled.node import MAX_CHANGES, MIN_CHANGES
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import fill

# A continuous interval is halved only if it is wider than this.
_MIN_WIDTH = 1e-10
# A level that the bound's maximiser takes counts this many times as much as another level.
_MAXIMISER_FACTOR = 4.0
# Under chords, a level counts this many times as much as an interval that moves them equally far.
_LEVEL_FACTOR = 4
# A column of a violated constraint is split first if it is this many times as wide as the choice.
_CONSTRAINT_WIDTH_RATIO = 8
# A shell that is split off allows at most this many changes more than its least number.
_MAX_SHELL_WIDTH = 3


@compiled
def score_by_distances(smooth: Smooth, columns: Columns, patch: Patch, scores: Floats) -> float:
    """Score each candidate by its squared distance from the centre, summed over the kernel's terms.

    Returns the sum of the intervals' scores.
    """
    num_intervals = len(patch.low)
    fill(scores, 0.0)
    for term in range(len(smooth.forms)):
        for i in range(num_intervals):
            scores[i] += smooth.curvatures[term, i] * (patch.high[i] - patch.low[i]) ** 2 / 4
        for column, centre in enumerate(patch.centre):
            for level in range(columns.starts[column], columns.starts[column + 1]):
                scores[num_intervals + level] += smooth.between[term, level, int(centre)]
    total = 0.0
    for i in range(num_intervals):
        total += scores[i]
    return total


@compiled
def favour_maximiser(patch: Patch, expanded: Expanded, maximiser: Floats, scores: Floats) -> None:
    """Lower the scores of the levels that the maximiser of the expansion's bound does not take."""
    num_intervals = len(patch.low)
    for a in range(num_intervals, expanded.num_directions[0]):
        if not maximiser[a]:
            scores[num_intervals + expanded.levels[a]] /= _MAXIMISER_FACTOR


@compiled
def score_by_chords(columns: Columns, patch: Patch, chord_slopes: Floats, scores: Floats) -> None:
    """Score each candidate by how far it moves the `R` distances, times their chords' slopes."""
    num_intervals = len(patch.low)
    for i in range(num_intervals):
        width = patch.high[i] - patch.low[i]
        curvatures = columns.curves[CURVATURES, i]
        slopes = columns.curves[SLOPES, i]
        total = 0.0
        for r in range(len(chord_slopes)):
            movement = width * (curvatures[r] * width + abs(slopes[r]))
            total += abs(chord_slopes[r]) * movement
        scores[i] = total
    for column, centre in enumerate(patch.centre):
        for level in range(columns.starts[column], columns.starts[column + 1]):
            if patch.allowed[level] and level != centre:
                at_level = columns.table[level]
                at_centre = columns.table[int(centre)]
                total = 0.0
                for r in range(len(chord_slopes)):
                    total += abs(chord_slopes[r] * (at_level[r] - at_centre[r]))
                scores[num_intervals + level] = _LEVEL_FACTOR * total


@compiled
def best_candidate(columns: Columns, patch: Patch, scores: Floats) -> int:
    """The candidate with the highest score, or -1 if the patch cannot be split."""
    num_intervals = len(patch.low)
    chosen = -1
    max_score = -1.0
    for i in range(num_intervals):
        min_width = 0.0 if columns.kinds[i] == DISCRETE else _MIN_WIDTH
        if patch.high[i] - patch.low[i] > min_width and scores[i] > max_score:
            chosen = i
            max_score = scores[i]
    for column, centre in enumerate(patch.centre):
        for level in range(columns.starts[column], columns.starts[column + 1]):
            candidate = num_intervals + level
            if patch.allowed[level] and level != centre and scores[candidate] > max_score:
                chosen = candidate
                max_score = scores[candidate]
    return chosen


@compiled
def candidate_for_constraint(
    columns: Columns, rules: Rules, row: int, patch: Patch, interval: int
) -> int:
    """The widest candidate in a linear constraint, if it is much wider than `interval`, or that.

    The centre violates the constraint. A column that the model ignores has no score, but the
    constraint stays undecided until it is split. A level counts as having a width of 1.
    """
    num_intervals = len(patch.low)
    chosen = interval
    max_width = _CONSTRAINT_WIDTH_RATIO * (patch.high[interval] - patch.low[interval])
    for column, centre in enumerate(patch.centre):
        for level in range(columns.starts[column], columns.starts[column + 1]):
            is_candidate = patch.allowed[level] and level != centre
            if is_candidate and rules.coefficients[row, column] and max_width < 1:
                chosen = num_intervals + level
                max_width = 1.0
    for i in range(num_intervals):
        width = patch.high[i] - patch.low[i]
        if rules.coefficients[row, columns.intervals[i]] and width > max_width:
            chosen = i
            max_width = width
    return chosen


@compiled
def split_shell(inner_head: Floats, outer_head: Floats) -> bool:
    """Part the points with few changes from those with many, whose remainders are far longer.

    Returns False, and changes nothing, unless the outer part would span two numbers of changes.
    """
    min_changes = inner_head[MIN_CHANGES]
    inner_max = max(min(2 * min_changes, min_changes + _MAX_SHELL_WIDTH), 1.0)
    if inner_head[MAX_CHANGES] < inner_max + 2:
        return False
    inner_head[MAX_CHANGES] = inner_max
    outer_head[MIN_CHANGES] = inner_max + 1
    return True


@compiled
def split_interval(columns: Columns, lower: Patch, upper: Patch, i: int, middle: float) -> None:
    """Split interval `i` at the coordinate `middle`. A discrete value there goes to `lower`."""
    lower.high[i] = middle
    if columns.kinds[i] == DISCRETE:
        upper.low[i] = columns.coordinates[knot_below(columns, i, middle) + 1]
    else:
        upper.low[i] = middle


@compiled
def split_level(starts: Ints, taking: Patch, forbidding: Patch, chosen: int) -> None:
    """Split on the level `chosen`. It becomes part of the centre of the child that takes it.

    That child's points therefore make one change fewer than they did in the parent.
    """
    forbidding.allowed[chosen] = 0.0
    for column in range(len(taking.centre)):
        if starts[column] <= chosen < starts[column + 1]:
            taking.centre[column] = chosen
            for level in range(starts[column], starts[column + 1]):
                taking.allowed[level] = level == chosen
    taking.head[MIN_CHANGES] = max(taking.head[MIN_CHANGES] - 1, 0.0)
    taking.head[MAX_CHANGES] -= 1
