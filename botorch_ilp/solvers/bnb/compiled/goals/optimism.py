"""A Monte Carlo confidence bound on a sum of outputs, which is convex in their deviations.

Each sample's absolute value lies below its chord over the range that the box gives it.
"""

import math
from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.acquisitions.optimism import OptimismFormula
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.compiled.goals import hooks
from botorch_ilp.solvers.bnb.compiled.node import (
    BRANCH_SCORE,
    CUTOFF,
    HIGH,
    LOW,
    SLOPE,
    SLOTS,
    SPLIT_AT,
)
from botorch_ilp.solvers.jit.vectors import add_multiple, dot, fill


class OptimismGoal(NamedTuple):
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


@hooks.goal_for.register
def _goal(formula: OptimismFormula) -> OptimismGoal:
    draws = np.ascontiguousarray(formula.draws)
    priorities = np.append(0.0, np.full(len(draws), 1e-9))
    return OptimismGoal(
        -math.inf,
        3.0 * draws.size,
        priorities,
        formula.drifts,
        draws,
        *map(np.zeros, [draws.shape[1]] * 4 + [1]),
    )


hooks.answers(hooks.score_cuts, OptimismGoal)(hooks.has_scored_cuts)


@hooks.answers(hooks.score, OptimismGoal)
def score(goal: OptimismGoal, quantities: Floats) -> float:
    samples, total = goal.samples, 0.0
    fill(samples, 0.0)
    for v in range(len(goal.draws)):
        add_multiple(samples, quantities[v + 1], goal.draws[v])
    for sample in samples:
        total += abs(sample)
    return quantities[0] + dot(goal.drifts, quantities[1:]) + total / len(samples)


@hooks.answers(hooks.draw_line, OptimismGoal)
def draw_line(goal: OptimismGoal, head: Floats, box: Floats) -> None:
    lows, highs, count = goal.lows, goal.highs, goal.draws.shape[1]
    fill(lows, 0.0)
    fill(highs, 0.0)
    for v in range(len(goal.draws)):
        low, high, draws = box[SLOTS * (v + 1) + LOW], box[SLOTS * (v + 1) + HIGH], goal.draws[v]
        for s in range(count):
            lows[s] += min(low * draws[s], high * draws[s])
            highs[s] += max(low * draws[s], high * draws[s])
    slopes, gap, widths = goal.slopes, 0.0, 1e-300
    for s in range(count):
        slope = (abs(highs[s]) - abs(lows[s])) / max(highs[s] - lows[s], 1e-300)
        slope = 1.0 if lows[s] >= 0 else -1.0 if highs[s] <= 0 else slope
        gap += (abs(lows[s]) - slope * lows[s]) / count
        slopes[s] = slope
    head[CUTOFF], box[SLOPE] = goal.target - gap, 1.0
    for v in range(len(goal.draws)):
        at, slope = SLOTS * (v + 1), goal.drifts[v] + dot(slopes, goal.draws[v]) / count
        box[at + SLOPE], box[at + SPLIT_AT] = max(slope, 0.0), (box[at + LOW] + box[at + HIGH]) / 2
        box[at + BRANCH_SCORE] = (box[at + HIGH] - box[at + LOW]) * math.sqrt(
            dot(goal.draws[v], goal.draws[v])
        )
        widths += box[at + BRANCH_SCORE]
        gap += min(slope, 0.0) * box[at + LOW]
        head[CUTOFF] -= min(slope, 0.0) * box[at + LOW]
    for v in range(len(goal.draws)):
        box[SLOTS * (v + 1) + BRANCH_SCORE] *= gap / widths
    goal.constant[0] = gap


@hooks.answers(hooks.dual_bound, OptimismGoal)
def dual_bound(goal: OptimismGoal, head: Floats, box: Floats, bound: float) -> float:
    return bound + goal.constant[0]
