"""The line and the cutoff of a Monte Carlo improvement.

As in `improvement.py`, with `mu` the objective's mean and `u` the other quantities,

    score = log sum_s w_s ramp(y_s),    y_s = mu + Z_s . u - t_s

The aim is a line `mu + g . u = cutoff` on which no point of the box beats the target. The score
rises with `mu`, so no point below that line does either. Let `c` be the box's centre.

1. Each `w_s` is replaced by its largest value in the box.
2. Take any slopes `g`, and the line on which `mu` is `mu_c` at `u = c`. On that line

       y_s = centre_s + (Z_s - g) . (u - c),    centre_s = mu_c + Z_s . c - t_s

   so `y_s` stays within `radius_s = max |(Z_s - g) . (u - c)|` of `centre_s`.
3. Over that range the ramp lies below its chord, of slope `b_s`. See `improvement_chords.py`.
4. The chords add up to a linear function of `u`. With `B = sum_s w_s b_s`,

       sum_s w_s ramp(y_s) <= (the chords' sum at c) + B d . (u - c)

       d = sum_s w_s b_s Z_s / B - g

5. `find_shift` moves `mu_c` until the largest value of the right side is just below `exp(target)`.

Any `g` gives a valid line. It is *balanced* if the *slope correction* `d` is zero, for then step 4
loses nothing. A node starts from the line that its parent left in `LAST_SLOPE` and `LAST_CUTOFF`,
and leaves one that is nearer to balance for its children. A quantity on which the objective does
not depend keeps the slope zero that it has at the root, and is left out of steps 2 to 4.

The standard deviation that matters most, the *main deviation*, is left out of the radii. The steps
are taken with it fixed at each end of its range in turn, and `fit_main_slope` joins the results.

Steps 2 and 4 maximise over `u`. Let `h_j` be half the width of range `j`, and `r_j` its
`REMAINDER`, which is zero unless a patch has set it. Then `u - c` is a point of the box with
half-widths `h - r`, plus one of the ellipsoid with semi-axes `r`. So for any vector `a`,

    |a . (u - c)| <= sum_j |a_j| (h_j - r_j) + sqrt(sum_j (a_j r_j)^2)

Every radius is padded for rounding, and a line is used only if step 5 has checked it. `hooks.py`
defines the box, and says more about rounding.
"""

import math

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.cutoffs.compiled import hooks
from botorch_ilp.solvers.bnb.cutoffs.compiled.improvement import (
    OBJECTIVE,
    ImprovementRule,
    box_width,
    set_max_weights,
)
from botorch_ilp.solvers.bnb.cutoffs.compiled.improvement_chords import (
    TINY,
    sum_chords,
    unsmoothed_shift,
)
from botorch_ilp.solvers.bnb.shared.compiled.node import (
    CUTOFF,
    HIGH,
    LAST_CUTOFF,
    LAST_SLOPE,
    LOW,
    REMAINDER,
    SLOPE,
    SLOTS,
)
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.smoothing import ramp
from botorch_ilp.solvers.jit.vectors import add_multiple, dot, fill

# The row of `slope_corrections` for the bottom of the main deviation's range.
_BOTTOM = 0
# The row of `slope_corrections` for the top of the main deviation's range.
_TOP = 1
# A child's slopes take this fraction of their correction. With more, they oscillate.
_CORRECTION_STEP = 0.3

# Every radius is padded by this fraction of the mean's size and range, for rounding.
_RELATIVE_PADDING = 1e-11
# Every radius is also padded by this, so that no chord has zero width.
_ABSOLUTE_PADDING = 1e-100
# The scale of the search for a shift is at least this many paddings, even if the box is a point.
_MIN_SCALE_IN_PADDINGS = 1e6

# The largest number of shifts that one search tries.
_MAX_TRIALS = 200
# The search may stop when the logarithm of the bound is at most this far below the target.
_LOG_TOLERANCE = 1e-7
# The search stops when its bracket is within this fraction of the shift plus its longest step.
_BRACKET_TOLERANCE = 1e-12
# Until the root is bracketed, the longest step grows by this factor with each trial.
_STEP_GROWTH = 4
# A sum of chords below this is mostly `TINY`, so Newton's step from it means nothing.
_UNDERFLOWED_SUM = 1e-290
# The first guess is tried only if the value to reach exceeds this fraction of the search's scale.
_MIN_VALUE_FOR_GUESS = 1e-12
# The first guess is dropped if it is this many times the search's scale, or more.
_MAX_GUESS_IN_SCALES = 1e3


