"""Maximise over one point's continuous columns under nonlinear constraints, by SciPy's SLSQP."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.domain.domain import Domain
from botorch_ilp.problem.domain.projection import projected
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.local.duplicates import nearest_distinct_points
from botorch_ilp.solvers.local.gradients import ScaledGradients

_MAX_ITERATIONS = 100
# SLSQP meets a nonlinear constraint only nearly, so it is asked for this much slack.
_MIN_SLACK = 1e-8
# Its optimum may still be just outside. These shares of the way back to the start are tried too.
_RETREATS = np.append(0.0, np.geomspace(1e-9, 0.5, 12))
# Equalities count as dependent along singular values below this share of the largest.
_RANK_TOLERANCE = 1e-10


def constrained_optima(
    gradients: ScaledGradients, x: Floats, spread: float, budget: Budget
) -> Floats:
    """Points to try: SLSQP's optimum from the start `x`, and then ever nearer to `x`.

    SLSQP's variables are the steps from `x` in the free columns, as shares of their widths. Its
    loss is the fall in the score over `spread`, which is about how much good scores vary.
    """
    domain = gradients.domain
    nonlinear = domain.nonlinear
    columns = np.flatnonzero(domain.is_free(x[None]))
    if not len(columns) or nonlinear is None:
        return np.empty((0, len(x)))
    low, high = domain.bounds_at(x[None])[:, 0, columns]
    units = domain.scale.units(x[None])
    widths = units[0, columns]
    precision = domain.scale.precision
    first_score = gradients.scorer.scores(x[None])[0]

    def points_after(steps: Floats) -> Floats:
        X = np.tile(x, (len(steps), 1))
        X[:, columns] = (x[columns] + widths * steps).clip(low, high)
        return X

    def loss_and_grad(step: Floats) -> tuple[float, Floats]:
        scores, grad = gradients.at(points_after(step[None]), units)
        return min((first_score - scores[0]) / spread, 1e10), -grad[0, columns] / spread

    def slacks(step: Floats) -> Floats:
        return nonlinear(points_after(step[None])[0])

    def slacks_jacobian(step: Floats) -> Floats:
        """By forward differences that the caller's dtype can see, away from the nearer bound."""
        sizes = np.sqrt(precision * (1 + np.abs(x[columns]) / widths))
        sizes *= np.where(x[columns] + widths * step < (low + high) / 2, 1, -1)
        moved = np.array([nonlinear(point) for point in points_after(step + np.diag(sizes))])
        return np.nan_to_num((moved - slacks(step)).T / sizes)

    def stop_if_overdue(_: Floats) -> None:
        if not budget.seconds_left:
            raise StopIteration

    constraint = NonlinearConstraint(
        slacks, max(_MIN_SLACK, 4 * precision), np.inf, slacks_jacobian
    )
    with np.errstate(all="ignore"):
        result = minimize(
            loss_and_grad,
            np.zeros(len(columns)),
            jac=True,
            method="SLSQP",
            bounds=Bounds((low - x[columns]) / widths, (high - x[columns]) / widths),
            constraints=[*_linear_constraints(domain, x, columns, widths), constraint],
            callback=stop_if_overdue,
            options={"maxiter": _MAX_ITERATIONS, "ftol": max(1e-9, precision)},
        )
    X = projected(domain, points_after(np.outer(1 - _RETREATS, np.nan_to_num(result.x))))
    if domain.is_duplicate(X[:1])[0]:
        return np.vstack([X, nearest_distinct_points(domain, X[0])])
    return X


def _linear_constraints(
    domain: Domain, x: Floats, columns: Ints, widths: Floats
) -> list[LinearConstraint]:
    """The domain's linear constraints on the steps, each scaled to a largest coefficient of 1."""
    linear = domain.linear
    rows = linear.coefficients[:, columns] * widths
    is_used = rows.any(axis=1)
    sizes = np.abs(rows).max(axis=1, initial=1e-300)
    rows = rows / sizes[:, None]
    lower = (linear.rhs - linear.coefficients @ x) / np.where(is_used, sizes, 1.0)
    constraints = []
    is_inequality = is_used & ~linear.is_equality
    if is_inequality.any():
        constraints.append(LinearConstraint(rows[is_inequality], lower[is_inequality], np.inf))
    is_equality = is_used & linear.is_equality
    if is_equality.any():
        # The start meets them already, so a step must be orthogonal to them. SLSQP needs a basis.
        _, singular_values, basis = np.linalg.svd(rows[is_equality], full_matrices=False)
        is_independent = singular_values > _RANK_TOLERANCE * singular_values[0]
        constraints.append(LinearConstraint(basis[is_independent], 0, 0))
    return constraints
