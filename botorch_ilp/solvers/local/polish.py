"""Continuous values beside what the ascent ignores: nonlinear constraints, and avoided points."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.domain.domain import Domain
from botorch_ilp.problem.domain.projection import projected
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.local.ascent import Slopes

_MOST_STEPS = 100
# SLSQP meets a nonlinear constraint only nearly, so it is asked for this much more.
_INSIDE = 1e-8
# An optimum that is just outside a constraint is left by these shares of the way back.
_RETREATS = np.append(0.0, np.geomspace(1e-9, 0.5, 12))
# One that is avoided is left by these multiples of its reach, along each column.
_EXITS = np.outer([-1, 1], 1.01 * 1.5 ** np.arange(12)).ravel()


def polished(slopes: Slopes, x: Floats, spread: float, budget: Budget) -> Floats:
    """Points to try in turn: SLSQP's optimum, and then ever nearer to `x`.

    `spread` is about how much the scores vary.
    """
    domain, columns = slopes.domain, np.flatnonzero(slopes.domain.is_free(x[None]))
    if not len(columns) or (nonlinear := domain.nonlinear) is None:
        return np.empty((0, len(x)))
    (low, high), units = domain.bounds_at(x[None])[:, 0, columns], domain.scale.units(x[None])
    widths, origin = units[0, columns], slopes.scorer.scores(x[None])[0]

    def placed(steps: Floats) -> Floats:
        X = np.tile(x, (len(steps), 1))
        X[:, columns] = (x[columns] + widths * steps).clip(low, high)
        return X

    def loss(step: Floats) -> tuple[float, Floats]:
        (score,), (own,) = slopes.at(placed(step[None]), units)
        return min((origin - score) / spread, 1e10), -own[columns] / spread

    def stop_if_overdue(_: Floats) -> None:
        if not budget.seconds_left:
            raise StopIteration

    def slacks(step: Floats) -> Floats:
        return nonlinear(placed(step[None])[0])

    def jacobian(step: Floats) -> Floats:
        """By differences that the caller's dtype can see, away from the nearer end."""
        sizes = np.sqrt(domain.scale.precision * (1 + np.abs(x[columns]) / widths))
        sizes *= np.where(x[columns] + widths * step < (low + high) / 2, 1, -1)
        rises = np.array([nonlinear(point) for point in placed(step + np.diag(sizes))]) - slacks(
            step
        )
        return np.nan_to_num(rises.T / sizes)

    rows = NonlinearConstraint(slacks, max(_INSIDE, 4 * domain.scale.precision), np.inf, jacobian)
    with np.errstate(all="ignore"):
        found = minimize(
            loss,
            np.zeros(len(columns)),
            jac=True,
            method="SLSQP",
            bounds=Bounds((low - x[columns]) / widths, (high - x[columns]) / widths),
            constraints=[*_linear_constraints(domain, x, columns, widths), rows],
            callback=stop_if_overdue,
            options={"maxiter": _MOST_STEPS, "ftol": max(1e-9, domain.scale.precision)},
        ).x
    tries = projected(domain, placed(np.outer(1 - _RETREATS, np.nan_to_num(found))))
    return (
        np.vstack([tries, exits(domain, tries[0])]) if domain.is_duplicate(tries[:1])[0] else tries
    )


def exits(domain: Domain, x: Floats) -> Floats:
    """For each column and direction, the nearest of some points that is no copy."""
    steps = np.eye(len(x))[domain.is_free(x[None])[0]] * domain.scale.duplicate_radii(x[None])
    found = []
    for multiples in _EXITS.reshape(2, -1):
        left = steps
        for multiple in multiples:
            X = projected(domain, x + multiple * left)
            is_duplicate = domain.is_duplicate(X)
            found.append(X[~is_duplicate])
            left = left[is_duplicate & (x != X).any(axis=1)]
    return np.vstack(found)


def _linear_constraints(domain: Domain, x: Floats, columns: Ints, widths: Floats) -> list:
    linear = domain.linear
    rows = linear.coefficients[:, columns] * widths
    sizes = np.abs(rows).max(axis=1, initial=1e-300)
    rows, is_used, is_equality = rows / sizes[:, None], rows.any(axis=1), linear.is_equality
    lower = (linear.rhs - linear.coefficients @ x) / np.where(is_used, sizes, 1.0)
    constraints = []
    if (chosen := is_used & ~is_equality).any():
        constraints.append(LinearConstraint(rows[chosen], lower[chosen], np.inf))
    if (chosen := is_used & is_equality).any():
        # The point meets them already. SLSQP needs them independent.
        _, sizes, basis = np.linalg.svd(rows[chosen], full_matrices=False)
        constraints.append(LinearConstraint(basis[sizes > 1e-10 * sizes[0]], 0, 0))
    return constraints
