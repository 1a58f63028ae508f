"""Move continuous values onto the linear rows: to their limits, not to their allowances."""

from collections.abc import Callable

import numpy as np

from botorch_ilp.clock import Work, note_work
from botorch_ilp.problem.arrays import Bools, Floats
from botorch_ilp.problem.domain.domain import Domain
from botorch_ilp.problem.domain.region import SUM_ROUNDING

_NUMBERS_AT_ONCE = 2**20
# The weight of the proximal term, which lets rows depend on each other.
_PROXIMAL = 1e-11
# A point whose step is below this share of its miss cannot meet its rows.
_STUCK = 1e-5
# Once the time is up, only this many of the first points are still moved onto the rows.
_POINTS_WHEN_OVERDUE = 4
# Newton steps between two looks at the clock.
_CLOCK_INTERVAL = 8


def projected(
    domain: Domain, Y: Floats, units: Floats | None = None, ends: Floats | None = None
) -> Floats:
    """The nearest points within the `ends` and the rows, with distances measured in `units`.

    By default the ends are those of the nearest face. A value whose unit is zero stays, so a point
    may still miss some rows. So may all but the first few, once the domain `is_overdue`.
    """
    space, linear = domain.space, domain.linear
    if not (space.continuous and len(Y)):
        return Y
    if ends is None and domain.is_mixture:
        X = Y.clip(*space.bounds)
        ends = domain.supports.bounds_at(domain.supports.nearest(X, domain.is_unset(X)))
    ends = domain.bounds_at(Y) if ends is None else ends
    X = Y.clip(*ends) + 0.0
    if not domain.has_continuous_rows:
        return X
    is_used = linear.coefficients[:, space.is_continuous].any(axis=1)
    units = (
        domain.scale.units(X) * domain.is_unset(X) * (ends[0] < ends[1]) if units is None else units
    )
    X = _onto(domain, Y, units, ends, *linear.limits(np.zeros((len(X), 1))))
    # Rows that were rounded may leave no point that meets them all exactly.
    violations = domain.violations(X)[:, is_used]
    is_near = violations <= 8 * domain.steps[is_used] * np.max(
        domain.largest_allowances / domain.steps
    )
    if len(rows := np.flatnonzero(violations.any(axis=1) & is_near.all(axis=1))):
        limits = linear.limits(0.9 * domain.allowances(X[rows]))
        X[rows] = _onto(domain, X[rows], units[rows], ends[:, rows], *limits)
    return X


def clear_of_limits(domain: Domain, x: Floats) -> Floats:
    """So far inside the inequalities that no rounding takes the point out. Ends of columns stay."""
    X, linear, (low, high) = x[None], domain.linear, (ends := domain.bounds_at(x[None]))
    units = domain.scale.units(X) * (domain.is_free(X) & (low < X) & (high > X))
    if not (linear.coefficients * units).any():
        return x
    terms = np.abs(X) @ np.abs(linear.coefficients).T
    clearances = (domain.scale.precision / 2 + SUM_ROUNDING) * terms * ~linear.is_equality
    return _onto(domain, X, units, ends, *linear.limits(-clearances))[0]


def _onto(
    domain: Domain, Y: Floats, units: Floats, ends: Floats, lower: Floats, upper: Floats
) -> Floats:
    """With `n x M` limits, in chunks that bound the memory."""
    space, X = domain.space, Y.copy()
    moving = space.is_continuous & domain.linear.coefficients.any(axis=0)
    is_used = domain.linear.coefficients[:, moving].any(axis=1)
    rows = domain.linear.coefficients[is_used]
    X[:, ~moving] = X[:, ~moving].clip(*ends[..., ~moving])
    active = min(len(rows), 2 * moving.sum())
    size = 1 + _NUMBERS_AT_ONCE // (len(rows) + (active + 8) * (active + moving.sum()))
    for first in range(0, len(X), size):
        chunk = slice(first, first + size)
        if first >= _POINTS_WHEN_OVERDUE and domain.is_overdue():
            X[first:] = X[first:].clip(*ends[:, first:])
            break
        rest = X[chunk, ~moving] @ rows[:, ~moving].T
        X[chunk, moving] = _dual_newton(
            X[chunk, moving],
            units[chunk, moving],
            ends[:, chunk][..., moving],
            rows[:, moving],
            lower[chunk, is_used] - rest,
            upper[chunk, is_used] - rest,
            domain.is_overdue,
        )
    return X + 0.0


