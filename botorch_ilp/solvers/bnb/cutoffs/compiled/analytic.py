"""The cutoff rule for an analytic function of one mean `mu` and one standard deviation `sigma`.

Three *kinds* of function share this rule, and so one compiled search. Each has one `parameter`:

    kind           parameter   score
    LINEAR         b           mu + b sigma, as in UCB
    PROBABILITY    best        z = (mu - best) / sigma, which rises with the chance of improvement
    IMPROVEMENT    best        log EI = log(sigma h(z)),  where h(z) = pdf(z) + z cdf(z)

The *needed mean* `m(sigma)` is the largest `mu` whose score does not exceed the target. It is
linear for the first two kinds. EI is convex in `(mu, sigma)`, so its needed mean is concave. Over
the box's range of `sigma`, `m` therefore lies on or above its chord `cutoff - slope * sigma`, and a
point that beats the target has

    mu + slope * sigma > cutoff

The posterior mean is `LINEAR` with `b = 0`. Its box has no `sigma`.

`hooks.py` defines the line, the cutoff and the box, and says where rounding is allowed for. Here
`sigma_slots` is the part of a box that starts with the slots of `sigma`.
"""

import math
from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.acquisitions.analytic import (
    ExpectedImprovement,
    Linear,
    ProbabilityOfImprovement,
)
from botorch_ilp.problem.acquisitions.formula import Formula
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.cutoffs.compiled import hooks
from botorch_ilp.solvers.bnb.shared.compiled.node import (
    BRANCH_SCORE,
    CUTOFF,
    HAS_LINE,
    HIGH,
    LINE_TARGET,
    LOW,
    SLOPE,
    SLOTS,
    SPLIT_AT,
)
from botorch_ilp.solvers.jit.decorators import compiled

# The kinds of function.
LINEAR = 0
IMPROVEMENT = 1
PROBABILITY = 2

ROOT_TWO_PI = math.sqrt(2 * math.pi)
# At and below this `z`, the normal distribution's tail is computed from an asymptotic series.
TAIL_START = -20.0
# Newton's method for a `z` stops after a step that is shorter than this.
NEWTON_TOLERANCE = 1e-9

# About the number of multiplications in drawing a line.
_LINE_COST = 500.0
# The series for the tail ends with the term whose coefficient is `3 * 5 * ...` up to this factor.
_LAST_SERIES_FACTOR = 19
# The largest number of Newton steps for the needed mean of EI.
_MAX_NEWTON_STEPS = 40
# Where `log h(z)` exceeds this, `z` is above 20, and `h(z)` equals `z` in double precision.
_LOG_H_LINEAR_ABOVE = 3.0
# An exponent is capped at this, so that its exponential does not overflow.
_MAX_EXPONENT = 700.0
# A range of `sigma` is worth splitting only if its top is more than this many times its bottom.
_MIN_SPLIT_RATIO = 1.0001


class AnalyticRule(NamedTuple):
    """A `hooks.CutoffRule`."""

    target: float
    cost: float
    priorities: Floats  # empty
    kind: int
    parameter: float
    sigma_floor: float  # BoTorch raises a smaller standard deviation to this.


def _new_rule(formula: Formula, kind: int, parameter: float) -> AnalyticRule:
    return AnalyticRule(
        target=-math.inf,
        cost=_LINE_COST,
        priorities=np.zeros(0),
        kind=kind,
        parameter=parameter,
        sigma_floor=float(formula.least_sigmas.sum()),  # There is one floor, or none.
    )


@hooks.cutoff_rule_for.register
def _linear_rule(formula: Linear) -> AnalyticRule:
    return _new_rule(formula, LINEAR, formula.slope)


@hooks.cutoff_rule_for.register
def _improvement_rule(formula: ExpectedImprovement) -> AnalyticRule:
    return _new_rule(formula, IMPROVEMENT, formula.best)


@hooks.cutoff_rule_for.register
def _probability_rule(formula: ProbabilityOfImprovement) -> AnalyticRule:
    return _new_rule(formula, PROBABILITY, formula.best)


hooks.implements(hooks.score_splits, AnalyticRule)(hooks.keep_split_scores)


@compiled
def log_h(z: float) -> tuple[float, float]:
    """`log h(z)`, and its derivative `cdf(z) / h(z)`.

    Far below zero the two terms of `h` cancel and underflow. There it takes the asymptotic series

        h(z) / pdf(z) = (1 - 3 / z^2 + 3 * 5 / z^4 - ...) / z^2

    and gets the derivative from `cdf(z) = (h(z) - pdf(z)) / z`.
    """
    if z > TAIL_START:
        cdf = math.erfc(-z / math.sqrt(2.0)) / 2
        h = math.exp(-z * z / 2) / ROOT_TWO_PI + z * cdf
        return math.log(h), cdf / h
    series = 1.0
    for factor in range(_LAST_SERIES_FACTOR, 1, -2):  # Horner's rule
        series = 1 - factor * series / (z * z)
    h_over_pdf = series / (z * z)
    derivative = (h_over_pdf - 1) / (z * h_over_pdf)
    return math.log(h_over_pdf / ROOT_TWO_PI) - z * z / 2, derivative


@compiled
def score_at(kind: int, parameter: float, mean: float, sigma: float) -> float:
    if kind == LINEAR:
        return mean + parameter * sigma
    z = (mean - parameter) / sigma
    if kind == PROBABILITY:
        return z
    return log_h(z)[0] + math.log(sigma)


