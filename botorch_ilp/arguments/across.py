"""Take the constraints that span a batch out of those that bind each point."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from torch import Tensor

from botorch_ilp.arguments.call import SpaceArguments
from botorch_ilp.arguments.constraints import NONLINEAR, linear_rows, nonlinear_slacks
from botorch_ilp.arguments.values import finite_numbers
from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.problem.arrays import is_integral
from botorch_ilp.problem.domain.region import LinearRows
from botorch_ilp.reading.fixed_features import Embedding


@dataclass(frozen=True, eq=False)
class Across:
    """Linear rows on the `q d` values of a batch, point by point, and functions of `q x d` ones.

    The rows are in the model's columns, and the functions take the caller's.
    `names` are the constraints' places in the arguments.
    """

    linear: LinearRows
    slacks: list[Callable[[Tensor], float]]
    names: list[str]


def split_off(
    arguments: SpaceArguments, q: int, embedding: Embedding
) -> tuple[SpaceArguments, Across]:
    """Whatever is malformed as a list stays in the arguments, for their own checks."""
    d = len(embedding.free)
    groups, names, kept = [], [], dict[str, Any]()
    for name in "inequality_constraints", "equality_constraints":
        given = getattr(arguments, name)
        if not _is_list_of(given, 3):
            continue
        spans = np.array(
            [finite_numbers(f"{name}[{i}]", row[0]).ndim > 1 for i, row in enumerate(given)],
            dtype=bool,
        )
        if not spans.any():
            continue
        # Each list is checked at its full length, so that an error counts as the caller does.
        flat = [
            (_flat_indices(f"{name}[{i}]", row[0], q, d), *row[1:]) if spans[i] else _NO_ROW
            for i, row in enumerate(given)
        ]
        groups.append(linear_rows(name, flat, q * d, name == "equality_constraints").select(spans))
        linear_rows(
            name, [_NO_ROW if own else row for row, own in zip(given, spans, strict=True)], d, False
        )
        kept[name] = [row for row, own in zip(given, spans, strict=True) if not own]
        names += [f"{name}[{i}]" for i in np.flatnonzero(spans)]
    slacks, pairs = [], arguments.nonlinear_inequality_constraints
    if pairs is not None and _is_list_of(pairs, 2):
        rows = [i for i, (_, flag) in enumerate(pairs) if flag is False or flag is np.False_]
        every = nonlinear_slacks([(own, i in rows or flag) for i, (own, flag) in enumerate(pairs)])
        slacks, kept[NONLINEAR] = (
            [every[i] for i in rows],
            [own for i, own in enumerate(pairs) if i not in rows],
        )
        names += [f"{NONLINEAR}[{i}]" for i in rows]
    linear = LinearRows.join(groups, q * d)
    padded = embedding.pad(linear.coefficients.reshape(-1, d))
    linear = replace(linear, coefficients=padded.reshape(len(linear), q * len(embedding.template)))
    return replace(arguments, **kept), Across(linear, slacks, names)


_NO_ROW = [0], [0.0], 0.0


def _is_list_of(given: Any, length: int) -> bool:
    return isinstance(given, Sequence) and all(
        isinstance(own, Sequence) and len(own) == length for own in given
    )


def _flat_indices(label: str, indices: Any, q: int, d: int) -> list[int]:
    pairs, sizes = finite_numbers(label, indices), np.array([q, d])
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not is_integral(pairs):
        raise InvalidArgumentError(
            f"`{label}` has indices of shape {pairs.shape}. Give whole numbers: columns, to bind "
            "each point, or `(point, column)` pairs, to span the batch."
        )
    if (is_outside := ((pairs < -sizes) | (pairs >= sizes)).any(axis=1)).any():
        raise InvalidArgumentError(
            f"`{label}` has the index {pairs[is_outside][0].astype(int).tolist()}, but a batch has "
            f"`q`={q} points of {d} columns. Both count from 0."
        )
    return (pairs.astype(np.int64) % sizes @ [d, 1]).tolist()
