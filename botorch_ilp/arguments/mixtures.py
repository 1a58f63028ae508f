"""Check `cardinality_constraints` and `semicontinuous_dims`, which say which columns may be zero.

A cardinality constraint is a tuple `(indices, least, most)`: the number of those columns that are
not zero lies between `least` and `most`. A semicontinuous column is either exactly zero or within
its bounds. Its *dose* is the value within its bounds that is nearest to zero.
"""

from typing import Any

import numpy as np

from botorch_ilp.arguments import values
from botorch_ilp.arguments.constraints import is_list_of_tuples
from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.problem.arrays import Bools, Ints
from botorch_ilp.problem.domain.sparsity import CountRows

# The name of the argument that limits the counts of non-zero columns.
CARDINALITY = "cardinality_constraints"
# The name of the argument that lists the semicontinuous columns.
SEMICONTINUOUS = "semicontinuous_dims"


class CardinalityOrAllZero(tuple):
    """A cardinality constraint that also holds if all of its columns are zero.

    It stands for BoFire's `NChooseKConstraint` with `none_also_valid=True`.
    """


def distinct_columns(name: str, indices: Any, d: int) -> Ints:
    """A vector of column indices from 0 to `d - 1`, none of which is repeated."""
    if values.finite_numbers(name, indices).ndim != 1:
        raise InvalidArgumentError(f"`{name}` must have a list of columns, such as [0, 1, 2].")
    columns = values.column_indices(name, indices, d)
    if len(set(columns.tolist())) < len(columns):
        raise InvalidArgumentError(
            f"`{name}` repeats a column in {columns.tolist()}. Name each once."
        )
    return columns


def count_rows(constraints: Any, touches_zero: Bools) -> CountRows:
    """The checked `cardinality_constraints`, with a row for each.

    Args:
        constraints: The argument, as it was given.
        touches_zero: For each of the `d` columns, whether it takes values arbitrarily near zero.
            Such a column cannot count towards a minimum, since any trace of it would do.
    """
    if constraints is None:
        constraints = ()
    if not is_list_of_tuples(constraints, length=3):
        raise InvalidArgumentError(
            f"`{CARDINALITY}` must be a list of (indices, least, most) tuples, such as "
            "[([0, 1, 2], 0, 2)]."
        )
    d = len(touches_zero)
    is_member = np.zeros((len(constraints), d), dtype=bool)
    min_counts = np.zeros(len(constraints))
    max_counts = np.zeros(len(constraints))
    for row, (indices, min_count, max_count) in enumerate(constraints):
        label = f"{CARDINALITY}[{row}]"
        columns = distinct_columns(label, indices, d)
        min_count = values.whole_number(f"{label}[1]", min_count, 0)
        max_count = values.whole_number(f"{label}[2]", max_count, 0)
        _check_min_count(label, min_count, max_count, touches_zero[columns])
        is_member[row, columns] = True
        min_counts[row] = min_count
        max_counts[row] = max_count
    may_be_all_zero = [isinstance(constraint, CardinalityOrAllZero) for constraint in constraints]
    return CountRows(
        cause=CARDINALITY,
        members=is_member.astype(float),
        sure_members=(is_member & ~touches_zero).astype(float),
        min_counts=min_counts,
        max_counts=max_counts,
        may_be_none=np.array(may_be_all_zero, dtype=bool),
    )


def _check_min_count(label: str, min_count: int, max_count: int, touches_zero: Bools) -> None:
    """Raises unless the minimum can be met. `touches_zero` covers this constraint's columns."""
    if min_count > max_count:
        raise InvalidArgumentError(
            f"`{label}` has least={min_count} above most={max_count}. Give the least first."
        )
    num_columns = len(touches_zero)
    if min_count > num_columns:
        raise InvalidArgumentError(
            f"`{label}` has least={min_count}, but only {num_columns} columns. Lower it."
        )
    if min_count > (~touches_zero).sum():
        raise InvalidArgumentError(
            f"`{label}` has least={min_count}, but a continuous column counts towards that only if "
            "zero is apart from its other values. Give those columns least doses in `bounds`, "
            f"and name them in `{SEMICONTINUOUS}`."
        )
