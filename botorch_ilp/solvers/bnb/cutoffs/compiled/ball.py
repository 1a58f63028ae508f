"""The cutoff rule for the bound on the ball, which it reads from a table.

That bound on a Monte Carlo improvement depends on two quantities, the mean `mu` and the standard
deviation `sigma`. Its value is the mean of smooth ramps of `mu + c sigma - t`, each with its own
`c` and `t`, and its score is the logarithm of that.

The *needed mean* `m(sigma)` is the largest `mu` whose score does not exceed the target. The value
is convex, so `m` is concave. The table holds lower bounds on `m` at some knots, and so the straight
lines between them are lower bounds too. `cutoffs/needed_mean.py` builds it.

`hooks.py` defines the line, the cutoff and the box.
"""

import math
from typing import NamedTuple

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.cutoffs.compiled import hooks
from botorch_ilp.solvers.bnb.cutoffs.compiled.analytic import draw_chord
from botorch_ilp.solvers.bnb.shared.compiled.node import CUTOFF, HIGH, LOW, SLOPE, SLOTS
from botorch_ilp.solvers.jit.decorators import compiled

# An upper bound on the derivative of BoTorch's ramps. That of softplus is below 1, and the fat
# tail `0.1 / (1 + x^2)` adds at most 0.065.
_MAX_RAMP_SLOPE = 1.07
# A point with more than the needed mean scores above the target by at least this fraction of
# `1 + |target|`, so that rounding cannot hide it from the search.
_MIN_RELATIVE_GAIN = 1e-12


class BallRule(NamedTuple):
    """A `hooks.CutoffRule`. Its table holds for this target alone."""

    target: float
    cost: float
    priorities: Floats  # empty
    sigmas: Floats  # the knots, in rising order
    means: Floats  # for each knot, at most the needed mean there


hooks.implements(hooks.score_splits, BallRule)(hooks.keep_split_scores)


@compiled
def needed_mean(rule: BallRule, sigma: float) -> float:
    """A lower bound on the needed mean, by linear interpolation in the table."""
    sigmas, means = rule.sigmas, rule.means
    k = 1
    while k < len(sigmas) - 1 and sigmas[k] < sigma:
        k += 1
    fraction = (sigma - sigmas[k - 1]) / (sigmas[k] - sigmas[k - 1])
    return means[k - 1] + fraction * (means[k] - means[k - 1])


@compiled
def score_bound(target: float, excess: float) -> float:
    """An upper bound on the score of a point that has `mu <= m(sigma) + excess`.

    At `mu = m(sigma)` the value is at most `exp(target)`, and no ramp rises faster than
    `_MAX_RAMP_SLOPE`. So for a positive excess, `value <= exp(target) + _MAX_RAMP_SLOPE * excess`.
    """
    if excess <= 0:
        return target
    bound = math.log(math.exp(target) + _MAX_RAMP_SLOPE * excess)
    return max(bound, target + _MIN_RELATIVE_GAIN * (1 + abs(target)))


@hooks.implements(hooks.score, BallRule)
def score(rule: BallRule, quantities: Floats) -> float:
    mean, sigma = quantities[0], quantities[1]
    return score_bound(rule.target, mean - needed_mean(rule, sigma))


@hooks.implements(hooks.draw_line, BallRule)
def draw_line(rule: BallRule, head: Floats, box: Floats) -> None:
    """The line is the chord of the needed mean, over the box's range of `sigma`."""
    low, high = box[SLOTS + LOW], box[SLOTS + HIGH]
    at_low = needed_mean(rule, low)
    at_middle = needed_mean(rule, (low + high) / 2)
    at_high = needed_mean(rule, high)
    box[SLOPE] = 1.0
    head[CUTOFF] = draw_chord(box[SLOTS:], at_low, at_middle, at_high)


@hooks.implements(hooks.dual_bound, BallRule)
def dual_bound(rule: BallRule, head: Floats, box: Floats, bound: float) -> float:
    """The chord `cutoff - slope * sigma` is at most `m(sigma)`.

    So `mu + slope * sigma <= bound` gives `mu <= m(sigma) + bound - cutoff`.
    """
    return score_bound(rule.target, bound - head[CUTOFF])
