"""Take a point's continuous values to a local optimum, by SciPy's optimisers."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.domain import Domain
from botorch_ilp.problem.projection import projected
from botorch_ilp.solvers.local.moves import Moves
from botorch_ilp.solvers.local.scorer import Scorer

_DIFFERENCE = 1e-5
_MOST_STEPS = 100
# SLSQP meets a nonlinear constraint only nearly, so it is asked for this much more.
_INSIDE = 1e-8
# An optimum that is just outside a constraint is left by these shares of the way back.
_RETREATS = np.append(0.0, np.geomspace(1e-9, 0.5, 12))
# One that is avoided is left by these multiples of its reach, along each column.
_EXITS = np.outer([-1, 1], 1.01 * 1.5 ** np.arange(12)).ravel()


def polished(moves: Moves, scorer: Scorer, x: Floats, unit: float) -> Floats:
    """Points to try in turn: the optimum, and then ever nearer to `x`.

    `unit` is about how much the scores vary.
    """
    domain, columns = moves.domain, np.flatnonzero(moves.domain.is_free(x[None]))
    if not len(columns):
        return np.empty((0, len(x)))
    low, high = domain.space.bounds[:, columns]
    widths = domain.scale.units(x[None])[0, columns]
    box = Bounds((low - x[columns]) / widths, (high - x[columns]) / widths)
    origin = scorer.scores(x[None])[0]

    def placed(steps: Floats) -> Floats:
        X = np.tile(x, (len(steps), 1))
        X[:, columns] = (x[columns] + widths * steps).clip(low, high)
        return X

    def loss(step: Floats) -> tuple[float, Floats]:
        exact = scorer.gradient(placed(step[None])[0]) if scorer.gradient else None
        if exact is not None:
            score, slopes = exact[0], exact[1][columns] * widths
        else:
            shifts = _DIFFERENCE * np.eye(len(step))
            ahead, behind = np.minimum(step + shifts, box.ub), np.maximum(step - shifts, box.lb)
            scores = scorer.scores(placed(np.vstack([step, ahead, behind])))
            rises = scores[1 : len(step) + 1] - scores[len(step) + 1 :]
            score, slopes = scores[0], rises / (ahead - behind).diagonal()
        if not np.isfinite([score, *slopes]).all():
            return 1e10, np.zeros(len(step))
        return (origin - score) / unit, -slopes / unit

    constraints = _linear_constraints(moves, x, columns, widths)
    if (nonlinear := domain.nonlinear) is not None:
        constraints.append(
            NonlinearConstraint(lambda s: nonlinear(placed(s[None])[0]), _INSIDE, np.inf)
        )
    with np.errstate(invalid="ignore"):
        found = minimize(
            loss,
            np.zeros(len(columns)),
            jac=True,
            method="SLSQP" if constraints else "L-BFGS-B",
            bounds=box,
            constraints=constraints,
            options={"maxiter": _MOST_STEPS, "ftol": 1e-9},
        ).x
    tries = projected(domain, placed(np.outer(1 - _RETREATS, np.nan_to_num(found))))
    if not domain.is_copy(tries[:1])[0]:
        return tries
    tries = np.vstack([tries, _exits(domain, tries[0], columns)])
    tries = tries[domain.allows(tries)]
    return tries[np.argsort(-scorer.scores(tries), kind="stable")] if len(tries) else tries


def _exits(domain: Domain, x: Floats, columns: Ints) -> Floats:
    """For each column and direction, the nearest of some points that is no copy."""
    steps = np.eye(len(x))[columns] * domain.scale.reaches(x[None])
    found = []
    for multiples in _EXITS.reshape(2, -1):
        left = steps
        for multiple in multiples:
            X = projected(domain, x + multiple * left)
            is_copy = domain.is_copy(X)
            found.append(X[~is_copy])
            left = left[is_copy & (x != X).any(axis=1)]
    return np.vstack(found)


def _linear_constraints(moves: Moves, x: Floats, columns: Ints, widths: Floats) -> list:
    linear = moves.domain.linear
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
