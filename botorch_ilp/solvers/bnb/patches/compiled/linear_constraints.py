"""Let one linear constraint shorten a patch's intervals, and lower the patch's bound.

The constraint is `lower <= sum_c coefficient_c x_c <= upper`, in row `row` of the `Rules`. An
interval *takes part* if its column is in the sum, is not pinned, and has a coordinate that is
linear in its value. Its *rate* is the derivative of the sum in that coordinate. Every other column
counts with whichever of its values suits the constraint best.

`values` are the patch's `3 x d` lowest, central and highest values, and `middles` are the `I`
coordinates of its centre.
"""

import numpy as np

from botorch_ilp.problem.arrays import EPSILON, Floats
from botorch_ilp.problem.domain.rules import Rules
from botorch_ilp.solvers.bnb.patches.compiled.feasibility import LOWER, UPPER
from botorch_ilp.solvers.bnb.patches.compiled.parabola import maximise_parabola
from botorch_ilp.solvers.bnb.patches.compiled.patch import STRAIGHT, Columns, Patch
from botorch_ilp.solvers.bnb.patches.compiled.values import CENTRAL, HIGHEST, LOWEST
from botorch_ilp.solvers.jit.decorators import compiled

# The number of bisections in the search for a multiplier.
_NUM_BISECTIONS = 24
# A shortened interval keeps this much more at each end. One too narrow to halve would end its patch
# without a proof.
_END_MARGIN = 1e-7
# An interval is shortened only if less than this fraction of it remains.
_MAX_REMAINING_FRACTION = 0.99
# The relative rounding error that is allowed for in a short formula.
_ROUNDING = 16 * EPSILON


@compiled
def rate_of(rules: Rules, row: int, columns: Columns, patch: Patch, i: int) -> float:
    """The rate of interval `i`, or 0 if it takes no part."""
    if columns.kinds[i] != STRAIGHT or patch.pinned[i] < np.inf:
        return 0.0
    first_value = columns.knots[columns.knot_starts[i]]
    last_value = columns.knots[columns.knot_starts[i + 1] - 1]
    return rules.coefficients[row, columns.intervals[i]] * (last_value - first_value)


@compiled
def sum_range(
    rules: Rules, row: int, columns: Columns, patch: Patch, values: Floats
) -> tuple[float, float]:
    """The range of the sum, while the intervals that take part are at their lowest values.

    It is widened by the rounding in the terms, and by that in turning coordinates into values.
    """
    min_sum = 0.0
    max_sum = 0.0
    for column in range(values.shape[1]):
        coefficient = rules.coefficients[row, column]
        low = values[LOWEST, column]
        high = values[HIGHEST, column]
        rounding = rules.term_errors[row, column] * max(abs(low), abs(high))
        min_sum += min(coefficient * low, coefficient * high) - rounding
        max_sum += max(coefficient * low, coefficient * high) + rounding

    # Take back what the intervals that take part have added beyond their lowest values.
    for i, column in enumerate(columns.intervals):
        if rate_of(rules, row, columns, patch, i):
            coefficient = rules.coefficients[row, column]
            rise = coefficient * (values[HIGHEST, column] - values[LOWEST, column])
            first_value = columns.knots[columns.knot_starts[i]]
            last_value = columns.knots[columns.knot_starts[i + 1] - 1]
            rounding = _ROUNDING * abs(coefficient) * max(abs(first_value), abs(last_value))
            min_sum -= min(rise, 0.0) + rounding
            max_sum -= max(rise, 0.0) - rounding
    return min_sum, max_sum


@compiled
def shorten_intervals(
    rules: Rules, row: int, columns: Columns, patch: Patch, values: Floats
) -> bool:
    """Cut off the ends at which the constraint must fail. Returns whether any was cut.

    This is bound propagation. At a feasible point, no term lies more than `max_sum - lower` below
    its maximum, or more than `upper - min_sum` above its minimum.
    """
    min_sum, max_sum = sum_range(rules, row, columns, patch, values)
    for i in range(len(patch.low)):
        rise = rate_of(rules, row, columns, patch, i) * (patch.high[i] - patch.low[i])
        min_sum += min(rise, 0.0)
        max_sum += max(rise, 0.0)
    room_to_fall = max_sum - rules.sum_bounds[row, LOWER]
    room_to_rise = rules.sum_bounds[row, UPPER] - min_sum

    is_shorter = False
    for i in range(len(patch.low)):
        rate = rate_of(rules, row, columns, patch, i)
        if not rate:
            continue
        max_below_high = (room_to_fall if rate > 0 else room_to_rise) / abs(rate) + _END_MARGIN
        max_above_low = (room_to_rise if rate > 0 else room_to_fall) / abs(rate) + _END_MARGIN
        low = max(patch.low[i], patch.high[i] - max_below_high)
        high = min(patch.high[i], patch.low[i] + max_above_low)
        if 0 < high - low < _MAX_REMAINING_FRACTION * (patch.high[i] - patch.low[i]):
            patch.low[i] = low
            patch.high[i] = high
            is_shorter = True
    return is_shorter


