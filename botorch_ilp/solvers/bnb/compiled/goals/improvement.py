"""A Monte Carlo improvement, as one line over its quantities.

Sample `s` improves by `y_s = mean + Z_s.u - threshold_s`, where `u` holds the loadings and
deviations. On a line `mean + g.u = m` it stays within `radius_s = sum_j half_width_j |Z_sj - g_j|`
of its value at the box's centre, and there the convex ramp lies below its chord. If `g` is the
mean of the `Z_s`, weighted by the chords' slopes, the chords add up to a constant on the whole
line. The cutoff is the `m` at which that constant is the target.

Each sample's feasibility is the best that the box allows it.
"""

import math
from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.acquisitions.improvement import ImprovementFormula
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.compiled.goals import hooks
from botorch_ilp.solvers.bnb.compiled.node import (
    BRANCH_SCORE,
    CUTOFF,
    HIGH,
    LAST_HEIGHT,
    LAST_SLOPE,
    LOW,
    SLOPE,
    SLOTS,
    SPLIT_AT,
)
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.smoothing import multiply_by_steps, ramp
from botorch_ilp.solvers.jit.vectors import add_multiple, assign, dot, fill

# The chords' sum may end this far below the target, in logarithms.
_SHORTFALL = 1e-7
_SLACK_PRIORITY = 0.1
# Cutting a deviation's range also gives the upper half a bottom, which no tightening can.
_DEVIATION_WEIGHT = 1.7


class Samples(NamedTuple):
    """`S` each."""

    centres: Floats  # each improvement at the box's centre, on the line
    radii: Floats  # how far it can move along the line
    weights: Floats  # its best feasibility in the box, over S
    slopes: Floats  # of its chord
    at_kink: Floats  # its weight if its chord spans the kink
    slacks: Floats  # one constraint's best slack
    split_weights: Floats  # the weights in the lower half of a slack's range
    visited: Floats  # one outcome of a visited point,
    visited_weights: Floats  # and that point's feasibility


class ImprovementGoal(NamedTuple):
    target: float
    cost: float
    priorities: Floats
    tau: float
    is_fat: bool
    etas: Floats
    draws: Floats  # outcomes x quantities x S
    sizes: Floats  # their root mean squares
    thresholds: Floats
    unsure_sigmas: Floats  # for each quantity, like the next, and zero unless it is a deviation
    jitter_sigmas: Floats
    samples: Samples
    line_height: Floats  # 1: that of the line on which the centres lie


@hooks.goal_for.register
def _goal(formula: ImprovementFormula) -> ImprovementGoal:
    draws, smoothing = np.ascontiguousarray(formula.draws), formula.smoothing
    sizes, count = np.sqrt((draws**2).mean(axis=2)), formula.quantities.num_linear
    priorities = (
        1e-9 * sizes[0] + _SLACK_PRIORITY * formula.spread * (1 / formula.spreads[1:]) @ sizes[1:]
    )
    priorities[0], priorities[1 : len(draws)] = 0.0, np.inf
    return ImprovementGoal(
        -math.inf,
        2.0 * draws.size + 50 * draws.shape[2],
        priorities,
        smoothing.tau,
        smoothing.is_fat,
        np.array(smoothing.etas, dtype=float),
        draws,
        sizes,
        np.array(formula.thresholds),
        np.pad(np.sqrt(2 * formula.unsure_variances), (count, 0)),
        np.pad(formula.least_sigmas, (count, 0)),
        Samples(*np.zeros((len(Samples._fields), draws.shape[2]))),
        np.zeros(1),
    )


@compiled
def add_best_case(samples: Floats, draws: Floats, low: float, high: float) -> None:
    for s in range(len(samples)):
        samples[s] += max(low * draws[s], high * draws[s])


@compiled
def weigh(goal: ImprovementGoal, box: Floats, weights: Floats) -> None:
    slacks = goal.samples.slacks
    fill(weights, 1 / len(weights))
    for i in range(1, len(goal.draws)):
        fill(slacks, 0.0)
        for j in range(goal.sizes.shape[1]):
            if goal.sizes[i, j]:
                add_best_case(slacks, goal.draws[i, j], box[SLOTS * j + LOW], box[SLOTS * j + HIGH])
        multiply_by_steps(weights, slacks, goal.etas[i - 1], goal.is_fat)


@compiled
def rise(y: float, height: float, tau: float) -> float:
    """About the ramp's slope at `y`, where it has this height. Its tail falls as `1 / y^2`."""
    return 1.0 if y > 0 else 2 * height / (tau - y + 1e-300)


