"""An Ax search space as arguments of `solve_acqf_ilp`, in the columns that Ax's model sees.

Ax describes those columns in a `SearchSpaceDigest`. The parameters behind them, with their original
ranges, are known only to its `TorchAdapter`. A float parameter with `digits` is rounded to that
many decimals, and its *step* is the distance between two neighbouring rounded values.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from ax.adapter.torch import TorchAdapter
from ax.adapter.transforms.one_hot import OH_PARAM_INFIX
from ax.core.search_space import SearchSpaceDigest
from botorch.exceptions import UnsupportedError
from botorch.optim.parameter_constraints import evaluate_feasibility
from scipy.special import logit
from torch import Tensor

from botorch_ilp.arguments.call import LinearConstraints, SpaceArguments
from botorch_ilp.frameworks import ax_conditional
from botorch_ilp.problem.arrays import Floats

# A float whose `digits` leave more values than this is searched as a continuous one.
_MAX_ROUNDED_VALUES = 10_001
# Two values within this relative distance differ only by floating-point error.
_SAME_VALUE_RTOL = 1e-14


@dataclass(frozen=True, eq=False, kw_only=True)
class AxConstraints:
    """The arguments of Ax's `Acquisition.optimize` that limit the candidates."""

    inequality_constraints: LinearConstraints | None
    equality_constraints: LinearConstraints | None
    fixed_features: Mapping[int, float] | None
    rounding_func: Callable[[Tensor], Tensor] | None


def space_arguments(
    digest: SearchSpaceDigest, adapter: TorchAdapter | None, constraints: AxConstraints
) -> SpaceArguments:
    """The space as a box with some discrete columns, and the constraints on it.

    Without an `adapter`, nothing is known of `digits` or of conditional parameters.
    """
    bit_columns, one_hot_constraints = _one_hot_encoding(digest)
    values: dict[int, Any] = dict(digest.discrete_choices)
    for i in bit_columns:
        values[i] = [0.0, 1.0]

    # For each column that is searched as a continuous one and rounded afterwards, its step.
    steps = torch.zeros(len(digest.bounds), dtype=torch.float64)
    for i, parameter in _parameters_with_digits(digest, adapter):
        step = 10.0**-parameter.digits
        width = parameter.upper - parameter.lower
        num_values = round(width / step) + 1
        if num_values <= _MAX_ROUNDED_VALUES:
            values[i] = _rounded_values(parameter, num_values, digest.bounds[i])
        else:
            steps[i] = step * np.ptp(digest.bounds[i]) / width

    for i, value in (constraints.fixed_features or {}).items():
        values[i] = [value]

    discrete_columns = {i: torch.tensor(values[i], dtype=torch.float64) for i in values}
    bounds = torch.tensor(digest.bounds, dtype=torch.float64).T
    for i, column in discrete_columns.items():
        bounds[:, i] = torch.stack(column.aminmax())
        steps[i] = 0.0

    inequalities = _with_room_to_round(constraints.inequality_constraints or (), steps)
    forbidden = None
    fixed_features_list = None
    if adapter is not None:
        forbidden = ax_conditional.inactive_discrete_rules(adapter, discrete_columns)
        fixed_features_list = ax_conditional.inactive_continuous_features(adapter, discrete_columns)
    return SpaceArguments(
        bounds=bounds,
        discrete_dims=discrete_columns,
        inequality_constraints=inequalities,
        equality_constraints=[*(constraints.equality_constraints or ()), *one_hot_constraints],
        forbidden=forbidden,
        fixed_features_list=fixed_features_list,
    )


def rounded_candidates(
    candidates: Tensor, constraints: AxConstraints, X_avoid: Tensor | None
) -> Tensor:
    """The `q x d` candidates after Ax's rounding function.

    Raises:
        UnsupportedError: A rounded candidate breaks a constraint, or equals another candidate or
            one of the `n x d` points `X_avoid`.
    """
    if constraints.rounding_func is None:
        return candidates
    rounded = torch.stack([constraints.rounding_func(x).to(x) for x in candidates])
    if torch.allclose(rounded, candidates, rtol=_SAME_VALUE_RTOL, atol=0):
        return candidates
    all_points = rounded if X_avoid is None else torch.cat([rounded, X_avoid.to(rounded)])
    is_same = torch.isclose(rounded[:, None], all_points, rtol=_SAME_VALUE_RTOL, atol=0).all(dim=-1)
    has_repeat = is_same.sum() > len(rounded)  # Each candidate is the same as itself.
    if has_repeat or not evaluate_feasibility(
        rounded, constraints.inequality_constraints, constraints.equality_constraints
    ):
        raise UnsupportedError("once rounded, a candidate breaks a constraint or repeats an arm.")
    return rounded


def _one_hot_encoding(digest: SearchSpaceDigest) -> tuple[list[int], LinearConstraints]:
    """The columns that encode unordered choices, and equalities that set one bit of each choice.

    Ax relaxes such a choice to floats between 0 and 1, which we search as bits. A choice of two
    values has a single column, whose name has no index, and needs no equality.
    """
    bit_columns = []
    columns_by_parameter: dict[str, list[int]] = {}
    for i, name in enumerate(digest.feature_names):
        parameter, infix, index = name.rpartition(OH_PARAM_INFIX)
        if not infix:
            continue
        bit_columns.append(i)
        if index:
            columns_by_parameter.setdefault(parameter, []).append(i)
    equalities = [
        (torch.tensor(columns), torch.ones(len(columns)), 1.0)
        for columns in columns_by_parameter.values()
    ]
    return bit_columns, equalities


def _parameters_with_digits(
    digest: SearchSpaceDigest, adapter: TorchAdapter | None
) -> Iterator[tuple[int, Any]]:
    """The index and the parameter of each column that Ax treats as continuous, and then rounds."""
    if adapter is None:
        return
    parameters = adapter._search_space.parameters
    for i, name in enumerate(digest.feature_names):
        has_digits = getattr(parameters.get(name), "digits", None) is not None
        if has_digits and i not in digest.discrete_choices:
            yield i, parameters[name]


def _rounded_values(parameter: Any, num_values: int, model_bounds: tuple[float, float]) -> Floats:
    """Each value that a float with `digits` can take, on the scale that the model sees."""
    values = np.linspace(parameter.lower, parameter.upper, num_values).round(parameter.digits)
    if tuple(model_bounds) == (parameter.lower, parameter.upper):
        return values
    if parameter.log_scale:
        values = np.log(values)
    elif parameter.logit_scale:
        values = logit(values)
    # What is left of Ax's transforms is the linear map from this range onto the model's bounds.
    return np.interp(values, values[[0, -1]], model_bounds)


def _with_room_to_round(inequalities: LinearConstraints, steps: Tensor) -> LinearConstraints:
    """Tightens each inequality, so that it still holds if each column moves by half its step."""
    tightened = []
    for indices, coefficients, rhs in inequalities:
        max_change = float(coefficients.abs().to(steps) @ steps[indices]) / 2
        tightened.append((indices, coefficients, rhs + max_change))
    return tightened
