"""The cutoff rule for a Monte Carlo hypervolume improvement, such as qLogNEHVI.

Each of the `S` samples of each of the `M` objectives is linear in the `Q` quantities `v`, and

    value = earlier + mean over the samples of the sum over `B` cells of prod_m side_m(y_m)

The box confines each sample `y_m` to a range from `low_m` to `high_m`. A linear function is put
above the value in three steps.

1. Each side lies below an affine `a_m(y_m)`, which rises from `L_m >= 0` to `H_m` over that range.
   See `hypervolume_sides.py`.
2. Raising the factors of their product one at a time gives a plane through a chain of corners:

       prod_m a_m = prod_m L_m + sum_m (a_m - L_m) prod_(k < m) a_k prod_(k > m) L_k
                 <= prod_m L_m + sum_m (a_m - L_m) prod_(k < m) H_k prod_(k > m) L_k

   The reverse order gives another such plane, and the mean of the two is used.
3. The planes of all the cells add up to `intercept + g . v`.

The line is `g . v`, and the cutoff is `exp(target) - intercept`. The sides rise, so the value with
every sample at `high` is a second bound, the *ceiling*. It prunes a node without any line.

Nothing is assumed of how the cells lie, so approximate partitionings are served too. Steps 1 and 2
add up terms that are not negative. The ranges and the intercept are padded for rounding, since
their terms cancel. `hooks.py` defines the line, the cutoff and the box.
"""

import math
from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.acquisitions.hypervolume_formula import HypervolumeFormula
from botorch_ilp.problem.arrays import EPSILON, Floats
from botorch_ilp.solvers.bnb.cutoffs.compiled import hooks
from botorch_ilp.solvers.bnb.cutoffs.compiled.hypervolume_sides import (
    Temperatures,
    cap,
    line_above_side,
)
from botorch_ilp.solvers.bnb.shared.compiled.node import (
    BRANCH_SCORE,
    CUTOFF,
    HIGH,
    LOW,
    REMAINDER,
    SLOPE,
    SLOTS,
    SPLIT_AT,
)
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.smoothing import ramp
from botorch_ilp.solvers.jit.vectors import dot, fill

# About the number of multiplications in drawing a line, for each entry of `draws`.
_COST_PER_DRAW = 2.0
# The same for each side of each cell.
_COST_PER_SIDE = 20.0
# A cell counts with its ceiling, and needs no plane, if that is below this share of the target.
_NEGLIGIBLE_SHARE = 1e-10
# A sample's range is padded by this share of the sum of its terms' sizes.
_ROUNDING_SHARE = 64 * EPSILON
# It is also padded by this, so that it never has zero width.
_ABSOLUTE_PADDING = 1e-100
# Keeps a divisor, or the argument of a logarithm, from being zero.
_TINY = 1e-300


class Buffers(NamedTuple):
    lows: Floats  # M x S: the lower end of each sample's range
    highs: Floats  # M x S: the upper end
    ellipsoid_squares: Floats  # S: working space for one objective
    paddings: Floats  # M: what has been added to each end, for rounding
    ceilings: Floats  # B x S: each cell's volume at `highs`, without the smoothing of the caps
    slopes: Floats  # M x S: the weight of each sample in the sum of the planes
    side_starts: Floats  # M: the `L_m` of one cell
    side_ends: Floats  # M: its `H_m`
    side_slopes: Floats  # M: the slopes of its `a_m`
    point_box: Floats  # SLOTS * Q: a box that holds only the point that is being scored
    intercept: Floats  # 1: that of the last line
    ceiling: Floats  # 1: that of the last line's box


class HypervolumeRule(NamedTuple):
    """A `hooks.CutoffRule`.

    Attributes:
        draws: `M x Q x S`. Sample `s` of objective `m` is `quantities . draws[m, :, s]`.
        max_draws: `M x Q`, the largest size among the `S` draws.
        influences: `Q`, about how far each quantity moves the samples, in their deviations.
        lower: `M x B x S`, the cells' lower corners.
        widths: `M x B x S`.
        earlier: The part of the value that no point changes.
        first_deviation: The quantities from here on are standard deviations.
        unsure_sigmas: `Q`. BoTorch may add jitter to a standard deviation below this.
        jitter_sigmas: `Q`, the largest standard deviation that jitter can then give.
    """

    target: float
    cost: float
    priorities: Floats
    smoothing: Temperatures
    draws: Floats
    max_draws: Floats
    influences: Floats
    lower: Floats
    widths: Floats
    earlier: float
    first_deviation: int
    unsure_sigmas: Floats
    jitter_sigmas: Floats
    buffers: Buffers


