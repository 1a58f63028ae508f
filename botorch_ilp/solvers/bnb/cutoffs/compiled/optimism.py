"""The cutoff rule for a Monte Carlo confidence bound, such as qUCB, on a sum of `V` outputs.

The quantities are the mean `mu` and the `V` standard deviations `sigma`. With `S` samples,

    score = mu + drifts . sigma + mean_s |y_s|,    y_s = sum_v draws[v, s] sigma_v

The box confines each `y_s` to a range `[low_s, high_s]`. The absolute value is convex, so there it
lies below its chord, whose slope is `b_s`:

    |y_s| <= |low_s| + b_s (y_s - low_s)

Hence `score <= mu + g . sigma + intercept` throughout the box, where

    g_v = drifts[v] + mean_s b_s draws[v, s],    intercept = mean_s (|low_s| - b_s low_s)

The line is `mu + g . sigma`, and the cutoff is `target - intercept`. No slope may be negative. If
`g_v` is, its term is largest at the bottom of the range of `sigma_v`, and that constant joins the
intercept instead.

`hooks.py` defines the line, the cutoff and the box, and says where rounding is allowed for.
"""

import math
from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.acquisitions.optimism import OptimismFormula
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.cutoffs.compiled import hooks
from botorch_ilp.solvers.bnb.shared.compiled.node import (
    BRANCH_SCORE,
    CUTOFF,
    HIGH,
    LOW,
    SLOPE,
    SLOTS,
    SPLIT_AT,
)
from botorch_ilp.solvers.jit.vectors import add_multiple, dot, fill

# About the number of multiplications in drawing a line, for each entry of `draws`.
_COST_PER_DRAW = 3.0
# A deviation's priority. It is just above zero, so its branching score decides on tightening it.
_DEVIATION_PRIORITY = 1e-9
# Keeps a divisor from being zero.
_TINY = 1e-300


class OptimismRule(NamedTuple):
    """A `hooks.CutoffRule`. The fields after `draws` are buffers."""

    target: float
    cost: float
    priorities: Floats  # 1 + V
    drifts: Floats  # V
    draws: Floats  # V x S
    sample_lows: Floats  # S: the smallest value of each `y_s` in the box
    sample_highs: Floats  # S: the largest
    chord_slopes: Floats  # S: the slopes `b_s`
    point_samples: Floats  # S: the `y_s` of the point that is being scored
    intercept: Floats  # 1: that of the last line


@hooks.cutoff_rule_for.register
def _new_rule(formula: OptimismFormula) -> OptimismRule:
    draws = np.ascontiguousarray(formula.draws)
    num_deviations, num_samples = draws.shape
    return OptimismRule(
        target=-math.inf,
        cost=_COST_PER_DRAW * draws.size,
        priorities=np.append(0.0, np.full(num_deviations, _DEVIATION_PRIORITY)),
        drifts=formula.drifts,
        draws=draws,
        sample_lows=np.zeros(num_samples),
        sample_highs=np.zeros(num_samples),
        chord_slopes=np.zeros(num_samples),
        point_samples=np.zeros(num_samples),
        intercept=np.zeros(1),
    )


hooks.implements(hooks.score_splits, OptimismRule)(hooks.keep_split_scores)


@hooks.implements(hooks.score, OptimismRule)
def score(rule: OptimismRule, quantities: Floats) -> float:
    samples = rule.point_samples
    fill(samples, 0.0)
    for v in range(len(rule.draws)):
        add_multiple(samples, quantities[v + 1], rule.draws[v])
    total = 0.0
    for sample in samples:
        total += abs(sample)
    return quantities[0] + dot(rule.drifts, quantities[1:]) + total / len(samples)


@hooks.implements(hooks.draw_line, OptimismRule)
def draw_line(rule: OptimismRule, head: Floats, box: Floats) -> None:
    """Draw the line of the module's docstring, and set the branching scores."""
    num_deviations, num_samples = rule.draws.shape

    # The range of each sample.
    lows, highs = rule.sample_lows, rule.sample_highs
    fill(lows, 0.0)
    fill(highs, 0.0)
    for v in range(num_deviations):
        at = SLOTS * (v + 1)
        low, high = box[at + LOW], box[at + HIGH]
        draws = rule.draws[v]
        for s in range(num_samples):
            lows[s] += min(low * draws[s], high * draws[s])
            highs[s] += max(low * draws[s], high * draws[s])

    # The chord over each range. Where a sample keeps one sign, the chord is exact.
    chord_slopes = rule.chord_slopes
    intercept = 0.0
    for s in range(num_samples):
        chord_slope = (abs(highs[s]) - abs(lows[s])) / max(highs[s] - lows[s], _TINY)
        if lows[s] >= 0:
            chord_slope = 1.0
        elif highs[s] <= 0:
            chord_slope = -1.0
        intercept += (abs(lows[s]) - chord_slope * lows[s]) / num_samples
        chord_slopes[s] = chord_slope

    # The line.
    box[SLOPE] = 1.0
    cutoff = rule.target - intercept
    for v in range(num_deviations):
        at = SLOTS * (v + 1)
        slope = rule.drifts[v] + dot(chord_slopes, rule.draws[v]) / num_samples
        box[at + SLOPE] = max(slope, 0.0)
        negative_term = min(slope, 0.0) * box[at + LOW]
        intercept += negative_term
        cutoff -= negative_term
    head[CUTOFF] = cutoff
    rule.intercept[0] = intercept

    # The intercept is about what the chords lose. The deviations share it as their branching
    # scores, each in proportion to how much its range widens those of the samples.
    total_widening = _TINY
    for v in range(num_deviations):
        at = SLOTS * (v + 1)
        low, high = box[at + LOW], box[at + HIGH]
        widening = (high - low) * math.sqrt(dot(rule.draws[v], rule.draws[v]))
        total_widening += widening
        box[at + BRANCH_SCORE] = widening
        box[at + SPLIT_AT] = (low + high) / 2
    for v in range(num_deviations):
        box[SLOTS * (v + 1) + BRANCH_SCORE] *= intercept / total_widening


@hooks.implements(hooks.dual_bound, OptimismRule)
def dual_bound(rule: OptimismRule, head: Floats, box: Floats, bound: float) -> float:
    """The score is at most the line plus its intercept."""
    return bound + rule.intercept[0]
