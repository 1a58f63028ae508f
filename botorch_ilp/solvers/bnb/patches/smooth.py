"""Decide whether patches can expand a model, and lay out the arrays for that.

`compiled/process.py` describes the arrays and their terms. The kernel is written as
`<phi(x), phi(x')>`. A *sum* is `sum_k weight_k k(x, x_k)` over the `K` observations and anchors.
There are `N` of them for the mean and the loadings, and `J` whitened sums for the variance.
"""

import numpy as np

from botorch_ilp.problem.arrays import EPSILON, Floats
from botorch_ilp.problem.gp.kernel import PlacedTerm, decay, matern_five_halves
from botorch_ilp.problem.gp.process import GaussianProcess
from botorch_ilp.problem.gp.quantities import Quantities
from botorch_ilp.problem.problem import Objective
from botorch_ilp.problem.tables.expander import Expander, loadings_of
from botorch_ilp.solvers.bnb.patches.compiled.loadings import keep_smaller_ellipsoid
from botorch_ilp.solvers.bnb.patches.compiled.patch import CURVATURES, VERTICES
from botorch_ilp.solvers.bnb.patches.compiled.process import EXPONENTIAL, MATERN, Smooth

# With more levels than this, one expansion would cost more than a round of the search.
_MAX_LEVELS = 512
# With more observations and anchors than this, one expansion would cost more than a round.
_MAX_DATA_POINTS = 1024
# The rounding error in a sum, relative to the sum of the largest sizes of its terms.
_SUM_ROUNDING = 16 * EPSILON
# The rounding error in the inner product of two sums, relative to the sum of its terms' sizes.
_PRODUCT_ROUNDING = 64 * EPSILON


def can_expand(objective: Objective) -> bool:
    return is_one_smooth_process(objective.expander, objective.formula.quantities)


def is_one_smooth_process(expander: Expander, quantities: Quantities) -> bool:
    """Whether they are only a mean, loadings and a deviation of one small, smooth GP."""
    if len(quantities.used) != 1 or not quantities.has_only_loadings:
        return False
    (gp,) = quantities.used
    return (
        len(gp.inputs) + len(quantities.anchors) <= _MAX_DATA_POINTS
        and expander.space.num_levels <= _MAX_LEVELS
        and all(_is_smooth(term) for term in gp.structure.terms)
        and not gp.encoding.one_hot_groups
    )


def _is_smooth(term: PlacedTerm) -> bool:
    """Whether it is a positive multiple of a constant, or of a known profile of a distance."""
    is_constant = not term.weights.any()
    return bool(
        (term.profile in (decay, matern_five_halves) or is_constant)
        and term.is_stationary
        and term.scale * term.profile(np.zeros(1)) > 0
        and (term.weights >= 0).all()
    )


def lay_out_smooth(objective: Objective, *, uses_projection: bool) -> Smooth:
    """The arrays for expansions. They have no terms unless `can_expand`.

    The damped expansion rests on the projection, so it is chosen only if `uses_projection`.
    """
    expander = objective.expander
    if not can_expand(objective):
        return without_terms(len(expander.intervals.columns))
    formula = objective.formula
    floored_below = float(formula.floored_below.sum())
    return lay_out_process(expander, formula.quantities, floored_below, uses_projection)


def lay_out_process(
    expander: Expander, quantities: Quantities, floored_below: float, uses_projection: bool
) -> Smooth:
    """For quantities that pass `is_one_smooth_process`."""
    (gp,) = quantities.used
    g = quantities.processes.index(gp)
    terms = gp.structure.terms
    any_point = expander.entries(gp).first
    data_points = np.vstack([gp.inputs, quantities.anchor_posteriors[g].inputs])
    num_linear = quantities.num_linear
    prior_variance_rows = num_linear + np.arange(len(quantities.variances))
    weights = np.delete(loadings_of(quantities, g), prior_variance_rows, axis=0)  # (N + J) x K

    distances = [expander.distances(gp, term, data_points) for term in terms]
    tables, curves = zip(*distances, strict=True)
    covariances = [term.between(data_points, data_points) for term in terms]
    variances = np.array([term.diagonal(any_point).item() for term in terms])
    scale = abs(float(quantities.variances[0].scales[g])) if quantities.variances else 0.0

    axes = _semi_axes(np.sum(covariances, axis=0), weights[1:num_linear]) / (scale or 1.0)
    keep_smaller_ellipsoid(axes, np.ones(len(axes)))  # The loadings always lie in the unit ball.
    linear_roundings, variance_rounding = _roundings(
        weights, num_linear, max(gp.typical_variance, variances.sum()), scale
    )
    return Smooth(
        forms=np.array([_form_of(term) for term in terms]),
        is_damped=uses_projection and _can_damp(expander, gp),
        tables=np.ascontiguousarray(tables),
        curvatures=np.array([term_curves[CURVATURES, :, 0] for term_curves in curves]),
        vertices=np.ascontiguousarray(curves[0][VERTICES]),
        between=np.array([between_levels(expander, gp, term) for term in terms]),
        amplitudes=np.array([_amplitudes(term, any_point, data_points) for term in terms]),
        variances=variances,
        weights=np.ascontiguousarray(weights),
        num_linear=num_linear,
        num_observed=len(gp.inputs),
        mean_norms=np.concatenate([_semi_axes(part, weights[:1]) for part in covariances]),
        scale=scale,
        axes=axes,
        linear_roundings=linear_roundings,
        variance_rounding=variance_rounding,
        floored_below=floored_below,
    )


