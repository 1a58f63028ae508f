"""The settings that decide which points a run proposes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from botorch_ilp.arguments import values
from botorch_ilp.arguments.call import SpaceArguments
from botorch_ilp.arguments.search_space import check_plain_space
from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.lazy import cached_property
from botorch_ilp.loop.hamming_gp import new_kernel
from botorch_ilp.loop.plain import plain_copy
from botorch_ilp.problem.arrays import Floats

Schedule = Callable[[int, int], int]
ACQUISITIONS = ("auto", "mean", "ucb", "log_ei")


@dataclass(frozen=True, eq=False, kw_only=True)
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
    allow_repeats: bool
    categorical_features: Sequence[int]
    space: SpaceArguments

    @property
    def is_binary(self) -> bool:
        return self.space.choices is None and self.space.discrete_choices is None

    @cached_property
    def bounds(self) -> Floats:
        """`2 x d`. A column of one value is given a width of 1."""
        if self.space.choices is not None:
            columns = list(values.numbers("choices", self.space.choices).T)
        else:
            columns = values.grid_columns(
                [[0, 1]] * self.d if self.is_binary else self.space.discrete_choices
            )
        return np.array([[c.min(), c.min() + (np.ptp(c) or 1.0)] for c in columns]).T


def check_plan(plan: Plan) -> Plan:
    """A checked copy of `plan`, which shares nothing that its caller could change."""
    d, schedule, size = plan.d, plan.schedule, plan.max_train_size
    if plan.acquisition not in ACQUISITIONS:
        raise InvalidArgumentError(
            f"`acquisition` must be one of {ACQUISITIONS}, got {plan.acquisition!r}."
        )
    if schedule is not None and (not callable(schedule) or getattr(schedule, "d", d) != d):
        raise InvalidArgumentError(
            f"`schedule` must be a MarginSchedule({d}) or a function (step, n_observed) -> "
            f"margin, got {schedule!r}."
        )
    new_kernel(plan.kernel, 2.5, plan.categorical_features, d)
    if plan.acquisition == "auto" and plan.kernel != "matern":
        raise InvalidArgumentError(
            f'`kernel`={plan.kernel!r} does not go with acquisition="auto", which has its own '
            'model. Leave it out, or use acquisition="log_ei".'
        )
    categorical = values.column_indices("categorical_features", plan.categorical_features, d)
    return replace(
        plan,
        maximize=bool(plan.maximize),
        seed=values.whole_number("seed", plan.seed, 0),
        n_initial=values.whole_number("n_initial", plan.n_initial, 0),
        max_train_size=None if size is None else values.whole_number("max_train_size", size, 1),
        beta=values.positive_number("beta", plan.beta),
        infer_noise=bool(plan.infer_noise),
        allow_repeats=bool(plan.allow_repeats),
        categorical_features=categorical.tolist(),
        space=_checked_space(plan.space, d),
    )


def _checked_space(space: SpaceArguments, d: int) -> SpaceArguments:
    if space.discrete_choices is not None:
        values.column_count(space.discrete_choices)  # A copy would hide that it is a DataFrame.
    callables = space.nonlinear_inequality_constraints
    stored = plain_copy(vars(replace(space, nonlinear_inequality_constraints=None)))
    space = replace(SpaceArguments(**stored), nonlinear_inequality_constraints=callables)
    check_plain_space(space, d, np.empty((0, d)), 0)
    return replace(space, nonlinear_inequality_constraints=list(callables or ()) or None)