@hooks.cutoff_rule_for.register
def _new_rule(formula: HypervolumeFormula) -> HypervolumeRule:
    draws = np.ascontiguousarray(formula.draws)
    num_objectives, num_quantities, num_samples = draws.shape
    num_cells = formula.lower.shape[2]
    num_linear = formula.quantities.num_linear
    smoothing = formula.smoothing
    buffers = Buffers(
        lows=np.zeros((num_objectives, num_samples)),
        highs=np.zeros((num_objectives, num_samples)),
        ellipsoid_squares=np.zeros(num_samples),
        paddings=np.zeros(num_objectives),
        ceilings=np.zeros((num_cells, num_samples)),
        slopes=np.zeros((num_objectives, num_samples)),
        side_starts=np.zeros(num_objectives),
        side_ends=np.zeros(num_objectives),
        side_slopes=np.zeros(num_objectives),
        point_box=np.zeros(SLOTS * num_quantities),
        intercept=np.zeros(1),
        ceiling=np.zeros(1),
    )
    return HypervolumeRule(
        target=-math.inf,
        cost=_COST_PER_DRAW * draws.size + _COST_PER_SIDE * formula.lower.size,
        # A patch encloses all the linear quantities at once. Each deviation has its top tightened.
        priorities=np.where(np.arange(num_quantities) < num_linear, 0.0, np.inf),
        smoothing=Temperatures(float(smoothing.tau), float(smoothing.tau_max), smoothing.is_fat),
        draws=draws,
        max_draws=np.abs(draws).max(axis=2),
        influences=(1 / formula.spreads) @ np.abs(draws).mean(axis=2),
        lower=np.ascontiguousarray(formula.lower.swapaxes(1, 2)),
        widths=np.ascontiguousarray(formula.widths.swapaxes(1, 2)),
        earlier=float(formula.earlier),
        first_deviation=num_linear,
        unsure_sigmas=np.pad(formula.floored_below, (num_linear, 0)),
        jitter_sigmas=np.pad(formula.least_sigmas, (num_linear, 0)),
        buffers=buffers,
    )


@compiled
def set_sample_ranges(rule: HypervolumeRule, box: Floats) -> None:
    """Set the buffers' `lows`, `highs` and `paddings`.

    The loadings' `REMAINDER`s are the semi-axes `r` of an ellipsoid, in which a sample with the
    draws `Z` moves by at most `|r Z|`. They are set only if each objective is one output, which
    `lay_out_outputs` makes sure of. So a sample depends on just one ellipsoid.
    """
    buffers = rule.buffers
    squares = buffers.ellipsoid_squares
    for m in range(len(rule.draws)):
        lows = buffers.lows[m]
        highs = buffers.highs[m]
        size = 0.0
        fill(lows, 0.0)
        fill(highs, 0.0)
        fill(squares, 0.0)
        for j in range(len(rule.influences)):
            if rule.max_draws[m, j]:
                at = SLOTS * j
                semi_axis = box[at + REMAINDER]
                low = box[at + LOW] + semi_axis
                high = box[at + HIGH] - semi_axis
                size += rule.max_draws[m, j] * (max(-low, high) + semi_axis)
                draws = rule.draws[m, j]
                for s in range(len(draws)):
                    lows[s] += min(low * draws[s], high * draws[s])
                    highs[s] += max(low * draws[s], high * draws[s])
                    squares[s] += (semi_axis * draws[s]) ** 2
        padding = _ROUNDING_SHARE * size + _ABSOLUTE_PADDING
        buffers.paddings[m] = padding
        for s in range(len(lows)):
            radius = math.sqrt(squares[s]) + padding
            lows[s] -= radius
            highs[s] += radius


@compiled
def set_ceilings(rule: HypervolumeRule) -> float:
    """Set each cell's ceiling from the samples' `highs`, and return that of the value."""
    num_objectives, num_cells, num_samples = rule.lower.shape
    tau = rule.smoothing.tau
    total = 0.0
    for b in range(num_cells):
        ceilings = rule.buffers.ceilings[b]
        fill(ceilings, 1.0)
        for m in range(num_objectives):
            highs = rule.buffers.highs[m]
            lower = rule.lower[m, b]
            widths = rule.widths[m, b]
            for s in range(num_samples):
                ceilings[s] *= min(ramp(highs[s] - lower[s], tau), widths[s])
        for s in range(num_samples):
            total += ceilings[s]
    return rule.earlier + total / num_samples


@hooks.implements(hooks.score, HypervolumeRule)
def score(rule: HypervolumeRule, quantities: Floats) -> float:
    """The ceiling of a box that holds only this point. If that beats the target, it is smoothed.

    Where rounding decides whether BoTorch adds jitter, a standard deviation may be anything from
    zero to its jittered value.
    """
    buffers = rule.buffers
    box = buffers.point_box
    for j, quantity in enumerate(quantities):
        is_unsure = j >= rule.first_deviation and quantity < rule.unsure_sigmas[j]
        box[SLOTS * j + LOW] = 0.0 if is_unsure else quantity
        box[SLOTS * j + HIGH] = max(quantity, rule.jitter_sigmas[j]) if is_unsure else quantity
    set_sample_ranges(rule, box)
    ceiling = set_ceilings(rule)
    if ceiling <= math.exp(rule.target) or not rule.smoothing.tau_max:
        return math.log(ceiling + _TINY)

    num_objectives, num_cells, num_samples = rule.lower.shape
    total = 0.0
    for b in range(num_cells):
        for s in range(num_samples):
            volume = buffers.ceilings[b, s]
            if volume > _NEGLIGIBLE_SHARE * ceiling:
                volume = 1.0
                for m in range(num_objectives):
                    length = ramp(buffers.highs[m, s] - rule.lower[m, b, s], rule.smoothing.tau)
                    volume *= cap(length, rule.widths[m, b, s], rule.smoothing)[0]
            total += volume
    return math.log(rule.earlier + total / num_samples + _TINY)


