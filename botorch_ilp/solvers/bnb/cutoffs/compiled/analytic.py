"""An analytic function, as a line in the plane of mean and standard deviation.

The mean that a point needs to reach the target score is a concave function of its standard
deviation. Over a range of the latter it lies above its chord, so a point that beats the target has
`mean + slope * sigma > cutoff`.
"""

import math
from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.acquisitions.analytic import (
    ExpectedImprovement,
    Linear,
    ProbabilityOfImprovement,
)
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

# The three share one compiled search. `parameter` is the slope, or the value to improve on.
LINEAR, IMPROVEMENT, PROBABILITY = range(3)
_ROOT_TWO_PI = math.sqrt(2 * math.pi)


class AnalyticRule(NamedTuple):
    target: float
    cost: float
    priorities: Floats
    kind: int
    parameter: float
    least_sigma: float


def _goal(kind: int, parameter: float, least_sigmas: Floats) -> AnalyticRule:
    return AnalyticRule(-math.inf, 500.0, np.zeros(0), kind, parameter, float(least_sigmas.sum()))


hooks.cutoff_rule_for.register(Linear, lambda f: _goal(LINEAR, f.slope, f.least_sigmas))
hooks.cutoff_rule_for.register(
    ExpectedImprovement, lambda f: _goal(IMPROVEMENT, f.best, f.least_sigmas)
)
hooks.cutoff_rule_for.register(
    ProbabilityOfImprovement, lambda f: _goal(PROBABILITY, f.best, f.least_sigmas)
)
hooks.answers(hooks.score_cuts, AnalyticRule)(hooks.has_scored_cuts)


@compiled
def log_improvement(z: float) -> tuple[float, float]:
    """`log(pdf(z) + z * cdf(z))` and its derivative."""
    if z > -20.0:
        cdf = math.erfc(-z / math.sqrt(2.0)) / 2
        improvement = math.exp(-z * z / 2) / _ROOT_TWO_PI + z * cdf
        return math.log(improvement), cdf / improvement
    ratio = 1.0
    for odd in range(19, 1, -2):
        ratio = 1 - odd * ratio / (z * z)
    ratio /= z * z
    return math.log(ratio / _ROOT_TWO_PI) - z * z / 2, (ratio - 1) / (z * ratio)


@compiled
def score_at(kind: int, parameter: float, mean: float, sigma: float) -> float:
    if kind == LINEAR:
        return mean + parameter * sigma
    z = (mean - parameter) / sigma
    return z if kind == PROBABILITY else log_improvement(z)[0] + math.log(sigma)


@compiled
def needed_excess(target: float, sigma: float) -> float:
    """By how much a mean must pass the best value for its log EI to reach `target`, or less.

    Newton's method starts below the root of a concave function, so it never overshoots.
    """
    wanted = target - math.log(sigma)
    if wanted > 3.0:
        return math.exp(min(target, 700.0))
    z = -math.sqrt(max(-2 * wanted, 0.0))
    for _ in range(40):
        height, slope = log_improvement(z)
        step = (wanted - height) / slope
        z += step
        if step < 1e-9:
            break
    return z * sigma


@compiled
def draw_chord(sigma: Floats, at_low: float, at_middle: float, at_high: float) -> float:
    """From the needed means, set `sigma`'s slope and branching score. Returns the cutoff."""
    low, high = sigma[LOW], sigma[HIGH]
    sigma[SLOPE] = slope = max(at_low - at_high, 0.0) / (high - low) if high > low else 0.0
    sigma[BRANCH_SCORE] = at_middle - (at_low + at_high) / 2 if high > 1.0001 * low else 0.0
    sigma[SPLIT_AT] = (low + high) / 2
    return min(at_low + slope * low, at_high + slope * high)


@compiled
def sigma_line(kind: int, parameter: float, target: float, sigma: Floats) -> float:
    """Set `sigma`'s slope and branching score in the box, and return the cutoff."""
    low, high = sigma[LOW], sigma[HIGH]
    sigma[SLOPE], sigma[BRANCH_SCORE], sigma[SPLIT_AT] = 0.0, 0.0, (low + high) / 2
    if kind == LINEAR:
        sigma[SLOPE] = max(parameter, 0.0)
        return target - min(parameter, 0.0) * low
    if np.isinf(target):
        return target
    if kind == PROBABILITY:
        sigma[SLOPE] = max(-target, 0.0)
        return parameter + max(target, 0.0) * low
    at_low, at_high = needed_excess(target, low), needed_excess(target, high)
    return parameter + draw_chord(sigma, at_low, needed_excess(target, (low + high) / 2), at_high)


@compiled
def peak_on_line(kind: int, parameter: float, sigma: Floats, bound: float) -> float:
    """Scores peak at an end of a line."""
    low, high, slope = sigma[LOW], sigma[HIGH], sigma[SLOPE]
    at_low = score_at(kind, parameter, bound - slope * low, low)
    return max(at_low, score_at(kind, parameter, bound - slope * high, high))


@hooks.answers(hooks.score, AnalyticRule)
def score(cutoff_rule: AnalyticRule, quantities: Floats) -> float:
    sigma = max(quantities[-1], cutoff_rule.least_sigma)  # The mean alone has no use for it.
    return score_at(cutoff_rule.kind, cutoff_rule.parameter, quantities[0], sigma)


@hooks.answers(hooks.draw_line, AnalyticRule)
def draw_line(cutoff_rule: AnalyticRule, head: Floats, box: Floats) -> None:
    if not (head[HAS_LINE] and head[LINE_TARGET] == cutoff_rule.target):
        head[HAS_LINE] = 1.0
        head[LINE_TARGET] = cutoff_rule.target
        head[CUTOFF] = cutoff_rule.target
        box[SLOPE] = 1.0
        if len(box) > SLOTS:
            head[CUTOFF] = sigma_line(
                cutoff_rule.kind, cutoff_rule.parameter, cutoff_rule.target, box[SLOTS:]
            )


@hooks.answers(hooks.dual_bound, AnalyticRule)
def dual_bound(cutoff_rule: AnalyticRule, head: Floats, box: Floats, bound: float) -> float:
    if len(box) == SLOTS:
        return bound
    return peak_on_line(cutoff_rule.kind, cutoff_rule.parameter, box[SLOTS:], bound)
