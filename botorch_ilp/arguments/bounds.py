"""Check `bounds`, and the arguments that make some of its columns discrete or fix them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch

from botorch_ilp.arguments import values
from botorch_ilp.arguments.call import SpaceArguments
from botorch_ilp.arguments.mixtures import DOSES, distinct_columns
from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.domain.region import same_value

LARGEST = 1e300


def box(bounds: Any) -> Floats:
    ends = values.finite_numbers("bounds", bounds)
    if ends.ndim != 2 or len(ends) != 2 or not ends.size:
        raise InvalidArgumentError(
            f"`bounds` must have shape 2 x d, with the lower bounds first, got {ends.shape}."
        )
    if (ends[0] > ends[1]).any():
        raise InvalidArgumentError(
            f"`bounds` has a lower bound above the upper in column {(ends[0] > ends[1]).argmax()}. "
            "Put the lower bounds in the first row."
        )
    if np.abs(ends).max() > LARGEST:
        raise InvalidArgumentError(
            f"`bounds` holds {np.abs(ends).max()}, but sums of values beyond {LARGEST} overflow. "
            "Give that column in a larger unit."
        )
    return ends


class Box:
    """Each column's values, or the two ends of one that is among the `continuous`.

    A semicontinuous one reaches zero, and has a *dose*: the nearest of its other values.
    """

    def __init__(self, arguments: SpaceArguments, dtype: torch.dtype) -> None:
        self.ends, self.dtype = box(arguments.bounds), dtype
        self.columns = [np.unique(pair) for pair in _inwards(self.ends, dtype).T]
        given, d = arguments.semicontinuous_dims, len(self.columns)
        self.may_be_zero = distinct_columns(DOSES, [] if given is None else given, d).tolist()
        ordered = self._listed("discrete_dims", arguments.discrete_dims)
        unordered = self._listed("cat_dims", arguments.cat_dims)
        if both := sorted(ordered.keys() & unordered.keys()):
            raise InvalidArgumentError(
                f"`discrete_dims` and `cat_dims` both name column {both[0]}. Keep it in one."
            )
        listed = ordered | unordered
        self.columns = [listed.get(i, column) for i, column in enumerate(self.columns)]
        self.continuous = {
            i for i, own in enumerate(self.columns) if i not in listed and len(own) > 1
        }
        self.doses = np.zeros(d)
        for i in self.may_be_zero:
            own, is_continuous = self.columns[i], i in self.continuous
            self.doses[i] = np.clip(0.0, own[0], own[-1]) * is_continuous
            self.columns[i] = np.union1d(own, [0.0])[[0, -1] if is_continuous else slice(None)]

    def fix(self, fixed: dict[int, float]) -> None:
        for i, value in fixed.items():
            self.columns[i] = np.array([self._allowed("fixed_features", i, value)])
            self.continuous.discard(i)
            self.doses[i] = 0.0

    def patterns(self, fixed_features_list: Any) -> Floats | None:
        """A row for each dict, infinite where it sets nothing. `None` if they rule nothing out.

        A column that all of them set becomes discrete, with those values.
        """
        name, d = "fixed_features_list", len(self.columns)
        if fixed_features_list is None:
            return None
        if not isinstance(fixed_features_list, Sequence) or not len(fixed_features_list):
            raise InvalidArgumentError(
                f"`{name}` must be a non-empty list of dicts, such as [{{0: 1.0}}, {{0: 2.0}}]."
            )
        rows = np.full((len(fixed_features_list), d), np.inf)
        for row, fixed in zip(rows, fixed_features_list, strict=True):
            for i, value in values.fixed_values(fixed, d, name).items():
                row[i] = value
        for i in np.flatnonzero(np.isfinite(rows).any(axis=0)).tolist():
            is_set = np.isfinite(rows[:, i])
            distinct, places = np.unique(rows[is_set, i], return_inverse=True)
            rows[is_set, i] = np.array([self._allowed(name, i, value) for value in distinct])[
                places
            ]
            if is_set.all():
                self.columns[i] = np.unique(rows[:, i])
                self.continuous.discard(i)
                self.doses[i] = 0.0
        rows, is_set = np.unique(rows, axis=0), np.isfinite(rows)
        combinations = math.prod(len(self.columns[i]) for i in np.flatnonzero(is_set[0]))
        is_product = (is_set == is_set[0]).all() and len(rows) == combinations
        return None if is_product or not is_set.any(axis=1).all() else rows

    def _listed(self, name: str, dims: Any) -> dict[int, Floats]:
        if dims is None:
            return {}
        if not isinstance(dims, Mapping):
            raise InvalidArgumentError(
                f"`{name}` must be a dict {{column: values}}, such as {{0: [0, 1, 2]}}."
            )
        columns = values.column_indices(name, list(dims), len(self.columns), takes_mask=False)
        found = {}
        for i, given in zip(columns.tolist(), dims.values(), strict=True):
            own = values.finite_numbers(name, given)
            if own.ndim != 1 or not len(own) or i in found:
                raise InvalidArgumentError(
                    f"`{name}` must map each column, once, to a non-empty list of values."
                )
            found[i] = np.unique(self._within_bounds(name, i, own))
        return found

    def _allowed(self, name: str, column: int, value: float) -> float:
        if column in self.continuous:
            return self._within_bounds(name, column, np.array([value])).item()
        return values.one_of(name, column, self.columns[column], value)

    def _within_bounds(self, name: str, column: int, own: Floats) -> Floats:
        low, high = self.ends[:, column]
        may_be_zero = column in self.may_be_zero
        if (
            is_outside := ~same_value(own, own.clip(low, high)) & ~(may_be_zero & (own == 0))
        ).any():
            raise InvalidArgumentError(
                f"`{name}` gives column {column} the value {own[is_outside][0]}, but its "
                f"`bounds` are {low} and {high}{', or else zero' * may_be_zero}. Leave the value "
                "out, or widen them."
            )
        return values.rounded(own, self.dtype)


def _inwards(ends: Floats, dtype: torch.dtype) -> Floats:
    """The nearest ends within these that `dtype` holds, unless it holds no value between them."""
    exact = torch.tensor(ends)
    nearest = exact.to(dtype)
    is_outside = torch.stack([nearest[0] < exact[0], nearest[1] > exact[1]])
    inner = torch.where(is_outside, nearest.nextafter(nearest.flip(0)), nearest)
    return values.finite_numbers("bounds", inner)
