"""Check a `Formula` that was read against the values of the acquisition function itself.

A formula is a function of a point's *moments*: some quantities that are linear in the posterior
means and covariances, followed by some variances. It gives a *score*, which `formula.value` maps
monotonically to the acquisition value. Throughout, `precision` is the machine epsilon of the dtype
that the acquisition function computed in.
"""

import numpy as np

from botorch_ilp.problem.acquisitions.formula import Formula
from botorch_ilp.problem.arrays import EPSILON, Floats
from botorch_ilp.problem.gp.prior import KernelPrior
from botorch_ilp.problem.gp.process import GaussianProcess
from botorch_ilp.problem.unreadable import mismatch
from botorch_ilp.reading.rounding import (
    MAX_DISTANCE_ERROR,
    MEAN_ROUNDING,
    VARIANCE_ROUNDING,
    distance_error,
)

# A difference within this fraction of the optimality tolerance needs no explanation.
_NEGLIGIBLE_FRACTION = 0.2
# The error in a float32 posterior mean, as a fraction of the targets' standard deviation.
_FLOAT32_MEAN_ROUNDING = 2e-3
# The error in a float32 posterior variance, as a fraction of the largest variance that enters it.
_FLOAT32_VARIANCE_ROUNDING = _FLOAT32_MEAN_ROUNDING / 10
# The relative error in an acquisition value, given exact moments, in machine epsilons.
_VALUE_EPSILONS = 64
# The error in a posterior covariance, in machine epsilons of the prior variance.
_COVARIANCE_EPSILONS = 16
# The relative error in the constant offset of a linear quantity, in machine epsilons.
_OFFSET_EPSILONS = 8
# The relative error in a logarithmic value, which magnifies rounding far out in a normal tail.
_LOG_VALUE_ROUNDING = 1e-9
# The relative error in a logarithmic value if a kernel is rough, as Matérn 1/2 is.
_ROUGH_LOG_VALUE_ROUNDING = 1e-7
# A kernel is rough if a squared distance of one machine epsilon lowers it by over this fraction.
_ROUGH_KERNEL_DROP = 1e-9


def check_values(formula: Formula, moments: Floats, values: Floats, precision: float) -> None:
    """Raises `UnreadableError` unless the formula gives the function's values, up to rounding.

    Args:
        formula: What was read.
        moments: `n x k`, the formula's moments at `n` points.
        values: The `n` values of the acquisition function at the same points.
        precision: See the module's docstring.
    """
    # At some points, such as those with a variance near zero, rounding decides BoTorch's value.
    is_checked = ~formula.is_unsure(moments)
    scores = formula.scores(moments)
    rows = zip(moments[is_checked], scores[is_checked], values[is_checked], strict=True)
    for point_moments, score, value in rows:
        our_value = formula.value(score)
        negligible = _NEGLIGIBLE_FRACTION * formula.tolerance(our_value)
        if abs(value - our_value) <= negligible < np.inf:
            continue

        steps = np.diag(_moment_errors(formula, moments, precision))
        perturbed = np.vstack([point_moments, point_moments + steps, point_moments - steps])
        perturbed_scores = formula.scores(perturbed)
        min_score, max_score = _score_range(perturbed_scores)
        lower = formula.value(min_score)
        upper = formula.value(max_score)
        margin = _NEGLIGIBLE_FRACTION * formula.tolerance(upper)
        margin += _VALUE_EPSILONS * precision * abs(upper)
        if not lower - margin <= value <= upper + margin:
            raise mismatch(value, formula.value(perturbed_scores[0]))


def allowed_gap(formula: Formula, ours: float, theirs: float, precision: float) -> float:
    """How far an upper bound may lie above the function's value, for the value to count as optimal.

    It is the formula's tolerance, plus an allowance for the rounding in the function's value.
    `ours` and `theirs` are the values of the formula and of the function at the same point.
    """
    gap = formula.tolerance(ours)
    if precision > EPSILON:
        # `check_values` has already accepted the whole difference as rounding.
        return gap + abs(ours - theirs)
    is_rough = any(_has_rough_kernel(gp) for gp in formula.quantities.processes)
    log_rounding = 0.0
    if getattr(formula, "is_logarithm", False):
        log_rounding = _ROUGH_LOG_VALUE_ROUNDING if is_rough else _LOG_VALUE_ROUNDING
    distance_rounding = MAX_DISTANCE_ERROR if is_rough else 0.0
    return gap + log_rounding * abs(ours) + distance_rounding * formula.unit


def _score_range(scores: Floats) -> tuple[float, float]:
    """The lowest and highest score, to first order, if all `k` moments are in error at once.

    The `1 + 2k` `scores` are the unperturbed one, then those with each moment raised by its error,
    and then those with each moment lowered.
    """
    if not np.isfinite(scores.min()):
        return scores.min(), scores.max()
    changes = (scores[1:] - scores[0]).reshape(2, -1)
    total_decrease = changes.min(axis=0).clip(max=0).sum()
    total_increase = changes.max(axis=0).clip(min=0).sum()
    return scores[0] + total_decrease, scores[0] + total_increase


def _has_rough_kernel(gp: GaussianProcess) -> bool:
    """Whether the kernel falls from zero like the square root of the squared distance."""
    if not isinstance(gp.prior, KernelPrior):
        return False
    for term in gp.prior.terms:
        # The first row of a term's weights holds those of the squared differences.
        if term.weights[0].any():
            at_zero, at_epsilon = term.profile(np.array([0, EPSILON]))
            if at_zero - at_epsilon > _ROUGH_KERNEL_DROP * at_zero:
                return True
    return False


def _moment_errors(formula: Formula, moments: Floats, precision: float) -> Floats:
    """The `k` absolute errors that rounding may cause in the columns of the `n x k` `moments`."""
    quantities = formula.quantities
    if precision > EPSILON:
        mean_rounding = _FLOAT32_MEAN_ROUNDING
        variance_rounding = _FLOAT32_VARIANCE_ROUNDING
    else:
        mean_rounding = MEAN_ROUNDING
        variance_rounding = VARIANCE_ROUNDING

    # Each of these has one entry for each Gaussian process.
    spreads = np.array([gp.spread for gp in quantities.processes])
    prior_variances = np.array([gp.typical_variance for gp in quantities.processes])
    distance_errors = [distance_error(gp, EPSILON) for gp in quantities.processes]
    mean_distance_errors, variance_distance_errors = np.array(distance_errors).T
    mean_errors = mean_rounding * spreads + mean_distance_errors
    covariance_errors = _COVARIANCE_EPSILONS * precision * prior_variances
    covariance_errors += variance_distance_errors

    # A linear quantity is `offset + means @ (posterior means) + loadings . (covariances)`. The
    # loadings come from an inverse Cholesky factor, so they can magnify an error greatly.
    linear_errors = np.abs(quantities.means) @ mean_errors
    linear_errors += np.abs(quantities.loadings).sum(axis=2) @ covariance_errors
    linear_errors += mean_rounding * formula.spread * quantities.loadings.any(axis=(1, 2))
    linear_errors += _OFFSET_EPSILONS * precision * np.abs(quantities.offsets)

    # A variance is `scales**2 @ (posterior variances)`, less what other points explain.
    squared_scales = np.array([variance.scales**2 for variance in quantities.variances])
    squared_scales = squared_scales.reshape(-1, len(spreads))
    max_variances = moments[:, quantities.num_linear :].max(axis=0)
    magnitudes = np.maximum(squared_scales @ spreads**2, max_variances)
    variance_errors = variance_rounding * magnitudes + squared_scales @ variance_distance_errors
    return np.append(linear_errors, variance_errors)
