"""Shrink loose bounds to the range that the linear constraints leave.

Steps, random draws and the test of whether two points are the same all go by a column's width. A
bound of 1e6 on an amount that cannot pass 100 would make them ten thousand times too coarse.

This is the bound tightening of a presolver (Savelsbergh, ORSA Journal on Computing 6, 1994). Each
new bound follows from one valid inequality, and is then moved well outwards, so it never binds.

Throughout, a *box* is `2 x d` lower and upper bounds, and a *row* is one linear constraint.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import linprog

from botorch_ilp.problem.arrays import Bools, Floats
from botorch_ilp.problem.domain.region import LinearRows
from botorch_ilp.problem.domain.space import Space

# A column is *loose*, and is tightened, if its range is below this fraction of its width.
_LOOSE_FRACTION = 0.25
# New bounds are moved outwards by this fraction of the range between them.
_PADDING = 0.05
# A sum may miss its limit by this fraction of its terms' sizes, which covers float32's rounding.
_SUM_ALLOWANCE = 1e-6
# A column counts as pinned to one value if its range is within this fraction of that value.
_PINNED_FRACTION = 100 * _SUM_ALLOWANCE
# The largest number of times that bounds are propagated through all the rows.
_MAX_PASSES = 20
# Propagation stops after a pass that leaves every column at least this fraction of its width.
_STALLED_FRACTION = 0.9
# The smallest number by which it is safe to divide.
_TINY = 1e-300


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
        linear: The constraints that every point satisfies.
        across: Those on the `q d` values of a whole batch, point by point.
        must_keep: `k x d` values that must stay within the bounds, infinite where there is none.
        is_overdue: Says when there is no time for further linear programs.
    """
    if not (linear.coefficients[:, space.is_continuous].any() or len(across)):
        return space
    with np.errstate(all="ignore"):
        box = _implied_box(space, linear, across, is_overdue)
    if _is_empty(box):  # No point is feasible, which the search will explain.
        return space
    widths = box[1] - box[0]
    # A column that the constraints pin to one value has no range to go by.
    is_pinned = widths <= _PINNED_FRACTION * np.abs(box).max(axis=0)
    is_narrow = widths < _LOOSE_FRACTION * np.ptp(space.bounds, axis=0)
    is_loose = space.is_continuous & is_narrow & ~is_pinned
    if not is_loose.any():
        return space
    columns = list(space.columns)
    for i in np.flatnonzero(is_loose):
        padded = box[:, i] + _PADDING * widths[i] * np.array([-1.0, 1.0])
        values = np.append(padded, must_keep[np.isfinite(must_keep[:, i]), i])
        columns[i] = np.clip([values.min(), values.max()], *space.bounds[:, i])
    return Space.of(columns, space.continuous)


def _implied_box(
    space: Space, linear: LinearRows, across: LinearRows, is_overdue: Callable[[], bool]
) -> Floats:
    """A box that holds every feasible point.

    Bounds are first propagated through one row at a time. Linear programs then find combinations of
    rows, for the columns that several rows together may hold more tightly.
    """
    rows, rhs = _as_inequalities(linear)
    box = _propagated(_batch_hull(space.bounds, across), rows, rhs)
    if len(linear) <= 1 or _is_empty(box):
        return box
    may_be_loose = _has_short_chord(box, linear) & space.is_continuous & rows.any(axis=0)
    multipliers = _best_multipliers(box, rows, rhs, may_be_loose, is_overdue)
    all_rows = np.vstack([rows, multipliers @ rows])
    all_rhs = np.append(rhs, multipliers @ rhs)
    return _propagated(box, all_rows, all_rhs)


def _is_empty(box: Floats) -> bool:
    return not (box[0] <= box[1]).all()


def _as_inequalities(linear: LinearRows) -> tuple[Floats, Floats]:
    """`rows` and `rhs`, such that the constraints say `rows @ x >= rhs`."""
    equalities = linear.select(linear.is_equality)
    rows = np.vstack([linear.coefficients, -equalities.coefficients])
    return rows, np.concatenate([linear.rhs, -equalities.rhs])


def _batch_hull(box: Floats, across: LinearRows) -> Floats:
    """A box that holds every point of every batch that satisfies the rows `across` it."""
    d = box.shape[1]
    q = across.coefficients.shape[1] // d
    low, high = _propagated(np.tile(box, q), *_as_inequalities(across)).reshape(2, q, d)
    return np.array([low.min(axis=0), high.max(axis=0)])


def _propagated(box: Floats, rows: Floats, rhs: Floats) -> Floats:
    """The box, narrowed by the `M x d` inequalities `rows @ x >= rhs` until little changes.

    Each row `a` bounds each of its terms: `a_j x_j >= rhs - sum over k != j of max(a_k x_k)`, where
    the maxima are over the box.
    """
    for _ in range(_MAX_PASSES):
        low, high = box
        max_terms = np.maximum(rows * low, rows * high)  # M x d
        max_others = _sums_without_each(max_terms)
        allowances = _SUM_ALLOWANCE * (np.abs(rhs)[:, None] + _sums_without_each(np.abs(max_terms)))
        limits = (rhs[:, None] - max_others - allowances) / rows
        # `fmax` and `fmin` skip the NaN that an overflow leaves.
        implied_low = np.fmax.reduce(np.where(rows > 0, limits, -np.inf), axis=0, initial=-np.inf)
        implied_high = np.fmin.reduce(np.where(rows < 0, limits, np.inf), axis=0, initial=np.inf)
        box = np.array([np.fmax(low, implied_low), np.fmin(high, implied_high)])
        has_stalled = (box[1] - box[0] >= _STALLED_FRACTION * (high - low)).all()
        if has_stalled or (box[0] > box[1]).any():
            break
    return box