@compiled
def maximise_lagrangian(
    rules: Rules,
    row: int,
    columns: Columns,
    patch: Patch,
    middles: Floats,
    slopes: Floats,
    curvatures: Floats,
    multiplier: float,
) -> tuple[float, float]:
    """Maximise `sum_i (slope_i + multiplier rate_i) y_i + curvature_i y_i^2`.

    The sum is over the intervals that take part, and `y_i` is a coordinate less its middle. Returns
    the maximum, and the *shift* `sum_i rate_i y_i` at the maximiser.
    """
    maximum = 0.0
    shift = 0.0
    for i, middle in enumerate(middles):
        rate = rate_of(rules, row, columns, patch, i)
        if rate:
            start = patch.low[i] - middle
            end = patch.high[i] - middle
            height, y = maximise_parabola(slopes[i] + multiplier * rate, curvatures[i], start, end)
            maximum += height
            shift += rate * y
    return maximum, shift


@compiled
def apply_multiplier(
    rules: Rules,
    row: int,
    columns: Columns,
    patch: Patch,
    values: Floats,
    middles: Floats,
    slopes: Floats,
    curvatures: Floats,
) -> float:
    """Lower a bound by Lagrangian relaxation of the constraint, and return by how much.

    The bound must contain the maximum of `slope_i y_i + curvature_i y_i^2` for each interval, where
    `y_i` is the coordinate less its middle. At a feasible point,

        min_shift <= sum_i rate_i y_i <= max_shift

    So `multiplier (sum_i rate_i y_i - limit)` is not negative there, and may be added, if the limit
    is `min_shift` for a positive multiplier and `max_shift` for a negative one. Any multiplier is
    valid. The bound is convex in it, so bisection finds a good one. `slopes` are changed to include
    it. Rounding is allowed for in the two limits, by `sum_range`, and in the new maximum.
    """
    min_sum, max_sum = sum_range(rules, row, columns, patch, values)
    max_multiplier = 0.0  # Beyond this, every interval's maximiser stays at an end.
    for i, column in enumerate(columns.intervals):
        rate = rate_of(rules, row, columns, patch, i)
        if rate:
            to_middle = values[CENTRAL, column] - values[LOWEST, column]
            rise = rules.coefficients[row, column] * to_middle
            min_sum += rise
            max_sum += rise
            steepest = abs(slopes[i]) + 2 * abs(curvatures[i]) * (patch.high[i] - patch.low[i])
            max_multiplier = max(max_multiplier, steepest / abs(rate))
    min_shift = rules.sum_bounds[row, LOWER] - max_sum
    max_shift = rules.sum_bounds[row, UPPER] - min_sum

    before, shift = maximise_lagrangian(
        rules, row, columns, patch, middles, slopes, curvatures, 0.0
    )
    if min_shift <= shift <= max_shift or not 0 < max_multiplier < np.inf:
        return 0.0

    # The best multiplier lies between `multiplier` and `too_large`.
    limit = min_shift if shift < min_shift else max_shift
    too_large = max_multiplier if shift < min_shift else -max_multiplier
    multiplier = 0.0
    for _ in range(_NUM_BISECTIONS):
        trial = (multiplier + too_large) / 2
        shift = maximise_lagrangian(rules, row, columns, patch, middles, slopes, curvatures, trial)[
            1
        ]
        if trial * (shift - limit) < 0:
            multiplier = trial
        else:
            too_large = trial

    after, shift = maximise_lagrangian(
        rules, row, columns, patch, middles, slopes, curvatures, multiplier
    )
    after -= multiplier * limit
    after += _ROUNDING * len(middles) * (abs(before) + abs(after) + abs(multiplier * limit))
    if not after < before:
        return 0.0
    for i in range(len(middles)):
        slopes[i] += multiplier * rate_of(rules, row, columns, patch, i)
    return before - after