@compiled
def chords(samples: Samples, weights: Floats, tau: float, shift: float) -> tuple[float, float]:
    """The chords' sum at the box's centre, with the means moved by `shift`, and its growth."""
    centres, radii, slopes = samples.centres, samples.radii, samples.slopes
    total = growth = 0.0
    for s in range(len(centres)):
        low, high = centres[s] + shift - radii[s], centres[s] + shift + radii[s]
        at_low, at_high = ramp(low, tau), ramp(high, tau)
        at_high = max(at_low, at_high)
        slopes[s] = weights[s] * (at_high - at_low) / (2 * radii[s])
        total += weights[s] * (at_low + at_high)
        growth += weights[s] * (rise(low, at_low, tau) + rise(high, at_high, tau))
    return total / 2 + 1e-300, growth / 2 + 1e-300


@compiled
def is_sharp(tau: float, target: float, reach: float) -> bool:
    """Whether the smoothing hardly counts, so that a sharp ramp gives a good guess."""
    return math.exp(target) > max(tau, 1e-12 * reach)


@compiled
def sharp_shift(samples: Samples, share: float, total: float) -> float:
    """The shift at which chords of a sharp ramp, over a share of the radii, add up to `total`.

    Their sum is convex and piecewise linear, so Newton's method ends, in a few cheap steps.
    """
    centres, radii, weights = samples.centres, samples.radii, samples.weights
    shift = 0.0
    for _ in range(30):
        height = growth = 0.0
        for s in range(len(centres)):
            low, high = centres[s] + shift - share * radii[s], centres[s] + shift + share * radii[s]
            # Products vectorise, where a maximum that must keep NaN does not.
            low_slope, high_slope = weights[s] * (low > 0), weights[s] * (high > 0)
            height += low_slope * low + high_slope * high
            growth += low_slope + high_slope
        if abs(height - 2 * total) <= _SHORTFALL * total / 4:
            break
        if growth:
            shift += (2 * total - height) / growth
        else:
            top = -np.inf
            for s in range(len(centres)):
                top = max(top, centres[s] + share * radii[s])
            shift = total - top
    return shift


@compiled
def find_shift(samples: Samples, tau: float, target: float, reach: float) -> float:
    """Nearly the largest shift whose chords stay below the target. Leaves their slopes set.

    It is Newton's method on the logarithm, inside a bracket that widens and then halves.
    """
    shift, below, above = 0.0, -np.inf, np.inf
    if is_sharp(tau, target, reach):
        shift = sharp_shift(samples, 1.0, math.exp(target - _SHORTFALL / 2))
        shift = shift if abs(shift) < 1e3 * reach else 0.0
    for _ in range(200):
        total, growth = chords(samples, samples.weights, tau, shift)
        surplus = math.log(total) - target
        if -_SHORTFALL <= surplus <= 0:
            return shift
        below, above = (below, shift) if surplus > 0 else (shift, above)
        if above - below <= 1e-12 * (reach + abs(shift)) < np.inf:
            break
        step = -(surplus + _SHORTFALL / 2) * total / growth
        shift += min(max(step, -reach), reach)
        reach *= 4 if np.isinf(above - below) else 1
        if not below < shift < above or (total < 1e-290 and above < np.inf):
            shift = below + reach if above == np.inf else (max(below, above - reach) + above) / 2
    if below > -np.inf:
        chords(samples, samples.weights, tau, below)
    return below


@compiled
def centre_samples(goal: ImprovementGoal, box: Floats, height: float, pad: float) -> None:
    """Set the centres and radii, for the line whose mean at the box's centre is `height`."""
    centres, radii = goal.samples.centres, goal.samples.radii
    fill(centres, height)
    fill(radii, pad)
    add_multiple(centres, -1.0, goal.thresholds)
    for j in range(1, goal.sizes.shape[1]):
        if goal.sizes[0, j]:
            at, draws = SLOTS * j, goal.draws[0, j]
            middle = (box[at + HIGH] + box[at + LOW]) / 2
            half = (box[at + HIGH] - box[at + LOW]) / 2
            slope = box[at + LAST_SLOPE]
            for s in range(len(draws)):
                centres[s] += middle * draws[s]
                radii[s] += half * abs(draws[s] - slope)