@hooks.implements(hooks.draw_line, ImprovementRule)
def draw_line(rule: ImprovementRule, head: Floats, box: Floats) -> None:
    """Take the steps of the module's docstring. The cutoff is `mu_c + g . c`.

    If no line is found, the cutoff is minus infinity, which prunes nothing.
    """
    set_max_weights(rule, box, rule.samples.weights)

    # Start from the parent's line, and shift it until it is just safe.
    centre_mean = head[LAST_CUTOFF] - slopes_dot_centre(rule, box)
    padding = _RELATIVE_PADDING * (abs(centre_mean) + box[HIGH] - box[LOW]) + _ABSOLUTE_PADDING
    set_sample_ranges(rule, box, centre_mean, padding)
    scale = box_width(rule, box) + _MIN_SCALE_IN_PADDINGS * padding
    shift = fit_main_slope(rule, box, scale)
    has_line = shift > -np.inf
    centre_mean += shift if has_line else 0.0
    cutoff = centre_mean + slopes_dot_centre(rule, box)

    # Hand the line to the search.
    box[SLOPE] = 1.0
    for j in range(1, rule.draw_sizes.shape[1]):
        at = SLOTS * j
        box[at + SLOPE] = box[at + LAST_SLOPE]
        is_deviation = rule.unsure_sigmas[j] != 0
        if is_deviation and box[at + SLOPE] < 0:
            # Such a slope is not allowed. Its term is largest at the bottom of the range, and that
            # constant is taken off the cutoff instead.
            cutoff -= box[at + SLOPE] * box[at + LOW]
            box[at + SLOPE] = 0.0
    rule.line_height[0] = cutoff
    head[CUTOFF] = cutoff if has_line else -np.inf

    # For the children, turn the line about the box's centre, towards balance.
    corrections = rule.slope_corrections
    for j in range(1, rule.draw_sizes.shape[1]):
        if has_line and j != rule.main_deviation:
            step = _CORRECTION_STEP * (corrections[_BOTTOM, j] + corrections[_TOP, j]) / 2
            box[SLOTS * j + LAST_SLOPE] += step
    head[LAST_CUTOFF] = centre_mean + slopes_dot_centre(rule, box)


@hooks.implements(hooks.dual_bound, ImprovementRule)
def dual_bound(rule: ImprovementRule, head: Floats, box: Floats, bound: float) -> float:
    """Each sample at its largest.

    On the line, `y_s <= centre_s + radius_s`. A point's `mu` is above the line by at most
    `bound - line_height`, and that adds as much to every `y_s`.
    """
    samples = rule.samples
    total = TINY
    for s in range(len(rule.thresholds)):
        highest = samples.centres[s] + samples.radii[s] + bound - rule.line_height[0]
        total += samples.weights[s] * ramp(highest, rule.tau)
    return math.log(total)


@compiled
def slopes_dot_centre(rule: ImprovementRule, box: Floats) -> float:
    """`g . c`, with `g` from `LAST_SLOPE`."""
    total = 0.0
    for at in range(SLOTS, SLOTS * rule.draw_sizes.shape[1], SLOTS):
        total += box[at + LAST_SLOPE] * (box[at + HIGH] + box[at + LOW]) / 2
    return total


@compiled
def set_sample_ranges(
    rule: ImprovementRule, box: Floats, centre_mean: float, padding: float
) -> None:
    """Set each `centre_s` and `radius_s` of step 2, for `mu_c = centre_mean`.

    The main deviation is held at the middle of its range, and so adds nothing to the radii.
    """
    centres, radii = rule.samples.centres, rule.samples.radii
    ellipsoid_squares = rule.samples.ellipsoid_squares
    fill(centres, centre_mean)
    add_multiple(centres, -1.0, rule.thresholds)
    fill(radii, padding)
    fill(ellipsoid_squares, 0.0)
    for j in range(1, rule.draw_sizes.shape[1]):
        if rule.draw_sizes[OBJECTIVE, j]:
            at = SLOTS * j
            low, high = box[at + LOW], box[at + HIGH]
            middle = (high + low) / 2
            half_width = 0.0 if j == rule.main_deviation else (high - low) / 2
            semi_axis = box[at + REMAINDER]  # It is zero for a standard deviation.
            slope = box[at + LAST_SLOPE]
            draws = rule.draws[OBJECTIVE, j]
            for s in range(len(draws)):
                centres[s] += middle * draws[s]
                radii[s] += (half_width - semi_axis) * abs(draws[s] - slope)
                ellipsoid_squares[s] += (semi_axis * (draws[s] - slope)) ** 2
    for s in range(len(radii)):
        radii[s] += math.sqrt(ellipsoid_squares[s])


@compiled
def fit_main_slope(rule: ImprovementRule, box: Floats, scale: float) -> float:
    """Set the main deviation's `LAST_SLOPE`, and return a safe shift of `mu_c`, or minus infinity.

    A line is *safe* if none of its points in the box beats the target. `find_shift` gives a safe
    shift for each end of the main deviation's range, whose half-width is `h`. Adding `turn` to that
    slope raises the line's `mu` by `turn * h` at the bottom, and lowers it as much at the top. So
    the line is safe at both ends if

        shift + turn * h <= bottom_shift,    shift - turn * h <= top_shift

    With its weights fixed the improvement is convex, so the line is then safe between them too.

    It leaves the samples' centres on the new line, with radii that cover the main deviation too.
    """
    main = rule.main_deviation
    at = SLOTS * main
    half_width = (box[at + HIGH] - box[at + LOW]) / 2
    corrections = rule.slope_corrections

    move_centres(rule, box, half_width, 0.0)
    top_shift = find_shift(rule, box, corrections[_TOP], scale)
    move_centres(rule, box, -2 * half_width, 0.0)
    bottom_shift = find_shift(rule, box, corrections[_BOTTOM], scale)

    shift = -np.inf
    turn = 0.0
    if min(bottom_shift, top_shift) > -np.inf:
        # This turn makes both inequalities tight. For exact shifts it would lie between the two
        # ends' corrections. In a short range their errors dominate, so it is held between those.
        turn = (bottom_shift - top_shift) / (2 * half_width + TINY)
        turn = min(max(turn, corrections[_BOTTOM, main]), corrections[_TOP, main])
        shift = min(bottom_shift - turn * half_width, top_shift + turn * half_width)

    move_centres(rule, box, half_width, shift if shift > -np.inf else 0.0)
    box[at + LAST_SLOPE] += turn
    radii = rule.samples.radii
    draws = rule.draws[OBJECTIVE, main]
    for s in range(len(radii)):
        radii[s] += half_width * abs(draws[s] - box[at + LAST_SLOPE])
    return shift


