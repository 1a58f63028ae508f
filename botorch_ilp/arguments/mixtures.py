"""Check `cardinality_constraints` and `semicontinuous_dims`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from botorch_ilp.arguments import values
from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.problem.arrays import Bools, Ints
from botorch_ilp.problem.domain.sparsity import CountRows

COUNTS, DOSES = "cardinality_constraints", "semicontinuous_dims"


class OrNone(tuple):
    """`(indices, least, most)` that a count of zero meets too, as BoFire's may."""


def distinct_columns(name: str, indices: Any, d: int) -> Ints:
    if values.finite_numbers(name, indices).ndim != 1:
        raise InvalidArgumentError(f"`{name}` must have a list of columns, such as [0, 1, 2].")
    columns = values.column_indices(name, indices, d)
    if len(set(columns.tolist())) < len(columns):
        raise InvalidArgumentError(
            f"`{name}` repeats a column in {columns.tolist()}. Name each once."
        )
    return columns


def count_rows(constraints: Any, touches_zero: Bools) -> CountRows:
    """`touches_zero` marks the continuous columns whose other values come right up to zero."""
    triples, d = () if constraints is None else constraints, len(touches_zero)
    if not isinstance(triples, Sequence) or not all(
        isinstance(own, Sequence) and len(own) == 3 for own in triples
    ):
        raise InvalidArgumentError(
            f"`{COUNTS}` must be a list of (indices, least, most) tuples, such as "
            "[([0, 1, 2], 0, 2)]."
        )
    members, limits = np.zeros((len(triples), d), dtype=bool), np.zeros((2, len(triples)))
    for row, (indices, least, most) in enumerate(triples):
        label = f"{COUNTS}[{row}]"
        members[row, distinct_columns(label, indices, d)] = True
        least = values.whole_number(f"{label}[1]", least, 0)
        most = values.whole_number(f"{label}[2]", most, 0)
        if least > most:
            raise InvalidArgumentError(
                f"`{label}` has least={least} above most={most}. Give the least first."
            )
        if least > members[row].sum():
            raise InvalidArgumentError(
                f"`{label}` has least={least}, but only {members[row].sum()} columns. Lower it."
            )
        if least > (members[row] & ~touches_zero).sum():
            raise InvalidArgumentError(
                f"`{label}` has least={least}, but a continuous column counts towards that only if "
                f"zero is apart from its other values. Give those columns least doses in `bounds`, "
                f"and name them in `{DOSES}`."
            )
        limits[:, row] = least, most
    may_be_none = np.array([isinstance(own, OrNone) for own in triples], dtype=bool)
    sure = (members & ~touches_zero).astype(float)
    return CountRows(COUNTS, members.astype(float), sure, limits[0], limits[1], may_be_none)
