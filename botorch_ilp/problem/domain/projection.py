"""Project points onto a domain's linear constraints, by moving their continuous values.

A point counts as satisfying a linear constraint, or *row*, if it violates it by no more than an
*allowance* for rounding. A projection aims at the rows' exact limits, and uses the allowances only
if it must. Distances are Euclidean, after each value has been divided by its *unit*, which is
usually its column's width.
"""

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.domain.domain import Domain
from botorch_ilp.problem.domain.dual_newton import POINTS_WHEN_OVERDUE, project_by_dual_newton
from botorch_ilp.problem.domain.rounding import SUM_ROUNDING

# Points are projected in chunks, so that the solver's arrays hold about this many numbers.
_NUMBERS_PER_CHUNK = 2**20
# Roughly how many arrays the solver keeps with a number for each column or each active row.
_VECTORS_PER_POINT = 8
# A point is projected again if its violations are within this many of the largest allowance.
_RETRY_ALLOWANCES = 8
# The second projection may use this fraction of the allowances.
_RETRY_FRACTION = 0.9


def projected(
    domain: Domain, Y: Floats, units: Floats | None = None, ends: Floats | None = None
) -> Floats:
    """The `n x d` points nearest to `Y` that are within the bounds and satisfy the linear rows.

    The caller must check the results. A point still violates some rows if the values that may move
    cannot satisfy them. So may all but the first few points, once the domain `is_overdue`.

    Args:
        domain: Gives the rows.
        Y: `n x d` points.
        units: `n x d` units. A value whose unit is zero is only clipped to its bounds. By default
            they are those of the domain's scale, and zero for values that a pattern holds.
        ends: `2 x n x d` bounds. By default they are those of the space, or in a mixture those of
            each point's nearest support.
    """
    if not (domain.space.continuous and len(Y)):
        return Y
    if ends is None:
        ends = _nearest_bounds(domain, Y)
    X = Y.clip(*ends) + 0.0  # Adding zero turns -0.0 into 0.0.
    if not domain.has_continuous_rows:
        return X
    if units is None:
        units = domain.scale.units(X) * domain.is_unset(X) * (ends[0] < ends[1])
    exact_limits = domain.linear.limits(np.zeros((len(X), 1)))
    X = _project_in_chunks(domain, Y, units, ends, *exact_limits)

    # Rows whose numbers were rounded may leave no point that satisfies them all exactly.
    retried = _nearly_feasible(domain, X)
    if len(retried):
        wider_limits = domain.linear.limits(_RETRY_FRACTION * domain.allowances(X[retried]))
        X[retried] = _project_in_chunks(
            domain, X[retried], units[retried], ends[:, retried], *wider_limits
        )
    return X


def clear_of_limits(domain: Domain, x: Floats) -> Floats:
    """The point `x`, moved so far inside the inequalities that rounding cannot take it out.

    That covers the rounding to the caller's dtype, and in the caller's sums. Values that are at
    their bounds stay there.
    """
    X = x[None]
    linear = domain.linear
    bounds = domain.bounds_at(X)
    low, high = bounds
    may_move = domain.is_free(X) & (low < X) & (high > X)
    units = domain.scale.units(X) * may_move
    if not (linear.coefficients * units).any():
        return x
    magnitudes = np.abs(X) @ np.abs(linear.coefficients).T
    margins = (domain.scale.precision / 2 + SUM_ROUNDING) * magnitudes * ~linear.is_equality
    return _project_in_chunks(domain, X, units, bounds, *linear.limits(-margins))[0]


def _nearest_bounds(domain: Domain, Y: Floats) -> Floats:
    """`2 x n x d`: the bounds of the space, or in a mixture of each point's nearest support."""
    if not domain.is_mixture:
        return domain.bounds_at(Y)
    X = Y.clip(*domain.space.bounds)
    return domain.supports.bounds_at(domain.supports.nearest(X, domain.is_unset(X)))


def _nearly_feasible(domain: Domain, X: Floats) -> Ints:
    """The indices of the points that violate rows on continuous columns, but only slightly.

    Rounding in one row can show as a violation of another. So each row is compared with the largest
    allowance of any row, where both are measured in the `steps` that one column can make.
    """
    has_continuous = domain.linear.coefficients[:, domain.space.is_continuous].any(axis=1)
    violations = domain.violations(X)[:, has_continuous]
    largest_allowance = np.max(domain.largest_allowances / domain.steps)
    is_slight = violations <= _RETRY_ALLOWANCES * domain.steps[has_continuous] * largest_allowance
    return np.flatnonzero(violations.any(axis=1) & is_slight.all(axis=1))


def _project_in_chunks(
    domain: Domain, Y: Floats, units: Floats, bounds: Floats, lower: Floats, upper: Floats
) -> Floats:
    """Project `n x d` points within `2 x n x d` bounds, given `n x M` limits on the rows' sums.

    The solver sees only the continuous columns that are in some row, and the rows that have one.
    """
    coefficients = domain.linear.coefficients
    is_variable = domain.space.is_continuous & coefficients.any(axis=0)
    has_variable = coefficients[:, is_variable].any(axis=1)
    rows = coefficients[has_variable]
    X = Y.copy()
    X[:, ~is_variable] = X[:, ~is_variable].clip(*bounds[..., ~is_variable])

    num_variables = is_variable.sum()
    max_active = min(len(rows), 2 * num_variables)
    numbers_per_point = len(rows) + (max_active + _VECTORS_PER_POINT) * (max_active + num_variables)
    chunk_size = 1 + _NUMBERS_PER_CHUNK // numbers_per_point
    for start in range(0, len(X), chunk_size):
        if start >= POINTS_WHEN_OVERDUE and domain.is_overdue():
            X[start:] = X[start:].clip(*bounds[:, start:])
            break
        chunk = slice(start, start + chunk_size)
        constant_terms = X[chunk, ~is_variable] @ rows[:, ~is_variable].T
        X[chunk, is_variable] = project_by_dual_newton(
            Y=X[chunk, is_variable],
            units=units[chunk, is_variable],
            bounds=bounds[:, chunk][..., is_variable],
            rows=rows[:, is_variable],
            lower=lower[chunk, has_variable] - constant_terms,
            upper=upper[chunk, has_variable] - constant_terms,
            is_overdue=domain.is_overdue,
        )
    return X + 0.0  # Adding zero turns -0.0 into 0.0.