@compiled
def balance_slopes(goal: ImprovementGoal, box: Floats) -> float:
    """Make the slopes the chords' weighted mean. Returns how far that can move a sample."""
    slopes, total, moved = goal.samples.slopes, 0.0, 0.0
    for slope in slopes:
        total += slope
    if total <= 0:
        return 0.0
    for j in range(1, goal.sizes.shape[1]):
        if goal.sizes[0, j]:
            at, slope = SLOTS * j, dot(slopes, goal.draws[0, j]) / total
            moved += abs(slope - box[at + LAST_SLOPE]) * (box[at + HIGH] - box[at + LOW]) / 2
            box[at + LAST_SLOPE] = slope
    return moved


@compiled
def chord_loss(samples: Samples, tau: float, target: float, reach: float) -> float:
    """Roughly how much higher the cutoff would be, were the box only its centre."""
    if is_sharp(tau, target, reach):
        total = math.exp(target - _SHORTFALL / 2)
        loss = sharp_shift(samples, 0.0, total) - sharp_shift(samples, 1.0, total)
        return min(max(loss, 0.0), reach)
    centres, weights = samples.centres, samples.weights
    shift, below, above = 0.0, 0.0, reach
    for _ in range(12):
        total = growth = 1e-300
        for s in range(len(centres)):
            y = centres[s] + shift
            height = ramp(y, tau)
            total += weights[s] * height
            growth += weights[s] * rise(y, height, tau)
        surplus = math.log(total) - target
        below, above = (below, shift) if surplus > 0 else (shift, above)
        step = -surplus * total / growth
        if (abs(surplus) < 0.05 and abs(step) <= shift / 5) or above - below <= above / 5:
            break
        is_near = below < shift + step < above and abs(surplus) < 3
        shift = shift + step if is_near else (below + above) / 2
    return shift


@compiled
def score_widths(goal: ImprovementGoal, box: Floats, loss: float, padding: float) -> None:
    """Share out the loss, by what each range adds to the radii of the chords that span the kink.

    Each also adds `padding` times its size, which is all there is when one sample sets the slopes.
    """
    centres, radii, crosses = goal.samples.centres, goal.samples.radii, goal.samples.at_kink
    weights, count, whole = goal.samples.weights, 0, 1e-300
    for s in range(len(centres)):
        crosses[s] = weights[s] if abs(centres[s]) < radii[s] else 0.0
        count += abs(centres[s]) < radii[s]
    if not count:  # The tails that are nearest to it count instead.
        assign(crosses, goal.samples.slopes)
    for j in range(len(goal.draws), goal.sizes.shape[1]):
        at, draws, total = SLOTS * j, goal.draws[0, j], 0.0
        slope, pad = box[at + LAST_SLOPE], padding * goal.sizes[0, j]
        if goal.sizes[0, j]:
            for s in range(len(draws)):
                total += crosses[s] * (abs(draws[s] - slope) + pad)
        box[at + BRANCH_SCORE] = total * (box[at + HIGH] - box[at + LOW])
        box[at + SPLIT_AT] = (box[at + HIGH] + box[at + LOW]) / 2
        whole += box[at + BRANCH_SCORE]
    for j in range(len(goal.draws), goal.sizes.shape[1]):
        box[SLOTS * j + BRANCH_SCORE] *= (
            loss / whole * (_DEVIATION_WEIGHT if goal.unsure_sigmas[j] else 1)
        )


@compiled
def along_slopes(goal: ImprovementGoal, box: Floats) -> float:
    """`g.c`, for the last slopes and the box's centre."""
    total = 0.0
    for at in range(SLOTS, SLOTS * goal.sizes.shape[1], SLOTS):
        total += box[at + LAST_SLOPE] * (box[at + HIGH] + box[at + LOW]) / 2
    return total


@compiled
def find_line(
    goal: ImprovementGoal, box: Floats, mean: float, pad: float, reach: float
) -> tuple[bool, float, float]:
    """Whether it found a line, that line's mean at the box's centre, and the radii's padding.

    The radii are measured from the last slopes, but the line takes the balanced ones. That moves a
    sample by at most `sum_j h_j |g_j - last_j|`, so the line stands once the padding covers this.
    """
    for attempt in range(60):
        centre_samples(goal, box, mean, pad)
        if np.isinf(goal.target):
            break
        shift = find_shift(goal.samples, goal.tau, goal.target, reach)
        if np.isinf(shift):
            break
        moved = balance_slopes(goal, box)
        if moved <= pad:
            for s in range(len(goal.thresholds)):
                goal.samples.centres[s] += shift
            return True, mean + shift, pad
        mean += shift
        pad = max(moved / 2, pad) if attempt < 2 else 2 * max(moved, pad)
    centre_samples(goal, box, mean, pad)
    return False, mean, pad


