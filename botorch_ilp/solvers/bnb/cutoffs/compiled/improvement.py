"""The cutoff rule for a Monte Carlo improvement, such as qLogNEI: its data, and a point's score.

Under fixed base samples, each of the `S` samples of an outcome is linear in a point's `Q`
quantities. Let `mu` be the objective's mean, and let `u` hold the other quantities: the means of
the `C` outcome constraints, the loadings and the standard deviations. Then

    score = log sum_s w_s ramp(y_s),    y_s = mu + Z_s . u - t_s

`Z_s` holds the sample's *draws*, and `t_s` is the value to beat in it. `ramp` is BoTorch's smooth
positive part, which is convex and rising. The *weight* `w_s` is `1 / S`, times a smooth step of the
sample's *slack* in each constraint, which is positive where the constraint holds.

The rule is spread over four files:

    improvement.py              its data, the weights, and the score of one point
    improvement_line.py         the line and the cutoff, and the proof that they hold
    improvement_chords.py       the sums over the samples on which that rests
    improvement_branching.py    which range to split

`hooks.py` defines the line, the cutoff and the box.
"""

import math
from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.acquisitions.improvement import ImprovementFormula
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.cutoffs.compiled import hooks
from botorch_ilp.solvers.bnb.cutoffs.compiled.improvement_chords import (
    TINY,
    SampleBuffers,
    new_sample_buffers,
)
from botorch_ilp.solvers.bnb.shared.compiled.node import HIGH, LOW, SLOTS
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.smoothing import multiply_by_steps, ramp
from botorch_ilp.solvers.jit.vectors import fill

# The objective's index among the outcomes. Outcome `i >= 1` is a slack, whose mean is quantity `i`.
OBJECTIVE = 0

# About the number of multiplications in drawing a line, for each entry of `draws`.
_COST_PER_DRAW = 2.0
# About the number of further multiplications in drawing a line, for each sample.
_COST_PER_SAMPLE = 50
# The priority of tightening a range, for each unit by which it moves the objective's samples. It is
# just above zero, so that the range's branching score decides.
_OBJECTIVE_PRIORITY = 1e-9
# The priority of tightening a range, for each unit by which it moves a slack's samples, once those
# are scaled to the objective's spread.
_SLACK_PRIORITY = 0.1


class ImprovementRule(NamedTuple):
    """A `hooks.CutoffRule`. Its last three fields are buffers.

    Attributes:
        tau: The temperature of the ramp.
        is_fat: Whether the constraints' steps have fat tails.
        etas: `C`, the temperature of each step.
        draws: `(1 + C) x Q x S`. Sample `s` of outcome `i` is `quantities . draws[i, :, s]`.
        draw_sizes: `(1 + C) x Q`, the root mean square of the draws. It is zero where an outcome
            does not depend on a quantity.
        thresholds: `S`, the `t_s`.
        unsure_sigmas: `Q`. BoTorch may add jitter to a standard deviation below this. It is
            positive for standard deviations and zero for other quantities, and so tells them apart.
        jitter_sigmas: `Q`, the largest standard deviation that jitter can then give.
        main_deviation: The index of the standard deviation that moves the objective most.
        samples: Arrays with one entry for each sample.
        slope_corrections: `2 x Q`. What `improvement_line.py` would add to each slope to balance
            the line: with the main deviation at the bottom of its range, and at the top.
        line_height: `1`, the height of the line on which `samples.centres` lie. It is the last
            cutoff, unless no cutoff was found.
    """

    target: float
    cost: float
    priorities: Floats
    tau: float
    is_fat: bool
    etas: Floats
    draws: Floats
    draw_sizes: Floats
    thresholds: Floats
    unsure_sigmas: Floats
    jitter_sigmas: Floats
    main_deviation: int
    samples: SampleBuffers
    slope_corrections: Floats
    line_height: Floats


