"""Check single arguments, and convert them to plain numbers and NumPy arrays.

A check takes the argument's `name`, so that its error can say which argument is wrong and what to
pass instead. `d` is always the number of columns of the search space.
"""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import torch
from botorch.exceptions import UnsupportedError
from torch import Tensor

from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.problem.arrays import Floats, Ints, is_integral
from botorch_ilp.problem.domain.rounding import same_value
from botorch_ilp.reading.matching import to_numpy

# The solvers keep a table with an entry for each allowed value of each column (a *level*) and each
# observation or constraint. This many entries take 256 MB for each copy of the table.
_MAX_TABLE_ENTRIES = 2**25
# NumPy's codes for complex numbers, dates and durations.
_NON_REAL_DTYPE_KINDS = "cMm"


def excess_size(num_levels: int, num_rows: int) -> str:
    """Describes a `num_levels x num_rows` table that is past the size limit. Empty otherwise."""
    if num_levels * num_rows <= _MAX_TABLE_ENTRIES:
        return ""
    return (
        f"{num_levels:,} values in all columns times {num_rows:,} observations and constraints, "
        f"which is past the size limit of {_MAX_TABLE_ENTRIES:,}"
    )


def too_large(excess: str) -> UnsupportedError:
    """The error to raise for a table that `excess_size` has described."""
    return UnsupportedError(
        f"The program is too large: it has {excess}. Use coarser `discrete_choices` or fewer "
        "points, or pass candidates as `choices`."
    )


def whole_number(name: str, value: Any, least: int) -> int:
    """An integer of at least `least`. It may be given as a float, or as an array of one entry."""
    if isinstance(value, Tensor | np.ndarray) and math.prod(value.shape) == 1:
        value = value.item()
    is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not (is_number and value == int(value) and value >= least):
        raise InvalidArgumentError(
            f"`{name}` must be a whole number of at least {least}, got {value!r}."
        )
    return int(value)


def flag(name: str, value: Any) -> bool:
    """The value's truth. A string is refused, since even "no" and "min" would count as true."""
    if isinstance(value, str | bytes):
        raise InvalidArgumentError(f"`{name}` must be True or False, got {value!r}.")
    return bool(value)


def positive_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not float(value) > 0:
        raise InvalidArgumentError(f"`{name}` must be a positive number, got {value!r}.")
    return float(value)


def numbers(name: str, value: Any) -> Floats:
    """A new float64 array of the value's shape, which may hold NaN and infinity."""
    try:
        array = _real_array(value)
    except (TypeError, ValueError, RuntimeError):
        raise InvalidArgumentError(
            f"`{name}` must hold real numbers only, got {value!r}. Number any categories."
        ) from None
    return np.asarray(array + 0.0, order="C")  # Negative zero becomes zero.


def _real_array(value: Any) -> Floats:
    """Raises `TypeError` for complex numbers and dates, and gives NaN for masked entries.

    NumPy by itself would drop imaginary parts, cast dates, and read the entries behind a mask.
    """
    if isinstance(value, Tensor):
        if value.is_complex():
            raise TypeError
        return to_numpy(value)
    if np.asarray(value).dtype.kind in _NON_REAL_DTYPE_KINDS:
        raise TypeError
    if isinstance(value, np.ma.MaskedArray):
        return np.ma.filled(value.astype(float), np.nan)
    return np.array(value, dtype=float)


def rounded(values: Floats, dtype: torch.dtype) -> Floats:
    """The float64 array of the values that a tensor of `dtype` would hold."""
    if dtype == torch.float64:
        return values
    return to_numpy(torch.tensor(values).to(dtype))


def finite_numbers(name: str, value: Any) -> Floats:
    array = numbers(name, value)
    if not np.isfinite(array).all():
        raise InvalidArgumentError(f"`{name}` holds NaN or infinity. Pass finite numbers only.")
    return array


def points(name: str, value: Any, d: int) -> Floats:
    """An `n x d` array. `None` is no points, and a vector is one."""
    array = finite_numbers(name, [] if value is None else value)
    if array.shape[:1] == (0,):
        return np.empty((0, d))
    if array.ndim not in (1, 2) or array.shape[-1] != d:
        raise InvalidArgumentError(
            f"`{name}` must have shape n x {d}, one row per point, got {array.shape}."
        )
    return array.reshape(-1, d)


def outcomes(Y: Any, count: int, width: int = 1) -> Floats:
    """The `count x width` array of the `width` outcomes at each of `count` points.

    A vector will do if there is only one point, or only one outcome.
    """
    array = numbers("Y", Y)
    is_vector = array.ndim < 2 and 1 in (count, width)
    is_matrix = array.shape[1:] == (width,)
    if array.size != count * width or not (is_vector or is_matrix):
        shape = "n or n x 1"
        if width != 1:
            shape = f"n x {width}, as `maximize` and `num_constraints` say"
        raise InvalidArgumentError(
            f"`Y` must hold the outcomes of each of the {count} rows of `X`, with shape "
            f"{shape}. Got {Y!r}."
        )
    return array.reshape(count, width)


