"""An upper bound on a Monte Carlo improvement, such as qEI, qNEI and their logarithms.

Such a function is a mean over `S` samples. In each, all of a batch's `Q` points have a *term*,

    (objective - threshold)+ * a smooth step for each outcome constraint,

and the sample's value is the largest term. Of several objectives the lowest counts, and with none
the first factor is 1. The logarithmic functions smooth the positive part at the temperature `tau`.
They also replace the largest term `a` by BoTorch's `fatmax` of the terms' logarithms, which gives

    a * (1 + sum over the other terms b of w(log(a / b) / tau_max))^tau_max,

with the *weight* `w(x) = 1 / (1 + x + x^2 / 2)`. Without fat tails the weight is `exp(-x)`, which
is smaller. Either smooth maximum rises with every term, and each term rises with the outcomes. So
the value is bounded by the same expression in upper bounds on the terms at the highest outcomes.
"""

from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.acquisitions.improvement import SampledImprovement
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.jit.cache import entry_point
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.smoothing import multiply_by_steps, ramp
from botorch_ilp.solvers.jit.vectors import assign, fill
from botorch_ilp.solvers.lists.compiled import hooks

# Stands for minus infinity among outcomes. Its square does not overflow.
BELOW_ALL = -1e150
# Added above and below a fraction, so that it is 1 where both would be zero.
_TINY = 1e-300


class Buffers(NamedTuple):
    """The arrays that `sum_improvements` writes, for `n` batches."""

    terms: Floats  # n: those of one point of each batch, in one sample
    largest: Floats  # n: the maximum of the terms in that sample, which is smoothed at the end
    second: Floats  # n: the second largest term
    totals: Floats  # n: the result, which must start at zero


@compiled
def weight_bound(largest: float, other: float, tau_max: float) -> float:
    """An upper bound on the weight of a term in the smooth maximum, for `0 <= other <= largest`.

    The weight `w` falls, and `log(a / b) >= 2 (a - b) / (a + b)` for `a >= b`. So this is `w` at
    `2 * difference / scaled_sum`, written as one fraction. It needs no logarithm, and vectorises.
    """
    scaled_sum = tau_max * (largest + other)
    difference = largest - other
    square = scaled_sum * scaled_sum
    return (square + _TINY) / (square + 2 * difference * (scaled_sum + difference) + _TINY)


@compiled
def smooth_maximum_bound(largest: float, second: float, tau_max: float, num_others: int) -> float:
    """An upper bound on the smooth maximum of `1 + num_others` terms, from the two largest.

    No weight exceeds that of the second largest term, nor 1. For `tau_max <= 1`, Bernoulli's
    inequality gives `(1 + W)^tau_max <= 1 + tau_max * W` for the sum `W` of the weights.
    """
    if tau_max > 1:
        return largest * (1 + num_others) ** tau_max
    return largest * (1 + tau_max * num_others * weight_bound(largest, second, tau_max))


@compiled
def apply_ramp(values: Floats, threshold: float, tau: float) -> None:
    """Replace each objective by an upper bound on its smoothed improvement on the threshold."""
    for i in range(len(values)):
        values[i] = ramp(values[i] - threshold, tau)


@compiled
def sum_improvements(
    outcomes: Floats,
    thresholds: Floats,
    etas: Floats,
    tau: float,
    tau_max: float,
    is_fat: bool,
    buffers: Buffers,
) -> None:
    """Add an upper bound on the value of every sample to `buffers.totals`.

    `outcomes` is `outcomes x Q x S x n`: the objectives, and then the slack of each constraint.
    There are `S` thresholds. The other arguments are the fields of `Smoothing`.
    """
    terms = buffers.terms
    largest = buffers.largest
    second = buffers.second
    totals = buffers.totals
    num_objectives = len(outcomes) - len(etas)
    num_points = outcomes.shape[1]
    # Without constraints, BoTorch's terms are in the order of the objectives. Then the two largest
    # objectives are found first, and only those are turned into terms.
    is_ramp_last = num_objectives > 0 and len(etas) == 0
    below_all_terms = BELOW_ALL if is_ramp_last else 0.0
    for s in range(len(thresholds)):
        threshold = thresholds[s]
        fill(largest, below_all_terms)
        fill(second, below_all_terms)
        for q in range(num_points):
            if num_objectives:
                assign(terms, outcomes[0, q, s])
            else:
                fill(terms, 1.0)
            for m in range(1, num_objectives):
                for i in range(len(terms)):
                    terms[i] = min(terms[i], outcomes[m, q, s, i])
            if num_objectives and not is_ramp_last:
                apply_ramp(terms, threshold, tau)
            for c in range(len(etas)):
                multiply_by_steps(terms, outcomes[num_objectives + c, q, s], etas[c], is_fat)
            for i in range(len(terms)):
                second[i] = max(second[i], min(largest[i], terms[i]))
                largest[i] = max(largest[i], terms[i])

        if is_ramp_last:
            apply_ramp(largest, threshold, tau)
        if num_points > 1 and tau_max > 0:
            if is_ramp_last:
                apply_ramp(second, threshold, tau)
            for i in range(len(terms)):
                # `ramp` can reverse the order of two close objectives. Both bound the second term.
                second_term = min(second[i], largest[i])
                largest[i] = smooth_maximum_bound(largest[i], second_term, tau_max, num_points - 1)
        for i in range(len(terms)):
            totals[i] += largest[i]


@hooks.upper_bounds.register
def _upper_bounds(
    function: SampledImprovement, low: Floats, high: Floats, rounding: float
) -> Floats:
    smoothing = function.smoothing
    thresholds = function.thresholds
    n = high.shape[-1]
    if len(high) == len(smoothing.etas) == 1 and not smoothing.tau_max and high.shape[1] > 1:
        # With one constraint and no objective, as in qPI, the largest slack gives the largest term.
        high = high.max(axis=1, keepdims=True)
    buffers = Buffers(
        terms=np.zeros(n), largest=np.zeros(n), second=np.zeros(n), totals=np.zeros(n)
    )
    etas = np.array(smoothing.etas, dtype=float)
    entry_point(sum_improvements, "lists", "improvement screen")(
        high, thresholds, etas, smoothing.tau, smoothing.tau_max, smoothing.is_fat, buffers
    )
    return hooks.as_values(buffers.totals / len(thresholds), smoothing, rounding)
