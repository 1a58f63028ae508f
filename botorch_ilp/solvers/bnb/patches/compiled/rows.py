"""Let the linear rows shorten a patch's intervals, and lower its bounds.

Only intervals whose coordinates are straight take part. Other columns count at their best ends.
"""

import numpy as np

from botorch_ilp.problem.arrays import EPSILON, Floats
from botorch_ilp.problem.domain.rules import Rules
from botorch_ilp.solvers.bnb.patches.compiled.patch import STRAIGHT, Columns, Patch, peak
from botorch_ilp.solvers.jit.decorators import compiled

_BISECTIONS = 24
# An interval keeps this much more at each end. One that cannot be halved would end its patch.
_SPARE = 1e-7


@compiled
def rate(rules: Rules, row: int, columns: Columns, patch: Patch, i: int) -> float:
    """What the row's sum gains along the whole of interval `i`, or 0 if that takes no part."""
    if columns.kinds[i] != STRAIGHT or patch.pinned[i] < np.inf:
        return 0.0
    width = columns.knots[columns.knot_starts[i + 1] - 1] - columns.knots[columns.knot_starts[i]]
    return rules.coefficients[row, columns.intervals[i]] * width


@compiled
def sum_range(
    rules: Rules, row: int, columns: Columns, patch: Patch, values: Floats
) -> tuple[float, float]:
    """The range of the row's sum with the intervals that take part at their lower ends.

    It is widened by the rounding in the terms, and in turning coordinates into values.
    """
    least = most = 0.0
    for column in range(values.shape[1]):
        weight, low, high = rules.coefficients[row, column], values[0, column], values[2, column]
        rounding = rules.term_errors[row, column] * max(abs(low), abs(high))
        least += min(weight * low, weight * high) - rounding
        most += max(weight * low, weight * high) + rounding
    for i, column in enumerate(columns.intervals):
        if rate(rules, row, columns, patch, i):
            weight = rules.coefficients[row, column]
            rise = weight * (values[2, column] - values[0, column])
            size = max(
                abs(columns.knots[columns.knot_starts[i]]),
                abs(columns.knots[columns.knot_starts[i + 1] - 1]),
            )
            least -= min(rise, 0.0) + 16 * EPSILON * abs(weight) * size
            most -= max(rise, 0.0) - 16 * EPSILON * abs(weight) * size
    return least, most


@compiled
def shorten_intervals(
    rules: Rules, row: int, columns: Columns, patch: Patch, values: Floats
) -> bool:
    """No term can leave its best end by more than the whole sum has to spare. Whether any did."""
    least, most = sum_range(rules, row, columns, patch, values)
    for i in range(len(patch.low)):
        rise = rate(rules, row, columns, patch, i) * (patch.high[i] - patch.low[i])
        least, most = least + min(rise, 0.0), most + max(rise, 0.0)
    above, below = most - rules.sum_bounds[row, 0], rules.sum_bounds[row, 1] - least
    is_shorter = False
    for i in range(len(patch.low)):
        slope = rate(rules, row, columns, patch, i)
        if slope:
            down = (above if slope > 0 else below) / abs(slope) + _SPARE
            up = (below if slope > 0 else above) / abs(slope) + _SPARE
            low, high = (
                max(patch.low[i], patch.high[i] - down),
                min(patch.high[i], patch.low[i] + up),
            )
            if 0 < high - low < 0.99 * (patch.high[i] - patch.low[i]):
                patch.low[i], patch.high[i], is_shorter = low, high, True
    return is_shorter


@compiled
def priced_peaks(
    rules: Rules,
    row: int,
    columns: Columns,
    patch: Patch,
    middles: Floats,
    slopes: Floats,
    bends: Floats,
    price: float,
) -> tuple[float, float]:
    """The most of `sum (slope + price rate) y + bend y^2`, and `sum rate y` there."""
    total = moved = 0.0
    for i, middle in enumerate(middles):
        own = rate(rules, row, columns, patch, i)
        if own:
            height, y = peak(
                slopes[i] + price * own, bends[i], patch.low[i] - middle, patch.high[i] - middle
            )
            total, moved = total + height, moved + own * y
    return total, moved


@compiled
def price_row(
    rules: Rules,
    row: int,
    columns: Columns,
    patch: Patch,
    values: Floats,
    middles: Floats,
    slopes: Floats,
    bends: Floats,
) -> float:
    """By how much a multiplier on the row lowers the sum of the peaks. It goes into the slopes.

    A feasible point has `lowest <= sum_i rate_i y_i <= highest`. So adding
    `price (sum_i rate_i y_i - limit)` lowers no such point's value, where the limit is `lowest`
    for a positive price and `highest` for a negative one. The bound is convex in the price.
    """
    least, most = sum_range(rules, row, columns, patch, values)
    steepest = 0.0
    for i, column in enumerate(columns.intervals):
        own = rate(rules, row, columns, patch, i)
        if own:
            to_middle = rules.coefficients[row, column] * (values[1, column] - values[0, column])
            least, most = least + to_middle, most + to_middle
            steepest = max(
                steepest,
                (abs(slopes[i]) + 2 * abs(bends[i]) * (patch.high[i] - patch.low[i])) / abs(own),
            )
    lowest, highest = rules.sum_bounds[row, 0] - most, rules.sum_bounds[row, 1] - least
    before, moved = priced_peaks(rules, row, columns, patch, middles, slopes, bends, 0.0)
    if lowest <= moved <= highest or not 0 < steepest < np.inf:
        return 0.0
    limit, near, far = (lowest, 0.0, steepest) if moved < lowest else (highest, 0.0, -steepest)
    for _ in range(_BISECTIONS):
        price = (near + far) / 2
        moved = priced_peaks(rules, row, columns, patch, middles, slopes, bends, price)[1]
        near, far = (price, far) if price * (moved - limit) < 0 else (near, price)
    after = priced_peaks(rules, row, columns, patch, middles, slopes, bends, near)[0] - near * limit
    after += 16 * EPSILON * len(middles) * (abs(before) + abs(after) + abs(near * limit))
    if not after < before:
        return 0.0
    for i in range(len(middles)):
        slopes[i] += near * rate(rules, row, columns, patch, i)
    return before - after
