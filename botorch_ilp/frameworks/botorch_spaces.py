"""Give the space arguments of BoTorch's optimisers the meanings that they have in BoTorch.

`optimize_acqf_ilp` is stricter in places: it refuses a fixed value outside the bounds, for example.
Raising `UnsupportedError` or `InvalidArgumentError` here hands the call over to BoTorch.
"""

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
_LINPROG_INFEASIBLE = 2


def bounds_around_fixed_values(bounds: Any, fixed_features_list: Sequence[Any]) -> Tensor:
    """A copy of the `2 x d` bounds, in which a fixed column has the range of its fixed values.

    BoTorch takes a fixed value whatever the bounds say. Only a column that every dict of the list
    sets is changed, since the other dicts search it within its bounds.
    """
    if not isinstance(bounds, Tensor) or bounds.ndim != 2 or len(bounds) != 2:
        raise InvalidArgumentError("`bounds` must be a 2 x d tensor, with the lower bounds first.")
    if not all(isinstance(fixed_features, Mapping) for fixed_features in fixed_features_list):
        raise InvalidArgumentError(
            "`fixed_features` must be a dict, and `fixed_features_list` a list of dicts, such as "
            "{0: 1.0}."
        )
    bounds = bounds.clone() if bounds.is_floating_point() else bounds.double()
    for column in fixed_features_list[0]:
        values = [fixed_features.get(column) for fixed_features in fixed_features_list]
        if column in range(bounds.shape[1]) and all(isinstance(value, Real) for value in values):
            bounds[0, column] = min(values)
            bounds[1, column] = max(values)
    return bounds


def unfixed_dims(name: str, dims: Any, fixed_features: Mapping[int, Any]) -> dict[int, Any]:
    """`dims` without the fixed columns. BoTorch lets a fixed value override a list of values."""
    if not dims:
        return {}
    if not isinstance(dims, Mapping):
        raise InvalidArgumentError(
            f"`{name}` must be a dict {{column: values}}, such as {{0: [0, 1, 2]}}."
        )
    return {column: values for column, values in dims.items() if column not in fixed_features}


def is_relaxed_to_a_box(space: SpaceArguments, options: Mapping[str, Any] | None) -> bool:
    """Whether BoTorch's alternating optimiser would treat every column as continuous.

    It relaxes an ordered column of many values, unless a linear constraint names that column.
    """
    max_values = (options or {}).get("max_discrete_values", MAX_DISCRETE_VALUES)
    constraints = [*(space.inequality_constraints or ()), *(space.equality_constraints or ())]
    constrained_columns = {int(column) for indices, _, _ in constraints for column in indices}
    if space.cat_dims:
        return False
    return all(
        len(values) > max_values and column not in constrained_columns
        for column, values in (space.discrete_dims or {}).items()
    )


def empty_like_grid(discrete_choices: Any) -> Tensor:
    """An empty tensor on the first column's device, whose dtype holds every column's values."""
    column_count(discrete_choices)  # Only for its errors.
    if not all(isinstance(column, Tensor) for column in discrete_choices):
        raise InvalidArgumentError("`discrete_choices` must hold one tensor for each column.")
    dtype = reduce(torch.promote_types, (column.dtype for column in discrete_choices))
    return discrete_choices[0].new_empty(0, dtype=dtype)


def refuse_fully_fixed_batch(bounds: Tensor, fixed_features: Any, q: Any) -> None:
    """Hands over a call for several candidates in which every column is fixed.

    BoTorch answers it without a search, by repeating the one point, and in shapes of its own.
    """
    if q != 1 and len(fixed_features) == bounds.shape[1]:
        raise UnsupportedError("Every column is fixed, so no `q` distinct points are feasible.")


def warn_of_infeasible_fixed_features(space: SpaceArguments) -> None:
    """Warns, as BoTorch does, of the dicts in `fixed_features_list` that no feasible point has."""
    num_infeasible = _count_infeasible_fixed_features(space)
    if num_infeasible:
        warnings.warn(
            f"Candidate generation failed for {num_infeasible} combinations of `fixed_features`: "
            "no point with those values keeps the constraints. Remove them from the list.",
            OptimizationWarning,
            stacklevel=4,  # Past the optimiser and its `drop_in` wrapper, to their caller.
        )


def _count_infeasible_fixed_features(space: SpaceArguments) -> int:
    """The number of dicts under which the bounds and the linear constraints have no solution."""
    bounds = numbers("bounds", space.bounds).T  # d x 2, as `linprog` takes them.
    d = len(bounds)
    inequalities = linear_rows(
        "inequality_constraints", space.inequality_constraints, d, is_equality=False
    )
    equalities = linear_rows(
        "equality_constraints", space.equality_constraints, d, is_equality=True
    )
    if not len(inequalities) and not len(equalities):
        return 0
    coefficients = np.vstack([inequalities.coefficients, equalities.coefficients])
    is_constrained = np.count_nonzero(coefficients, axis=0) > 0

    boxes = []
    for fixed_features in space.fixed_features_list or ():
        box = bounds.copy()
        for column, value in fixed_values(fixed_features, d).items():
            box[column] = value
        # The other columns are set to zero, so that dicts that differ only there share a program.
        boxes.append(box * is_constrained[:, None])
    distinct_boxes, counts = np.unique(boxes, axis=0, return_counts=True)

    num_infeasible = 0
    for box, count in zip(distinct_boxes, counts, strict=True):
        # BoTorch's inequalities bound a sum from below, and those of `linprog` from above.
        solution = linprog(
            np.zeros(d),
            A_ub=-inequalities.coefficients,
            b_ub=-inequalities.rhs,
            A_eq=equalities.coefficients,
            b_eq=equalities.rhs,
            bounds=box,
        )
        if solution.status == _LINPROG_INFEASIBLE:
            num_infeasible += count
    return num_infeasible
