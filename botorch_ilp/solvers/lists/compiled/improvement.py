"""A ceiling on a Monte Carlo improvement."""

import numpy as np

from botorch_ilp.problem.acquisitions.improvement import SampledImprovement
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.jit.cache import entry_point
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.smoothing import multiply_by_steps, ramp
from botorch_ilp.solvers.jit.vectors import assign, fill
from botorch_ilp.solvers.lists.compiled import hooks


@compiled
def pareto(best: float, other: float, tau_max: float) -> float:
    """At least a term's weight in `fatmax`, from `log(a / b) >= 2 (a - b) / (a + b)`."""
    scaled, lead = tau_max * (best + other), best - other
    return (scaled * scaled + 1e-300) / (scaled * scaled + 2 * lead * (scaled + lead) + 1e-300)


@compiled
def smooth_maximum(best: float, second: float, tau_max: float, others: int) -> float:
    """At least `exp(fatmax(log terms))`, from the two largest terms.

    That is `best * (1 + the others' weights)^tau`. Up to 1, a power lies below its tangent.
    """
    if tau_max > 1:
        return best * (1 + others) ** tau_max
    return best * (1 + tau_max * others * pareto(best, second, tau_max))


@compiled
def apply_ramp(terms: Floats, threshold: float, tau: float) -> None:
    for i in range(len(terms)):
        terms[i] = ramp(terms[i] - threshold, tau)


@compiled
def sum_improvements(
    outcomes: Floats,
    thresholds: Floats,
    etas: Floats,
    tau: float,
    tau_max: float,
    is_fat: bool,
    rows: Floats,
) -> None:
    """Add them up over the samples, into `rows[0]`. The other three rows are scratch."""
    totals, terms, best, second = rows[0], rows[1], rows[2], rows[3]
    objectives, points = len(outcomes) - len(etas), outcomes.shape[1]
    # Without constraints the ramp keeps the order, so it is applied to the two largest alone.
    is_ramp_last = objectives > 0 and len(etas) == 0
    for s in range(len(thresholds)):
        threshold = thresholds[s]
        fill(best, -1e150 if is_ramp_last else 0.0)
        fill(second, -1e150 if is_ramp_last else 0.0)
        for q in range(points):
            if objectives:
                assign(terms, outcomes[0, q, s])
            else:
                fill(terms, 1.0)
            for k in range(1, objectives):
                for i in range(len(terms)):
                    terms[i] = min(terms[i], outcomes[k, q, s, i])
            if objectives and not is_ramp_last:
                apply_ramp(terms, threshold, tau)
            for c in range(len(etas)):
                multiply_by_steps(terms, outcomes[objectives + c, q, s], etas[c], is_fat)
            for i in range(len(terms)):
                second[i] = max(second[i], min(best[i], terms[i]))
                best[i] = max(best[i], terms[i])
        if is_ramp_last:
            apply_ramp(best, threshold, tau)
        if points > 1 and tau_max > 0:
            if is_ramp_last:
                apply_ramp(second, threshold, tau)
            for i in range(len(terms)):
                best[i] = smooth_maximum(best[i], min(second[i], best[i]), tau_max, points - 1)
        for i in range(len(terms)):
            totals[i] += best[i]


@hooks.upper_bounds.register
def _ceilings(function: SampledImprovement, low: Floats, high: Floats, slack: float) -> Floats:
    smoothing, rows = function.smoothing, np.zeros((4, high.shape[-1]))
    etas = np.array(smoothing.etas, dtype=float)
    arguments = smoothing.tau, smoothing.tau_max, smoothing.is_fat
    entry_point(sum_improvements, "lists", "improvement screen")(
        high, function.thresholds, etas, *arguments, rows
    )
    return hooks.as_values(rows[0] / len(function.thresholds), smoothing, slack)
