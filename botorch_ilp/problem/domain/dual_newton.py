"""Project many points at once onto a polytope, by Newton's method on the dual problem.

For each of `n` points `y`, with `d` columns and units `u`, the problem is

    minimise    |(x - y) / u|^2 / 2
    subject to  low <= x <= high  and  lower <= A x <= upper,

where the `M` *rows* of `A` are the same for all the points. A value whose unit is zero is fixed.

Each row `a_r` is divided by its norm `|a_r u|`, and gets a multiplier `m_r`, which is positive if
the row is held at its lower limit and negative at its upper one. Given the multipliers, the
Lagrangian is smallest at

    x(m) = clip(y + u^2 sum_r m_r a_r / |a_r u|, low, high).

Its value there is the *dual function*, which is concave and piecewise quadratic. Its gradient is
`(limit_r - a_r . x(m)) / |a_r u|`. Its Hessian is `-B B^T`, where `B` has the rows
`a_r u / |a_r u|` on the columns that are not clipped. Newton steps with an exact line search
maximise it in a few iterations. For duality, see Nocedal and Wright, Numerical Optimization, second
edition, section 12.9.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from botorch_ilp.clock import Work, note_work
from botorch_ilp.problem.arrays import Bools, Floats, Ints
from botorch_ilp.problem.domain.rounding import SUM_ROUNDING

# Once the time is up, only this many of the first points are still projected.
POINTS_WHEN_OVERDUE = 4
# Iterations between two looks at the clock.
_CLOCK_INTERVAL = 8
# The number of iterations that every problem is allowed.
_BASE_ITERATIONS = 20
# Further iterations for each row, or for each column if there are fewer of those.
_ITERATIONS_PER_ROW = 5
# Added to the diagonal of `B B^T`, which is singular if rows depend on each other.
_REGULARISATION = 1e-11
# A value below this fraction of the step that led to it is an error of the regularisation.
_ZERO_FRACTION = 1e3 * _REGULARISATION
# A point is given up once its step is below this fraction of its largest violation.
_MIN_PROGRESS = 1e-5
# Step lengths are capped at this, which keeps their differences finite.
_MAX_STEP_LENGTH = 1e100
# The smallest number by which it is safe to divide.
_TINY = 1e-300


@dataclass(eq=False, slots=True)
class _Iterates:
    """The `n` points that are still being projected.

    Attributes:
        indices: `n`, their positions among all the points.
        units: `n x d`.
        bounds: `2 x n x d`.
        lower: `n x M` limits on the rows' sums.
        upper: Likewise.
        norms: `n x M`, the rows' norms `|a_r u|`.
        multipliers: `n x M`.
        unclipped: `n x d`, the points `x(m)` before they are clipped to the bounds.
    """

    indices: Ints
    units: Floats
    bounds: Floats
    lower: Floats
    upper: Floats
    norms: Floats
    multipliers: Floats
    unclipped: Floats

    def select(self, keep: Bools) -> "_Iterates":
        return _Iterates(
            indices=self.indices[keep],
            units=self.units[keep],
            bounds=self.bounds[:, keep],
            lower=self.lower[keep],
            upper=self.upper[keep],
            norms=self.norms[keep],
            multipliers=self.multipliers[keep],
            unclipped=self.unclipped[keep],
        )


def project_by_dual_newton(
    Y: Floats,
    units: Floats,
    bounds: Floats,
    rows: Floats,
    lower: Floats,
    upper: Floats,
    is_overdue: Callable[[], bool],
) -> Floats:
    """The `n x d` projections of the points `Y`.

    Every result is within its bounds. It may violate rows if its problem is infeasible, or if the
    iterations or the time ran out.

    Args:
        Y: `n x d` points.
        units: `n x d` units, at least zero.
        bounds: `2 x n x d`, the lower and upper bounds on the values.
        rows: The `M x d` matrix `A`.
        lower: `n x M` lower limits on `A x`.
        upper: `n x M` upper limits, which are infinite for an inequality.
        is_overdue: Says whether the time is up.
    """
    # The units are scaled to at most 1, so that their squares cannot overflow.
    max_units = np.maximum(units.max(axis=1, keepdims=True), _TINY)
    iterates = _Iterates(
        indices=np.arange(len(Y)),
        units=units,
        bounds=bounds,
        lower=lower,
        upper=upper,
        norms=max_units * np.sqrt((units / max_units) ** 2 @ rows.T**2),
        multipliers=np.zeros(lower.shape),
        unclipped=Y,
    )
    projections = Y.clip(*bounds)
    # No point within the bounds has a larger objective than the farthest corner.
    max_objectives = _objective(np.abs(bounds - Y).max(axis=0), units)
    is_progressing = np.ones(len(Y), dtype=bool)
    max_iterations = _BASE_ITERATIONS + _ITERATIONS_PER_ROW * min(rows.shape)
    for iteration in range(1, max_iterations + 1):
        indices = iterates.indices
        if iteration % _CLOCK_INTERVAL == 0 and is_overdue():
            is_progressing &= indices < POINTS_WHEN_OVERDUE
        X = iterates.unclipped.clip(*iterates.bounds)
        projections[indices] = X
        gradients, is_unmet = _dual_gradients(iterates, rows, X)

        # By weak duality, a dual value above every objective shows that no point is feasible. The
        # factor of two is a margin for rounding.
        objectives = _objective(X - Y[indices], iterates.units)
        dual_values = objectives + (iterates.multipliers * gradients).sum(axis=1)
        is_infeasible = dual_values > 2 * max_objectives[indices]

        keep = is_unmet.any(axis=1) & is_progressing & ~is_infeasible
        if not keep.all():
            if not keep.any():
                break
            iterates = iterates.select(keep)
            X = X[keep]
            gradients = gradients[keep]
            is_unmet = is_unmet[keep]
        is_progressing = _newton_step(iterates, rows, X, gradients, is_unmet)
    return projections


def _objective(steps: Floats, units: Floats) -> Floats:
    """`|steps / units|^2 / 2` for each of `n x d` steps, over the columns that have a unit."""
    with np.errstate(over="ignore"):
        scaled = np.divide(steps, units, out=np.zeros(steps.shape), where=units > 0)
        return (scaled**2).sum(axis=1) / 2


def _dual_gradients(iterates: _Iterates, rows: Floats, X: Floats) -> tuple[Floats, Bools]:
    """The `n x M` gradients at the points `X = x(m)`, and which entries are more than rounding.

    A row's target is the limit at which its multiplier holds it. If the multiplier is zero, the
    target is the limit that the row violates, if any.
    """
    multipliers = iterates.multipliers
    norms = iterates.norms
    sums = X @ rows.T
    targets = np.where(multipliers < 0, iterates.upper, sums)
    targets = np.where(multipliers > 0, iterates.lower, targets)
    residuals = targets.clip(iterates.lower, iterates.upper) - sums
    gradients = np.divide(residuals, norms, out=0 * sums, where=norms > 0)
    rounding = SUM_ROUNDING / 2 * (np.abs(X) @ np.abs(rows).T)
    return gradients, np.abs(gradients) * norms > rounding


def _newton_step(
    iterates: _Iterates, rows: Floats, X: Floats, gradients: Floats, is_unmet: Bools
) -> Bools:
    """Update the `multipliers` and `unclipped`, and return which of the points made progress.

    `X` is the `n x d` points `x(m)`. `gradients` and `is_unmet` are from `_dual_gradients`.
    """
    units = iterates.units
    is_unclipped = (iterates.unclipped == X) & (units > 0)
    is_equality = (iterates.lower == iterates.upper) & (iterates.norms > 0)
    working_rows, is_working = _working_set(
        is_active=(iterates.multipliers != 0) | is_equality,
        violations=np.abs(gradients) * is_unmet,
        num_free=is_unclipped.sum(axis=1),
    )

    # The Newton direction, for the multipliers of the `K` working rows only.
    working = np.arange(len(X))[:, None], working_rows  # takes `n x K` from an `n x M` array
    inverse_norms = np.divide(
        1.0, iterates.norms[working], out=np.zeros(working_rows.shape), where=is_working
    )
    normals = rows[working_rows] * units[:, None] * inverse_norms[..., None]  # n x K x d
    gradient = gradients[working] * is_working
    gram = (normals * is_unclipped[:, None]) @ normals.transpose(0, 2, 1)
    gram += _REGULARISATION * np.eye(working_rows.shape[1])
    direction = np.linalg.solve(gram, gradient[..., None])[..., 0]

    # An inequality's multiplier may leave zero only towards the limit that is violated. It may
    # return to zero, but not pass it.
    multipliers = iterates.multipliers[working]
    is_inequality = ~is_equality[working]
    direction[is_inequality & (multipliers == 0) & (direction * gradient <= 0)] = 0.0
    is_shrinking = is_inequality & (multipliers * direction < 0)
    lengths_to_zero = np.divide(
        -multipliers, direction, out=np.full(multipliers.shape, np.inf), where=is_shrinking
    )

    velocity = (direction[:, None] @ normals)[:, 0]  # n x d, in units
    length = _exact_line_search(iterates, velocity, direction, gradient)
    length = np.minimum(length, lengths_to_zero.min(axis=1))[:, None]
    is_released = lengths_to_zero <= length
    iterates.multipliers[working] = np.where(is_released, 0.0, multipliers + length * direction)

    step = length * velocity * units
    unclipped = iterates.unclipped + step
    unclipped[np.abs(unclipped) < _ZERO_FRACTION * np.abs(step)] = 0.0
    iterates.unclipped = unclipped

    min_moves = _MIN_PROGRESS * np.abs(gradient).max(axis=1, keepdims=True) * units
    has_moved = np.abs(unclipped.clip(*iterates.bounds) - X) > min_moves
    return has_moved.any(axis=1) | is_released.any(axis=1)


def _working_set(is_active: Bools, violations: Floats, num_free: Ints) -> tuple[Ints, Bools]:
    """The rows whose multipliers may change: the active ones, and some of the most violated.

    The set at most doubles, plus one. It grows by only one row once it has as many rows as the
    point has free columns.

    Args:
        is_active: `n x M`, the equalities and the rows whose multipliers are not zero.
        violations: `n x M`, at least zero.
        num_free: `n`, the number of columns that are neither clipped nor fixed.

    Returns:
        `n x K` indices of rows, and a mask of those that are in the set. The others are padding.
    """
    num_active = is_active.sum(axis=1)
    num_added = np.minimum(num_active + 1, num_free - num_active).clip(min=1)
    set_sizes = num_active + num_added
    priorities = np.where(is_active, np.inf, violations)
    working_rows = np.argsort(-priorities, axis=1)[:, : set_sizes.max()]
    is_needed = np.take_along_axis(priorities, working_rows, axis=1) > 0
    is_within_size = np.arange(working_rows.shape[1]) < set_sizes[:, None]
    return working_rows, is_needed & is_within_size


def _exact_line_search(
    iterates: _Iterates, velocity: Floats, direction: Floats, gradient: Floats
) -> Floats:
    """The `n` step lengths that maximise the dual function along the `n x K` directions.

    The dual's derivative in the length starts at `direction . gradient`. It falls at the rate
    `velocity[j]^2` for as long as column `j` is within its bounds, and at a further small rate from
    the regularisation. So it is piecewise linear, with a *breakpoint* wherever a column enters or
    leaves its bounds. The result is its root.
    """
    n = len(velocity)
    note_work(Work.PROJECTION, n)
    speeds = velocity * iterates.units
    with np.errstate(all="ignore"):
        crossings = np.where(speeds == 0, 0.0, (iterates.bounds - iterates.unclipped) / speeds)
        crossings = crossings.clip(0, _MAX_STEP_LENGTH)  # 2 x n x d
    zeros = np.zeros((n, 1))
    squares = velocity**2
    breakpoints = np.hstack([zeros, crossings.min(axis=0), crossings.max(axis=0)])
    rate_changes = np.hstack([zeros, squares, -squares])

    in_order = np.arange(n)[:, None], np.argsort(breakpoints, axis=1, kind="stable")
    breakpoints = breakpoints[in_order]
    rates = rate_changes[in_order].cumsum(axis=1).clip(min=0)  # from each breakpoint to the next
    rates += _REGULARISATION * (direction**2).sum(axis=1, keepdims=True) + _TINY
    decreases = np.hstack([zeros, (rates[:, :-1] * np.diff(breakpoints)).cumsum(axis=1)])
    derivatives = (direction * gradient).sum(axis=1, keepdims=True) - decreases

    # The root lies after the last breakpoint at which the derivative is positive.
    last = np.arange(n), ((derivatives > 0).sum(axis=1) - 1).clip(min=0)
    return breakpoints[last] + derivatives[last].clip(min=0) / rates[last]