def without_terms(num_intervals: int) -> Smooth:
    """Empty arrays of the usual types, so that the same compiled search serves."""
    return Smooth(
        forms=np.empty(0, dtype=np.int64),
        is_damped=False,
        tables=np.empty((0, 0, 0)),
        curvatures=np.empty((0, 0)),
        vertices=np.empty((num_intervals, 0)),
        between=np.empty((0, 0, 0)),
        amplitudes=np.empty((0, 0)),
        variances=np.empty(0),
        weights=np.empty((0, 0)),
        num_linear=0,
        num_observed=0,
        mean_norms=np.empty(0),
        scale=0.0,
        axes=np.empty(0),
        linear_roundings=np.empty(0),
        variance_rounding=0.0,
        floored_below=0.0,
    )


def _can_damp(expander: Expander, gp: GaussianProcess) -> bool:
    """Whether the kernel is one exponential term, with no trend in the mean and no intervals."""
    terms = gp.structure.terms
    return (
        len(terms) == 1
        and terms[0].profile is decay
        and not gp.structure.trend.any()
        and not len(expander.intervals.columns)
    )


def _form_of(term: PlacedTerm) -> int:
    """A constant term counts as an exponential one whose distances are all zero."""
    return MATERN if term.profile is matern_five_halves else EXPONENTIAL


def _amplitudes(term: PlacedTerm, any_point: Floats, data_points: Floats) -> Floats:
    """`K`: the term's covariance of a point of the space with each data point, at no distance."""
    at_zero = term.scale * term.profile(np.zeros(1)) * np.ones(len(data_points))
    return at_zero * np.ravel(term.pair_factors(any_point, data_points))


def between_levels(expander: Expander, gp: GaussianProcess, term: PlacedTerm) -> Floats:
    """`L x L`: the term's distance between two levels. Only those of one column are meaningful."""
    entries = expander.entries(gp)
    points = np.tile(entries.first, (expander.space.num_levels, 1))  # One that takes each level.
    points[entries.levels, entries.inputs] = entries.values
    table, _ = expander.distances(gp, term, points)
    return table


def _semi_axes(covariance: Floats, weights: Floats) -> Floats:
    """The semi-axes of an ellipsoid that holds the `m` sums' values at any `phi` of length 1.

    `weights` is `m x K`, and `covariance` is the `K x K` prior covariance of the data points. The
    values lie in the ellipsoid of the sums' Gram matrix, `weights covariance weights^T`. By
    Gershgorin's theorem, that matrix is at most the diagonal one of its rows' absolute sums. Each
    entry is first raised by its rounding error. For one sum, the result bounds that sum's norm.
    """
    sizes = np.abs(weights)
    rounding = _PRODUCT_ROUNDING * (sizes @ np.abs(covariance) @ sizes.T)
    gram = weights @ covariance @ weights.T
    return np.sqrt((np.abs(gram) + rounding).sum(axis=1))


def _roundings(
    weights: Floats, num_linear: int, prior_variance: float, scale: float
) -> tuple[Floats, float]:
    """The rounding errors in the `N` linear quantities, and in the variance, at one point.

    The variance subtracts the squared length of the whitened sums. That length is at most
    `scale sqrt(prior_variance)`, and an error in it counts twice. The last `N - 1` whitened sums
    are the loadings. They are left out here, since each patch has a tighter bound on their sizes.
    """
    errors = _SUM_ROUNDING * prior_variance * np.abs(weights).sum(axis=1)
    num_loadings = num_linear - 1
    whitened_error = np.linalg.norm(errors[num_linear : len(errors) - num_loadings])
    in_variance = 2 * scale * np.sqrt(prior_variance) * whitened_error
    in_variance += _SUM_ROUNDING * scale**2 * prior_variance * weights.shape[1]  # Adding squares.
    return errors[:num_linear], float(in_variance)