def _dual_newton(
    Y: Floats,
    units: Floats,
    bounds: Floats,
    rows: Floats,
    lower: Floats,
    upper: Floats,
    is_overdue: Callable[[], bool],
) -> Floats:
    """Minimise `|(x - y) / units|` within `bounds`, with `lower <= rows @ x <= upper`.

    Given multipliers `m` for the rows, the minimiser is `y + units^2 (m @ rows)`, clipped. The dual
    is concave and piecewise quadratic, so Newton steps with an exact line search soon end. A
    multiplier is positive at a lower limit and negative at an upper one.
    """
    found, todo = Y.clip(*bounds), np.arange(len(Y))
    largest = np.maximum(units.max(axis=1, keepdims=True), 1e-300)  # Squares must not overflow.
    norms = largest * np.sqrt((units / largest) ** 2 @ rows.T**2)
    multipliers, is_moving = np.zeros(lower.shape), np.ones(len(Y), dtype=bool)
    starts = Y
    farthest = _half_squares(np.abs(bounds - Y).max(axis=0), units)
    for number in range(1, 21 + 5 * min(rows.shape)):
        if number % _CLOCK_INTERVAL == 0 and is_overdue():
            is_moving &= todo < _POINTS_WHEN_OVERDUE
        X = found[todo] = Y.clip(*bounds)
        sums = X @ rows.T
        goals = np.where(multipliers > 0, lower, np.where(multipliers < 0, upper, sums))
        violations = np.divide(
            goals.clip(lower, upper) - sums, norms, out=0 * sums, where=norms > 0
        )
        is_off = np.abs(violations) * norms > SUM_ROUNDING / 2 * (np.abs(X) @ np.abs(rows).T)
        # No dual value is above the optimum, so one beyond the whole box shows that there is none.
        dual = _half_squares(X - starts[todo], units) + (multipliers * violations).sum(axis=1)
        is_moving &= ~(dual > 2 * farthest[todo])
        if not (keep := is_off.any(axis=1) & is_moving).all():
            if not keep.any():
                break
            state = todo, X, Y, units, norms, lower, upper, multipliers, violations, is_off
            bounds = bounds[:, keep]
            todo, X, Y, units, norms, lower, upper, multipliers, violations, is_off = (
                array[keep] for array in state
            )
        is_inside, is_equality = (X == Y) & (units > 0), (lower == upper) & (norms > 0)
        chosen, is_chosen = _working_set(
            (multipliers != 0) | is_equality, np.abs(violations) * is_off, is_inside.sum(axis=1)
        )
        own = np.arange(len(X))[:, None], chosen
        weights = np.divide(1.0, norms[own], out=np.zeros(chosen.shape), where=is_chosen)
        normals, gradient = (
            rows[chosen] * units[:, None] * weights[..., None],
            violations[own] * is_chosen,
        )
        gram = (normals * is_inside[:, None]) @ normals.transpose(0, 2, 1)
        gram += _PROXIMAL * np.eye(chosen.shape[1])
        direction = np.linalg.solve(gram, gradient[..., None])[..., 0]

        # An inequality's multiplier may reach zero, and may not pass it.
        held, has_sign = multipliers[own], ~is_equality[own]
        direction[has_sign & (held == 0) & (direction * gradient <= 0)] = 0.0
        is_falling = has_sign & (held * direction < 0)
        to_zero = np.divide(-held, direction, out=np.full(held.shape, np.inf), where=is_falling)
        velocity = (direction[:, None] @ normals)[:, 0]
        length = _line_search(Y, units, bounds, velocity, direction, gradient)
        length = np.minimum(length, to_zero.min(axis=1))[:, None]
        multipliers[own] = np.where(to_zero <= length, 0.0, held + length * direction)

        step = length * velocity * units
        Y = Y + step
        Y[np.abs(Y) < 1e3 * _PROXIMAL * np.abs(step)] = 0.0  # Nothing but rounding is left.
        least = _STUCK * np.abs(gradient).max(axis=1, keepdims=True) * units
        is_moving = (np.abs(Y.clip(*bounds) - X) > least).any(axis=1) | (to_zero <= length).any(
            axis=1
        )
    return found


def _half_squares(steps: Floats, units: Floats) -> Floats:
    """Half the squared length of each of `n x d` steps. Columns without a unit do not count."""
    with np.errstate(over="ignore"):
        return (np.divide(steps, units, out=np.zeros(steps.shape), where=units > 0) ** 2).sum(
            axis=1
        ) / 2


def _working_set(
    is_active: Bools, violations: Floats, free: np.ndarray
) -> tuple[np.ndarray, Bools]:
    """`n x K` rows, and which of them count: the active ones, and some of the most broken."""
    active = is_active.sum(axis=1)
    counts = active + np.minimum(active + 1, free - active).clip(min=1)
    urgency = np.where(is_active, np.inf, violations)
    chosen = np.argsort(-urgency, axis=1)[:, : counts.max()]
    is_urgent = np.take_along_axis(urgency, chosen, axis=1) > 0
    return chosen, is_urgent & (np.arange(chosen.shape[1]) < counts[:, None])


def _line_search(
    Y: Floats, units: Floats, bounds: Floats, velocity: Floats, direction: Floats, gradient: Floats
) -> Floats:
    """Where the dual's slope, `direction . gradient` at first, has fallen to zero.

    It falls by a column's squared velocity for as long as that column is within its bounds.
    """
    note_work(Work.PROJECTION, len(Y))
    speed = velocity * units
    with np.errstate(all="ignore"):
        crossings = np.where(speed == 0, 0.0, (bounds - Y) / speed).clip(0, 1e100)
    start, squares = np.zeros((len(Y), 1)), velocity**2
    times = np.hstack([start, crossings.min(axis=0), crossings.max(axis=0)])
    own = np.arange(len(Y))[:, None], np.argsort(times, axis=1, kind="stable")
    times, rates = times[own], np.hstack([start, squares, -squares])[own].cumsum(axis=1).clip(min=0)
    rates += _PROXIMAL * (direction**2).sum(axis=1, keepdims=True) + 1e-300
    falls = np.hstack([start, (rates[:, :-1] * np.diff(times)).cumsum(axis=1)])
    slopes = (direction * gradient).sum(axis=1, keepdims=True) - falls
    last = np.arange(len(Y)), ((slopes > 0).sum(axis=1) - 1).clip(min=0)
    return times[last] + slopes[last].clip(min=0) / rates[last]
