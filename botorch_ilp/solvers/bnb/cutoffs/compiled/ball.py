"""An improvement on the ball, by a table of the mean that each deviation needs for the target."""

import math
from typing import NamedTuple

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.cutoffs.compiled import hooks
from botorch_ilp.solvers.bnb.cutoffs.compiled.analytic import draw_chord
from botorch_ilp.solvers.bnb.shared.compiled.node import CUTOFF, HIGH, LOW, SLOPE, SLOTS
from botorch_ilp.solvers.jit.decorators import compiled

# No smooth ramp rises faster.
_STEEPEST = 1.07


class BallRule(NamedTuple):
    target: float
    cost: float
    priorities: Floats
    sigmas: Floats  # as in `NeededMean`
    means: Floats


hooks.answers(hooks.score_cuts, BallRule)(hooks.has_scored_cuts)


@compiled
def needed_mean(cutoff_rule: BallRule, sigma: float) -> float:
    sigmas, means, k = cutoff_rule.sigmas, cutoff_rule.means, 1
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


@hooks.answers(hooks.score, BallRule)
def score(cutoff_rule: BallRule, quantities: Floats) -> float:
    return score_above(cutoff_rule.target, quantities[0] - needed_mean(cutoff_rule, quantities[1]))


@hooks.answers(hooks.draw_line, BallRule)
def draw_line(cutoff_rule: BallRule, head: Floats, box: Floats) -> None:
    low, high = box[SLOTS + LOW], box[SLOTS + HIGH]
    at_low, at_high = needed_mean(cutoff_rule, low), needed_mean(cutoff_rule, high)
    box[SLOPE] = 1.0
    head[CUTOFF] = draw_chord(
        box[SLOTS:], at_low, needed_mean(cutoff_rule, (low + high) / 2), at_high
    )


@hooks.answers(hooks.dual_bound, BallRule)
def dual_bound(cutoff_rule: BallRule, head: Floats, box: Floats, bound: float) -> float:
    return score_above(cutoff_rule.target, bound - head[CUTOFF])
