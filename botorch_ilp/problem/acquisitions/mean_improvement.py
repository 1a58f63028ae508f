"""The logarithm of a Monte Carlo improvement, and its gradient. Every such function uses this.

    log mean over the samples of max over the batch of ramp(excess) * feasibility(slacks)

The maximum is sharp, where BoTorch's log functions smooth it. See Ament et al. (2023), "Unexpected
improvements to expected improvement for Bayesian optimization".
"""

from collections.abc import Callable

import numpy as np

from botorch_ilp.problem.acquisitions.smoothing import Ramp, Smoothing, fatplus, fatplus_derivative
from botorch_ilp.problem.arrays import Floats

# The scores, and what computes their gradients in the excess and in the slacks.
Improvement = tuple[Floats, Callable[[], tuple[Floats, Floats]]]


def log_mean_improvement(
    excess: Floats, slacks: Floats, ramp: Ramp, smoothing: Smoothing
) -> Improvement:
    """The scores of `n` batches of `Q` points, under `S` samples.

    Args:
        excess: `Q x D x S x n`, each point's utility less the one to beat. A sample may have `D`
            utilities, over which the mean is taken too.
        slacks: `constraints x Q x S x n`, positive where a constraint is kept.
        ramp: Stands for the positive part.
        smoothing: Gives the constraints' steps.
    """
    if ramp.is_fat and ramp.tau and not len(slacks):
        return _without_logarithms(excess, slacks, ramp.tau)
    num_terms = excess.shape[1] * excess.shape[2]
    with np.errstate(divide="ignore"):
        logs = ramp.log(excess)
        if len(slacks):
            logs += smoothing.log_feasibility(slacks)[:, None]
        best_logs = _batch_maximum(logs)
        largest = best_logs.max(axis=(0, 1)).clip(min=-1e300)
        terms = np.exp(best_logs - largest)
        totals = terms.sum(axis=(0, 1))
        scores = largest + np.log(totals / num_terms)

    def grad() -> tuple[Floats, Floats]:
        grad_logs = _batch_maximum_vjp(logs, best_logs, terms / (totals + 1e-300))
        grad_slacks = grad_logs.sum(axis=1) * smoothing.log_feasibility_grad(slacks)
        return grad_logs * ramp.log_derivative(excess), grad_slacks

    return scores, grad


def _without_logarithms(excess: Floats, no_slacks: Floats, tau: float) -> Improvement:
    """The commonest case. A fat tail cannot underflow, and only the best point needs the ramp."""
    best = _batch_maximum(excess)
    totals = fatplus(best, tau).sum(axis=(0, 1)) + 1e-300

    def grad() -> tuple[Floats, Floats]:
        grad_best = fatplus_derivative(best, tau)
        grad_best /= totals
        return _batch_maximum_vjp(excess, best, grad_best), no_slacks

    return np.log(totals / (best.shape[0] * best.shape[1])), grad


def _batch_maximum(values: Floats) -> Floats:
    return values[0] if len(values) == 1 else values.max(axis=0)


def _batch_maximum_vjp(values: Floats, maximum: Floats, grad_maximum: Floats) -> Floats:
    return grad_maximum[None] if len(values) == 1 else (values == maximum) * grad_maximum
