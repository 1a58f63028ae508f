"""Check linear constraints, forbidden combinations and nonlinear constraints."""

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

NONLINEAR = "nonlinear_inequality_constraints"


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
    return LinearRows(name, coefficients, bounds, np.full(len(triples), is_equality))


def as_tensors(inequalities: Any, d: int) -> list[tuple[Tensor, Tensor, Tensor | float]]:
    """Checked inequalities. Tensors keep their dtypes, which decide how BoTorch's filter rounds."""
    name = "inequality_constraints"
    return [
        (
            torch.from_numpy(column_indices(name, indices, d)),
            (
                weights
                if isinstance(weights, Tensor)
                else torch.from_numpy(numbers(name, weights).ravel())
            ).ravel(),
            rhs.reshape(()) if isinstance(rhs, Tensor) else numbers(name, rhs).item(),
        )
        for indices, weights, rhs in (() if inequalities is None else inequalities)
    ]


def forbidden_rules(forbidden: Any, d: int) -> list[dict[int, Floats]]:
    rules = () if forbidden is None else forbidden
    if not isinstance(rules, Sequence) or not all(
        isinstance(rule, Mapping) and rule for rule in rules
    ):
        raise InvalidArgumentError(
            "`forbidden` must be a list of non-empty dicts {column: value or list of values}, "
            "such as [{0: 1, 3: [2, 4]}]."
        )
    checked = []
    for number, rule in enumerate(rules):
        label = f"forbidden[{number}]"
        columns = column_indices(label, list(rule), d, takes_mask=False).tolist()
        listed = [
            finite_numbers(label, list(v) if isinstance(v, set | frozenset) else v)
            for v in rule.values()
        ]
        if len(set(columns)) < len(columns) or any(v.ndim > 1 or not v.size for v in listed):
            raise InvalidArgumentError(
                f"`{label}` must map each column, once, to a value or a non-empty list of values."
            )
        checked.append({column: v.ravel() for column, v in zip(columns, listed, strict=True)})
    return checked


def nonlinear_slacks(constraints: Any) -> list[Callable[[Tensor], float]]:
    pairs = () if constraints is None else constraints
    if not isinstance(pairs, Sequence) or not all(
        isinstance(pair, Sequence)
        and len(pair) == 2
        and callable(pair[0])
        and isinstance(pair[1], bool | np.bool_)
        for pair in pairs
    ):
        raise InvalidArgumentError(
            f"`{NONLINEAR}` must be a list of (callable, True) pairs, where `callable(x) >= 0` "
            "for a feasible point `x` of shape d."
        )
    if not all(is_pointwise for _, is_pointwise in pairs):
        raise UnsupportedError(
            f"`{NONLINEAR}` has a pair (callable, False), which ties the points of a batch "
            "together. Only `optimize_acqf_ilp` takes that. Here, use (callable, True)."
        )
    return [partial(_slack, f"{NONLINEAR}[{i}]", function) for i, (function, _) in enumerate(pairs)]


def slacks_at(slacks: list[Callable[[Tensor], float]], x: Tensor, is_polished: bool) -> Floats:
    """Once one rejects the point, the later ones need not be defined there.

    Only a polish asks them all the same, to know by how much they fail.
    """
    found = np.zeros(len(slacks))
    for i, slack in enumerate(slacks):
        if found.min() >= 0:
            found[i] = slack(x.clone())
        elif is_polished:
            with suppress(Exception), np.errstate(all="ignore"):
                found[i] = slack(x.clone())
    return found


def _slack(label: str, function: Callable[[Tensor], Any], x: Tensor) -> float:
    answer = function(x)
    try:
        value = numbers(label, answer)
    except InvalidArgumentError:
        value = np.empty(0)
    # Both True and False are at least zero.
    is_truth = isinstance(answer, bool) or str(getattr(answer, "dtype", "")).endswith("bool")
    if value.size != 1 or np.isnan(value).any() or is_truth:
        raise InvalidArgumentError(
            f"`{label}` returned {answer!r} at {x.tolist()}. It must return one number, which is "
            "at least 0 where the point is feasible."
        )
    return value.item()