@hooks.cutoff_rule_for.register
def _new_rule(formula: ImprovementFormula) -> ImprovementRule:
    draws = np.ascontiguousarray(formula.draws)
    _, num_quantities, num_samples = draws.shape
    num_linear = formula.quantities.num_linear
    draw_sizes = np.sqrt((draws**2).mean(axis=2))
    return ImprovementRule(
        target=-math.inf,
        cost=_COST_PER_DRAW * draws.size + _COST_PER_SAMPLE * num_samples,
        priorities=_priorities(formula, draw_sizes),
        tau=formula.smoothing.tau,
        is_fat=formula.smoothing.is_fat,
        etas=np.array(formula.smoothing.etas, dtype=float),
        draws=draws,
        draw_sizes=draw_sizes,
        thresholds=np.array(formula.thresholds),
        unsure_sigmas=np.pad(np.sqrt(2 * formula.unsure_variances), (num_linear, 0)),
        jitter_sigmas=np.pad(formula.least_sigmas, (num_linear, 0)),
        main_deviation=num_linear + int(np.argmax(draw_sizes[OBJECTIVE, num_linear:])),
        samples=new_sample_buffers(num_samples),
        slope_corrections=np.zeros((2, num_quantities)),
        line_height=np.zeros(1),
    )


def _priorities(formula: ImprovementFormula, draw_sizes: Floats) -> Floats:
    """The `Q` priorities of tightening the quantities' ranges."""
    slack_priorities = _SLACK_PRIORITY * formula.spread * (1 / formula.spreads[1:])  # C
    priorities = _OBJECTIVE_PRIORITY * draw_sizes[OBJECTIVE] + slack_priorities @ draw_sizes[1:]
    # The line bounds the objective's mean. The top of each slack's mean is tightened at each node.
    priorities[0] = 0.0
    priorities[1 : 1 + formula.num_slacks] = np.inf
    return priorities


@compiled
def add_largest_terms(totals: Floats, draws: Floats, low: float, high: float) -> None:
    """Add to each of `S` totals the largest `v * draws[s]`, for `v` between `low` and `high`."""
    for s in range(len(totals)):
        totals[s] += max(low * draws[s], high * draws[s])


@compiled
def set_max_weights(rule: ImprovementRule, box: Floats, weights: Floats) -> None:
    """Set the `S` weights to upper bounds on the `w_s` of every point in the box.

    A step rises with its slack, so each takes the largest slack that the box allows that sample.
    """
    max_slacks = rule.samples.max_slacks
    fill(weights, 1 / len(weights))
    for i in range(1, len(rule.draws)):
        fill(max_slacks, 0.0)
        for j in range(rule.draw_sizes.shape[1]):
            if rule.draw_sizes[i, j]:
                at = SLOTS * j
                add_largest_terms(max_slacks, rule.draws[i, j], box[at + LOW], box[at + HIGH])
        multiply_by_steps(weights, max_slacks, rule.etas[i - 1], rule.is_fat)


@compiled
def box_width(rule: ImprovementRule, box: Floats) -> float:
    """About how far the box's ranges of `u` can move one of the objective's samples."""
    width = 0.0
    for j in range(1, rule.draw_sizes.shape[1]):
        at = SLOTS * j
        width += rule.draw_sizes[OBJECTIVE, j] * (box[at + HIGH] - box[at + LOW])
    return width


@hooks.implements(hooks.score, ImprovementRule)
def score(rule: ImprovementRule, quantities: Floats) -> float:
    """The formula of the module's docstring, with upper bounds on BoTorch's ramp and steps.

    Where rounding decides whether BoTorch adds jitter, a standard deviation may be anything from
    zero to its jittered value. Each sample then takes the end that is best for it.
    """
    weights = rule.samples.point_weights
    outcomes = rule.samples.point_outcomes
    fill(weights, 1 / len(weights))
    # The objective comes last, so that its samples remain in `outcomes`.
    for i in range(len(rule.draws) - 1, -1, -1):
        fill(outcomes, 0.0)
        for j in range(len(quantities)):
            if rule.draw_sizes[i, j]:
                low = high = quantities[j]
                if rule.unsure_sigmas[j] and high < rule.unsure_sigmas[j]:
                    low = 0.0
                    high = max(high, rule.jitter_sigmas[j])
                add_largest_terms(outcomes, rule.draws[i, j], low, high)
        if i != OBJECTIVE:
            multiply_by_steps(weights, outcomes, rule.etas[i - 1], rule.is_fat)
    total = TINY
    for s in range(len(outcomes)):
        total += weights[s] * ramp(outcomes[s] - rule.thresholds[s], rule.tau)
    return math.log(total)