def _sums_without_each(terms: Floats) -> Floats:
    """`M x d`: for each of the `M x d` terms, the sum of the others in its row.

    They are added up afresh, since subtracting a huge term from the total would lose the others.
    """
    padded = np.pad(terms, [(0, 0), (1, 1)])
    before = padded.cumsum(axis=1)[:, :-2]
    after = padded[:, ::-1].cumsum(axis=1)[:, ::-1][:, 2:]
    return before + after


def _has_short_chord(box: Floats, linear: LinearRows) -> Bools:
    """A cheap guess at which of the `d` columns the rows together hold far inside the box.

    It measures the feasible region's chord through its centre along each column. Such a chord is
    about `1 / d` of the column's feasible range, or longer. A wrong guess costs time or leaves a
    bound loose, but never cuts off a point.
    """
    d = box.shape[1]
    widths = box[1] - box[0]
    # The rows in coordinates `u` that run from 0 to 1 over the box, with coefficients of at most 1.
    rows = linear.coefficients * widths
    row_scales = np.abs(rows).max(axis=1, initial=_TINY)
    rhs = (linear.rhs - linear.coefficients @ box[0]) / row_scales
    rows /= row_scales[:, None]
    if not (np.isfinite(rows).all() and np.isfinite(rhs).all()):
        return np.zeros(d, dtype=bool)

    # The inequalities and the sides of the box, as `sides @ u >= limits`.
    is_equality = linear.is_equality
    identity = np.eye(d)[widths > 0]
    sides = np.vstack([rows[~is_equality], identity, -identity])
    limits = np.concatenate([rhs[~is_equality], np.repeat([0.0, -1.0], len(identity))])
    equalities = rows[is_equality]
    centre = _central_point(sides, limits, equalities, rhs[is_equality])
    if centre is None:
        return np.zeros(d, dtype=bool)

    # Column `j` of this is the direction nearest to axis `j` that keeps the equalities.
    directions = np.eye(d) - np.linalg.pinv(equalities) @ equalities
    rates = sides @ directions
    steps_to_sides = (sides @ centre - limits)[:, None] / np.abs(rates)
    forwards = np.where(rates < 0, steps_to_sides, np.inf).min(axis=0, initial=np.inf)
    backwards = np.where(rates > 0, steps_to_sides, np.inf).min(axis=0, initial=np.inf)
    chords = (forwards + backwards) * directions.diagonal()
    return chords < _LOOSE_FRACTION / d


def _central_point(sides: Floats, limits: Floats, equalities: Floats, rhs: Floats) -> Floats | None:
    """A point of the unit cube with `sides @ u >= limits` and `equalities @ u == rhs`, or `None`.

    It is the cube's centre if that is strictly inside. Otherwise it is the Chebyshev centre, that
    of the largest ball within the sides (Boyd and Vandenberghe, Convex Optimization, 8.5.1).
    """
    d = sides.shape[1]
    centre = np.full(d, 0.5)
    if not (len(equalities) or (sides @ centre <= limits).any()):
        return centre
    result = linprog(
        -np.eye(1, d + 1, d)[0],  # The last variable is the ball's radius.
        A_ub=np.column_stack([-sides, np.linalg.norm(sides, axis=1)]),
        b_ub=-limits,
        A_eq=np.pad(equalities, [(0, 0), (0, 1)]),
        b_eq=rhs,
    )
    return result.x[:d] if result.success else None


def _best_multipliers(
    box: Floats, rows: Floats, rhs: Floats, may_be_loose: Bools, is_overdue: Callable[[], bool]
) -> Floats:
    """`k x M` multipliers, which combine the rows into tight bounds on columns that may be loose.

    They are the dual solutions of the linear programs that minimise and maximise each such column.
    Any multipliers of at least zero give a valid inequality, so the solver's tolerances cannot cut
    off a feasible point.
    """
    d = box.shape[1]
    multipliers = [np.zeros(len(rows))]
    feasible_points = []
    for column in np.flatnonzero(may_be_loose).tolist():
        if not may_be_loose[column]:  # An earlier program has settled it.
            continue
        for sign in (1.0, -1.0):
            result = linprog(sign * np.eye(1, d, column)[0], -rows, -rhs, bounds=box.T)
            if not result.success or is_overdue():
                return np.array(multipliers)
            multipliers.append((-result.ineqlin.marginals).clip(min=0))
            feasible_points.append(result.x)
        # Feasible points that lie far apart in a column show that it is not loose.
        known_ranges = np.ptp(feasible_points, axis=0)
        may_be_loose = may_be_loose & (known_ranges < _LOOSE_FRACTION * (box[1] - box[0]))
    return np.array(multipliers)
