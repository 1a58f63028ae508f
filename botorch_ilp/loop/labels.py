"""Read the points and the outcomes that a run is told, by their pandas labels if they have any.

A run starts without names for its columns. The first table that has names sets the *known names*,
and each later table is put in their order. Names are kept as text. pandas is never imported, since
it is optional.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from botorch_ilp.arguments.values import outcomes, points
from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.problem.arrays import Floats

Names = tuple[str, ...]


@dataclass(frozen=True)
class Labels:
    """The names of the columns of `X` and of `Y`, or `None` until a table has given them."""

    X: Names | None = None
    Y: Names | None = None


def read_points(X: Any, d: int, known_names: Names | None) -> tuple[Floats, Names | None]:
    """Return the `n x d` points in the order of the known names, and the names from now on."""
    table = points("X", X, d)
    return _in_known_order("X", table, column_names(X), known_names)


def read_outcomes(
    Y: Any, X: Any, num_points: int, num_outcomes: int, known_names: Names | None
) -> tuple[Floats, Names | None]:
    """Return the `num_points x num_outcomes` outcomes, and their columns' names from now on.

    If `X` and `Y` are both pandas objects, the outcomes are put in the order of the rows of `X`.
    """
    table = outcomes(Y, num_points, num_outcomes)
    is_square = num_points == num_outcomes
    if is_square and num_points > 1 and _may_be_transposed(Y):
        raise InvalidArgumentError(
            f"`Y` is {num_points} vectors of {num_points} numbers, which could be one for each "
            "point or one for each outcome. Stack them into a table with a row for each point: "
            "`torch.stack(Y)` if they are points, or `torch.stack(Y, dim=1)` if they are outcomes."
        )
    # With several outcomes a Series is one row, and its index names the outcomes instead.
    has_row_labels = _is_frame(Y) or (_is_series(Y) and num_outcomes == 1)
    if _is_frame(X) and has_row_labels:
        table = table[_matching_rows(X.index, Y.index)]
    if num_outcomes == 1:
        return table, None
    return _in_known_order("Y", table, column_names(Y), known_names)


def column_names(table: Any) -> Names | None:
    """Return the column names of a DataFrame or of a Series that is one row, or else `None`."""
    if _is_frame(table):
        return tuple(map(str, table.columns))
    if _is_series(table):
        return tuple(map(str, table.index))
    return None


def _is_frame(value: Any) -> bool:
    return hasattr(value, "iloc") and value.ndim == 2


def _is_series(value: Any) -> bool:
    return hasattr(value, "iloc") and value.ndim == 1


def _may_be_transposed(Y: Any) -> bool:
    """Whether `Y` may hold a vector for each outcome, as in `(objective, constraint)`.

    Any tuple may, and so may a list of arrays. A list of plain lists or tuples holds rows.
    """
    if isinstance(Y, list):
        return not all(isinstance(row, list | tuple) for row in Y)
    return isinstance(Y, tuple)


def _in_known_order(
    argument: str, table: Floats, names: Names | None, known_names: Names | None
) -> tuple[Floats, Names | None]:
    """Return `table`, whose columns have these `names`, reordered, and the names from now on."""
    if names is None or len(names) != table.shape[1] or names == known_names:
        return table, known_names
    # pandas' default names, 0, 1, 2 and so on, give positions, and do not become the known names.
    positions = tuple(map(str, range(len(names))))
    has_default_names = sorted(names) == sorted(positions)
    are_defaults_known = sorted(known_names or ()) == sorted(positions)
    if has_default_names and not are_defaults_known:
        return _reordered(table, names, positions), known_names
    if known_names is None:
        return table, names
    has_duplicates = len(set(names)) < len(names)
    if sorted(names) != sorted(known_names) or has_duplicates:
        raise InvalidArgumentError(
            f"`{argument}` has the columns {list(names)}, but this run's are {list(known_names)}. "
            f"Rename them, or pass `{argument}.to_numpy()` to go by their order."
        )
    return _reordered(table, names, known_names), known_names


def _reordered(table: Floats, names: Names, order: Names) -> Floats:
    return table[:, [names.index(name) for name in order]]


def _matching_rows(points_index: Any, outcomes_index: Any) -> np.ndarray:
    """For each label in the points' pandas index, return the row of the outcomes that has it."""
    positions = np.arange(len(points_index))
    if outcomes_index.equals(points_index):
        return positions
    if outcomes_index.is_unique and points_index.is_unique:
        rows = outcomes_index.get_indexer(points_index)  # -1 where a label is missing.
        if (rows >= 0).all():
            return rows
        # A default index that shares no label with the points says nothing, so the order decides.
        has_default_index = list(outcomes_index) == positions.tolist()
        if has_default_index and (rows < 0).all():
            return positions
    raise InvalidArgumentError(
        f"`Y` has the row labels {list(outcomes_index)}, which do not match those of `X`, "
        f"{list(points_index)}, one to one. Give both the same labels, or pass `Y.to_numpy()` to "
        "go by their order."
    )
