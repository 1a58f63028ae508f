"""Hold the inactive parameters of a hierarchical Ax search space at one value each.

In such a space, the value of a *parent* parameter decides which of its descendants are *active*.
The model has columns for all of them, so points that differ only in inactive columns are the same
experiment. We search only the one whose inactive columns have their *fill-in values*, which are
those that Ax gives to a parameter that is left out.

`discrete_columns` always maps the index of each of the model's discrete columns to its values.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import torch
from ax.adapter.torch import TorchAdapter
from ax.adapter.transforms.one_hot import OH_PARAM_INFIX
from ax.core.observation import ObservationFeatures
from ax.core.search_space import SearchSpace
from botorch.exceptions import UnsupportedError
from torch import Tensor

from botorch_ilp.arguments.call import Forbidden

# Some of the model's columns, each with one value.
FixedFeatures = dict[int, float]

# The maximum length of the `fixed_features_list`. Past it, Ax's own optimiser takes the call.
_MAX_COMBINATIONS = 4096


class _Branch(NamedTuple):
    """One value of one parent.

    Attributes:
        condition: The parent's columns at that value. A one-hot parent has several.
        fill_ins: The columns that are then inactive, with their fill-in values.
    """

    condition: FixedFeatures
    fill_ins: FixedFeatures


def inactive_discrete_rules(
    adapter: TorchAdapter, discrete_columns: dict[int, Tensor]
) -> Forbidden:
    """The `forbidden` rules that leave an inactive discrete column only its fill-in value."""
    rules: list[dict[int, Any]] = []
    for branches in _branches_by_parent(adapter, discrete_columns):
        for branch in branches:
            for i in sorted(branch.fill_ins.keys() & discrete_columns.keys()):
                values = discrete_columns[i]
                fill_in_index = (values - branch.fill_ins[i]).abs().argmin()
                other_values = values[torch.arange(len(values)) != fill_in_index]
                if len(other_values):
                    rules.append({**branch.condition, i: other_values.tolist()})
    return rules


def inactive_continuous_features(
    adapter: TorchAdapter, discrete_columns: dict[int, Tensor]
) -> list[FixedFeatures] | None:
    """The `fixed_features_list` that holds the inactive continuous columns, or `None` if none is.

    `forbidden` cannot name a continuous column. So this list has a dict for each combination of
    values of those parents that can make one inactive.
    """
    combinations: list[FixedFeatures] = [{}]
    for branches in _branches_by_parent(adapter, discrete_columns):
        alternatives = []
        has_continuous_descendant = False
        for branch in branches:
            continuous_fill_ins = {
                i: value for i, value in branch.fill_ins.items() if i not in discrete_columns
            }
            alternatives.append(branch.condition | continuous_fill_ins)
            if continuous_fill_ins:
                has_continuous_descendant = True
        if not has_continuous_descendant:
            continue
        combinations = [
            combination | alternative
            for combination in combinations
            for alternative in alternatives
        ]
        if len(combinations) > _MAX_COMBINATIONS:
            raise UnsupportedError(
                f"conditional floats have over {_MAX_COMBINATIONS} combinations."
            )
    return combinations if any(combinations) else None


def _branches_by_parent(
    adapter: TorchAdapter, discrete_columns: dict[int, Tensor]
) -> Iterator[list[_Branch]]:
    """For each parent, a branch for each of its values that `discrete_columns` allows."""
    search_space = adapter._experiment.search_space
    parameter_of_column = [column.split(OH_PARAM_INFIX)[0] for column in adapter.parameters]

    for name, parent in search_space.tunable_parameters.items():
        if not parent.is_hierarchical:
            continue
        parent_columns = [i for i in discrete_columns if parameter_of_column[i] == name]
        family = set(_with_descendants(search_space, [name]))
        branches = []
        for value in parent.values:
            # Only the parent is given, so Ax fills in every other column of `x`.
            x = adapter.transform_observation_features([ObservationFeatures({name: value})])[0]
            active = {name, *_with_descendants(search_space, parent.dependents.get(value, []))}
            inactive = family - active
            condition = {i: x[i].item() for i in parent_columns}
            fill_ins = {
                i: x[i].item()
                for i, parameter in enumerate(parameter_of_column)
                if parameter in inactive
            }
            is_allowed = all(
                torch.isclose(discrete_columns[i], x[i].double()).any() for i in parent_columns
            )
            if condition and is_allowed:
                branches.append(_Branch(condition, fill_ins))
        yield branches


def _with_descendants(search_space: SearchSpace, names: list[str]) -> Iterator[str]:
    """These parameters' names, and those of all that depend on them, at any depth."""
    for name in names:
        yield name
        if search_space[name].is_hierarchical:
            for children in search_space[name].dependents.values():
                yield from _with_descendants(search_space, children)
