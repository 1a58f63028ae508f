"""A Monte Carlo improvement, as one line over its quantities.

Sample `s` improves by `y_s = mean + Z_s.u - threshold_s`, where `u` holds the loadings and
deviations. The function is convex, so a line that is safe at both ends of the deviation's range is
safe between them. At either end, and on a line `mean + g.u = m`, a sample stays within
`radius_s = max |(Z_s - g).(u - centre)|` of its value at the centre, and there the ramp lies below
its chord. The chords add up to a linear function of `u`, and the cutoff is the `m` at which its
maximum is the target. That function is constant if `g` is *balanced*: the mean of the `Z_s`,
weighted by the chords' slopes.

Each sample's feasibility is the best that the box allows it.
"""

import math
from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.acquisitions.improvement import ImprovementFormula
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.cutoffs.compiled import hooks
from botorch_ilp.solvers.bnb.cutoffs.compiled.samples import (
    Samples,
    chord_loss,
    chords,
    is_sharp,
    sharp_shift,
)
from botorch_ilp.solvers.bnb.shared.compiled.node import (
    BRANCH_SCORE,
    CUTOFF,
    HIGH,
    LAST_HEIGHT,
    LAST_SLOPE,
    LOW,
    REMAINDER,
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
# A child's slopes go this share of the way to the balanced ones. With more, they swing.
_TILT_STEP = 0.3


class ImprovementRule(NamedTuple):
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
    deviation: int  # the quantity whose two ends are taken in turn
    samples: Samples
    tilts: Floats  # 2 x quantities: at its bottom and top, the balanced slopes less the last ones
    line_height: Floats  # 1: that of the line on which the centres lie


@hooks.cutoff_rule_for.register
def _goal(formula: ImprovementFormula) -> ImprovementRule:
    draws, smoothing = np.ascontiguousarray(formula.draws), formula.smoothing
    sizes, count = np.sqrt((draws**2).mean(axis=2)), formula.quantities.num_linear
    priorities = (
        1e-9 * sizes[0] + _SLACK_PRIORITY * formula.spread * (1 / formula.spreads[1:]) @ sizes[1:]
    )
    priorities[0], priorities[1 : len(draws)] = 0.0, np.inf
    return ImprovementRule(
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
        count + int(np.argmax(sizes[0, count:])),
        Samples(*np.zeros((len(Samples._fields), draws.shape[2]))),
        np.zeros((2, sizes.shape[1])),
        np.zeros(1),
    )


@compiled
def add_best_case(samples: Floats, draws: Floats, low: float, high: float) -> None:
    for s in range(len(samples)):
        samples[s] += max(low * draws[s], high * draws[s])


@compiled
def weigh(cutoff_rule: ImprovementRule, box: Floats, weights: Floats) -> None:
    slacks = cutoff_rule.samples.slacks
    fill(weights, 1 / len(weights))
    for i in range(1, len(cutoff_rule.draws)):
        fill(slacks, 0.0)
        for j in range(cutoff_rule.sizes.shape[1]):
            if cutoff_rule.sizes[i, j]:
                add_best_case(
                    slacks, cutoff_rule.draws[i, j], box[SLOTS * j + LOW], box[SLOTS * j + HIGH]
                )
        multiply_by_steps(weights, slacks, cutoff_rule.etas[i - 1], cutoff_rule.is_fat)


@compiled
def imbalance(cutoff_rule: ImprovementRule, box: Floats, tilts: Floats) -> float:
    """The most that the chords' sum rises from the box's centre. Sets `tilts`."""
    slopes, total, rise, square = cutoff_rule.samples.slopes, 1e-300, 0.0, 0.0
    for s in range(len(slopes)):
        total += slopes[s]
    for j in range(1, len(tilts)):
        if cutoff_rule.sizes[0, j]:
            at = SLOTS * j
            tilts[j] = dot(slopes, cutoff_rule.draws[0, j]) / total - box[at + LAST_SLOPE]
            if j != cutoff_rule.deviation:
                rise += abs(tilts[j]) * ((box[at + HIGH] - box[at + LOW]) / 2 - box[at + REMAINDER])
                square += (tilts[j] * box[at + REMAINDER]) ** 2
    return total * (rise + math.sqrt(square))


@compiled
def find_shift(cutoff_rule: ImprovementRule, box: Floats, tilts: Floats, reach: float) -> float:
    """Nearly the largest shift whose chords stay below the target in the whole box.

    It is Newton's method on the logarithm, inside a bracket that widens and then halves.
    """
    if np.isinf(cutoff_rule.target):
        return -np.inf
    samples, shift, below, above = cutoff_rule.samples, 0.0, -np.inf, np.inf
    if is_sharp(cutoff_rule.tau, cutoff_rule.target, reach):
        shift = sharp_shift(samples, math.exp(cutoff_rule.target - _SHORTFALL / 2))
        shift = shift if abs(shift) < 1e3 * reach else 0.0
    for _ in range(200):
        total, growth = chords(samples, samples.weights, cutoff_rule.tau, shift)
        rise = math.log1p(imbalance(cutoff_rule, box, tilts) / total)
        surplus, window = math.log(total) + rise - cutoff_rule.target, _SHORTFALL + rise / 2
        if -window <= surplus <= 0:
            return shift
        below, above = (shift, above) if surplus <= 0 else (below, shift)
        if above - below <= 1e-12 * (reach + abs(shift)) < np.inf:
            break
        step = -(surplus + window / 2) * total / growth
        shift += min(max(step, -reach), reach)
        reach *= 4 if np.isinf(above - below) else 1
        if not below < shift < above or (total < 1e-290 and above < np.inf):
            shift = below + reach if above == np.inf else (max(below, above - reach) + above) / 2
    return below


@compiled
def centre_samples(cutoff_rule: ImprovementRule, box: Floats, height: float, pad: float) -> None:
    """For the last line, with that mean at the centre. The radii leave out the deviation."""
    centres, radii, squares = (
        cutoff_rule.samples.centres,
        cutoff_rule.samples.radii,
        cutoff_rule.samples.squares,
    )
    fill(centres, height)
    fill(radii, pad)
    fill(squares, 0.0)
    add_multiple(centres, -1.0, cutoff_rule.thresholds)
    for j in range(1, cutoff_rule.sizes.shape[1]):
        if cutoff_rule.sizes[0, j]:
            at, draws = SLOTS * j, cutoff_rule.draws[0, j]
            middle = (box[at + HIGH] + box[at + LOW]) / 2
            half = (box[at + HIGH] - box[at + LOW]) / 2
            half *= j != cutoff_rule.deviation
            slope, rest = box[at + LAST_SLOPE], box[at + REMAINDER]
            for s in range(len(draws)):
                centres[s] += middle * draws[s]
                radii[s] += (half - rest) * abs(draws[s] - slope)
                squares[s] += (rest * (draws[s] - slope)) ** 2
    for s in range(len(radii)):
        radii[s] += math.sqrt(squares[s])


@compiled
def score_widths(cutoff_rule: ImprovementRule, box: Floats, loss: float) -> None:
    """Share out the loss, by what each range adds to the radii of the chords that span the kink.

    Each also adds a little for its size, which is all there is when one sample sets the slopes.
    """
    centres, radii, crosses = (
        cutoff_rule.samples.centres,
        cutoff_rule.samples.radii,
        cutoff_rule.samples.at_kink,
    )
    weights, count, whole = cutoff_rule.samples.weights, 0, 1e-300
    for s in range(len(centres)):
        crosses[s] = weights[s] if abs(centres[s]) < radii[s] else 0.0
        count += abs(centres[s]) < radii[s]
    if not count:  # The tails that are nearest to it count instead.
        assign(crosses, cutoff_rule.samples.slopes)
    for j in range(len(cutoff_rule.draws), cutoff_rule.sizes.shape[1]):
        at, draws, total = SLOTS * j, cutoff_rule.draws[0, j], 0.0
        slope, pad = box[at + SLOPE], 0.02 * cutoff_rule.sizes[0, j]
        if cutoff_rule.sizes[0, j]:
            for s in range(len(draws)):
                total += crosses[s] * (abs(draws[s] - slope) + pad)
        box[at + BRANCH_SCORE] = total * (box[at + HIGH] - box[at + LOW])
        box[at + SPLIT_AT] = (box[at + HIGH] + box[at + LOW]) / 2
        whole += box[at + BRANCH_SCORE]
    for j in range(len(cutoff_rule.draws), cutoff_rule.sizes.shape[1]):
        box[SLOTS * j + BRANCH_SCORE] *= loss / whole


@compiled
def along_slopes(cutoff_rule: ImprovementRule, box: Floats) -> float:
    """`g.c`, for the last slopes and the box's centre."""
    total = 0.0
    for at in range(SLOTS, SLOTS * cutoff_rule.sizes.shape[1], SLOTS):
        total += box[at + LAST_SLOPE] * (box[at + HIGH] + box[at + LOW]) / 2
    return total


@compiled
def move_centres(cutoff_rule: ImprovementRule, box: Floats, step: float, shift: float) -> None:
    """By a step of the deviation along the last line, and then by a shift of the mean."""
    centres, draws = cutoff_rule.samples.centres, cutoff_rule.draws[0, cutoff_rule.deviation]
    slope = box[SLOTS * cutoff_rule.deviation + LAST_SLOPE]
    for s in range(len(centres)):
        centres[s] += step * (draws[s] - slope) + shift


@compiled
def box_width(cutoff_rule: ImprovementRule, box: Floats) -> float:
    width = 0.0
    for j in range(1, cutoff_rule.sizes.shape[1]):
        width += cutoff_rule.sizes[0, j] * (box[SLOTS * j + HIGH] - box[SLOTS * j + LOW])
    return width


@compiled
def find_line(cutoff_rule: ImprovementRule, box: Floats, reach: float) -> float:
    """Set the deviation's slope, and return the line's shift from the last one.

    It leaves the samples centred on the line, with radii that cover the whole box.
    """
    j, tilts = cutoff_rule.deviation, cutoff_rule.tilts
    at, draws, radii = SLOTS * j, cutoff_rule.draws[0, j], cutoff_rule.samples.radii
    half = (box[at + HIGH] - box[at + LOW]) / 2
    move_centres(cutoff_rule, box, half, 0.0)
    at_top = find_shift(cutoff_rule, box, tilts[1], reach)
    move_centres(cutoff_rule, box, -2 * half, 0.0)
    at_bottom = find_shift(cutoff_rule, box, tilts[0], reach)
    shift, tilt = -np.inf, 0.0
    if min(at_bottom, at_top) > -np.inf:
        # The secant's slope lies between the balanced ones, but for the shifts' own slack.
        tilt = min(max((at_bottom - at_top) / (2 * half + 1e-300), tilts[0, j]), tilts[1, j])
        shift = min(at_bottom - tilt * half, at_top + tilt * half)
    move_centres(cutoff_rule, box, half, shift if shift > -np.inf else 0.0)
    box[at + LAST_SLOPE] += tilt
    for s in range(len(radii)):
        radii[s] += half * abs(draws[s] - box[at + LAST_SLOPE])
    return shift


@hooks.answers(hooks.draw_line, ImprovementRule)
def draw_line(cutoff_rule: ImprovementRule, head: Floats, box: Floats) -> None:
    """With `m` the line's mean at the box's centre `c`, the cutoff is `m + g.c`.

    No deviation's slope may be negative. Its term is then at most `g_j low_j`, a constant.
    """
    weigh(cutoff_rule, box, cutoff_rule.samples.weights)
    mean = head[LAST_HEIGHT] - along_slopes(cutoff_rule, box)
    least = 1e-11 * (abs(mean) + box[HIGH] - box[LOW]) + 1e-100
    centre_samples(cutoff_rule, box, mean, least)
    shift = find_line(cutoff_rule, box, box_width(cutoff_rule, box) + 1e6 * least)
    has_line = shift > -np.inf
    mean += shift if has_line else 0.0
    cutoff = mean + along_slopes(cutoff_rule, box)
    box[SLOPE] = 1.0
    for j in range(1, cutoff_rule.sizes.shape[1]):
        at = SLOTS * j
        box[at + SLOPE] = box[at + LAST_SLOPE]
        if cutoff_rule.unsure_sigmas[j] and box[at + SLOPE] < 0:
            cutoff -= box[at + SLOPE] * box[at + LOW]
            box[at + SLOPE] = 0.0
        if j != cutoff_rule.deviation and has_line:
            box[at + LAST_SLOPE] += (
                _TILT_STEP * (cutoff_rule.tilts[0, j] + cutoff_rule.tilts[1, j]) / 2
            )
    head[LAST_HEIGHT] = mean + along_slopes(cutoff_rule, box)
    cutoff_rule.line_height[0] = cutoff
    head[CUTOFF] = cutoff if has_line else -np.inf


@hooks.answers(hooks.dual_bound, ImprovementRule)
def dual_bound(cutoff_rule: ImprovementRule, head: Floats, box: Floats, bound: float) -> float:
    samples, total = cutoff_rule.samples, 1e-300
    for s in range(len(cutoff_rule.thresholds)):
        highest = samples.centres[s] + samples.radii[s] + bound - cutoff_rule.line_height[0]
        total += samples.weights[s] * ramp(highest, cutoff_rule.tau)
    return math.log(total)


@hooks.answers(hooks.score, ImprovementRule)
def score(cutoff_rule: ImprovementRule, quantities: Floats) -> float:
    weights, samples = cutoff_rule.samples.visited_weights, cutoff_rule.samples.visited
    fill(weights, 1 / len(weights))
    for i in range(len(cutoff_rule.draws) - 1, -1, -1):
        fill(samples, 0.0)
        for j in range(len(quantities)):
            if cutoff_rule.sizes[i, j]:
                low = high = quantities[j]
                if cutoff_rule.unsure_sigmas[j] and high < cutoff_rule.unsure_sigmas[j]:
                    low, high = 0.0, max(high, cutoff_rule.jitter_sigmas[j])
                add_best_case(samples, cutoff_rule.draws[i, j], low, high)
        if i:
            multiply_by_steps(weights, samples, cutoff_rule.etas[i - 1], cutoff_rule.is_fat)
    total = 1e-300
    for s in range(len(samples)):
        total += weights[s] * ramp(samples[s] - cutoff_rule.thresholds[s], cutoff_rule.tau)
    return math.log(total)


@hooks.answers(hooks.score_cuts, ImprovementRule)
def score_cuts(cutoff_rule: ImprovementRule, head: Floats, box: Floats, visited: Floats) -> None:
    reach = box_width(cutoff_rule, box)
    loss = (
        chord_loss(cutoff_rule.samples, cutoff_rule.tau, cutoff_rule.target, reach)
        if head[CUTOFF] > -np.inf
        else 0.0
    )
    score_widths(cutoff_rule, box, loss)
    if len(cutoff_rule.draws) == 1:
        return
    weights = cutoff_rule.samples.split_weights
    total, growth = chords(cutoff_rule.samples, cutoff_rule.samples.weights, cutoff_rule.tau, 0.0)
    for j in range(1, len(cutoff_rule.draws)):
        at = SLOTS * j
        top, box[at + BRANCH_SCORE] = box[at + HIGH], 0.0
        sigma = cutoff_rule.etas[j - 1]
        for k in range(len(visited)):
            sigma += (
                cutoff_rule.sizes[j, k] * box[SLOTS * k + HIGH]
                if cutoff_rule.unsure_sigmas[k]
                else 0.0
            )
        cut = hooks.slack_split(box[at:], visited[j], sigma)
        if cut < top:
            box[at + SPLIT_AT] = box[at + HIGH] = cut
            weigh(cutoff_rule, box, weights)
            lowered = chords(cutoff_rule.samples, weights, cutoff_rule.tau, 0.0)[0]
            box[at + HIGH], box[at + BRANCH_SCORE] = top, math.log(total / lowered) * total / growth