@compiled
def move_centres(rule: ImprovementRule, box: Floats, step: float, shift: float) -> None:
    """Move the samples' centres by a step of the main deviation along the line, and by a shift."""
    centres = rule.samples.centres
    draws = rule.draws[OBJECTIVE, rule.main_deviation]
    slope = box[SLOTS * rule.main_deviation + LAST_SLOPE]
    for s in range(len(centres)):
        centres[s] += step * (draws[s] - slope) + shift


@compiled
def find_shift(rule: ImprovementRule, box: Floats, corrections: Floats, scale: float) -> float:
    """Nearly the largest shift of `mu_c` for which the bound of step 4 is at most `exp(target)`.

    This is Newton's method on the bound's logarithm, safeguarded by a bracket that first widens and
    is then bisected. It returns a shift that it has checked, or else minus infinity.

    Args:
        corrections: `Q`. It is set to the slope correction `d` at the last shift that was tried.
        scale: About the size of the shift. No first step is longer.
    """
    if np.isinf(rule.target):
        return -np.inf
    samples = rule.samples

    # Where the smoothing hardly counts, the shift without it is a good first guess.
    shift = 0.0
    if math.exp(rule.target) > max(rule.tau, _MIN_VALUE_FOR_GUESS * scale):
        guess = unsmoothed_shift(samples, math.exp(rule.target - _LOG_TOLERANCE / 2))
        if abs(guess) < _MAX_GUESS_IN_SCALES * scale:
            shift = guess

    safe = -np.inf  # the largest shift so far whose bound is at most the target
    unsafe = np.inf  # the smallest whose bound is not
    max_step = scale
    for _ in range(_MAX_TRIALS):
        at_centre, derivative = sum_chords(samples, samples.weights, rule.tau, shift)
        log_rise = math.log1p(max_rise(rule, box, corrections) / at_centre)
        log_excess = math.log(at_centre) + log_rise - rule.target
        # The further the line is from balance, the less there is to gain from an exact shift.
        tolerance = _LOG_TOLERANCE + log_rise / 2
        if -tolerance <= log_excess <= 0:
            return shift
        if log_excess <= 0:
            safe = shift
        else:
            unsafe = shift
        if unsafe - safe <= _BRACKET_TOLERANCE * (max_step + abs(shift)) < np.inf:
            break

        # Newton's step aims at the middle of the interval that would be accepted.
        step = -(log_excess + tolerance / 2) * at_centre / derivative
        shift += min(max(step, -max_step), max_step)
        if np.isinf(unsafe - safe):
            max_step *= _STEP_GROWTH
        has_underflowed = at_centre < _UNDERFLOWED_SUM and unsafe < np.inf
        if has_underflowed or not safe < shift < unsafe:
            if unsafe == np.inf:
                shift = safe + max_step
            else:
                bracket_bottom = max(safe, unsafe - max_step)
                shift = (bracket_bottom + unsafe) / 2
    return safe


@compiled
def max_rise(rule: ImprovementRule, box: Floats, corrections: Floats) -> float:
    """An upper bound on the term `B d . (u - c)` of step 4, with the main deviation held fixed.

    It is for the chords that were last summed, and sets the `Q` `corrections` to their `d`.
    """
    weighted_slopes = rule.samples.weighted_slopes
    total_slope = TINY  # B
    for s in range(len(weighted_slopes)):
        total_slope += weighted_slopes[s]
    box_part = 0.0
    ellipsoid_square = 0.0
    for j in range(1, len(corrections)):
        if rule.draw_sizes[OBJECTIVE, j]:
            at = SLOTS * j
            balanced_slope = dot(weighted_slopes, rule.draws[OBJECTIVE, j]) / total_slope
            corrections[j] = balanced_slope - box[at + LAST_SLOPE]
            if j != rule.main_deviation:
                half_width = (box[at + HIGH] - box[at + LOW]) / 2
                semi_axis = box[at + REMAINDER]
                box_part += abs(corrections[j]) * (half_width - semi_axis)
                ellipsoid_square += (corrections[j] * semi_axis) ** 2
    return total_slope * (box_part + math.sqrt(ellipsoid_square))
