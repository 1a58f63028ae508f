"""Separate the constraints across a batch from those on each point.

BoTorch takes both kinds in the same lists, and calls them *inter-point* and *intra-point*. A linear
constraint is inter-point if its indices are `(point, column)` pairs, and a nonlinear one if it is
given as `(callable, False)`.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from botorch_ilp.arguments.call import SpaceArguments
from botorch_ilp.arguments.constraints import (
    NONLINEAR,
    Slack,
    is_list_of_tuples,
    linear_rows,
    nonlinear_slacks,
)
from botorch_ilp.arguments.values import finite_numbers
from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.problem.arrays import is_integral
from botorch_ilp.problem.domain.region import LinearRows
from botorch_ilp.reading.fixed_features import Embedding

# A valid linear constraint that every point meets, as `(indices, coefficients, rhs)`.
_PLACEHOLDER = ([0], [0.0], 0.0)


@dataclass(frozen=True, eq=False)
class InterPointConstraints:
    """The inter-point constraints of a call.

    Attributes:
        linear: Constraints on a flattened batch: all of the model's columns for the first point,
            then all for the second, and so on.
        slacks: Functions of a `q x d` batch in the caller's columns, which are at least zero where
            it is feasible.
        names: Where each constraint stands in the arguments, such as `equality_constraints[2]`.
    """

    linear: LinearRows
    slacks: list[Slack]
    names: list[str]


class _Split(NamedTuple):
    """One argument's constraints: the intra-point ones as given, and the others checked."""

    intra_point: Any
    inter_point: list[Any]
    inter_point_names: list[str]


def split_off(
    arguments: SpaceArguments, q: int, embedding: Embedding
) -> tuple[SpaceArguments, InterPointConstraints]:
    """Returns the arguments without their inter-point constraints, and those constraints.

    An argument that is not a list of tuples is left as it is, for `check_space` to refuse.
    """
    d = len(embedding.free)
    inequalities = _split_linear(
        "inequality_constraints", arguments.inequality_constraints, q, d, is_equality=False
    )
    equalities = _split_linear(
        "equality_constraints", arguments.equality_constraints, q, d, is_equality=True
    )
    nonlinear = _split_nonlinear(arguments.nonlinear_inequality_constraints)

    linear = LinearRows.join(inequalities.inter_point + equalities.inter_point, q * d)
    # Each point's coefficients get zeros in the model's columns that the caller does not see.
    padded = embedding.pad(linear.coefficients.reshape(-1, d))
    coefficients = padded.reshape(len(linear), q * len(embedding.template))
    across = InterPointConstraints(
        linear=replace(linear, coefficients=coefficients),
        slacks=nonlinear.inter_point,
        names=[
            *inequalities.inter_point_names,
            *equalities.inter_point_names,
            *nonlinear.inter_point_names,
        ],
    )
    intra_point_arguments = replace(
        arguments,
        inequality_constraints=inequalities.intra_point,
        equality_constraints=equalities.intra_point,
        nonlinear_inequality_constraints=nonlinear.intra_point,
    )
    return intra_point_arguments, across


def _split_linear(name: str, constraints: Any, q: int, d: int, is_equality: bool) -> _Split:
    """Its `inter_point` list is empty, or holds one `LinearRows` with `q * d` columns."""
    if not is_list_of_tuples(constraints, length=3):
        return _Split(constraints, [], [])
    is_inter_point = np.zeros(len(constraints), dtype=bool)
    for i, (indices, _, _) in enumerate(constraints):
        is_inter_point[i] = finite_numbers(f"{name}[{i}]", indices).ndim > 1
    if not is_inter_point.any():
        return _Split(constraints, [], [])

    # Each kind is checked with placeholders for the other, so that an error gives the position
    # that the constraint has in the caller's list.
    only_inter_point: list[Any] = [_PLACEHOLDER] * len(constraints)
    only_intra_point: list[Any] = list(constraints)
    names = []
    for i in np.flatnonzero(is_inter_point).tolist():
        label = f"{name}[{i}]"
        indices, coefficients, rhs = constraints[i]
        only_inter_point[i] = (_flat_indices(label, indices, q, d), coefficients, rhs)
        only_intra_point[i] = _PLACEHOLDER
        names.append(label)
    rows = linear_rows(name, only_inter_point, q * d, is_equality).select(is_inter_point)
    linear_rows(name, only_intra_point, d, is_equality)  # Only for its errors.

    intra_point = [constraints[i] for i in np.flatnonzero(~is_inter_point).tolist()]
    return _Split(intra_point, [rows], names)


def _split_nonlinear(constraints: Any) -> _Split:
    """Its `inter_point` list holds a `Slack` for each `(callable, False)`."""
    if not is_list_of_tuples(constraints, length=2):
        return _Split(constraints, [], [])
    intra_point = []
    inter_point_positions = []
    # `nonlinear_slacks` refuses the flag False, so it is shown every pair as an intra-point one.
    all_as_intra_point = []
    for i, (function, flag) in enumerate(constraints):
        if flag is False or flag is np.False_:
            inter_point_positions.append(i)
            all_as_intra_point.append((function, True))
        else:
            intra_point.append((function, flag))
            all_as_intra_point.append((function, flag))
    slacks = nonlinear_slacks(all_as_intra_point)
    return _Split(
        intra_point=intra_point,
        inter_point=[slacks[i] for i in inter_point_positions],
        inter_point_names=[f"{NONLINEAR}[{i}]" for i in inter_point_positions],
    )


def _flat_indices(label: str, indices: Any, q: int, d: int) -> list[int]:
    """The positions of `k x 2` `(point, column)` pairs in a flattened `q x d` batch."""
    pairs = finite_numbers(label, indices)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not is_integral(pairs):
        raise InvalidArgumentError(
            f"`{label}` has indices of shape {pairs.shape}. Give whole numbers: columns, to bind "
            "each point, or `(point, column)` pairs, to span the batch."
        )
    shape = np.array([q, d])
    is_outside = ((pairs < -shape) | (pairs >= shape)).any(axis=1)
    if is_outside.any():
        raise InvalidArgumentError(
            f"`{label}` has the index {pairs[is_outside][0].astype(int).tolist()}, but a batch has "
            f"`q`={q} points of {d} columns. Both count from 0."
        )
    points, columns = (pairs.astype(np.int64) % shape).T  # A negative index counts from the end.
    return (points * d + columns).tolist()
