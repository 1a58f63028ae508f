"""Shrink loose bounds to the range that the linear constraints leave.

Steps, random draws and the test of whether two points are the same all go by a column's width. A
bound of 1e6 on an amount that cannot pass 100 would make them ten thousand times too coarse.

This is the bound tightening of a presolver (Savelsbergh, ORSA Journal on Computing 6, 1994). Each
new bound follows from one valid inequality, and is then moved well outwards, so it never binds.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import linprog

from botorch_ilp.problem.arrays import Bools, Floats
from botorch_ilp.problem.domain.region import LinearRows
from botorch_ilp.problem.domain.space import Space

# A column is tightened if the constraints leave less than this share of its width.
_LOOSE_SHARE = 0.25
# New bounds are moved outwards by this share of the range between them.
_PADDING = 0.05
# A sum may miss its limit by this share of its terms' sizes, which covers float32's rounding.
_SUM_ALLOWANCE = 1e-6
_MAX_PASSES = 20


def tightened(
    space: Space,
    linear: LinearRows,
    across: LinearRows,
    must_keep: Floats,
    is_overdue: Callable[[], bool],
) -> Space:
    """The same feasible points in a smaller box, or `space` itself if no column is loose.

    Args:
        space: Only its continuous columns change.
        linear: The constraints that every point keeps.
        across: Those on the `q d` values of a whole batch, point by point.
        must_keep: `k x d` values that stay within the bounds, infinite where there is none.
        is_overdue: Says when there is no time for further linear programs.
    """
    if not (linear.coefficients[:, space.is_continuous].any() or len(across)):
        return space
    rows, rhs = _as_inequalities(linear)
    with np.errstate(all="ignore"):
        box = _propagated(_batch_hull(space.bounds, across), rows, rhs)
        if len(linear) > 1 and (box[0] <= box[1]).all():
            suspects = _short_chords(box, linear) & space.is_continuous & rows.any(axis=0)
            weights = _best_multipliers(box, rows, rhs, suspects, is_overdue)
            box = _propagated(box, np.vstack([rows, weights @ rows]), np.append(rhs, weights @ rhs))
    if not (box[0] <= box[1]).all():  # No point is feasible, which the search will explain.
        return space
    widths = box[1] - box[0]
    # A column that the constraints pin to one value has no range to go by.
    is_pinned = widths <= 100 * _SUM_ALLOWANCE * np.abs(box).max(axis=0)
    is_loose = (
        space.is_continuous & ~is_pinned & (widths < _LOOSE_SHARE * np.ptp(space.bounds, axis=0))
    )
    if not is_loose.any():
        return space
    columns = list(space.columns)
    for i in np.flatnonzero(is_loose):
        padded = box[:, i] + _PADDING * widths[i] * np.array([-1.0, 1.0])
        values = np.append(padded, must_keep[np.isfinite(must_keep[:, i]), i])
        columns[i] = np.clip([values.min(), values.max()], *space.bounds[:, i])
    return Space.of(columns, space.continuous)


def _as_inequalities(linear: LinearRows) -> tuple[Floats, Floats]:
    """`rows` and `rhs`, such that the constraints say `rows @ x >= rhs`."""
    equalities = linear.select(linear.is_equality)
    rows = np.vstack([linear.coefficients, -equalities.coefficients])
    return rows, np.concatenate([linear.rhs, -equalities.rhs])


def _batch_hull(box: Floats, across: LinearRows) -> Floats:
    """A `2 x d` box that holds every point of every batch that keeps the rows `across` it."""
    d = box.shape[1]
    q = across.coefficients.shape[1] // d
    low, high = _propagated(np.tile(box, q), *_as_inequalities(across)).reshape(2, q, d)
    return np.array([low.min(axis=0), high.max(axis=0)])


def _propagated(box: Floats, rows: Floats, rhs: Floats) -> Floats:
    """The `2 x d` box, narrowed by each of the `M x d` rows in turn until little changes.

    Term `j` of a row is at least `rhs` less the most that its other terms can add up to.
    """
    for _ in range(_MAX_PASSES):
        low, high = box
        most = np.maximum(rows * low, rows * high)  # M x d
        others = _sums_without_each(most)
        allowances = _SUM_ALLOWANCE * (np.abs(rhs)[:, None] + _sums_without_each(np.abs(most)))
        limits = (rhs[:, None] - others - allowances) / rows
        lows = np.fmax.reduce(np.where(rows > 0, limits, -np.inf), axis=0, initial=-np.inf)
        highs = np.fmin.reduce(np.where(rows < 0, limits, np.inf), axis=0, initial=np.inf)
        box = np.array([np.fmax(low, lows), np.fmin(high, highs)])
        if (box[0] > box[1]).any() or (box[1] - box[0] >= 0.9 * (high - low)).all():
            break
    return box


def _sums_without_each(terms: Floats) -> Floats:
    """For `M x d` terms. Subtracting a huge term from the total would lose the others."""
    padded = np.pad(terms, [(0, 0), (1, 1)])
    before = padded.cumsum(axis=1)[:, :-2]
    after = padded[:, ::-1].cumsum(axis=1)[:, ::-1][:, 2:]
    return before + after


def _short_chords(box: Floats, linear: LinearRows) -> Bools:
    """The columns that several rows together may hold far inside the box.

    A chord through the middle of the region is about `1 / d` of a column's range, or longer. The
    middle is the centre of the largest ball in the region, in coordinates that run from 0 to 1.
    """
    d = box.shape[1]
    widths = box[1] - box[0]
    rows = linear.coefficients * widths
    sizes = np.abs(rows).max(axis=1, initial=1e-300)
    rhs = (linear.rhs - linear.coefficients @ box[0]) / sizes
    rows /= sizes[:, None]
    is_equality = linear.is_equality
    if not (np.isfinite(rows).all() and np.isfinite(rhs).all()):
        return np.zeros(d, dtype=bool)
    # The inequalities and the sides of the box, as `sides @ u >= limits`.
    identity = np.eye(d)[widths > 0]
    sides = np.vstack([rows[~is_equality], identity, -identity])
    limits = np.concatenate([rhs[~is_equality], np.repeat([0.0, -1.0], len(identity))])
    centre = np.full(d, 0.5)
    if is_equality.any() or (sides @ centre <= limits).any():
        found = linprog(
            -np.eye(1, d + 1, d)[0],  # The last variable is the ball's radius.
            A_ub=np.column_stack([-sides, np.linalg.norm(sides, axis=1)]),
            b_ub=-limits,
            A_eq=np.pad(rows[is_equality], [(0, 0), (0, 1)]),
            b_eq=rhs[is_equality],
        )
        if not found.success:
            return np.zeros(d, dtype=bool)
        centre = found.x[:d]
    # Column j of this is the direction nearest to axis j that keeps the equalities.
    directions = np.eye(d) - np.linalg.pinv(rows[is_equality]) @ rows[is_equality]
    speeds = sides @ directions
    steps = (sides @ centre - limits)[:, None] / np.abs(speeds)
    ahead = np.where(speeds < 0, steps, np.inf).min(axis=0, initial=np.inf)
    behind = np.where(speeds > 0, steps, np.inf).min(axis=0, initial=np.inf)
    return (ahead + behind) * directions.diagonal() < _LOOSE_SHARE / d


def _best_multipliers(
    box: Floats, rows: Floats, rhs: Floats, is_open: Bools, is_overdue: Callable[[], bool]
) -> Floats:
    """`k x M` weights, each of which adds the rows up to a tight bound on one open column.

    They are the dual solutions of linear programs. Any weights of at least zero give a valid
    inequality, so the solver's tolerances cannot cut off a feasible point.
    """
    d = box.shape[1]
    multipliers = [np.zeros(len(rows))]
    solutions = []
    for column in np.flatnonzero(is_open).tolist():
        for sign in (1.0, -1.0) if is_open[column] else ():
            found = linprog(sign * np.eye(1, d, column)[0], -rows, -rhs, bounds=box.T)
            if not found.success or is_overdue():
                return np.array(multipliers)
            multipliers.append((-found.ineqlin.marginals).clip(min=0))
            solutions.append(found.x)
        # Feasible points that lie far apart in a column show that it is not loose.
        is_open = is_open & (np.ptp(solutions, axis=0) < _LOOSE_SHARE * (box[1] - box[0]))
    return np.array(multipliers)
