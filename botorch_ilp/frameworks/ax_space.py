"""An Ax search space as arguments of `solve_acqf_ilp`, in the columns that Ax's model sees."""

import inspect
from collections.abc import Iterator
from typing import Any

import torch
from ax.adapter.torch import TorchAdapter
from ax.adapter.transforms.one_hot import OH_PARAM_INFIX
from ax.core.observation import ObservationFeatures
from ax.core.search_space import SearchSpaceDigest
from torch import Tensor

from botorch_ilp.arguments.call import Forbidden, LinearConstraints


def discrete_columns(
    digest: SearchSpaceDigest, fixed: dict[int, float]
) -> tuple[dict[int, Tensor], LinearConstraints]:
    """The values of each column that is not continuous.

    Ax relaxes an unordered choice to one-hot floats. They become bits that sum to one.
    """
    values, groups = dict(digest.discrete_choices), dict[str, list[int]]()
    for i, name in enumerate(digest.feature_names):
        parameter, infix, index = name.rpartition(OH_PARAM_INFIX)
        if infix:
            values[i] = [0.0, 1.0]
        if infix and index:
            groups.setdefault(parameter, []).append(i)
    values |= {i: [value] for i, value in fixed.items()}
    columns = {i: torch.tensor(own, dtype=torch.float64) for i, own in values.items()}
    return columns, [(torch.tensor(bits), torch.ones(len(bits)), 1.0) for bits in groups.values()]


def bounds(digest: SearchSpaceDigest, columns: dict[int, Tensor]) -> Tensor:
    ends = torch.tensor(digest.bounds, dtype=torch.float64).T
    for i, values in columns.items():
        ends[:, i] = torch.stack(values.aminmax())
    return ends


def calling_adapter(rounding_func: Any) -> TorchAdapter | None:
    """Ax tells an `Acquisition` of neither failed trials nor conditional parameters.

    The adapter knows both, and the rounding function that it passes down closes over it.
    """
    if not inspect.isfunction(rounding_func):
        return None
    held = inspect.getclosurevars(rounding_func).nonlocals.values()
    return next((value for value in held if isinstance(value, TorchAdapter)), None)


def unmodelled_arms(adapter: TorchAdapter) -> list[Tensor]:
    """The arms that are tried, yet may be neither among the observed nor the pending points.

    These are the ones that have ended, since their data may be missing or unusable. With
    conditional parameters they are all: the model may hold an arm with other values in its
    inactive columns than the fill-in values that we hold them at.
    """
    space = adapter._experiment.search_space
    features = [
        ObservationFeatures.from_arm(arm, trial_index=trial.index)
        for trial in adapter._experiment.trials.values()
        if trial.status.is_terminal or space.is_hierarchical
        for arm in trial.arms
        if space.check_membership(arm.parameters)
    ]
    return [adapter.transform_observation_features(features)] if features else []


def inactive_rules(adapter: TorchAdapter, columns: dict[int, Tensor]) -> Forbidden:
    """Rules that hold each discrete conditional parameter at its fill-in value while inactive."""
    space, rules = adapter._experiment.search_space, list[dict[int, Any]]()

    def encoded(name: str, parameters: dict[str, Any]) -> dict[int, float]:
        """One parameter's columns. Ax fills in the parameters that are left out."""
        x = adapter.transform_observation_features([ObservationFeatures(parameters)])[0].tolist()
        owners = [column.split(OH_PARAM_INFIX)[0] for column in adapter.parameters]
        return {i: x[i] for i, owner in enumerate(owners) if owner == name and i in columns}

    def descendants(names: list[str]) -> Iterator[str]:
        for name in names:
            yield name
            if space[name].is_hierarchical:
                for children in space[name].dependents.values():
                    yield from descendants(children)

    for name, parent in space.tunable_parameters.items():
        for value in parent.values if parent.is_hierarchical else ():
            active = set(descendants(parent.dependents.get(value, []))) | {name}
            condition = encoded(name, {name: value})
            for child in sorted(set(descendants([name])) - active) if condition else ():
                for i, fill in encoded(child, {name: value}).items():
                    others = columns[i][torch.arange(len(columns[i])) != _nearest(columns[i], fill)]
                    rules += [{**condition, i: others.tolist()}] if len(others) else []
    return rules


def _nearest(column: Tensor, value: float) -> Tensor:
    return (column - value).abs().argmin()
