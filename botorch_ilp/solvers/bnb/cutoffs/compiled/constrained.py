"""The cutoff rule for constrained EI, and for the probability of feasibility.

Each limit on an outcome has a *slack* `mu_j`, which is by how much the outcome's mean clears it.
With `sigma_j` the outcome's standard deviation, the limit holds with probability
`cdf(mu_j / sigma_j)`. An outcome with two limits counts as two outcomes. That can only overstate
the score, since `P(a < f < b) <= P(a < f) P(f < b)`. The two *kinds* of function then have

    IMPROVEMENT    score <= log EI(mu_0, sigma_0)   + sum over j >= 1 of log cdf(mu_j / sigma_j)
    PROBABILITY    score <= log cdf(mu_0 / sigma_0) + sum over j >= 2 of log cdf(mu_j / sigma_j)

For the first, `mu_0` is the objective's mean less the best value. For the second, it is a copy of
the first slack `mu_1`, which the sum therefore leaves out.

The box gives an upper bound on the sum. To beat the target, a point's first term must exceed the
target less that bound. `analytic.py` draws the line in `mu_0` and `sigma_0` for this raised target.

`hooks.py` defines the line, the cutoff and the box, and says where rounding is allowed for.
"""

import math
from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.acquisitions.constrained import Feasibility
from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.bnb.cutoffs.compiled import hooks
from botorch_ilp.solvers.bnb.cutoffs.compiled.analytic import (
    IMPROVEMENT,
    NEWTON_TOLERANCE,
    PROBABILITY,
    ROOT_TWO_PI,
    TAIL_START,
    draw_sigma_line,
    log_h,
    max_score_on_line,
)
from botorch_ilp.solvers.bnb.shared.compiled.box import set_line_to_end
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

# About the number of multiplications in drawing a line.
_LINE_COST = 3000.0
# The largest number of Newton steps for a quantile of the normal distribution.
_MAX_NEWTON_STEPS = 60
# The value for `mu_0` to improve on. It is zero, as the best value or limit has been subtracted.
_BEST = 0.0


class ConstrainedRule(NamedTuple):
    """A `hooks.CutoffRule`, for `C` slacks. The mean `mu_j` is quantity `j`."""

    target: float
    cost: float
    priorities: Floats  # one for each quantity
    kind: int  # `IMPROVEMENT` or `PROBABILITY`
    sigma_indices: Ints  # 1 + C: which quantity is `sigma_j`
    sigma_floor: float  # BoTorch raises a smaller standard deviation to this.


@hooks.cutoff_rule_for.register
def _new_rule(formula: Feasibility) -> ConstrainedRule:
    num_linear = formula.quantities.num_linear
    # The line bounds `mu_0` and `sigma_0`. The tops of all other ranges are tightened at each node.
    priorities = np.full(num_linear + len(formula.least_sigmas), np.inf)
    priorities[[0, num_linear]] = 0.0
    return ConstrainedRule(
        target=-math.inf,
        cost=_LINE_COST,
        priorities=priorities,
        kind=IMPROVEMENT if formula.has_improvement else PROBABILITY,
        sigma_indices=num_linear + np.append(0, formula.deviations),
        sigma_floor=float(formula.least_sigmas[0]),
    )


@compiled
def log_cdf(z: float) -> tuple[float, float]:
    """The logarithm of the normal distribution function, and its derivative `pdf(z) / cdf(z)`.

    In the tail both follow from `h(z) = pdf(z) + z cdf(z)`, whose derivative is `cdf(z)`.
    """
    if z > TAIL_START:
        cdf = math.erfc(-z / math.sqrt(2.0)) / 2
        pdf = math.exp(-z * z / 2) / ROOT_TWO_PI
        return math.log(cdf), pdf / cdf
    log_of_h, cdf_over_h = log_h(z)
    return log_of_h + math.log(cdf_over_h), 1 / cdf_over_h - z


@compiled
def needed_quantile(log_probability: float) -> float:
    """A lower bound on the `z` at which `log cdf(z)` reaches `log_probability`.

    Newton's method starts below that root, because `cdf(z) < exp(-z^2 / 2)` for `z <= 0`. And
    `log cdf` is concave and rising, so every later iterate is below the root too.
    """
    if log_probability >= 0:
        return np.inf
    if log_probability == -np.inf:
        return -np.inf
    z = -math.sqrt(-2 * log_probability)
    for _ in range(_MAX_NEWTON_STEPS):
        value, derivative = log_cdf(z)
        step = (log_probability - value) / derivative
        z += step
        if step < NEWTON_TOLERANCE:
            break
    return z