def column_count(discrete_choices: Any) -> int:
    """The number of columns. It checks the list's form and size, without reading the values."""
    # Iterating over a DataFrame or a dict would give its labels.
    if isinstance(discrete_choices, Mapping) or hasattr(discrete_choices, "columns"):
        raise _not_a_list_of_columns()
    try:
        num_levels = sum(len(column) for column in discrete_choices)
        excess = excess_size(num_levels, num_rows=1)
        if excess:
            raise too_large(excess)
        num_columns = len(discrete_choices)
    except TypeError:
        raise _not_a_list_of_columns() from None
    if not num_columns:
        raise _no_columns()
    return num_columns


def grid_columns(discrete_choices: Any, dtype: torch.dtype = torch.float64) -> list[Floats]:
    """Each column's distinct values, rounded to `dtype` and in increasing order."""
    columns = list(discrete_choices)
    if not columns:
        raise _no_columns()
    # A list such as `[bits] * d` holds one object many times, which is checked once.
    checked_by_id: dict[int, Floats] = {}
    for i, column in enumerate(columns):
        if id(column) not in checked_by_id:
            checked_by_id[id(column)] = _grid_column(i, column, dtype)
    return [checked_by_id[id(column)] for column in columns]


def _grid_column(index: int, column: Any, dtype: torch.dtype) -> Floats:
    values = finite_numbers(f"discrete_choices[{index}]", column)
    if values.ndim != 1 or not len(values):
        raise InvalidArgumentError(
            "`discrete_choices` must hold one non-empty, one-dimensional tensor per "
            f"column, but column {index} has shape {values.shape}."
        )
    # A value may overflow in a narrower dtype, so the rounded ones are checked again.
    return np.unique(finite_numbers("discrete_choices", rounded(values, dtype)))


def _not_a_list_of_columns() -> InvalidArgumentError:
    return InvalidArgumentError(
        "`discrete_choices` must be a list with one tensor of allowed values per column, "
        "such as `[torch.arange(4)] * d`."
    )


def _no_columns() -> InvalidArgumentError:
    return InvalidArgumentError("`discrete_choices` is empty. Give one tensor per column.")


def column_indices(name: str, value: Any, d: int, takes_mask: bool = True) -> Ints:
    """A vector of indices from 0 to `d - 1`. A negative index counts from the end.

    Booleans are never the columns 0 and 1. With `takes_mask`, `d` of them select columns, as in
    indexing.
    """
    # The common case skips the conversions below, since `forbidden` may hold thousands of rules.
    if isinstance(value, list) and all(type(i) is int and 0 <= i < d for i in value):
        return np.array(value, dtype=np.int64)
    indices = finite_numbers(name, value)
    if _holds_booleans(value):
        if takes_mask and indices.shape == (d,) and np.isin(indices, (0, 1)).all():
            return np.flatnonzero(indices)
        advice = "Use whole numbers"
        if takes_mask:
            advice += f", or a mask with one entry for each of the {d} columns"
        raise InvalidArgumentError(f"`{name}` has booleans as column indices. {advice}.")
    if indices.ndim > 1:
        raise UnsupportedError(
            f"`{name}` has two-dimensional indices, which tie the points of a batch together. "
            "Only `optimize_acqf_ilp` takes those. Here, use one-dimensional ones, for each point."
        )
    if not is_integral(indices) or ((indices < -d) | (indices >= d)).any():
        raise InvalidArgumentError(
            f"`{name}` has the column index {indices.tolist()}, but an index must be a whole "
            f"number from 0 to {d - 1}."
        )
    return indices.astype(np.int64).ravel() % d


def _holds_booleans(value: Any) -> bool:
    if isinstance(value, Tensor):
        return value.dtype == torch.bool
    items = value if isinstance(value, list | tuple) else np.asarray(value, dtype=object).ravel()
    return any(
        isinstance(item, bool | np.bool_) or (isinstance(item, Tensor) and item.dtype == torch.bool)
        for item in items
    )


def fixed_values(fixed_features: Any, d: int, name: str = "fixed_features") -> dict[int, float]:
    """A dict from column indices, from 0 to `d - 1`, to one finite value each."""
    if fixed_features is None:
        return {}
    if isinstance(fixed_features, Mapping):
        columns = column_indices(name, list(fixed_features), d, takes_mask=False).tolist()
        values = [finite_numbers(name, value) for value in fixed_features.values()]
        if len(set(columns)) == len(columns) and all(value.size == 1 for value in values):
            return {column: value.item() for column, value in zip(columns, values, strict=True)}
    raise InvalidArgumentError(
        f"`{name}` must map each column index, once, to one value, such as {{0: 1.0}}."
    )


def one_of(name: str, column: int, allowed: Floats, value: float) -> float:
    """The entry of `allowed` that equals `value`, up to the rounding of a float32."""
    nearest = allowed[[np.abs(allowed - value).argmin()]]
    if not same_value(nearest, np.array(value)).all():
        raise InvalidArgumentError(
            f"`{name}` sets column {column} to {value}, which is not among its values "
            f"{allowed.tolist()}. Pick one of them, or add it to the column's values."
        )
    return nearest.item()
