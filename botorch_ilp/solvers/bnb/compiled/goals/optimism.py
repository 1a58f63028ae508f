"""A Monte Carlo confidence bound on a sum of outputs, which is convex in their deviations.

Each sample's absolute value lies below its chord over the range that the box gives it.
"""

import math
from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.acquisitions.optimism import SampledOptimism
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.compiled.goals import hooks
from botorch_ilp.solvers.bnb.compiled.node import BLAME, CUT, CUTOFF, HIGH, LOW, SLOPE, SLOTS
from botorch_ilp.solvers.jit.vectors import add_multiple, dot, fill


class Optimism(NamedTuple):
    target: float
    stakes: Floats
    drifts: Floats  # V
    draws: Floats  # V x S
    scratch: Floats  # 2 x S


@hooks.goal_for.register
def _goal(formula: SampledOptimism) -> Optimism:
    draws = np.ascontiguousarray(formula.draws)
    stakes = np.append(0.0, np.full(len(draws), 1e-9))
    return Optimism(-math.inf, stakes, formula.drifts, draws, np.zeros((2, draws.shape[1])))


hooks.answers(hooks.blame, Optimism)(hooks.blame_nothing)


@hooks.answers(hooks.score, Optimism)
def score(goal: Optimism, quantities: Floats) -> float:
    samples, total = goal.scratch[0], 0.0
    fill(samples, 0.0)
    for v in range(len(goal.draws)):
        add_multiple(samples, quantities[v + 1], goal.draws[v])
    for sample in samples:
        total += abs(sample)
    return quantities[0] + dot(goal.drifts, quantities[1:]) + total / len(samples)


@hooks.answers(hooks.aim, Optimism)
def aim(goal: Optimism, head: Floats, box: Floats) -> None:
    lows, highs, count = goal.scratch[0], goal.scratch[1], goal.draws.shape[1]
    fill(lows, 0.0)
    fill(highs, 0.0)
    for v in range(len(goal.draws)):
        low, high, draws = box[SLOTS * (v + 1) + LOW], box[SLOTS * (v + 1) + HIGH], goal.draws[v]
        for s in range(count):
            lows[s] += min(low * draws[s], high * draws[s])
            highs[s] += max(low * draws[s], high * draws[s])
    slopes, gap, widths = lows, 0.0, 1e-300
    for s in range(count):
        slope = (abs(highs[s]) - abs(lows[s])) / max(highs[s] - lows[s], 1e-300)
        slope = 1.0 if lows[s] >= 0 else -1.0 if highs[s] <= 0 else slope
        gap += (abs(lows[s]) - slope * lows[s]) / count
        slopes[s] = slope
    head[CUTOFF], box[SLOPE] = goal.target - gap, 1.0
    for v in range(len(goal.draws)):
        at, slope = SLOTS * (v + 1), goal.drifts[v] + dot(slopes, goal.draws[v]) / count
        box[at + SLOPE], box[at + CUT] = max(slope, 0.0), (box[at + LOW] + box[at + HIGH]) / 2
        box[at + BLAME] = (box[at + HIGH] - box[at + LOW]) * math.sqrt(
            dot(goal.draws[v], goal.draws[v])
        )
        widths += box[at + BLAME]
        gap += min(slope, 0.0) * box[at + LOW]
        head[CUTOFF] -= min(slope, 0.0) * box[at + LOW]
    for v in range(len(goal.draws)):
        box[SLOTS * (v + 1) + BLAME] *= gap / widths
    highs[0] = gap


@hooks.answers(hooks.ceiling, Optimism)
def ceiling(goal: Optimism, head: Floats, box: Floats, bound: float) -> float:
    return bound + goal.scratch[1, 0]  # The constant that `aim` left there.
