"""An improvement on the ball, by a table of the mean that each deviation needs for the target."""

import math
from typing import NamedTuple

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.compiled.goals import hooks
from botorch_ilp.solvers.bnb.compiled.goals.analytic import draw_chord
from botorch_ilp.solvers.bnb.compiled.node import CUTOFF, HIGH, LOW, SLOPE, SLOTS
from botorch_ilp.solvers.jit.decorators import compiled

# No smooth ramp rises faster.
_STEEPEST = 1.07


class BallGoal(NamedTuple):
    target: float
    cost: float
    priorities: Floats
    sigmas: Floats  # as in `NeededMean`
    means: Floats


hooks.answers(hooks.score_cuts, BallGoal)(hooks.has_scored_cuts)


@compiled
def needed_mean(goal: BallGoal, sigma: float) -> float:
    sigmas, means, k = goal.sigmas, goal.means, 1
    while k < len(sigmas) - 1 and sigmas[k] < sigma:
        k += 1
    share = (sigma - sigmas[k - 1]) / (sigmas[k] - sigmas[k - 1])
    return means[k - 1] + share * (means[k] - means[k - 1])


@compiled
def score_above(target: float, excess: float) -> float:
    """At least the score of a point whose mean is so much above the one that it needs."""
    if excess <= 0:
        return target
    return max(math.log(math.exp(target) + _STEEPEST * excess), target + 1e-12 * (1 + abs(target)))


@hooks.answers(hooks.score, BallGoal)
def score(goal: BallGoal, quantities: Floats) -> float:
    return score_above(goal.target, quantities[0] - needed_mean(goal, quantities[1]))


@hooks.answers(hooks.draw_line, BallGoal)
def draw_line(goal: BallGoal, head: Floats, box: Floats) -> None:
    low, high = box[SLOTS + LOW], box[SLOTS + HIGH]
    at_low, at_high = needed_mean(goal, low), needed_mean(goal, high)
    box[SLOPE] = 1.0
    head[CUTOFF] = draw_chord(box[SLOTS:], at_low, needed_mean(goal, (low + high) / 2), at_high)


@hooks.answers(hooks.dual_bound, BallGoal)
def dual_bound(goal: BallGoal, head: Floats, box: Floats, bound: float) -> float:
    return score_above(goal.target, bound - head[CUTOFF])
