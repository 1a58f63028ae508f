"""Bound each of a model's quantities on a whole grid, without any search.

The quantities are `N` linear ones, such as posterior means, and `V` posterior variances. Each
Gaussian process adds this to a linear quantity:

    a * prior mean(x) + w . k(x)

Here `k(x)` is the prior covariance of `x` with the *centres*, which are the observations and then
the anchors, such as pending points. The prior mean is linear, so its range is a sum over the
columns. With the centres' prior covariance `C`, the Cauchy-Schwarz inequality gives

    |w . k(x)|^2 <= (w . C w) k(x, x).

A posterior variance lies between zero and the prior variance, `k(x, x)`.
"""

import numpy as np

from botorch_ilp.problem.arrays import EPSILON, Floats
from botorch_ilp.problem.gp.process import GaussianProcess
from botorch_ilp.problem.gp.quantities import Quantities
from botorch_ilp.problem.tables.expander import Expander, linear_loadings

# The rounding that is allowed for in `w . C w`, as a fraction of `|w|_1^2 max |C|`.
_QUADRATIC_FORM_ROUNDING = 64 * EPSILON
# The rounding that is allowed for in the midpoint of a range, as a fraction of its size.
_MIDPOINT_ROUNDING = 8 * EPSILON
# Every range is widened by this fraction, for the rounding in its width.
_WIDENING = 1e-9
# The row of a kernel term's weights that multiplies `x * y`.
_PRODUCT = 2


def prior_ranges(quantities: Quantities, expander: Expander) -> tuple[Floats, Floats]:
    """Lower and upper bounds, each `N + V`: the linear quantities, then the standard deviations."""
    midpoints = quantities.offsets.copy()
    radii = np.zeros(quantities.num_linear)
    max_variances = np.zeros(len(quantities.variances))
    for g, gp in enumerate(quantities.processes):
        if not quantities.is_used(g):
            continue
        prior_variance = _max_prior_variance(gp, expander)
        max_variances += [
            prior_variance * variance.scales[g] ** 2 for variance in quantities.variances
        ]
        mean_weights = quantities.means[:, g]
        constant = gp.structure.constant(expander.entries(gp).first)
        low, high = _trend_range(gp, expander)
        midpoints += mean_weights * (constant + (low + high) / 2)
        radii += np.abs(mean_weights) * (high - low) / 2
        radii += np.sqrt(_squared_norms(quantities, g) * prior_variance)
    radii += _WIDENING * radii + _MIDPOINT_ROUNDING * np.abs(midpoints)
    lower = np.append(midpoints - radii, np.zeros(len(max_variances)))
    upper = np.append(midpoints + radii, np.sqrt(max_variances) * (1 + _WIDENING))
    return lower, upper


def centres_covariance(quantities: Quantities, g: int) -> Floats:
    """`K x K`: the prior covariance of process `g` among its observations and then the anchors."""
    _, among_observations = quantities.processes[g].observed_prior
    anchor_rows = quantities.anchor_posteriors[g].cross  # anchors x K
    if not len(anchor_rows):
        return among_observations
    with_anchors = anchor_rows[:, : len(among_observations)].T
    return np.vstack([np.hstack([among_observations, with_anchors]), anchor_rows])


def _squared_norms(quantities: Quantities, g: int) -> Floats:
    """An upper bound on `w . C w` in process `g`, for each of the `N` linear quantities."""
    weights = linear_loadings(quantities, g)
    covariance = centres_covariance(quantities, g)
    weight_sums = np.abs(weights).sum(axis=1)
    rounding = _QUADRATIC_FORM_ROUNDING * weight_sums**2 * np.abs(covariance).max()
    return np.abs(np.einsum("ik,ik->i", weights @ covariance, weights)) + rounding


def _trend_range(gp: GaussianProcess, expander: Expander) -> tuple[float, float]:
    """Bounds on the linear part of the prior mean: the sums of each column's extremes."""
    entries = expander.entries(gp)
    table = entries.per_level(gp.structure.trend[entries.inputs] * entries.values)
    return expander.space.column_min(table).sum(), expander.space.column_max(table).sum()


def _max_prior_variance(gp: GaussianProcess, expander: Expander) -> float:
    """An upper bound on `k(x, x)` on the grid, as the sum of a bound for each kernel term.

    Between a point `z` and itself, a term is `scale * profile(q)` with `q = sum_j b_j z_j^2`, where
    `b` are its weights on products. So `q` is zero for a stationary term. For a dot-product term,
    this relies on the profile being largest at an end of the range of `q`.
    """
    space = expander.space
    entries = expander.entries(gp)
    total = 0.0
    for term in gp.structure.terms:
        table = entries.per_level(term.weights[_PRODUCT, entries.inputs] * entries.values**2)
        q_range = np.array([space.column_min(table).sum(), space.column_max(table).sum()])
        factor = term.scale * np.max(term.pair_factors(entries.first, entries.first))
        total += float((factor * term.profile(q_range)).max())
    return total