@compiled
def max_log_feasibility(rule: ConstrainedRule, box: Floats) -> float:
    """An upper bound, over the box, on the sum in the module's docstring.

    `mu_j / sigma_j` is largest at the top of the range of `mu_j`. If that is negative it takes the
    largest `sigma_j`, and otherwise the smallest.
    """
    first_slack = 1 if rule.kind == IMPROVEMENT else 2
    total = 0.0
    for j in range(first_slack, len(rule.sigma_indices)):
        max_slack = box[SLOTS * j + HIGH]
        end = HIGH if max_slack < 0 else LOW
        sigma = box[SLOTS * rule.sigma_indices[j] + end]
        total += log_cdf(max_slack / sigma)[0]
    return total


@compiled
def draw_raised_line(rule: ConstrainedRule, box: Floats) -> float:
    """Set the slope, split and branching score of `sigma_0`, and return the cutoff."""
    raised_target = rule.target - max_log_feasibility(rule, box)
    if rule.kind == PROBABILITY:  # `analytic.py` scores a probability by its quantile.
        raised_target = needed_quantile(raised_target)
    sigma_slots = box[SLOTS * rule.sigma_indices[0] :]
    return draw_sigma_line(rule.kind, _BEST, raised_target, sigma_slots)


@hooks.implements(hooks.score, ConstrainedRule)
def score(rule: ConstrainedRule, quantities: Floats) -> float:
    first_term = 0 if rule.kind == IMPROVEMENT else 1
    total = 0.0
    for j in range(first_term, len(rule.sigma_indices)):
        sigma = max(quantities[rule.sigma_indices[j]], rule.sigma_floor)
        z = quantities[j] / sigma
        if j == 0:
            total += log_h(z)[0] + math.log(sigma)
        else:
            total += log_cdf(z)[0]
    return total


@hooks.implements(hooks.draw_line, ConstrainedRule)
def draw_line(rule: ConstrainedRule, head: Floats, box: Floats) -> None:
    set_line_to_end(box, 0)  # This clears the slopes that tightening the ranges has left.
    box[SLOPE] = 1.0
    head[CUTOFF] = draw_raised_line(rule, box)


@hooks.implements(hooks.dual_bound, ConstrainedRule)
def dual_bound(rule: ConstrainedRule, head: Floats, box: Floats, bound: float) -> float:
    """The largest first term on the line, plus the largest sum of the others in the box."""
    sigma_slots = box[SLOTS * rule.sigma_indices[0] :]
    first_term = max_score_on_line(rule.kind, _BEST, sigma_slots, bound)
    if rule.kind == PROBABILITY:  # `analytic.py` scores a probability by its quantile.
        first_term = log_cdf(first_term)[0]
    return max_log_feasibility(rule, box) + first_term


@hooks.implements(hooks.score_splits, ConstrainedRule)
def score_splits(rule: ConstrainedRule, head: Floats, box: Floats, visited: Floats) -> None:
    """A slack's branching score is how much higher `mu_0` must be in the lower half of its range.

    The two lines have different slopes, so they are compared at the largest `sigma_0`.
    """
    if np.isinf(head[CUTOFF]):
        return
    sigma_at = SLOTS * rule.sigma_indices[0]
    max_sigma = box[sigma_at + HIGH]
    needed_mean = head[CUTOFF] - box[sigma_at + SLOPE] * max_sigma
    for j in range(1, len(rule.sigma_indices)):
        at = SLOTS * j
        high = box[at + HIGH]
        slack_sigma = box[SLOTS * rule.sigma_indices[j] + HIGH]
        split = hooks.slack_split(box[at:], visited[j], slack_sigma)
        box[at + BRANCH_SCORE] = 0.0
        if split < high:
            box[at + HIGH] = split  # Try the lower half, and then restore the box.
            cutoff_in_half = draw_raised_line(rule, box)
            box[at + HIGH] = high
            needed_in_half = cutoff_in_half - box[sigma_at + SLOPE] * max_sigma
            box[at + BRANCH_SCORE] = needed_in_half - needed_mean
            box[at + SPLIT_AT] = split
    draw_raised_line(rule, box)  # This restores the slots of `sigma_0`.
