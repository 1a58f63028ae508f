"""Check single arguments. Each error names the argument and says what would do."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from botorch.exceptions import UnsupportedError
from torch import Tensor

from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.problem.arrays import Floats, Ints, is_integral
from botorch_ilp.problem.region import LinearRows, same_value
from botorch_ilp.reading.matching import to_numpy

LinearConstraints = Sequence[tuple[Tensor, Tensor, float]]

# Levels times observations and constraints: 256 MB for each copy of the table.
MAX_TABLE = 2**25


def require_table_fits(num_levels: int, num_rows: int) -> None:
    if num_levels * num_rows > MAX_TABLE:
        raise UnsupportedError(
            f"The program is too large: {num_levels:,} values in all columns times {num_rows:,} "
            f"observations and constraints is past the size limit of {MAX_TABLE:,}. Use coarser "
            "`discrete_choices` or fewer points, or pass candidates as `choices`."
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


def positive_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not float(value) > 0:
        raise InvalidArgumentError(f"`{name}` must be a positive number, got {value!r}.")
    return float(value)


def numbers(name: str, value: Any) -> Floats:
    try:
        array = to_numpy(value) if isinstance(value, Tensor) else np.array(value, dtype=float)
    except (TypeError, ValueError, RuntimeError):
        raise InvalidArgumentError(
            f"`{name}` must be a tensor of numbers, got {value!r}."
        ) from None
    return array + 0.0  # Negative zero becomes zero.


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


def candidate_rows(choices: Any) -> Tensor:
    if not isinstance(choices, Tensor) or choices.ndim != 2:
        got = tuple(choices.shape) if isinstance(choices, Tensor) else type(choices).__name__
        raise InvalidArgumentError(
            f"`choices` must be a non-empty n x d tensor, one row per candidate, got {got}. "
            "Use `torch.as_tensor`, or `discrete_choices` for the allowed values of each column."
        )
    if not all(rows.isfinite().all() for rows in choices.split(2**16)):
        raise InvalidArgumentError("`choices` holds NaN or infinity. Remove those rows.")
    return choices


def grid_columns(discrete_choices: Any) -> list[Floats]:
    """Each column's distinct values, in increasing order."""
    try:
        require_table_fits(sum(map(len, discrete_choices)), 1)
    except TypeError:
        raise InvalidArgumentError(
            "`discrete_choices` must be a list with one tensor of allowed values per column, "
            "such as `[torch.arange(4)] * d`."
        ) from None
    columns = [finite_numbers(f"discrete_choices[{i}]", v) for i, v in enumerate(discrete_choices)]
    if not columns or any(column.ndim != 1 or not len(column) for column in columns):
        raise InvalidArgumentError(
            "`discrete_choices` must hold one non-empty, one-dimensional tensor per column, got "
            f"shapes {[column.shape for column in columns]}."
        )
    return [np.unique(column) for column in columns]


def column_indices(name: str, value: Any, d: int) -> Ints:
    indices = finite_numbers(name, value)
    if indices.ndim > 1:
        raise UnsupportedError(
            f"`{name}` has two-dimensional indices, which tie the points of a batch together. "
            "Points are picked one at a time: use one-dimensional indices, which bind each point."
        )
    if not is_integral(indices) or ((indices < -d) | (indices >= d)).any():
        raise InvalidArgumentError(
            f"`{name}` has the column index {indices.tolist()}, but an index must be a whole "
            f"number from 0 to {d - 1}."
        )
    return indices.astype(np.int64).ravel() % d


def linear_rows(name: str, constraints: Any, d: int, is_equality: bool) -> LinearRows:
    triples = () if constraints is None else constraints
    if not isinstance(triples, Sequence) or not all(
        isinstance(triple, Sequence) and len(triple) == 3 for triple in triples
    ):
        raise InvalidArgumentError(
            f"`{name}` must be a list of (indices, coefficients, rhs) tuples."
        )
    coefficients, bounds = np.zeros((len(triples), d)), np.zeros(len(triples))
    for row, (indices, weights, rhs) in enumerate(triples):
        label = f"{name}[{row}]"
        columns = column_indices(label, indices, d)
        weights, rhs = finite_numbers(label, weights).ravel(), finite_numbers(label, rhs)
        if len(weights) not in (1, len(columns)) or rhs.size != 1:
            raise InvalidArgumentError(
                f"`{label}` has {len(columns)} indices, {len(weights)} coefficients and {rhs.size} "
                "right-hand sides. Give one coefficient per index, and one right-hand side."
            )
        np.add.at(coefficients[row], columns, weights)
        bounds[row] = rhs.item()
    return LinearRows(name, coefficients, bounds, is_equality)


def fixed_values(fixed_features: Any, d: int) -> dict[int, float]:
    if fixed_features is None:
        return {}
    if isinstance(fixed_features, Mapping):
        columns = column_indices("fixed_features", list(fixed_features), d).tolist()
        values = [finite_numbers("fixed_features", value) for value in fixed_features.values()]
        if len(set(columns)) == len(columns) and all(value.size == 1 for value in values):
            return {column: value.item() for column, value in zip(columns, values, strict=True)}
    raise InvalidArgumentError(
        "`fixed_features` must map each column index, once, to one value, such as {0: 1.0}."
    )


def restrict_columns(columns: list[Floats], fixed: dict[int, float]) -> list[Floats]:
    columns = list(columns)
    for i, value in fixed.items():
        nearest = columns[i][[np.abs(columns[i] - value).argmin()]]
        if not same_value(nearest, np.array(value)).all():
            raise InvalidArgumentError(
                f"`fixed_features` sets column {i} to {value:g}, which is not among its values "
                f"{columns[i].tolist()}. Pick one of them, or add it to `discrete_choices`."
            )
        columns[i] = nearest
    return columns


def centre_and_radius(trust_region: Any, d: int) -> tuple[Floats, int]:
    if isinstance(trust_region, tuple | list) and len(trust_region) == 2:
        centre = points("trust_region[0]", trust_region[0], d)
        if len(centre) == 1:
            return centre, whole_number("trust_region[1]", trust_region[1], 0)
    raise InvalidArgumentError(
        "`trust_region` must be a pair (center, radius): one point and a number of columns."
    )
