"""Test whether a constraint fails at every point whose `d` values lie between `lows` and `highs`.

Each constraint is tested alone, so ranges that pass may still hold no feasible point. To test one
point, pass it as both `lows` and `highs`. `Rules` describes the arrays of the constraints.
"""

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.domain.rules import Rules
from botorch_ilp.solvers.jit.decorators import compiled

# The columns of the arrays of bounds in `Rules`.
LOWER = 0
UPPER = 1
_MAY_BE_NONE = 2  # Only in `Rules.count_bounds`: whether a count of zero is allowed too.
# The entry of `Rules.counted` for a column that counts towards the minimum as well as the maximum.
_COUNTS_TOWARDS_MINIMUM = 2


@compiled
def may_be_feasible(rules: Rules, lows: Floats, highs: Floats) -> bool:
    """False if some constraint fails at every point."""
    for row in range(len(rules.avoided)):
        if has_only_duplicates(rules, row, lows, highs):
            return False

    # Bounds on Hamming distances.
    for row in range(len(rules.centres)):
        min_distance = 0
        max_distance = 0
        for i in range(len(lows)):
            if rules.is_discrete[i]:
                min_distance += not lows[i] <= rules.centres[row, i] <= highs[i]
                max_distance += not lows[i] == rules.centres[row, i] == highs[i]
        if max_distance < rules.distance_bounds[row, LOWER]:
            return False
        if min_distance > rules.distance_bounds[row, UPPER]:
            return False

    # Forbidden combinations of values.
    for combination in range(len(rules.listed_sizes)):
        num_matches = 0
        for entry in range(rules.listed_starts[combination], rules.listed_starts[combination + 1]):
            i = rules.listed_columns[entry]
            num_matches += lows[i] == rules.listed_values[entry] == highs[i]
        if num_matches == rules.listed_sizes[combination]:
            return False

    return cardinalities_may_hold(rules, lows, highs) and violated_row(rules, lows, highs) < 0


@compiled
def violated_row(rules: Rules, lows: Floats, highs: Floats) -> int:
    """The first linear constraint that fails at every point, or -1.

    The range of each sum is widened by the rounding in its terms.
    """
    for row in range(len(rules.coefficients)):
        min_sum = 0.0
        max_sum = 0.0
        for i in range(len(lows)):
            at_low = rules.coefficients[row, i] * lows[i]
            at_high = rules.coefficients[row, i] * highs[i]
            rounding = rules.term_errors[row, i] * max(abs(lows[i]), abs(highs[i]))
            min_sum += min(at_low, at_high) - rounding
            max_sum += max(at_low, at_high) + rounding
        if max_sum < rules.sum_bounds[row, LOWER] or min_sum > rules.sum_bounds[row, UPPER]:
            return row
    return -1


@compiled
def has_only_duplicates(rules: Rules, row: int, lows: Floats, highs: Floats) -> bool:
    """Whether every point is a duplicate of the avoided point in that row."""
    for i in range(len(lows)):
        avoided = rules.avoided[row, i]
        radius = rules.duplicate_radii[row, i]
        if lows[i] < avoided - radius or highs[i] > avoided + radius:
            return False
    return True


@compiled
def cardinalities_may_hold(rules: Rules, lows: Floats, highs: Floats) -> bool:
    """False if a bound on the number of nonzero columns fails at every point.

    A continuous column counts as nonzero unless its range is zero alone. That loses no point, since
    the support without that column has a root of its own.
    """
    for row in range(len(rules.counted)):
        min_count = 0
        max_count = 0
        for i in range(len(lows)):
            if not rules.counted[row, i]:
                continue
            may_be_nonzero = lows[i] != 0 or highs[i] != 0
            if rules.is_discrete[i]:
                min_count += lows[i] > 0 or highs[i] < 0
            else:
                min_count += may_be_nonzero
            max_count += may_be_nonzero and rules.counted[row, i] == _COUNTS_TOWARDS_MINIMUM
        if min_count > rules.count_bounds[row, UPPER]:
            return False
        may_be_none = rules.count_bounds[row, _MAY_BE_NONE] and not min_count
        if max_count < rules.count_bounds[row, LOWER] and not may_be_none:
            return False
    return True
