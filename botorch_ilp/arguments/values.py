"""Check single arguments. Each error names the argument and says what would do."""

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
from botorch_ilp.problem.domain.region import same_value
from botorch_ilp.reading.matching import to_numpy

# Levels times observations and constraints: 256 MB for each copy of the table.
MAX_TABLE = 2**25


def excess_size(num_levels: int, num_rows: int) -> str:
    """Describes a table that is past the size limit, and is empty for any other."""
    if num_levels * num_rows <= MAX_TABLE:
        return ""
    return (
        f"{num_levels:,} values in all columns times {num_rows:,} observations and constraints, "
        f"which is past the size limit of {MAX_TABLE:,}"
    )


def too_large(excess: str) -> UnsupportedError:
    return UnsupportedError(
        f"The program is too large: it has {excess}. Use coarser `discrete_choices` or fewer "
        "points, or pass candidates as `choices`."
    )


def whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, Tensor | np.ndarray) and math.prod(value.shape) == 1:
        value = value.item()
    is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not (is_number and value == int(value) and value >= least):
        raise InvalidArgumentError(
            f"`{name}` must be a whole number of at least {least}, got {value!r}."
        )
    return int(value)


def flag(name: str, value: Any) -> bool:
    """Any word would count as true, "no" and "min" among them."""
    if isinstance(value, str | bytes):
        raise InvalidArgumentError(f"`{name}` must be True or False, got {value!r}.")
    return bool(value)


def positive_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not float(value) > 0:
        raise InvalidArgumentError(f"`{name}` must be a positive number, got {value!r}.")
    return float(value)


def numbers(name: str, value: Any) -> Floats:
    try:
        array = _real_array(value)
    except (TypeError, ValueError, RuntimeError):
        raise InvalidArgumentError(
            f"`{name}` must hold real numbers only, got {value!r}. Number any categories."
        ) from None
    return np.asarray(array + 0.0, order="C")  # Negative zero becomes zero.


def _real_array(value: Any) -> Floats:
    """NumPy would cast dates, drop imaginary parts, and read the entries behind a mask."""
    if isinstance(value, Tensor):
        if value.is_complex():
            raise TypeError
        return to_numpy(value)
    if np.asarray(value).dtype.kind in "cMm":
        raise TypeError
    if isinstance(value, np.ma.MaskedArray):
        return np.ma.filled(value.astype(float), np.nan)
    return np.array(value, dtype=float)


def rounded(values: Floats, dtype: torch.dtype) -> Floats:
    """What a tensor of `dtype` would hold."""
    return values if dtype == torch.float64 else to_numpy(torch.tensor(values).to(dtype))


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
    """`count x width`. A vector serves for one column, or for one point."""
    array = numbers("Y", Y)
    is_vector = array.ndim < 2 and 1 in (count, width)
    if array.size != count * width or not (is_vector or array.shape[1:] == (width,)):
        shape = f"n x {width}, as `maximize` and `num_constraints` say"
        raise InvalidArgumentError(
            f"`Y` must hold the outcomes of each of the {count} rows of `X`, with shape "
            f"{'n or n x 1' if width == 1 else shape}. Got {Y!r}."
        )
    return array.reshape(count, width)


def candidate_rows(choices: Any) -> Tensor:
    if not isinstance(choices, Tensor) or choices.ndim != 2:
        got = tuple(choices.shape) if isinstance(choices, Tensor) else type(choices).__name__
        raise InvalidArgumentError(
            f"`choices` must be a non-empty n x d tensor, one row per candidate, got {got}. "
            "Use `torch.as_tensor`, or `discrete_choices` for the allowed values of each column."
        )
    if choices.is_complex() or choices.layout != torch.strided:
        raise InvalidArgumentError("`choices` must be a dense tensor of real numbers.")
    parts = choices.split(1 + 2**21 // max(choices.shape[1], 1))
    if choices.is_floating_point() and not all(rows.isfinite().all() for rows in parts):
        raise InvalidArgumentError("`choices` holds NaN or infinity. Remove those rows.")
    return choices


def column_count(discrete_choices: Any) -> int:
    try:
        # Iterating over a DataFrame or a dict would give its labels.
        if isinstance(discrete_choices, Mapping) or hasattr(discrete_choices, "columns"):
            raise TypeError
        if excess := excess_size(sum(map(len, discrete_choices)), 1):
            raise too_large(excess)
        return len(discrete_choices) or len(grid_columns([]))
    except TypeError:
        raise InvalidArgumentError(
            "`discrete_choices` must be a list with one tensor of allowed values per column, "
            "such as `[torch.arange(4)] * d`."
        ) from None


def grid_columns(discrete_choices: Any, dtype: torch.dtype = torch.float64) -> list[Floats]:
    """Each column's distinct values, in increasing order."""
    given, checked = list(discrete_choices), dict[int, Floats]()
    for i, values in enumerate(given):
        if id(values) not in checked:  # `[bits] * d` is checked once.
            column = finite_numbers(f"discrete_choices[{i}]", values)
            if column.ndim != 1 or not len(column):
                raise InvalidArgumentError(
                    "`discrete_choices` must hold one non-empty, one-dimensional tensor per "
                    f"column, but column {i} has shape {column.shape}."
                )
            checked[id(values)] = np.unique(
                finite_numbers("discrete_choices", rounded(column, dtype))
            )
    if not given:
        raise InvalidArgumentError("`discrete_choices` is empty. Give one tensor per column.")
    return [checked[id(values)] for values in given]


def column_indices(name: str, value: Any, d: int, takes_mask: bool = True) -> Ints:
    """Booleans are a mask, as in indexing, and never the columns 0 and 1."""
    if isinstance(value, list) and all(type(i) is int and 0 <= i < d for i in value):
        return np.array(value, dtype=np.int64)  # Quick, for the sake of long lists of rules.
    indices = finite_numbers(name, value)
    if _holds_booleans(value):
        if not takes_mask or indices.shape != (d,) or not np.isin(indices, (0, 1)).all():
            raise InvalidArgumentError(
                f"`{name}` has booleans as column indices. Use whole numbers"
                + (
                    f", or a mask with one entry for each of the {d} columns."
                    if takes_mask
                    else "."
                )
            )
        return np.flatnonzero(indices)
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
    nearest = allowed[[np.abs(allowed - value).argmin()]]
    if not same_value(nearest, np.array(value)).all():
        raise InvalidArgumentError(
            f"`{name}` sets column {column} to {value}, which is not among its values "
            f"{allowed.tolist()}. Pick one of them, or add it to the column's values."
        )
    return nearest.item()


def centre_and_radius(trust_region: Any, d: int) -> tuple[Floats, int]:
    if isinstance(trust_region, tuple | list) and len(trust_region) == 2:
        centre = points("trust_region[0]", trust_region[0], d)
        if len(centre) == 1:
            return centre, whole_number("trust_region[1]", trust_region[1], 0)
    raise InvalidArgumentError(
        "`trust_region` must be a pair (center, radius): one point and a number of columns."
    )
