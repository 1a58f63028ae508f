"""Check `bounds`, and the arguments that make some of its columns discrete or fix them.

A *semicontinuous* column is either exactly zero or within its bounds. Its *dose* is the value
within its bounds that is nearest to zero, so nothing strictly between zero and the dose is allowed.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch

from botorch_ilp.arguments import values
from botorch_ilp.arguments.call import SpaceArguments
from botorch_ilp.arguments.mixtures import SEMICONTINUOUS, distinct_columns
from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.domain.rounding import same_value

# The largest absolute value of a bound. Sums of larger ones could overflow a float64.
_MAX_ABS_BOUND = 1e300


def check_bounds(bounds: Any) -> Floats:
    """Returns them as a `2 x d` array, with the lower bounds first."""
    array = values.finite_numbers("bounds", bounds)
    if array.ndim != 2 or len(array) != 2 or not array.size:
        raise InvalidArgumentError(
            f"`bounds` must have shape 2 x d, with the lower bounds first, got {array.shape}."
        )
    is_reversed = array[0] > array[1]
    if is_reversed.any():
        raise InvalidArgumentError(
            f"`bounds` has a lower bound above the upper in column {is_reversed.argmax()}. "
            "Put the lower bounds in the first row."
        )
    largest = np.abs(array).max()
    if largest > _MAX_ABS_BOUND:
        raise InvalidArgumentError(
            f"`bounds` holds {largest}, but sums of values beyond {_MAX_ABS_BOUND} overflow. "
            "Give that column in a larger unit."
        )
    return array


class Box:
    """The columns that `bounds`, `discrete_dims`, `cat_dims` and `semicontinuous_dims` describe.

    Attributes:
        bounds: `2 x d`, as the caller gave them.
        dtype: The candidates' dtype, to which every value in `columns` is rounded.
        columns: For each column, its values in increasing order. A continuous column has just its
            smallest and its largest. A semicontinuous column's range includes zero.
        continuous: The indices of the continuous columns.
        semicontinuous: The indices of the columns that may be zero whatever their bounds.
        doses: `d` values: the dose of each column that is in both of those, and zero elsewhere.
    """

    def __init__(self, arguments: SpaceArguments, dtype: torch.dtype) -> None:
        self.bounds = check_bounds(arguments.bounds)
        self.dtype = dtype
        self.columns = [np.unique(pair) for pair in _rounded_inwards(self.bounds, dtype).T]
        d = len(self.columns)

        self.semicontinuous: list[int] = []
        if arguments.semicontinuous_dims is not None:
            self.semicontinuous = distinct_columns(
                SEMICONTINUOUS, arguments.semicontinuous_dims, d
            ).tolist()

        discrete = self._discrete_columns(arguments)
        for i, column_values in discrete.items():
            self.columns[i] = column_values
        self.continuous = {i for i in range(d) if i not in discrete and len(self.columns[i]) > 1}

        self.doses = np.zeros(d)
        for i in self.semicontinuous:
            self._allow_zero(i)

    def fix(self, fixed_features: dict[int, float]) -> None:
        """Leaves each of these columns with one value."""
        for i, value in fixed_features.items():
            allowed_value = self._allowed_value("fixed_features", i, value)
            self._make_discrete(i, np.array([allowed_value]))

    def apply_fixed_features_list(self, fixed_features_list: Any) -> Floats | None:
        """Makes each column that all of the dicts set discrete, with the values that they give it.

        Returns:
            `k x d` *patterns*, of which a point must match one: a row for each distinct dict, which
            is infinite in the columns that the dict leaves free. `None` if every point of the box
            now matches one.
        """
        if fixed_features_list is None:
            return None
        patterns = self._checked_patterns(fixed_features_list)
        is_set = np.isfinite(patterns)
        for i in np.flatnonzero(is_set.all(axis=0)).tolist():
            self._make_discrete(i, np.unique(patterns[:, i]))
        patterns = np.unique(patterns, axis=0)

        has_empty_dict = not is_set.any(axis=1).all()
        if has_empty_dict:
            return None
        all_set_the_same_columns = (is_set == is_set[0]).all()
        num_combinations = math.prod(len(self.columns[i]) for i in np.flatnonzero(is_set[0]))
        if all_set_the_same_columns and len(patterns) == num_combinations:
            return None
        return patterns

    def _checked_patterns(self, fixed_features_list: Any) -> Floats:
        """A row of `d` values for each dict, which is infinite where the dict sets nothing."""
        name = "fixed_features_list"
        if not isinstance(fixed_features_list, Sequence) or not len(fixed_features_list):
            raise InvalidArgumentError(
                f"`{name}` must be a non-empty list of dicts, such as [{{0: 1.0}}, {{0: 2.0}}]."
            )
        d = len(self.columns)
        patterns = np.full((len(fixed_features_list), d), np.inf)
        for pattern, fixed_features in zip(patterns, fixed_features_list, strict=True):
            for i, value in values.fixed_values(fixed_features, d, name).items():
                pattern[i] = value
        for i in np.flatnonzero(np.isfinite(patterns).any(axis=0)).tolist():
            is_set = np.isfinite(patterns[:, i])
            # The list may be long, so each distinct value is checked once.
            distinct, inverse = np.unique(patterns[is_set, i], return_inverse=True)
            allowed = np.array([self._allowed_value(name, i, value) for value in distinct])
            patterns[is_set, i] = allowed[inverse]
        return patterns

    def _make_discrete(self, column: int, column_values: Floats) -> None:
        self.columns[column] = column_values
        self.continuous.discard(column)
        self.doses[column] = 0.0

    def _allow_zero(self, column: int) -> None:
        with_zero = np.union1d(self.columns[column], [0.0])
        if column in self.continuous:
            lower, upper = self.columns[column]
            self.doses[column] = np.clip(0.0, lower, upper)
            self.columns[column] = with_zero[[0, -1]]
        else:
            self.columns[column] = with_zero

    def _discrete_columns(self, arguments: SpaceArguments) -> dict[int, Floats]:
        """The sorted values of each column that `discrete_dims` or `cat_dims` names."""
        ordered = self._checked_dims("discrete_dims", arguments.discrete_dims)
        unordered = self._checked_dims("cat_dims", arguments.cat_dims)
        in_both = ordered.keys() & unordered.keys()
        if in_both:
            raise InvalidArgumentError(
                f"`discrete_dims` and `cat_dims` both name column {min(in_both)}. Keep it in one."
            )
        return ordered | unordered

    def _checked_dims(self, name: str, dims: Any) -> dict[int, Floats]:
        if dims is None:
            return {}
        if not isinstance(dims, Mapping):
            raise InvalidArgumentError(
                f"`{name}` must be a dict {{column: values}}, such as {{0: [0, 1, 2]}}."
            )
        indices = values.column_indices(name, list(dims), len(self.columns), takes_mask=False)
        checked = {}
        for i, given in zip(indices.tolist(), dims.values(), strict=True):
            column_values = values.finite_numbers(name, given)
            if column_values.ndim != 1 or not len(column_values) or i in checked:
                raise InvalidArgumentError(
                    f"`{name}` must map each column, once, to a non-empty list of values."
                )
            checked[i] = np.unique(self._within_bounds(name, i, column_values))
        return checked

    def _allowed_value(self, name: str, column: int, value: float) -> float:
        """The column's value that `value` stands for. Raises if it has none."""
        if column in self.continuous:
            return self._within_bounds(name, column, np.array([value])).item()
        return values.one_of(name, column, self.columns[column], value)

    def _within_bounds(self, name: str, column: int, column_values: Floats) -> Floats:
        """The values, rounded to `dtype`. Raises if the column's bounds exclude one of them."""
        lower, upper = self.bounds[:, column]
        is_allowed = same_value(column_values, column_values.clip(lower, upper))
        may_be_zero = column in self.semicontinuous
        if may_be_zero:
            is_allowed |= column_values == 0
        if not is_allowed.all():
            or_zero = ", or else zero" if may_be_zero else ""
            raise InvalidArgumentError(
                f"`{name}` gives column {column} the value {column_values[~is_allowed][0]}, but "
                f"its `bounds` are {lower} and {upper}{or_zero}. Leave the value out, or widen "
                "them."
            )
        return values.rounded(column_values, self.dtype)


def _rounded_inwards(bounds: Floats, dtype: torch.dtype) -> Floats:
    """The `2 x d` bounds in `dtype`, with the lower ones rounded up and the upper ones down.

    A column keeps values outside its bounds only if `dtype` holds none between them.
    """
    exact = torch.tensor(bounds)
    nearest = exact.to(dtype)
    is_outside = torch.stack([nearest[0] < exact[0], nearest[1] > exact[1]])
    one_step_inwards = nearest.nextafter(nearest.flip(0))
    return values.finite_numbers("bounds", torch.where(is_outside, one_step_inwards, nearest))
