"""Take a point's continuous values to a local optimum, by SciPy's optimisers."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.local.moves import Moves
from botorch_ilp.solvers.local.scorer import Scorer

_DIFFERENCE = 1e-5
_MOST_STEPS = 100
# SLSQP meets a nonlinear constraint only nearly, so it is asked for this much more.
_INSIDE = 1e-8
# An optimum that is avoided, or just outside a constraint, is left by these shares of the way back.
_RETREATS = np.append(0.0, np.geomspace(1e-9, 0.5, 12))


def polished(moves: Moves, scorer: Scorer, x: Floats, unit: float) -> Floats:
    """Points to try in turn: the optimum, and then ever nearer to `x`.

    `unit` is about how much the scores vary.
    """
    domain, columns = moves.domain, _free_columns(moves, x)
    if not len(columns):
        return np.empty((0, len(x)))
    low, high = domain.space.bounds[:, columns]
    # A column that spans decades is taken to matter on a log scale.
    widths = np.where(low > 0, np.minimum(high - low, 10 * x[columns]), high - low)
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
    return moves.projected(placed(np.outer(1 - _RETREATS, np.nan_to_num(found))))


def _free_columns(moves: Moves, x: Floats) -> Ints:
    """The continuous columns that the point's loosest pattern leaves open."""
    is_free, patterns = moves.space.is_continuous, moves.domain.patterns
    if patterns is not None:
        is_open = np.isinf(patterns[((patterns == x) | np.isinf(patterns)).all(axis=1)]) & is_free
        is_free = is_open[is_open.sum(axis=1).argmax()]
    return np.flatnonzero(is_free)


def _linear_constraints(moves: Moves, x: Floats, columns: Ints, widths: Floats) -> list:
    rules, steps = moves.domain.rules, moves.domain.steps
    rows = rules.coefficients[:, columns] * widths / steps[:, None]
    lower, upper = (rules.sum_bounds.T - rules.coefficients @ x) / steps
    is_used, is_equality = rows.any(axis=1), np.isfinite(upper)
    constraints = []
    if (chosen := is_used & ~is_equality).any():
        constraints.append(LinearConstraint(rows[chosen], lower[chosen] + 1e-9, np.inf))
    if (chosen := is_used & is_equality).any():
        # The point meets them already. SLSQP needs them independent.
        _, sizes, basis = np.linalg.svd(rows[chosen], full_matrices=False)
        constraints.append(LinearConstraint(basis[sizes > 1e-10 * sizes[0]], 0, 0))
    return constraints
