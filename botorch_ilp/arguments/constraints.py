"""Check linear constraints, forbidden combinations and nonlinear constraints.

The *slack* of a nonlinear constraint is the number that the caller's function returns. A point is
feasible where it is at least zero. `d` is the number of columns of the search space.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import torch
from botorch.exceptions import UnsupportedError
from torch import Tensor

from botorch_ilp.arguments.values import column_indices, finite_numbers, numbers
from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.domain.region import LinearRows

# The name of the argument that holds the nonlinear constraints.
NONLINEAR = "nonlinear_inequality_constraints"

# Gives a nonlinear constraint's slack at a point, or at a batch if the constraint spans one.
Slack = Callable[[Tensor], float]
# A linear inequality as BoTorch takes it: `(indices, coefficients, rhs)`.
TensorInequality = tuple[Tensor, Tensor, Tensor | float]


def is_list_of_tuples(value: Any, length: int) -> bool:
    """Whether `value` is a sequence of sequences that each have this `length`."""
    if not isinstance(value, Sequence):
        return False
    return all(isinstance(item, Sequence) and len(item) == length for item in value)


def linear_rows(name: str, constraints: Any, d: int, is_equality: bool) -> LinearRows:
    """BoTorch's `(indices, coefficients, rhs)` tuples as a dense `m x d` matrix and `m` limits."""
    if constraints is None:
        constraints = ()
    if not is_list_of_tuples(constraints, length=3):
        raise InvalidArgumentError(
            f"`{name}` must be a list of (indices, coefficients, rhs) tuples."
        )
    matrix = np.zeros((len(constraints), d))
    right_hand_sides = np.zeros(len(constraints))
    for row, (indices, coefficients, rhs) in enumerate(constraints):
        label = f"{name}[{row}]"
        columns = column_indices(label, indices, d)
        coefficients = finite_numbers(label, coefficients).ravel()
        rhs = finite_numbers(label, rhs)
        if len(coefficients) not in (1, len(columns)) or rhs.size != 1:
            raise InvalidArgumentError(
                f"`{label}` has {len(columns)} indices, {len(coefficients)} coefficients and "
                f"{rhs.size} right-hand sides. Give one coefficient per index, and one right-hand "
                "side."
            )
        np.add.at(matrix[row], columns, coefficients)  # A column may be named twice.
        right_hand_sides[row] = rhs.item()
    return LinearRows(
        cause=name,
        coefficients=matrix,
        rhs=right_hand_sides,
        is_equality=np.full(len(constraints), is_equality),
    )


def as_tensors(inequalities: Any, d: int) -> list[TensorInequality]:
    """Inequalities that `linear_rows` has accepted, in the form in which BoTorch filters `choices`.

    Tensors keep their dtypes, which decide how that filter rounds.
    """
    if inequalities is None:
        return []
    name = "inequality_constraints"
    converted: list[TensorInequality] = []
    for indices, coefficients, rhs in inequalities:
        columns = torch.from_numpy(column_indices(name, indices, d))
        if not isinstance(coefficients, Tensor):
            coefficients = torch.from_numpy(numbers(name, coefficients).ravel())
        scalar_rhs = rhs.reshape(()) if isinstance(rhs, Tensor) else numbers(name, rhs).item()
        converted.append((columns, coefficients.ravel(), scalar_rhs))
    return converted


def forbidden_rules(forbidden: Any, d: int) -> list[dict[int, Floats]]:
    """Each dict of `forbidden`, as a map from column indices to vectors of values."""
    if forbidden is None:
        return []
    is_list = isinstance(forbidden, Sequence)
    if not is_list or not all(isinstance(rule, Mapping) and rule for rule in forbidden):
        raise InvalidArgumentError(
            "`forbidden` must be a list of non-empty dicts {column: value or list of values}, "
            "such as [{0: 1, 3: [2, 4]}]."
        )
    return [_forbidden_rule(f"forbidden[{i}]", rule, d) for i, rule in enumerate(forbidden)]


def _forbidden_rule(label: str, rule: Mapping[Any, Any], d: int) -> dict[int, Floats]:
    columns = column_indices(label, list(rule), d, takes_mask=False).tolist()
    arrays = []
    for values in rule.values():
        if isinstance(values, set | frozenset):
            values = list(values)
        arrays.append(finite_numbers(label, values))
    repeats_a_column = len(set(columns)) < len(columns)
    if repeats_a_column or any(array.ndim > 1 or not array.size for array in arrays):
        raise InvalidArgumentError(
            f"`{label}` must map each column, once, to a value or a non-empty list of values."
        )
    return {column: array.ravel() for column, array in zip(columns, arrays, strict=True)}


def nonlinear_slacks(constraints: Any) -> list[Slack]:
    """For each `(callable, True)`, a function that calls it and checks what it returns."""
    if constraints is None:
        return []
    is_well_formed = is_list_of_tuples(constraints, length=2) and all(
        callable(function) and isinstance(is_intra_point, bool | np.bool_)
        for function, is_intra_point in constraints
    )
    if not is_well_formed:
        raise InvalidArgumentError(
            f"`{NONLINEAR}` must be a list of (callable, True) pairs, where `callable(x) >= 0` "
            "for a feasible point `x` of shape d."
        )
    if not all(is_intra_point for _, is_intra_point in constraints):
        raise UnsupportedError(
            f"`{NONLINEAR}` has a pair (callable, False), which ties the points of a batch "
            "together. Only `optimize_acqf_ilp` takes that. Here, use (callable, True)."
        )
    return [
        partial(_checked_slack, f"{NONLINEAR}[{i}]", function)
        for i, (function, _) in enumerate(constraints)
    ]


def slacks_at(slacks: list[Slack], x: Tensor, needs_all_slacks: bool) -> Floats:
    """The vector of the constraints' slacks at `x`.

    The caller may rely on their order: once one constraint rejects `x`, the later ones need not be
    defined there. So those are not called, and their slacks are zero.

    Args:
        slacks: The constraints, in the caller's order.
        x: A point, or a batch if the constraints span one.
        needs_all_slacks: Whether a continuous optimiser will move `x`. It needs to know by how much
            every constraint fails, so the later ones are then called too, and their errors ignored.
    """
    values = np.zeros(len(slacks))
    for i, slack in enumerate(slacks):
        is_feasible_so_far = values.min() >= 0
        if is_feasible_so_far:
            values[i] = slack(x.clone())
        elif needs_all_slacks:
            with suppress(Exception), np.errstate(all="ignore"):
                values[i] = slack(x.clone())
    return values


def _checked_slack(label: str, function: Callable[[Tensor], Any], x: Tensor) -> float:
    answer = function(x)
    try:
        value = numbers(label, answer)
    except InvalidArgumentError:
        value = np.empty(0)  # This is refused below, with a message that suits a function.
    # A boolean is refused, since False is at least zero too, and so would count as feasible.
    is_boolean = isinstance(answer, bool) or str(getattr(answer, "dtype", "")).endswith("bool")
    if value.size != 1 or np.isnan(value).any() or is_boolean:
        raise InvalidArgumentError(
            f"`{label}` returned {answer!r} at {x.tolist()}. It must return one number, which is "
            "at least 0 where the point is feasible."
        )
    return value.item()