@compiled
def add_plane(rule: HypervolumeRule, b: int, s: int) -> float:
    """Add the slopes of one cell's plane to the buffers'. Returns its height at the `lows`."""
    buffers = rule.buffers
    starts = buffers.side_starts
    ends = buffers.side_ends
    side_slopes = buffers.side_slopes
    num_objectives = len(starts)
    height = 1.0
    for m in range(num_objectives):
        low = buffers.lows[m, s] - rule.lower[m, b, s]
        high = buffers.highs[m, s] - rule.lower[m, b, s]
        start, slope = line_above_side(low, high, rule.widths[m, b, s], rule.smoothing)
        starts[m] = start
        ends[m] = start + slope * (high - low)
        side_slopes[m] = slope
        height *= start
    for m in range(num_objectives):
        forward = 1.0
        backward = 1.0
        for k in range(num_objectives):
            if k != m:
                forward *= ends[k] if k < m else starts[k]
                backward *= starts[k] if k < m else ends[k]
        buffers.slopes[m, s] += side_slopes[m] * (forward + backward) / 2
    return height


@hooks.implements(hooks.draw_line, HypervolumeRule)
def draw_line(rule: HypervolumeRule, head: Floats, box: Floats) -> None:
    """Take the steps of the module's docstring. If the ceiling prunes, the cutoff is infinite.

    Until a feasible point is known, even one whose value is zero counts, and nothing is pruned.
    """
    buffers = rule.buffers
    num_objectives, num_cells, num_samples = rule.lower.shape
    target_value = math.exp(rule.target) if rule.target > -np.inf else -np.inf
    set_sample_ranges(rule, box)
    buffers.ceiling[0] = set_ceilings(rule)
    if buffers.ceiling[0] <= target_value:
        head[CUTOFF] = np.inf
        return

    # The planes add up to `total + sum slopes * (y - lows)`.
    max_negligible = _NEGLIGIBLE_SHARE * max(target_value, 0.0)  # An empty cell always is.
    total = 0.0
    for m in range(num_objectives):
        fill(buffers.slopes[m], 0.0)
    for b in range(num_cells):
        for s in range(num_samples):
            ceiling = buffers.ceilings[b, s]
            is_negligible = ceiling <= max_negligible
            total += ceiling if is_negligible else add_plane(rule, b, s)
    for m in range(num_objectives):
        for s in range(num_samples):
            total -= buffers.slopes[m, s] * (buffers.lows[m, s] - buffers.paddings[m])
    intercept = rule.earlier + total / num_samples

    # A deviation may have no negative slope. Such a term is largest at the bottom of its range.
    for j in range(len(rule.influences)):
        at = SLOTS * j
        slope = 0.0
        for m in range(num_objectives):
            if rule.max_draws[m, j]:
                slope += dot(buffers.slopes[m], rule.draws[m, j]) / num_samples
        if j >= rule.first_deviation and slope < 0:
            intercept += slope * box[at + LOW]
            slope = 0.0
        box[at + SLOPE] = slope
    buffers.intercept[0] = intercept
    head[CUTOFF] = target_value - intercept


@hooks.implements(hooks.dual_bound, HypervolumeRule)
def dual_bound(rule: HypervolumeRule, head: Floats, box: Floats, bound: float) -> float:
    """The value is at most the line plus its intercept, and at most the ceiling."""
    value = min(bound + rule.buffers.intercept[0], rule.buffers.ceiling[0])
    return math.log(max(value, _TINY))


@hooks.implements(hooks.score_splits, HypervolumeRule)
def score_splits(rule: HypervolumeRule, head: Floats, box: Floats, visited: Floats) -> None:
    """What the line loses at the box's centre is shared by how far each range moves the samples.

    Only the deviations get their shares, since chords may give those no lower bound. Splitting the
    other ranges did not pay. The buffers' `highs` and `ceilings` are overwritten.
    """
    buffers = rule.buffers
    line_at_centre = buffers.intercept[0]
    total_share = _TINY
    for j, influence in enumerate(rule.influences):
        at = SLOTS * j
        box[at + SPLIT_AT] = (box[at + LOW] + box[at + HIGH]) / 2
        share = influence * (box[at + HIGH] - box[at + LOW])
        box[at + BRANCH_SCORE] = share if j >= rule.first_deviation else 0.0
        line_at_centre += box[at + SLOPE] * box[at + SPLIT_AT]
        total_share += share
    for m in range(len(rule.draws)):
        for s in range(buffers.highs.shape[1]):
            buffers.highs[m, s] = (buffers.highs[m, s] + buffers.lows[m, s]) / 2
    loss = line_at_centre - set_ceilings(rule)
    for j in range(len(rule.influences)):
        box[SLOTS * j + BRANCH_SCORE] *= loss / total_share