@hooks.answers(hooks.draw_line, ImprovementGoal)
def draw_line(goal: ImprovementGoal, head: Floats, box: Floats) -> None:
    """With `c` the box's centre, every point of the box with `mean + g.u <= m + g.c` has

        sum_s weight_s ramp(y_s) <= sum_s weight_s (chord_s + slope_s (Z_s - g).(u - c))
                                  = sum_s weight_s chord_s <= exp(target)

    where `chord_s` is the chord's height at `u = c` and `mean = m`. So the cutoff is `m + g.c`. No
    deviation's slope may be negative: such a term is at most `g_j low_j`, which joins the cutoff.
    """
    weigh(goal, box, goal.samples.weights)
    width, guess = 0.0, head[LAST_HEIGHT] - along_slopes(goal, box)
    for j in range(1, goal.sizes.shape[1]):
        width += goal.sizes[0, j] * (box[SLOTS * j + HIGH] - box[SLOTS * j + LOW])
    least = 1e-11 * (abs(guess) + box[HIGH] - box[LOW]) + 1e-100
    reach = width + 1e6 * least
    has_line, mean, pad = find_line(goal, box, guess, width / 100 + least, reach)
    loss = chord_loss(goal.samples, goal.tau, goal.target, reach) if has_line else 0.0
    score_widths(goal, box, loss, 2 * pad / (width + least))

    cutoff = head[LAST_HEIGHT] = mean + along_slopes(goal, box)
    box[SLOPE] = 1.0
    for j in range(1, goal.sizes.shape[1]):
        at = SLOTS * j
        box[at + SLOPE] = box[at + LAST_SLOPE]
        if goal.unsure_sigmas[j] and box[at + SLOPE] < 0:
            cutoff -= box[at + SLOPE] * box[at + LOW]
            box[at + SLOPE] = 0.0
    goal.line_height[0] = cutoff
    head[CUTOFF] = cutoff if has_line else -np.inf


@hooks.answers(hooks.dual_bound, ImprovementGoal)
def dual_bound(goal: ImprovementGoal, head: Floats, box: Floats, bound: float) -> float:
    samples, total = goal.samples, 1e-300
    for s in range(len(goal.thresholds)):
        highest = samples.centres[s] + samples.radii[s] + bound - goal.line_height[0]
        total += samples.weights[s] * ramp(highest, goal.tau)
    return math.log(total)


@hooks.answers(hooks.score, ImprovementGoal)
def score(goal: ImprovementGoal, quantities: Floats) -> float:
    weights, samples = goal.samples.visited_weights, goal.samples.visited
    fill(weights, 1 / len(weights))
    for i in range(len(goal.draws) - 1, -1, -1):
        fill(samples, 0.0)
        for j in range(len(quantities)):
            if goal.sizes[i, j]:
                low = high = quantities[j]
                if goal.unsure_sigmas[j] and high < goal.unsure_sigmas[j]:
                    low, high = 0.0, max(high, goal.jitter_sigmas[j])
                add_best_case(samples, goal.draws[i, j], low, high)
        if i:
            multiply_by_steps(weights, samples, goal.etas[i - 1], goal.is_fat)
    total = 1e-300
    for s in range(len(samples)):
        total += weights[s] * ramp(samples[s] - goal.thresholds[s], goal.tau)
    return math.log(total)


@hooks.answers(hooks.score_slacks, ImprovementGoal)
def score_slacks(goal: ImprovementGoal, head: Floats, box: Floats, visited: Floats) -> None:
    weights = goal.samples.split_weights
    total, growth = chords(goal.samples, goal.samples.weights, goal.tau, 0.0)
    for j in range(1, len(goal.draws)):
        at = SLOTS * j
        top, box[at + BRANCH_SCORE] = box[at + HIGH], 0.0
        sigma = goal.etas[j - 1]
        for k in range(len(visited)):
            sigma += goal.sizes[j, k] * box[SLOTS * k + HIGH] if goal.unsure_sigmas[k] else 0.0
        cut = hooks.slack_split(box[at:], visited[j], sigma)
        if cut < top:
            box[at + SPLIT_AT] = box[at + HIGH] = cut
            weigh(goal, box, weights)
            lowered = chords(goal.samples, weights, goal.tau, 0.0)[0]
            box[at + HIGH], box[at + BRANCH_SCORE] = top, math.log(total / lowered) * total / growth
