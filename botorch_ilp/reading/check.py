"""Check what was read against the acquisition function itself."""

import numpy as np

from botorch_ilp.problem.acquisitions.formula import Formula
from botorch_ilp.problem.arrays import EPSILON, Floats
from botorch_ilp.problem.gp.prior import KernelPrior
from botorch_ilp.problem.gp.process import GaussianProcess
from botorch_ilp.problem.unreadable import mismatch

# The rounding that two float64 computations may differ by: in the mean as a share of the
# outcome's spread, and in the variance as a share of the largest in sight.
MEAN_ROUNDING = 2e-7
VARIANCE_ROUNDING = 1e-8
_MOST_NOISE = 1e-5
# Far in the tail, a logarithm magnifies them to this share of its own size.
_LOG_SHARE, _ROUGH_LOG_SHARE = 1e-9, 1e-7
# The same for a computation in float32, in both.
_SINGLE_ROUNDING = 2e-3


def check_values(formula: Formula, moments: Floats, values: Floats, precision: float) -> None:
    """Raises `UnreadableError` unless our `moments` explain the function's own `values`.

    Each moment is moved by its rounding in turn, and the changes in the score are added up.
    """
    is_sure = ~formula.is_unsure(moments)
    for point, score, value in zip(
        moments[is_sure], formula.scores(moments)[is_sure], values[is_sure], strict=True
    ):
        if abs(value - (ours := formula.value(score))) <= 0.2 * formula.tolerance(ours) < np.inf:
            continue
        errors = np.diag(_errors(formula, moments, precision))
        scores = formula.scores(np.vstack([point, point + errors, point - errors]))
        low, high = scores.min(), scores.max()
        if np.isfinite(low):
            changes = (scores[1:] - scores[0]).reshape(2, -1)
            low = scores[0] + changes.min(axis=0).clip(max=0).sum()
            high = scores[0] + changes.max(axis=0).clip(min=0).sum()
        low, high = formula.value(low), formula.value(high)
        slack = 0.2 * formula.tolerance(high) + 64 * precision * abs(high)
        if not low - slack <= value <= high + slack:
            raise mismatch(value, formula.value(scores[0]))


def allowed_gap(formula: Formula, ours: float, theirs: float, precision: float) -> float:
    """The tolerance, with an allowance for the rounding in the function's own value."""
    if precision > EPSILON:  # `check_values` has judged the difference.
        return formula.tolerance(ours) + abs(ours - theirs)
    is_rough = any(_is_rough(gp) for gp in formula.quantities.processes)
    share = (_ROUGH_LOG_SHARE if is_rough else _LOG_SHARE) * getattr(formula, "is_logarithm", 0)
    return formula.tolerance(ours) + share * abs(ours) + is_rough * _MOST_NOISE * formula.unit


def _is_rough(gp: GaussianProcess) -> bool:
    """Whether a profile falls as steeply from zero as a square root does."""
    terms = gp.prior.terms if isinstance(gp.prior, KernelPrior) else []
    heights = [term.profile(np.array([0, EPSILON])) for term in terms if term.weights[0].any()]
    return any(top - beside > 1e-9 * top for top, beside in heights)


def _errors(formula: Formula, moments: Floats, precision: float) -> Floats:
    quantities, is_single = formula.quantities, precision > EPSILON
    spreads = np.array([gp.spread for gp in quantities.processes])
    noises = np.array([distance_noise(gp, EPSILON) for gp in quantities.processes]).T
    squares = np.array([v.scales**2 for v in quantities.variances]).reshape(-1, len(spreads))
    sizes = np.maximum(squares @ spreads**2, moments[:, quantities.num_linear :].max(axis=0))
    share = _SINGLE_ROUNDING if is_single else MEAN_ROUNDING
    linear = np.abs(quantities.means) @ (share * spreads + noises[0])
    # A loading is a covariance over a pivot, which magnifies its rounding.
    rounding = 16 * precision * np.array([gp.typical_variance for gp in quantities.processes])
    linear += np.abs(quantities.loadings).sum(axis=2) @ (rounding + noises[1])
    linear += share * formula.spread * quantities.loadings.any(axis=(1, 2))
    linear += 8 * precision * np.abs(quantities.offsets)
    share = _SINGLE_ROUNDING / 10 if is_single else VARIANCE_ROUNDING
    return np.append(linear, share * sizes + squares @ noises[1])


def distance_noise(gp: GaussianProcess, precision: float) -> tuple[float, float]:
    """How far GPyTorch's own mean and variance stray at an observed point.

    It expands the square in a distance, so zero comes out as a rounding error. The square root in
    Matérn 1/2 magnifies that to about 1e-8, and more for short lengthscales.
    """
    most = _MOST_NOISE * (precision / EPSILON) ** 0.25
    drop, squares = most, np.ptp(gp.inputs, axis=0) ** 2
    if isinstance(gp.prior, KernelPrior):
        drop = 0.0
        for term in gp.prior.terms:
            heights = term.profile(np.array([0, 8 * precision * (term.weights[0] @ squares)]))
            drop += abs(term.scale * (heights[0] - heights[1]))
    elif precision == EPSILON:
        drop = 1e-2 * most
    return min(drop * np.abs(gp.weights).sum(), most * gp.spread), min(
        4 * drop, most * gp.spread**2
    )
