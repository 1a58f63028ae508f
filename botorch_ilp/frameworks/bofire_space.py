"""A BoFire domain as arguments of `solve_acqf_ilp`.

The model has one column for each input, in the order of `domain.inputs.get()`, and sees a category
as its index. A continuous input with a `stepsize`, or with equal bounds, is a discrete column here.
A *semicontinuous* column is either exactly zero or within its bounds.
"""

from collections.abc import Iterator, Set
from typing import Any

import pandas as pd
import torch
from bofire.data_models.constraints.api import (
    CategoricalExcludeConstraint,
    InterpointEqualityConstraint,
    LinearEqualityConstraint,
    LinearInequalityConstraint,
    NChooseKConstraint,
)
from bofire.data_models.domain.api import Domain
from bofire.data_models.features.api import CategoricalInput, ContinuousInput, DiscreteInput
from torch import Tensor

from botorch_ilp.arguments.call import Cardinalities, SpaceArguments
from botorch_ilp.arguments.mixtures import CardinalityOrAllZero

# `(indices, coefficients, rhs)`, as in BoTorch.
LinearConstraint = tuple[Tensor, Tensor, float]
# Maps each value that an input may take to the number that the model sees for it.
Levels = dict[Any, float]

# The classes of constraint that `space_arguments` translates.
_SUPPORTED_CONSTRAINTS = (
    CategoricalExcludeConstraint,
    InterpointEqualityConstraint,
    LinearEqualityConstraint,
    LinearInequalityConstraint,
    NChooseKConstraint,
)
# BoFire lets a point miss a linear constraint by this Euclidean distance.
_LINEAR_TOLERANCE = 1e-6
# An input of at least this value is safely past the tolerance above which BoFire counts it as
# non-zero in an `NChooseKConstraint`.
_MIN_COUNTED_VALUE = 2e-5
# For each operator of a `CategoricalExcludeConstraint`, the cases that it excludes. A case says
# whether the first condition holds, and whether the second does.
_EXCLUDED_CASES = {
    "AND": [(True, True)],
    "XOR": [(True, False), (False, True)],
    "OR": [(True, True), (True, False), (False, True)],
}


def unsupported_reason(domain: Domain) -> str | None:
    """Why `space_arguments` cannot translate this domain, or `None` if it can."""
    for constraint in domain.constraints.get(excludes=list(_SUPPORTED_CONSTRAINTS)):
        return f"It has a {type(constraint).__name__}."
    for feature in domain.inputs.get():
        if not isinstance(feature, CategoricalInput | ContinuousInput | DiscreteInput):
            return f"The input `{feature.key}` is neither a range nor a list of values."
    for constraint in domain.constraints.get(CategoricalExcludeConstraint):
        if not all(_levels(domain.inputs.get_by_key(key), domain) for key in constraint.features):
            return "It excludes values of a continuous input."
    return None


def space_arguments(domain: Domain, q: int) -> SpaceArguments:
    """The domain as a box with some discrete columns, and the constraints on a batch of `q`."""
    features = domain.inputs.get()
    levels_by_key = {feature.key: _levels(feature, domain) for feature in features}
    discrete_dims = {
        i: list(levels.values()) for i, levels in enumerate(levels_by_key.values()) if levels
    }
    cardinalities = _cardinality_constraints(domain)
    semicontinuous_bounds = _semicontinuous_bounds(domain, discrete_dims.keys(), cardinalities)

    bounds = []  # d x 2
    for i, feature in enumerate(features):
        if i in discrete_dims:
            values = discrete_dims[i]
        elif i in semicontinuous_bounds:
            values = semicontinuous_bounds[i]
        else:
            values = feature.bounds
        bounds.append([min(values), max(values)])

    inequalities, equalities = _linear_constraints(domain, discrete_dims.keys())
    return SpaceArguments(
        bounds=torch.tensor(bounds, dtype=torch.float64).T,
        discrete_dims=discrete_dims,
        inequality_constraints=inequalities,
        equality_constraints=[*equalities, *_inter_point_equalities(domain, q)],
        cardinality_constraints=cardinalities,
        semicontinuous_dims=list(semicontinuous_bounds),
        forbidden=list(_forbidden_rules(domain, levels_by_key)),
    )


def zero_is_rounded_away(feature: Any, domain: Domain) -> bool:
    """Whether the input has `allow_zero`, yet BoFire would round a zero to its nearest step.

    BoFire rounds an input with a `stepsize` unless some constraint names it.
    """
    if not getattr(feature, "stepsize", None) or not feature.allow_zero:
        return False
    return all(feature.key not in constraint.features for constraint in domain.constraints)


