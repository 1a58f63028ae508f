"""Read a table of points and a table of outcomes by their pandas labels, where they have any.

A run has no names for its columns. So the first table that has names sets them, and each later one
is put in that order. Labels are kept as text.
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


def read_points(X: Any, d: int, known: Names | None) -> tuple[Floats, Names | None]:
    """`n x d` points in the order of the `known` names, and the names from now on."""
    return _in_known_order("X", points("X", X, d), column_names(X), known)


def read_outcomes(
    Y: Any, X: Any, count: int, width: int, known: Names | None
) -> tuple[Floats, Names | None]:
    """The `count x width` outcomes of the rows of `X`, and their columns' names from now on."""
    table = outcomes(Y, count, width)
    if count == width > 1 and _may_be_columns(Y):
        raise InvalidArgumentError(
            f"`Y` is {count} vectors of {count} numbers, which could be one for each point or one "
            "for each outcome. Stack them into a table with a row for each point: "
            "`torch.stack(Y)` if they are points, or `torch.stack(Y, dim=1)` if they are outcomes."
        )
    is_one_row = _is_series(Y) and width > 1
    if _is_frame(X) and (_is_frame(Y) or _is_series(Y)) and not is_one_row:
        table = table[_matching_rows(X.index, Y.index)]
    if width == 1:
        return table, None
    return _in_known_order("Y", table, column_names(Y), known)


def column_names(table: Any) -> Names | None:
    """Those of a DataFrame, or of a Series that is one row."""
    if _is_frame(table):
        return tuple(map(str, table.columns))
    return tuple(map(str, table.index)) if _is_series(table) else None


def _is_frame(value: Any) -> bool:
    return hasattr(value, "iloc") and value.ndim == 2


def _is_series(value: Any) -> bool:
    return hasattr(value, "iloc") and value.ndim == 1


def _may_be_columns(Y: Any) -> bool:
    """Only a list of plain lists is sure to hold rows. `(objective, constraint)` does not."""
    if isinstance(Y, list):
        return not all(isinstance(row, list | tuple) for row in Y)
    return isinstance(Y, tuple)


def _in_known_order(
    argument: str, table: Floats, names: Names | None, known: Names | None
) -> tuple[Floats, Names | None]:
    if names is None or len(names) != table.shape[1] or names == known:
        return table, known
    positions = tuple(map(str, range(len(names))))
    if sorted(names) == sorted(positions) and sorted(known or ()) != sorted(positions):
        return table[:, [names.index(name) for name in positions]], known  # They only count.
    if known is None:
        return table, names
    if sorted(names) != sorted(known) or len(set(names)) < len(names):
        raise InvalidArgumentError(
            f"`{argument}` has the columns {list(names)}, but this run's are {list(known)}. Rename "
            f"them, or pass `{argument}.to_numpy()` to go by their order."
        )
    return table[:, [names.index(name) for name in known]], known


def _matching_rows(points_index: Any, outcomes_index: Any) -> np.ndarray:
    """For each label of the points, the row of the outcomes that has it."""
    positions = np.arange(len(points_index))
    if outcomes_index.equals(points_index):
        return positions
    if outcomes_index.is_unique and points_index.is_unique:
        rows = outcomes_index.get_indexer(points_index)
        if (rows >= 0).all():
            return rows
        is_only_counted = list(outcomes_index) == positions.tolist()
        if is_only_counted and (rows < 0).all():
            return positions
    raise InvalidArgumentError(
        f"`Y` has the row labels {list(outcomes_index)}, which do not match those of `X`, "
        f"{list(points_index)}, one to one. Give both the same labels, or pass `Y.to_numpy()` to "
        "go by their order."
    )
