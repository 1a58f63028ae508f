"""The branching scores of a Monte Carlo improvement, which say what range of the box to split.

A quantity's *branching score* estimates how much higher the cutoff could be if its range were
split. These estimates only steer the search, and no bound depends on them.

The cutoff is too low for two reasons. Each sample's ramp is replaced by its chord over a range,
which the loadings and standard deviations widen. And each sample has the best chance of feasibility
in the box, which the top of each constraint's slack decides.

The functions here read the samples' centres, radii and weights that `improvement_line.py` has left
for the node. A *shift* is a number that is added to the objective's mean.
"""

import math

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.cutoffs.compiled import hooks
from botorch_ilp.solvers.bnb.cutoffs.compiled.improvement import (
    OBJECTIVE,
    ImprovementRule,
    box_width,
    set_max_weights,
)
from botorch_ilp.solvers.bnb.cutoffs.compiled.improvement_chords import (
    TINY,
    SampleBuffers,
    ramp_derivative,
    sum_chords,
)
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
from botorch_ilp.solvers.jit.smoothing import ramp
from botorch_ilp.solvers.jit.vectors import assign

# The largest number of shifts that `chord_loss` tries.
_MAX_TRIALS = 12
# `chord_loss` is accurate enough once it is known to one part in this many.
_ACCURACY_PARTS = 5
# `chord_loss` trusts a short Newton step to be the last if the score is this near to the target.
_LOG_TOLERANCE = 0.05
# `chord_loss` takes Newton steps if the score is this near to the target, and otherwise bisects.
_MAX_LOG_ERROR_FOR_NEWTON = 3
# A draw counts as differing from its slope by this fraction of the draws' size more than it does.
# When a single sample sets the slopes, its draws equal them, and nothing else ranks the ranges.
_DRAW_SIZE_FRACTION = 0.02


@hooks.implements(hooks.score_splits, ImprovementRule)
def score_splits(rule: ImprovementRule, head: Floats, box: Floats, visited: Floats) -> None:
    """The loadings and deviations share the chords' loss. Each slack is tried in its lower half."""
    samples = rule.samples
    loss = 0.0
    if head[CUTOFF] > -np.inf:
        loss = chord_loss(samples, rule.tau, rule.target, box_width(rule, box))
    share_chord_loss(rule, box, loss)

    num_outcomes = len(rule.draws)
    if num_outcomes == 1:
        return
    total, derivative = sum_chords(samples, samples.weights, rule.tau, 0.0)
    for i in range(1, num_outcomes):
        # How far the slack's samples, and its smooth step, spread around its mean.
        sigma = rule.etas[i - 1]
        for j in range(len(visited)):
            is_deviation = rule.unsure_sigmas[j] != 0
            if is_deviation:
                sigma += rule.draw_sizes[i, j] * box[SLOTS * j + HIGH]

        at = SLOTS * i
        high = box[at + HIGH]
        split = hooks.slack_split(box[at:], visited[i], sigma)
        box[at + BRANCH_SCORE] = 0.0
        if split < high:
            box[at + HIGH] = split  # Try the lower half, and then restore the box.
            set_max_weights(rule, box, samples.lower_half_weights)
            box[at + HIGH] = high
            total_in_half, _ = sum_chords(samples, samples.lower_half_weights, rule.tau, 0.0)
            # The shift that makes up for the lower weights, by one Newton step on the logarithm.
            box[at + BRANCH_SCORE] = math.log(total / total_in_half) * total / derivative
            box[at + SPLIT_AT] = split


@compiled
def chord_loss(samples: SampleBuffers, tau: float, target: float, max_loss: float) -> float:
    """Roughly how much higher the cutoff would be if the box were only its centre.

    That is the shift at which `log sum_s w_s ramp(centre_s + shift)` reaches the target. It is
    sought between zero and `max_loss`, by Newton's method safeguarded by bisection.
    """
    centres = samples.centres
    weights = samples.weights
    low, high = 0.0, max_loss
    shift = 0.0
    for _ in range(_MAX_TRIALS):
        total = TINY
        derivative = TINY
        for s in range(len(centres)):
            y = centres[s] + shift
            value = ramp(y, tau)
            total += weights[s] * value
            derivative += weights[s] * ramp_derivative(y, value, tau)
        log_excess = math.log(total) - target
        if log_excess > 0:
            high = shift
        else:
            low = shift
        step = -log_excess * total / derivative
        has_converged = abs(log_excess) < _LOG_TOLERANCE and abs(step) <= shift / _ACCURACY_PARTS
        if has_converged or high - low <= high / _ACCURACY_PARTS:
            break
        if low < shift + step < high and abs(log_excess) < _MAX_LOG_ERROR_FOR_NEWTON:
            shift += step
        else:
            shift = (low + high) / 2
    return shift


@compiled
def share_chord_loss(rule: ImprovementRule, box: Floats, loss: float) -> None:
    """Set the branching scores of the loadings and standard deviations, which add up to `loss`.

    The ramp is nearly straight on each side of zero, so only a chord that spans zero loses much.
    Each quantity's share is in proportion to what its range adds to the radii of those chords.
    """
    centres, radii = rule.samples.centres, rule.samples.radii
    weights = rule.samples.weights
    branching_weights = rule.samples.branching_weights
    num_spanning = 0
    for s in range(len(centres)):
        spans_zero = abs(centres[s]) < radii[s]
        branching_weights[s] = weights[s] if spans_zero else 0.0
        num_spanning += spans_zero
    if (
        num_spanning == 0
    ):  # The steepest chords count instead. In the tail they are nearest to zero.
        assign(branching_weights, rule.samples.weighted_slopes)

    # The outcomes' means come first among the quantities, and have no share.
    num_outcomes, num_quantities = rule.draw_sizes.shape
    total_share = TINY
    for j in range(num_outcomes, num_quantities):
        at = SLOTS * j
        slope = box[at + SLOPE]
        draws = rule.draws[OBJECTIVE, j]
        min_difference = _DRAW_SIZE_FRACTION * rule.draw_sizes[OBJECTIVE, j]
        share_per_width = 0.0
        if rule.draw_sizes[OBJECTIVE, j]:
            for s in range(len(draws)):
                share_per_width += branching_weights[s] * (abs(draws[s] - slope) + min_difference)
        share = share_per_width * (box[at + HIGH] - box[at + LOW])
        total_share += share
        box[at + BRANCH_SCORE] = share
        box[at + SPLIT_AT] = (box[at + HIGH] + box[at + LOW]) / 2
    for j in range(num_outcomes, num_quantities):
        box[SLOTS * j + BRANCH_SCORE] *= loss / total_share
