"""Read the spaces of BoTorch's optimisers as BoTorch reads them."""

import warnings
from collections.abc import Mapping, Sequence
from functools import reduce
from numbers import Real
from typing import Any

import numpy as np
import torch
from botorch.exceptions import OptimizationWarning, UnsupportedError
from botorch.optim.optimize_mixed import MAX_DISCRETE_VALUES
from scipy.optimize import linprog
from torch import Tensor

from botorch_ilp.arguments.call import SpaceArguments
from botorch_ilp.arguments.constraints import linear_rows
from botorch_ilp.arguments.values import column_count, fixed_values, numbers
from botorch_ilp.errors import InvalidArgumentError

# The status of `linprog` for a program that has no solution.
_INFEASIBLE = 2


def bounds_with_room(bounds: Any, settings: Sequence[Any]) -> Tensor:
    """BoTorch takes a fixed value whatever the bounds say, so those make room for it.

    Each of the `settings` is a dict of fixed features. Only a column that all of them set changes.
    """
    if not isinstance(bounds, Tensor) or bounds.ndim != 2 or len(bounds) != 2:
        raise InvalidArgumentError("`bounds` must be a 2 x d tensor, with the lower bounds first.")
    if not all(isinstance(setting, Mapping) for setting in settings):
        raise InvalidArgumentError(
            "`fixed_features` must be a dict, and `fixed_features_list` a list of dicts, such as "
            "{0: 1.0}."
        )
    bounds = bounds.clone() if bounds.is_floating_point() else bounds.double()
    for column in settings[0]:
        values = [setting.get(column) for setting in settings]
        if column in range(bounds.shape[1]) and all(isinstance(value, Real) for value in values):
            bounds[0, column] = min(values)
            bounds[1, column] = max(values)
    return bounds


def unfixed_dims(name: str, dims: Any, fixed_features: Mapping[int, Any]) -> dict[int, Any]:
    """BoTorch lets a fixed value override a column's list of values."""
    if not isinstance(dims or {}, Mapping):
        raise InvalidArgumentError(
            f"`{name}` must be a dict {{column: values}}, such as {{0: [0, 1, 2]}}."
        )
    return {column: dims[column] for column in dims or () if column not in fixed_features}


def is_relaxed_to_a_box(space: SpaceArguments, options: Mapping[str, Any] | None) -> bool:
    """Whether BoTorch's alternating optimiser would leave no column discrete.

    It relaxes an ordered column of many values, unless a constraint names that column.
    """
    most = (options or {}).get("max_discrete_values", MAX_DISCRETE_VALUES)
    rows = [*(space.inequality_constraints or ()), *(space.equality_constraints or ())]
    constrained = {int(column) for indices, _, _ in rows for column in indices}
    return not space.cat_dims and all(
        len(values) > most and column not in constrained
        for column, values in (space.discrete_dims or {}).items()
    )


def like_a_grid(discrete_choices: Any) -> Tensor:
    """An empty tensor on the first column's device, whose dtype holds every column's values."""
    column_count(discrete_choices)
    if not all(isinstance(column, Tensor) for column in discrete_choices):
        raise InvalidArgumentError("`discrete_choices` must hold one tensor for each column.")
    dtype = reduce(torch.promote_types, (column.dtype for column in discrete_choices))
    return discrete_choices[0].new_empty(0, dtype=dtype)


def refuse_one_point_many_times(bounds: Tensor, fixed_features: Any, q: Any) -> None:
    """BoTorch answers such a call without a search, and in shapes of its own."""
    if q != 1 and len(fixed_features) == bounds.shape[1]:
        raise UnsupportedError("Every column is fixed, so no `q` distinct points are feasible.")


def warn_of_infeasible_settings(space: SpaceArguments) -> None:
    """As BoTorch does for the dicts of `fixed_features_list` that break the linear constraints."""
    bounds = numbers("bounds", space.bounds).T  # d x 2
    d = len(bounds)
    at_least = linear_rows("inequality_constraints", space.inequality_constraints, d, False)
    equal = linear_rows("equality_constraints", space.equality_constraints, d, True)
    if not len(at_least) + len(equal):
        return
    is_constrained = np.count_nonzero([*at_least.coefficients, *equal.coefficients], axis=0) > 0
    boxes = []
    for setting in space.fixed_features_list or ():
        box = bounds.copy()
        for column, value in fixed_values(setting, d).items():
            box[column] = value
        boxes.append(box * is_constrained[:, None])
    failures = 0
    for box, count in zip(*np.unique(boxes, axis=0, return_counts=True), strict=True):
        rows = -at_least.coefficients, -at_least.rhs, equal.coefficients, equal.rhs
        failures += count * (linprog(np.zeros(d), *rows, bounds=box).status == _INFEASIBLE)
    if failures:
        warnings.warn(
            f"Candidate generation failed for {failures} combinations of `fixed_features`: no "
            "point with those values keeps the constraints. Remove them from the list.",
            OptimizationWarning,
            stacklevel=4,
        )
