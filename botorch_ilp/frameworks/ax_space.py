"""An Ax search space as arguments of `solve_acqf_ilp`, in the columns that Ax's model sees."""

import inspect
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from ax.adapter.torch import TorchAdapter
from ax.adapter.transforms.one_hot import OH_PARAM_INFIX
from ax.core.observation import ObservationFeatures
from ax.core.search_space import SearchSpaceDigest
from botorch.exceptions import UnsupportedError
from scipy.special import logit
from torch import Tensor

from botorch_ilp.arguments.call import Forbidden, LinearConstraints
from botorch_ilp.problem.arrays import Floats

Setting = dict[int, float]

# A float whose `digits` leave more values than this is searched as a continuous one.
_MOST_VALUES = 10_001
_MOST_BRANCHES = 4096


def space_arguments(
    digest: SearchSpaceDigest, adapter: TorchAdapter | None, arguments: dict[str, Any]
) -> dict[str, Any]:
    """From the `arguments` of `Acquisition.optimize`."""
    values, one_hots = _discrete_values(digest)
    steps = torch.zeros(len(digest.bounds), dtype=torch.float64)
    for i, parameter in _with_digits(digest, adapter):
        step = 10.0**-parameter.digits
        count = round((parameter.upper - parameter.lower) / step) + 1
        if count <= _MOST_VALUES:
            values[i] = _rounded_values(parameter, count, digest.bounds[i])
        else:
            steps[i] = step * np.ptp(digest.bounds[i]) / (parameter.upper - parameter.lower)
    values |= {i: [value] for i, value in (arguments.get("fixed_features") or {}).items()}
    columns = {i: torch.tensor(own, dtype=torch.float64) for i, own in values.items()}
    ends = torch.tensor(digest.bounds, dtype=torch.float64).T
    for i, own in columns.items():
        ends[:, i], steps[i] = torch.stack(own.aminmax()), 0.0
    # Rounding moves a value by up to half a step, which must not break an inequality.
    inequalities = [
        (indices, weights, rhs + float(weights.abs().to(steps) @ steps[indices]) / 2)
        for indices, weights, rhs in arguments.get("inequality_constraints") or ()
    ]
    return {
        "bounds": ends,
        "discrete_dims": columns,
        "inequality_constraints": inequalities,
        "equality_constraints": [*(arguments.get("equality_constraints") or ()), *one_hots],
        "forbidden": _inactive_rules(adapter, columns) if adapter else None,
        "fixed_features_list": _inactive_floats(adapter, columns) if adapter else None,
    }


def _discrete_values(digest: SearchSpaceDigest) -> tuple[dict[int, Any], LinearConstraints]:
    """Ax relaxes an unordered choice to one-hot floats. They become bits that sum to one."""
    values, groups = dict(digest.discrete_choices), dict[str, list[int]]()
    for i, name in enumerate(digest.feature_names):
        parameter, infix, index = name.rpartition(OH_PARAM_INFIX)
        if infix:
            values[i] = [0.0, 1.0]
        if infix and index:
            groups.setdefault(parameter, []).append(i)
    return values, [(torch.tensor(bits), torch.ones(len(bits)), 1.0) for bits in groups.values()]


def _with_digits(
    digest: SearchSpaceDigest, adapter: TorchAdapter | None
) -> Iterator[tuple[int, Any]]:
    parameters = adapter._search_space.parameters if adapter else {}
    for i, name in enumerate(digest.feature_names):
        has_digits = getattr(parameters.get(name), "digits", None) is not None
        if has_digits and i not in digest.discrete_choices:
            yield i, parameters[name]


def _rounded_values(parameter: Any, count: int, ends: tuple[float, float]) -> Floats:
    """Each value that a float with `digits` can take, on the scale that the model sees."""
    values = np.linspace(parameter.lower, parameter.upper, count).round(parameter.digits)
    if tuple(ends) == (parameter.lower, parameter.upper):
        return values
    seen = (
        np.log(values)
        if parameter.log_scale
        else logit(values)
        if parameter.logit_scale
        else values
    )
    return np.interp(seen, seen[[0, -1]], ends)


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


def _inactive_rules(adapter: TorchAdapter, columns: dict[int, Tensor]) -> Forbidden:
    """Rules that hold each discrete conditional parameter at its fill-in value while inactive."""
    rules: list[dict[int, Any]] = []
    for branches in _branches(adapter, columns):
        for condition, fills in branches:
            for i in sorted(fills.keys() & columns.keys()):
                others = columns[i][torch.arange(len(columns[i])) != _nearest(columns[i], fills[i])]
                rules += [{**condition, i: others.tolist()}] if len(others) else []
    return rules


def _inactive_floats(adapter: TorchAdapter, columns: dict[int, Tensor]) -> list[Setting] | None:
    """The same for floats, which no rule can name: a dict for each way to set their parents."""
    settings: list[Setting] = [{}]
    for branches in _branches(adapter, columns):
        own = [
            condition | {i: fill for i, fill in fills.items() if i not in columns}
            for condition, fills in branches
        ]
        if any(setting.keys() - columns.keys() for setting in own):
            settings = [setting | more for setting in settings for more in own]
        if len(settings) > _MOST_BRANCHES:
            raise UnsupportedError(f"conditional floats have over {_MOST_BRANCHES} combinations.")
    return settings if any(settings) else None


def _branches(
    adapter: TorchAdapter, columns: dict[int, Tensor]
) -> Iterator[list[tuple[Setting, Setting]]]:
    """For each parent and value: its own columns, and the fill-in values of the inactive ones."""
    space = adapter._experiment.search_space
    owners = [column.split(OH_PARAM_INFIX)[0] for column in adapter.parameters]

    def descendants(names: list[str]) -> Iterator[str]:
        for name in names:
            yield name
            if space[name].is_hierarchical:
                for children in space[name].dependents.values():
                    yield from descendants(children)

    for name, parent in space.tunable_parameters.items():
        branches = []
        for value in parent.values if parent.is_hierarchical else ():
            # Ax fills in the parameters that are left out.
            x = adapter.transform_observation_features([ObservationFeatures({name: value})])[0]
            active = {name, *descendants(parent.dependents.get(value, []))}
            inactive = set(descendants([name])) - active
            condition = {i: x[i].item() for i in columns if owners[i] == name}
            fills = {i: x[i].item() for i, owner in enumerate(owners) if owner in inactive}
            if condition and all(torch.isclose(columns[i], x[i].double()).any() for i in condition):
                branches.append((condition, fills))
        yield branches


def _nearest(column: Tensor, value: float) -> Tensor:
    return (column - value).abs().argmin()
