"""Relate the points that a run is told to its search space, in which they need not lie.

A *level* is one of the values that the space lists for a discrete column, or a bound of a
continuous one.
"""

from dataclasses import replace

import numpy as np
import torch

from botorch_ilp.arguments.search_space import check_plain_space
from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.loop.plan import Plan
from botorch_ilp.problem.arrays import Bools, Floats
from botorch_ilp.problem.domain.domain import Domain
from botorch_ilp.problem.domain.projection import projected
from botorch_ilp.problem.domain.rounding import same_value

# An experiment may miss its intended values. A point still counts as in the space if it misses a
# bound or a constraint by no more than this fraction of each column's width.
_RELATIVE_TOLERANCE = 0.01


def checked_points(plan: Plan, X: Floats) -> Floats:
    """Return the `n x d` points, with each value that is a level up to rounding set to that level.

    An ordered column may hold values between its levels. Bits and categories may not.
    """
    nearest_levels = plan.grid.values[plan.grid.nearest(X)]
    is_level = same_value(X, nearest_levels)
    if plan.is_binary and not is_level.all():
        raise InvalidArgumentError(
            "`X` holds values other than 0 and 1. For other spaces, give ILPBO "
            "`discrete_choices` or `bounds`."
        )
    for column in plan.categorical:
        if is_level[:, column].all() or plan.grid.is_continuous[column]:
            continue
        row = is_level[:, column].argmin()
        raise InvalidArgumentError(
            f"`X` has {X[row, column]} in row {row}, but the categories of column {column} are "
            f"{plan.grid.columns[column].tolist()}. Correct it. For a category that is no "
            "longer in use, list it in the space, and exclude it with `forbidden`."
        )
    return np.where(is_level, nearest_levels, X)


def is_in_space(plan: Plan, X: Floats) -> Bools:
    """For each of `n x d` points, whether the run could propose it or a close one, were it new."""
    domain = _domain_ignoring_history(plan)
    on_grid = plan.grid.snapped(X)
    # The nearest points that have the fixed features and, if possible, keep the linear constraints.
    repaired = projected(domain, domain.space.snapped(on_grid))

    tolerance = _RELATIVE_TOLERANCE * np.ptp(plan.bounds, axis=0)
    is_within_bounds = np.abs(X - X.clip(*plan.grid.bounds)) <= tolerance  # n x d
    # The repair may move a continuous value a little, and a discrete one not at all.
    is_repair_small = np.abs(repaired - on_grid) <= tolerance * plan.grid.is_continuous
    in_space = (is_within_bounds & is_repair_small).all(axis=1) & domain.keeps_explicit(repaired)
    # The nonlinear constraints are the user's functions, which take one point at a time.
    for row in np.flatnonzero(in_space):
        in_space[row] = domain.keeps_nonlinear(repaired[row])
    return in_space


def _domain_ignoring_history(plan: Plan) -> Domain:
    """Return the feasible set without the rules that depend on which points have been tried."""
    arguments = replace(plan.space, X_avoid=None, max_distance=None)
    if arguments.choices is not None:
        # A list of candidates often omits just those that were tried, so take their whole grid.
        columns = [torch.from_numpy(column) for column in plan.grid.columns]
        arguments = replace(arguments, choices=None, discrete_choices=columns)
    no_points = np.empty((0, plan.d))
    return check_plain_space(arguments, plan.d, no_points, margin=0).domain_after(no_points)
