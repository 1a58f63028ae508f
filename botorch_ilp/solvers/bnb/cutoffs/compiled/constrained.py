"""Analytic functions with limits: the box's best chance of feasibility raises the target.

An outcome with two limits counts as two, since `P(a < f < b) <= P(a < f) P(f < b)`.
"""

import math
from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.acquisitions.constrained import Feasibility
from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.bnb.cutoffs.compiled import analytic, hooks
from botorch_ilp.solvers.bnb.cutoffs.compiled.analytic import IMPROVEMENT, PROBABILITY
from botorch_ilp.solvers.bnb.shared.compiled.box import point_at_end
from botorch_ilp.solvers.bnb.shared.compiled.node import (
    BRANCH_SCORE,
    CUTOFF,
    HIGH,
    LOW,
    SLOPE,
    SLOTS,
    SPLIT_AT,
)
from botorch_ilp.solvers.jit.decorators import compiled


class ConstrainedRule(NamedTuple):
    target: float
    cost: float
    priorities: Floats
    kind: int  # of the first quantity. For a probability, the first slack is not counted again.
    deviations: Ints  # the quantity that is the deviation of the first one, and of each slack
    least_sigma: float


@hooks.cutoff_rule_for.register
def _goal(formula: Feasibility) -> ConstrainedRule:
    count = formula.quantities.num_linear
    deviations = count + np.append(0, formula.deviations)
    priorities = np.full(count + len(formula.least_sigmas), np.inf)
    priorities[[0, count]] = 0.0
    kind = IMPROVEMENT if formula.has_improvement else PROBABILITY
    return ConstrainedRule(
        -math.inf, 3000.0, priorities, kind, deviations, float(formula.least_sigmas[0])
    )


@compiled
def log_cdf(z: float) -> tuple[float, float]:
    """The logarithm of the normal distribution function, and its derivative."""
    if z > -20.0:
        cdf = math.erfc(-z / math.sqrt(2.0)) / 2
        return math.log(cdf), math.exp(-z * z / 2) / math.sqrt(2 * math.pi) / cdf
    height, slope = analytic.log_improvement(z)
    return height + math.log(slope), 1 / slope - z


@compiled
def needed_quantile(target: float) -> float:
    """Where `log_cdf` reaches `target`, or a little less, as in `needed_excess`."""
    if target >= 0 or np.isinf(target):
        return np.inf if target >= 0 else target
    z = -math.sqrt(-2 * target)
    for _ in range(60):
        height, slope = log_cdf(z)
        step = (target - height) / slope
        z += step
        if step < 1e-9:
            break
    return z


@compiled
def best_chance(cutoff_rule: ConstrainedRule, box: Floats) -> float:
    """The logarithm of the largest probability in the box that the slacks hold."""
    total = 0.0
    first = (
        1 if cutoff_rule.kind == IMPROVEMENT else 2
    )  # A probability's first slack is the line's.
    for j in range(first, len(cutoff_rule.deviations)):
        top = box[SLOTS * j + HIGH]
        total += log_cdf(top / box[SLOTS * cutoff_rule.deviations[j] + (HIGH if top < 0 else LOW)])[
            0
        ]
    return total


@compiled
def cutoff(cutoff_rule: ConstrainedRule, box: Floats) -> float:
    target = cutoff_rule.target - best_chance(cutoff_rule, box)
    target = target if cutoff_rule.kind == IMPROVEMENT else needed_quantile(target)
    return analytic.sigma_line(
        cutoff_rule.kind, 0.0, target, box[SLOTS * cutoff_rule.deviations[0] :]
    )


@hooks.answers(hooks.score, ConstrainedRule)
def score(cutoff_rule: ConstrainedRule, quantities: Floats) -> float:
    total = 0.0
    first = 0 if cutoff_rule.kind == IMPROVEMENT else 1
    for j in range(first, len(cutoff_rule.deviations)):
        sigma = max(quantities[cutoff_rule.deviations[j]], cutoff_rule.least_sigma)
        z = quantities[j] / sigma
        total += log_cdf(z)[0] if j else analytic.log_improvement(z)[0] + math.log(sigma)
    return total


@hooks.answers(hooks.draw_line, ConstrainedRule)
def draw_line(cutoff_rule: ConstrainedRule, head: Floats, box: Floats) -> None:
    point_at_end(box, 0)
    box[SLOPE] = 1.0
    head[CUTOFF] = cutoff(cutoff_rule, box)


@hooks.answers(hooks.dual_bound, ConstrainedRule)
def dual_bound(cutoff_rule: ConstrainedRule, head: Floats, box: Floats, bound: float) -> float:
    peak = analytic.peak_on_line(
        cutoff_rule.kind, 0.0, box[SLOTS * cutoff_rule.deviations[0] :], bound
    )
    return best_chance(cutoff_rule, box) + (
        peak if cutoff_rule.kind == IMPROVEMENT else log_cdf(peak)[0]
    )


@hooks.answers(hooks.score_cuts, ConstrainedRule)
def score_cuts(cutoff_rule: ConstrainedRule, head: Floats, box: Floats, visited: Floats) -> None:
    if np.isinf(head[CUTOFF]):
        return
    first = SLOTS * cutoff_rule.deviations[0]
    sigma = box[first + HIGH]
    needed = head[CUTOFF] - box[first + SLOPE] * sigma
    for j in range(1, len(cutoff_rule.deviations)):
        at = SLOTS * j
        top, box[at + BRANCH_SCORE] = box[at + HIGH], 0.0
        cut = hooks.slack_split(box[at:], visited[j], box[SLOTS * cutoff_rule.deviations[j] + HIGH])
        if cut < top:
            box[at + SPLIT_AT] = box[at + HIGH] = cut
            raised = cutoff(cutoff_rule, box) - box[first + SLOPE] * sigma
            box[at + HIGH], box[at + BRANCH_SCORE] = top, raised - needed
    cutoff(cutoff_rule, box)
