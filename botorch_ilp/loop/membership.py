"""How the points that a run is told of relate to its space. They need not lie in it."""

from dataclasses import replace

import numpy as np
import torch

from botorch_ilp.arguments.search_space import check_plain_space
from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.loop.plan import Plan
from botorch_ilp.problem.arrays import Bools, Floats
from botorch_ilp.problem.domain.projection import projected
from botorch_ilp.problem.domain.region import same_value

# An experiment may miss its set-point, or a limit, by this share of a column's width.
_SET_POINT_ERROR = 0.01


def checked_points(plan: Plan, X: Floats) -> Floats:
    """`n x d` points, with each value that only rounding keeps from a level put on that level.

    A value beside the levels of an ordered column is welcome. One beside a category is an error.
    """
    levels = plan.grid.values[plan.grid.nearest(X)]
    is_level = same_value(X, levels)
    if plan.is_binary and not is_level.all():
        raise InvalidArgumentError(
            "`X` holds values other than 0 and 1. For other spaces, give ILPBO "
            "`discrete_choices` or `bounds`."
        )
    for column in plan.categorical:
        if not (is_level[:, column].all() or plan.grid.is_continuous[column]):
            row = is_level[:, column].argmin()
            raise InvalidArgumentError(
                f"`X` has {X[row, column]} in row {row}, but the categories of column {column} are "
                f"{plan.grid.columns[column].tolist()}. Correct it. For a category that is no "
                "longer in use, list it in the space, and exclude it with `forbidden`."
            )
    return np.where(is_level, levels, X)


def is_in_space(plan: Plan, X: Floats) -> Bools:
    """Whether the run could propose each point, or one close beside it, had it not been tried."""
    arguments = replace(plan.space, X_avoid=None, max_distance=None)
    if arguments.choices is not None:  # A list often leaves out just what has been tried.
        columns = list(map(torch.from_numpy, plan.grid.columns))
        arguments = replace(arguments, choices=None, discrete_choices=columns)
    domain = check_plain_space(arguments, plan.d, X[:0], 0).domain_after(X[:0])
    set_points = plan.grid.snapped(X)
    nearest = projected(domain, domain.space.snapped(set_points))
    allowance = _SET_POINT_ERROR * np.ptp(plan.bounds, axis=0)
    is_in_range = np.abs(X - X.clip(*plan.grid.bounds)) <= allowance
    is_close = np.abs(nearest - set_points) <= allowance * plan.grid.is_continuous
    is_inside = (is_in_range & is_close).all(axis=1) & domain.allows(nearest)
    for row in np.flatnonzero(is_inside):
        is_inside[row] = domain.accepts(nearest[row])
    return is_inside
