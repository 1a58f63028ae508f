"""The settings that decide which points a run proposes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from botorch_ilp.arguments.call import SpaceArguments
from botorch_ilp.arguments.search_space import check_plain_space
from botorch_ilp.arguments.values import column_indices, positive_number, whole_number
from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.loop.hamming_gp import new_kernel

Schedule = Callable[[int, int], int]

ACQUISITIONS = ("mean", "ucb", "log_ei")


@dataclass(frozen=True, eq=False)
class Plan:
    """`ILPBO`'s arguments of the same names. `space` holds those for the space and constraints."""

    d: int
    acquisition: str
    schedule: Schedule | None
    maximize: bool
    seed: int
    n_initial: int
    max_train_size: int | None
    beta: float
    kernel: str
    infer_noise: bool
    categorical_features: list[int]
    space: dict[str, Any]

    @property
    def is_binary(self) -> bool:
        return self.space["choices"] is None and self.space["discrete_choices"] is None


def check_plan(
    *,
    d: int,
    acquisition: Any,
    schedule: Any,
    maximize: Any,
    seed: Any,
    n_initial: Any,
    max_train_size: Any,
    beta: Any,
    kernel: Any,
    infer_noise: Any,
    categorical_features: Any,
    space: dict[str, Any],
) -> Plan:
    if acquisition not in ACQUISITIONS:
        raise InvalidArgumentError(
            f"`acquisition` must be one of {ACQUISITIONS}, got {acquisition!r}."
        )
    if schedule is not None and (not callable(schedule) or getattr(schedule, "d", d) != d):
        raise InvalidArgumentError(
            f"`schedule` must be a MarginSchedule({d}) or a function (step, n_observed) -> "
            f"margin, got {schedule!r}."
        )
    new_kernel(kernel, 2.5, categorical_features, d)
    if max_train_size is not None:
        max_train_size = whole_number("max_train_size", max_train_size, 1)
    plan = Plan(
        d=d,
        acquisition=acquisition,
        schedule=schedule,
        maximize=bool(maximize),
        seed=whole_number("seed", seed, 0),
        n_initial=whole_number("n_initial", n_initial, 0),
        max_train_size=max_train_size,
        beta=positive_number("beta", beta),
        kernel=kernel,
        infer_noise=bool(infer_noise),
        categorical_features=column_indices(
            "categorical_features", categorical_features, d
        ).tolist(),
        space=plain_copy(space),
    )
    check_plain_space(SpaceArguments(**plan.space), d, np.empty((0, d)), 0)
    return plan


def plain_copy(value: Any) -> Any:
    """A copy made of tensors, lists, dicts and numbers, which `weights_only=True` can load."""
    if isinstance(value, torch.Tensor):
        return value.detach().cpu().clone()
    if isinstance(value, np.ndarray):
        return torch.tensor(value)
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, dict):
        return {plain_copy(key): plain_copy(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain_copy(item) for item in value]
    return value
