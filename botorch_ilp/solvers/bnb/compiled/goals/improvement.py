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

from botorch_ilp.problem.acquisitions.improvement import SampledImprovement
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.compiled.goals import hooks
from botorch_ilp.solvers.bnb.compiled.node import AIM, BLAME, CUT, CUTOFF, HIGH, LOW, SLOPE, SLOTS
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.smoothing import multiply_by_steps, ramp
from botorch_ilp.solvers.jit.vectors import add_multiple, assign, dot, fill

# The rows of the scratch array, with one entry for each sample.
CENTRE, RADIUS, WEIGHT, CHORD_SLOPE, CROSSES, FIRST_SPARE, SECOND_SPARE = range(7)
# The chords' sum may end this far below the target, in logarithms.
_SHORTFALL = 1e-7
_SIDE_STAKE = 0.1
# Cutting a deviation's range also gives the upper half a bottom, which no renewal can.
_DEVIATION_BLAME = 1.7


class Improvement(NamedTuple):
    target: float
    stakes: Floats
    tau: float
    is_fat: bool
    etas: Floats
    draws: Floats  # outcomes x quantities x S
    sizes: Floats  # their root mean squares
    thresholds: Floats
    unsure_sigmas: Floats  # for each quantity, like the next, and zero unless it is a deviation
    jitter_sigmas: Floats
    scratch: Floats


@hooks.goal_for.register
def _goal(formula: SampledImprovement) -> Improvement:
    draws, smoothing = np.ascontiguousarray(formula.draws), formula.smoothing
    sizes, count = np.sqrt((draws**2).mean(axis=2)), formula.quantities.num_linear
    stakes = 1e-9 * sizes[0] + _SIDE_STAKE * formula.spread * (1 / formula.spreads[1:]) @ sizes[1:]
    stakes[0], stakes[1 : len(draws)] = 0.0, np.inf
    return Improvement(
        -math.inf,
        stakes,
        smoothing.tau,
        smoothing.is_fat,
        np.array(smoothing.etas, dtype=float),
        draws,
        sizes,
        np.array(formula.thresholds),
        np.pad(np.sqrt(2 * formula.unsure_variances), (count, 0)),
        np.pad(formula.least_sigmas, (count, 0)),
        np.zeros((7, draws.shape[2])),
    )


@compiled
def add_best_case(samples: Floats, draws: Floats, low: float, high: float) -> None:
    for s in range(len(samples)):
        samples[s] += max(low * draws[s], high * draws[s])


@compiled
def weigh(goal: Improvement, box: Floats, weights: Floats) -> None:
    sides = goal.scratch[SECOND_SPARE]
    fill(weights, 1 / len(weights))
    for i in range(1, len(goal.draws)):
        fill(sides, 0.0)
        for j in range(goal.sizes.shape[1]):
            if goal.sizes[i, j]:
                add_best_case(sides, goal.draws[i, j], box[SLOTS * j + LOW], box[SLOTS * j + HIGH])
        multiply_by_steps(weights, sides, goal.etas[i - 1], goal.is_fat)


@compiled
def rise(y: float, height: float, tau: float) -> float:
    """About the ramp's slope at `y`, where it has this height. Its tail falls as `1 / y^2`."""
    return 1.0 if y > 0 else 2 * height / (tau - y + 1e-300)


@compiled
def chords(scratch: Floats, weights: Floats, tau: float, shift: float) -> tuple[float, float]:
    """The chords' sum at the box's centre, with the means moved by `shift`, and its growth."""
    centres, radii, slopes = scratch[CENTRE], scratch[RADIUS], scratch[CHORD_SLOPE]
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
def find_shift(scratch: Floats, tau: float, target: float, reach: float) -> float:
    """Nearly the largest shift whose chords stay below the target. Leaves their slopes set.

    It is Newton's method on the logarithm, inside a bracket that widens and then halves.
    """
    shift, below, above = 0.0, -np.inf, np.inf
    for _ in range(200):
        total, growth = chords(scratch, scratch[WEIGHT], tau, shift)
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
        chords(scratch, scratch[WEIGHT], tau, below)
    return below


@compiled
def centre_samples(goal: Improvement, box: Floats, height: float, pad: float) -> None:
    """Set the centres and radii, for the line whose mean at the box's centre is `height`."""
    centres, radii = goal.scratch[CENTRE], goal.scratch[RADIUS]
    fill(centres, height)
    fill(radii, pad)
    add_multiple(centres, -1.0, goal.thresholds)
    for j in range(1, goal.sizes.shape[1]):
        if goal.sizes[0, j]:
            at, draws = SLOTS * j, goal.draws[0, j]
            middle, half = (
                (box[at + HIGH] + box[at + LOW]) / 2,
                (box[at + HIGH] - box[at + LOW]) / 2,
            )
            slope = box[at + AIM]
            for s in range(len(draws)):
                centres[s] += middle * draws[s]
                radii[s] += half * abs(draws[s] - slope)


@compiled
def balance_slopes(goal: Improvement, box: Floats) -> float:
    """Make the slopes the chords' weighted mean. Returns how far that can move a sample."""
    slopes, total, moved = goal.scratch[CHORD_SLOPE], 0.0, 0.0
    for slope in slopes:
        total += slope
    for j in range(1, goal.sizes.shape[1] if total > 0 else 0):
        if goal.sizes[0, j]:
            at, slope = SLOTS * j, dot(slopes, goal.draws[0, j]) / total
            moved += abs(slope - box[at + AIM]) * (box[at + HIGH] - box[at + LOW]) / 2
            box[at + AIM] = slope
    return moved


