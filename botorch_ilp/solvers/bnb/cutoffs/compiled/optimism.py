"""A Monte Carlo confidence bound on a sum of outputs, which is convex in their deviations.

Each sample's absolute value lies below its chord over the range that the box gives it.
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


class OptimismRule(NamedTuple):
    target: float
    cost: float
    priorities: Floats
    drifts: Floats  # V
    draws: Floats  # V x S
    lows: Floats  # S: the range of each sample in the box
    highs: Floats
    slopes: Floats  # S: of the chords over those ranges
    samples: Floats  # S: those of a visited point
    constant: Floats  # 1: what the score may exceed the last line by


@hooks.cutoff_rule_for.register
def _goal(formula: OptimismFormula) -> OptimismRule:
    draws = np.ascontiguousarray(formula.draws)
    priorities = np.append(0.0, np.full(len(draws), 1e-9))
    return OptimismRule(
        -math.inf,
        3.0 * draws.size,
        priorities,
        formula.drifts,
        draws,
        *map(np.zeros, [draws.shape[1]] * 4 + [1]),
    )


hooks.answers(hooks.score_cuts, OptimismRule)(hooks.has_scored_cuts)


@hooks.answers(hooks.score, OptimismRule)
def score(cutoff_rule: OptimismRule, quantities: Floats) -> float:
    samples, total = cutoff_rule.samples, 0.0
    fill(samples, 0.0)
    for v in range(len(cutoff_rule.draws)):
        add_multiple(samples, quantities[v + 1], cutoff_rule.draws[v])
    for sample in samples:
        total += abs(sample)
    return quantities[0] + dot(cutoff_rule.drifts, quantities[1:]) + total / len(samples)


@hooks.answers(hooks.draw_line, OptimismRule)
def draw_line(cutoff_rule: OptimismRule, head: Floats, box: Floats) -> None:
    lows, highs, count = cutoff_rule.lows, cutoff_rule.highs, cutoff_rule.draws.shape[1]
    fill(lows, 0.0)
    fill(highs, 0.0)
    for v in range(len(cutoff_rule.draws)):
        low, high, draws = (
            box[SLOTS * (v + 1) + LOW],
            box[SLOTS * (v + 1) + HIGH],
            cutoff_rule.draws[v],
        )
        for s in range(count):
            lows[s] += min(low * draws[s], high * draws[s])
            highs[s] += max(low * draws[s], high * draws[s])
    slopes, gap, widths = cutoff_rule.slopes, 0.0, 1e-300
    for s in range(count):
        slope = (abs(highs[s]) - abs(lows[s])) / max(highs[s] - lows[s], 1e-300)
        slope = 1.0 if lows[s] >= 0 else -1.0 if highs[s] <= 0 else slope
        gap += (abs(lows[s]) - slope * lows[s]) / count
        slopes[s] = slope
    head[CUTOFF], box[SLOPE] = cutoff_rule.target - gap, 1.0
    for v in range(len(cutoff_rule.draws)):
        at, slope = (
            SLOTS * (v + 1),
            cutoff_rule.drifts[v] + dot(slopes, cutoff_rule.draws[v]) / count,
        )
        box[at + SLOPE], box[at + SPLIT_AT] = max(slope, 0.0), (box[at + LOW] + box[at + HIGH]) / 2
        box[at + BRANCH_SCORE] = (box[at + HIGH] - box[at + LOW]) * math.sqrt(
            dot(cutoff_rule.draws[v], cutoff_rule.draws[v])
        )
        widths += box[at + BRANCH_SCORE]
        gap += min(slope, 0.0) * box[at + LOW]
        head[CUTOFF] -= min(slope, 0.0) * box[at + LOW]
    for v in range(len(cutoff_rule.draws)):
        box[SLOTS * (v + 1) + BRANCH_SCORE] *= gap / widths
    cutoff_rule.constant[0] = gap


@hooks.answers(hooks.dual_bound, OptimismRule)
def dual_bound(cutoff_rule: OptimismRule, head: Floats, box: Floats, bound: float) -> float:
    return bound + cutoff_rule.constant[0]