def _levels(feature: Any, domain: Domain) -> Levels:
    """The levels of an input, which are none if it is continuous."""
    if isinstance(feature, CategoricalInput):
        return {name: feature.categories.index(name) for name in feature.get_allowed_categories()}
    if isinstance(feature, DiscreteInput):
        return {value: value for value in feature.values}
    values = feature.fixed_value() or feature._get_allowed_steps()
    if values and feature.allow_zero and not zero_is_rounded_away(feature, domain):
        values = [0.0, *values]
    return {value: value for value in values}


def _cardinality_constraints(domain: Domain) -> Cardinalities:
    keys = domain.inputs.get_keys()
    cardinalities: list[Any] = []
    for constraint in domain.constraints.get(NChooseKConstraint):
        columns = [keys.index(key) for key in constraint.features]
        cardinality = (columns, constraint.min_count, constraint.max_count)
        if constraint.none_also_valid:
            cardinalities.append(CardinalityOrAllZero(cardinality))
        else:
            cardinalities.append(cardinality)
    return cardinalities


def _semicontinuous_bounds(
    domain: Domain, discrete_columns: Set[int], cardinalities: Cardinalities
) -> dict[int, Any]:
    """For each semicontinuous column, the lower and the upper bound of its non-zero values.

    Those columns are the inputs with `allow_zero`, and the inputs that count towards a `min_count`.
    The second kind must be either zero or large enough for BoFire to count them.
    """
    counted_towards_minimum = {
        column for columns, min_count, _ in cardinalities if min_count for column in columns
    }
    bounds = {}
    for i, feature in enumerate(domain.inputs.get()):
        if i in discrete_columns:
            continue
        if feature.allow_zero:
            bounds[i] = feature.bounds
        elif i in counted_towards_minimum:
            upper = feature.bounds[1]
            bounds[i] = (min(_MIN_COUNTED_VALUE, upper), upper)
    return bounds


def _linear_constraints(
    domain: Domain, discrete_columns: Set[int]
) -> tuple[list[LinearConstraint], list[LinearConstraint]]:
    """Returns the inequalities and the equalities.

    Their signs are flipped, since BoFire bounds a sum from above and BoTorch from below.
    """
    keys = domain.inputs.get_keys()
    inequalities = []
    equalities = []
    constraints = domain.constraints.get([LinearEqualityConstraint, LinearInequalityConstraint])
    for constraint in constraints:
        columns = torch.tensor([keys.index(key) for key in constraint.features])
        coefficients = torch.tensor(constraint.coefficients, dtype=torch.float64)
        is_equality = isinstance(constraint, LinearEqualityConstraint)
        if set(columns.tolist()) <= discrete_columns:
            # A sum of discrete inputs cannot be moved onto its limit, so it gets BoFire's
            # tolerance. An equality then becomes two inequalities.
            tolerance = _LINEAR_TOLERANCE * coefficients.norm().item()
            inequalities.append((columns, -coefficients, -constraint.rhs - tolerance))
            if is_equality:
                inequalities.append((columns, coefficients, constraint.rhs - tolerance))
        elif is_equality:
            equalities.append((columns, -coefficients, -constraint.rhs))
        else:
            inequalities.append((columns, -coefficients, -constraint.rhs))
    return inequalities, equalities


def _inter_point_equalities(domain: Domain, q: int) -> Iterator[LinearConstraint]:
    """Equalities on `(point, column)` pairs, for each `InterpointEqualityConstraint`.

    It splits the batch into groups of `multiplicity` consecutive candidates. In its input, each
    candidate has the value of the first in its group.
    """
    for constraint in domain.constraints.get(InterpointEqualityConstraint):
        column = domain.inputs.get_keys().index(constraint.feature)
        group_size = constraint.multiplicity or q
        for point in range(q):
            first_in_group = point - point % group_size
            if point != first_in_group:
                indices = torch.tensor([[first_in_group, column], [point, column]])
                yield indices, torch.tensor([1.0, -1.0], dtype=torch.float64), 0.0


def _forbidden_rules(
    domain: Domain, levels_by_key: dict[str, Levels]
) -> Iterator[dict[int, list[float]]]:
    """A dict `{column: values}` for each case that a `CategoricalExcludeConstraint` excludes."""
    keys = list(levels_by_key)
    for constraint in domain.constraints.get(CategoricalExcludeConstraint):
        for case in _EXCLUDED_CASES[constraint.logical_op]:
            rule = {}
            terms = zip(constraint.features, constraint.conditions, case, strict=True)
            for key, condition, should_hold in terms:
                levels = pd.Series(levels_by_key[key])  # Its index holds the input's own values.
                holds = condition(pd.Series(levels.index)).to_numpy()
                rule[keys.index(key)] = levels[holds == should_hold].tolist()
            if all(rule.values()):  # Otherwise no point falls under this case.
                yield rule