@compiled
def chord_loss(scratch: Floats, tau: float, target: float, reach: float) -> float:
    """Roughly how much higher the cutoff would be, were the box only its centre."""
    centres, weights = scratch[CENTRE], scratch[WEIGHT]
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
def blame_widths(goal: Improvement, box: Floats, loss: float, padding: float) -> None:
    """Share out the loss, by what each range adds to the radii of the chords that span the kink.

    Each also adds `padding` times its size, which is all there is when one sample sets the slopes.
    """
    centres, radii, crosses = goal.scratch[CENTRE], goal.scratch[RADIUS], goal.scratch[CROSSES]
    weights, count, whole = goal.scratch[WEIGHT], 0, 1e-300
    for s in range(len(centres)):
        crosses[s] = weights[s] if abs(centres[s]) < radii[s] else 0.0
        count += abs(centres[s]) < radii[s]
    if not count:  # The tails that are nearest to it count instead.
        assign(crosses, goal.scratch[CHORD_SLOPE])
    for j in range(len(goal.draws), goal.sizes.shape[1]):
        at, draws, total = SLOTS * j, goal.draws[0, j], 0.0
        for s in range(len(draws) if goal.sizes[0, j] else 0):
            total += crosses[s] * (abs(draws[s] - box[at + AIM]) + padding * goal.sizes[0, j])
        box[at + BLAME] = total * (box[at + HIGH] - box[at + LOW])
        box[at + CUT] = (box[at + HIGH] + box[at + LOW]) / 2
        whole += box[at + BLAME]
    for j in range(len(goal.draws), goal.sizes.shape[1]):
        box[SLOTS * j + BLAME] *= loss / whole * (_DEVIATION_BLAME if goal.unsure_sigmas[j] else 1)


@hooks.answers(hooks.aim, Improvement)
def aim(goal: Improvement, head: Floats, box: Floats) -> None:
    """The radii are padded to cover the move from the last slopes to the balanced ones."""
    weigh(goal, box, goal.scratch[WEIGHT])
    width, height, count = 0.0, box[AIM], goal.sizes.shape[1]
    for j in range(1, count):
        width += goal.sizes[0, j] * (box[SLOTS * j + HIGH] - box[SLOTS * j + LOW])
        height -= box[SLOTS * j + AIM] * (box[SLOTS * j + HIGH] + box[SLOTS * j + LOW]) / 2
    least = 1e-11 * (abs(height) + box[HIGH] - box[LOW]) + 1e-100
    pad, reach, shift = width / 100 + least, width + 1e6 * least, -np.inf
    for attempt in range(60):
        centre_samples(goal, box, height, pad)
        if np.isinf(goal.target):
            break
        shift = find_shift(goal.scratch, goal.tau, goal.target, reach)
        if np.isinf(shift):
            break
        moved = balance_slopes(goal, box)
        if moved <= pad:
            break
        height, shift = height + shift, -np.inf
        pad = max(moved / 2, pad) if attempt < 2 else 2 * max(moved, pad)
    is_aimed = not np.isinf(shift)
    for s in range(len(goal.thresholds) if is_aimed else 0):
        goal.scratch[CENTRE, s] += shift
    loss = chord_loss(goal.scratch, goal.tau, goal.target, reach) if is_aimed else 0.0
    blame_widths(goal, box, loss, 2 * pad / (width + least))
    height += shift if is_aimed else 0.0
    box[SLOPE], box[AIM] = 1.0, height
    for j in range(1, count):
        at = SLOTS * j
        slope = box[at + SLOPE] = box[at + AIM]
        box[AIM] += slope * (box[at + HIGH] + box[at + LOW]) / 2
        height += slope * (box[at + HIGH] + box[at + LOW]) / 2
        if goal.unsure_sigmas[j] and slope < 0:
            height, box[at + SLOPE] = height - slope * box[at + LOW], 0.0
    box[CUT] = height  # The line that the centres lie on.
    head[CUTOFF] = height if is_aimed else -np.inf


@hooks.answers(hooks.ceiling, Improvement)
def ceiling(goal: Improvement, head: Floats, box: Floats, bound: float) -> float:
    scratch, total = goal.scratch, 1e-300
    for s in range(len(goal.thresholds)):
        highest = scratch[CENTRE, s] + scratch[RADIUS, s] + bound - box[CUT]
        total += scratch[WEIGHT, s] * ramp(highest, goal.tau)
    return math.log(total)


@hooks.answers(hooks.score, Improvement)
def score(goal: Improvement, quantities: Floats) -> float:
    weights, samples = goal.scratch[FIRST_SPARE], goal.scratch[SECOND_SPARE]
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


@hooks.answers(hooks.blame, Improvement)
def blame(goal: Improvement, head: Floats, box: Floats, visited: Floats) -> None:
    weights = goal.scratch[FIRST_SPARE]
    total, growth = chords(goal.scratch, goal.scratch[WEIGHT], goal.tau, 0.0)
    for j in range(1, len(goal.draws)):
        at = SLOTS * j
        top, box[at + BLAME] = box[at + HIGH], 0.0
        sigma = goal.etas[j - 1]
        for k in range(len(visited)):
            sigma += goal.sizes[j, k] * box[SLOTS * k + HIGH] if goal.unsure_sigmas[k] else 0.0
        cut = hooks.side_cut(box[at:], visited[j], sigma)
        if cut < top:
            box[at + CUT] = box[at + HIGH] = cut
            weigh(goal, box, weights)
            lowered = chords(goal.scratch, weights, goal.tau, 0.0)[0]
            box[at + HIGH], box[at + BLAME] = top, math.log(total / lowered) * total / growth