@compiled
def needed_lead(target: float, sigma: float) -> float:
    """A lower bound on the lead `mu - best` at which log EI reaches `target`.

    It solves `log h(z) = target - log(sigma)` by Newton's method. The start is below the root,
    because `h(z) < exp(-z^2 / 2)` for `z <= 0`. And `log h` is concave and rising, so every later
    iterate is below the root too.
    """
    needed_log_h = target - math.log(sigma)
    if needed_log_h > _LOG_H_LINEAR_ABOVE:  # There EI is the lead itself.
        return math.exp(min(target, _MAX_EXPONENT))
    z = -math.sqrt(max(-2 * needed_log_h, 0.0))
    for _ in range(_MAX_NEWTON_STEPS):
        value, derivative = log_h(z)
        step = (needed_log_h - value) / derivative
        z += step
        if step < NEWTON_TOLERANCE:
            break
    return z * sigma


@compiled
def draw_chord(sigma_slots: Floats, at_low: float, at_middle: float, at_high: float) -> float:
    """Set the slope, split and branching score of `sigma`, and return the cutoff.

    The three numbers are lower bounds on a concave needed mean, at the bottom, middle and top of
    the range. The cutoff is the largest for which `cutoff - slope * sigma` exceeds neither end's.
    That holds for any slope, so a negative one can be raised to zero.

    The branching score is the chord error in the middle, which a split there would remove.
    """
    low, high = sigma_slots[LOW], sigma_slots[HIGH]
    slope = max(at_low - at_high, 0.0) / (high - low) if high > low else 0.0
    chord_error = at_middle - (at_low + at_high) / 2
    sigma_slots[SLOPE] = slope
    sigma_slots[BRANCH_SCORE] = chord_error if high > _MIN_SPLIT_RATIO * low else 0.0
    sigma_slots[SPLIT_AT] = (low + high) / 2
    return min(at_low + slope * low, at_high + slope * high)


@compiled
def draw_sigma_line(kind: int, parameter: float, target: float, sigma_slots: Floats) -> float:
    """Set the slope, split and branching score of `sigma`, and return the cutoff.

    `LINEAR` and `PROBABILITY` are lines already. A score above the target means

        mu + b sigma > target,    or    mu - target * sigma > best

    No slope may be negative. A term with such a slope is largest at the bottom of the range of
    `sigma`, and that constant is taken off the cutoff instead.
    """
    low, high = sigma_slots[LOW], sigma_slots[HIGH]
    middle = (low + high) / 2
    sigma_slots[SLOPE] = 0.0
    sigma_slots[BRANCH_SCORE] = 0.0
    sigma_slots[SPLIT_AT] = middle
    if kind == LINEAR:
        sigma_slots[SLOPE] = max(parameter, 0.0)
        return target - min(parameter, 0.0) * low
    if np.isinf(target):  # Every point beats the target, or none does.
        return target
    if kind == PROBABILITY:
        sigma_slots[SLOPE] = max(-target, 0.0)
        return parameter + max(target, 0.0) * low
    at_low = needed_lead(target, low)
    at_middle = needed_lead(target, middle)
    at_high = needed_lead(target, high)
    return parameter + draw_chord(sigma_slots, at_low, at_middle, at_high)


@compiled
def max_score_on_line(kind: int, parameter: float, sigma_slots: Floats, bound: float) -> float:
    """The largest score where `mu + slope * sigma <= bound`, with `sigma` in its range.

    The score rises with `mu`, so the largest is where the two sides are equal. The score is also
    quasiconvex, as every needed mean is concave, so the largest is at an end of that segment.
    """
    low, high = sigma_slots[LOW], sigma_slots[HIGH]
    slope = sigma_slots[SLOPE]
    at_low = score_at(kind, parameter, bound - slope * low, low)
    at_high = score_at(kind, parameter, bound - slope * high, high)
    return max(at_low, at_high)


@hooks.implements(hooks.score, AnalyticRule)
def score(rule: AnalyticRule, quantities: Floats) -> float:
    # If the mean is the only quantity, this is no standard deviation, but it is multiplied by zero.
    sigma = max(quantities[-1], rule.sigma_floor)
    return score_at(rule.kind, rule.parameter, quantities[0], sigma)


@hooks.implements(hooks.draw_line, AnalyticRule)
def draw_line(rule: AnalyticRule, head: Floats, box: Floats) -> None:
    """A node keeps its parent's line, which holds in any smaller box, while the target is the same.

    The search clears `HAS_LINE` when it splits the range of `sigma`, to get a shorter chord.
    """
    if head[HAS_LINE] and head[LINE_TARGET] == rule.target:
        return
    head[HAS_LINE] = 1.0
    head[LINE_TARGET] = rule.target
    box[SLOPE] = 1.0
    if len(box) == SLOTS:  # The score is the mean itself.
        head[CUTOFF] = rule.target
    else:
        head[CUTOFF] = draw_sigma_line(rule.kind, rule.parameter, rule.target, box[SLOTS:])


@hooks.implements(hooks.dual_bound, AnalyticRule)
def dual_bound(rule: AnalyticRule, head: Floats, box: Floats, bound: float) -> float:
    if len(box) == SLOTS:  # The score is the mean itself.
        return bound
    return max_score_on_line(rule.kind, rule.parameter, box[SLOTS:], bound)
