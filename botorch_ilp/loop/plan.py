"""The settings that decide which points a run proposes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from botorch_ilp.arguments import values
from botorch_ilp.arguments.bounds import Box
from botorch_ilp.arguments.call import Forbidden, SpaceArguments
from botorch_ilp.arguments.search_space import check_plain_space, given_width
from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.lazy import cached_property
from botorch_ilp.loop.hamming_gp import new_kernel
from botorch_ilp.loop.plain import plain_copy
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.domain.space import Space

Schedule = Callable[[int, int], int]
ACQUISITIONS = ("auto", "mean", "ucb", "log_ei")


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """`ILPBO`'s arguments of the same names. `space` holds those for the space and constraints.

    `repeat_rules` is not one of them, and is not stored. It is like `forbidden`, but its points are
    ruled out only for being the same experiments as earlier ones. So those still have to be beaten.
    """

    d: int
    acquisition: str
    schedule: Schedule | None
    maximize: bool | Sequence[bool]
    num_constraints: int = 0
    seed: int
    n_initial: int
    max_train_size: int | None
    beta: float
    kernel: str
    infer_noise: bool
    allow_repeats: bool
    categorical_features: Sequence[int]
    space: SpaceArguments
    repeat_rules: Forbidden = ()

    @property
    def open_space(self) -> SpaceArguments:
        """The space less what the `repeat_rules` exclude."""
        return replace(self.space, forbidden=[*(self.space.forbidden or ()), *self.repeat_rules])

    @property
    def is_binary(self) -> bool:
        return given_width(self.space)[1] is None

    @property
    def signs(self) -> Floats:
        """For each objective, the factor that makes more better."""
        return np.where(np.atleast_1d(self.maximize), 1.0, -1.0)

    @property
    def num_outcomes(self) -> int:
        return len(self.signs) + self.num_constraints

    @property
    def categorical(self) -> list[int]:
        named = values.column_indices("cat_dims", list(self.space.cat_dims or ()), self.d)
        return sorted({*self.categorical_features, *named.tolist()})

    @cached_property
    def grid(self) -> Space:
        """Each column's values, before any is fixed."""
        if self.space.bounds is not None:
            box = Box(self.space, torch.float64)
            return Space.of(box.columns, sorted(box.continuous))
        if self.space.choices is not None:
            return Space.of(list(map(np.unique, values.numbers("choices", self.space.choices).T)))
        columns = [[0, 1]] * self.d if self.is_binary else self.space.discrete_choices
        return Space.of(values.grid_columns(columns))

    @cached_property
    def bounds(self) -> Floats:
        """`2 x d`, with loose bounds tightened. A column of one value is given a width of 1."""
        low, high = self.grid.bounds
        if self.space.bounds is not None:
            unfixed = replace(self.space, fixed_features=None)
            box = check_plain_space(unfixed, self.d, np.empty((0, self.d)), 0).domain
            assert isinstance(box, Space)
            low, high = box.bounds
        return np.array([low, np.where(low < high, high, low + 1)])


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
    if plan.acquisition == "mean" and plan.space.bounds is not None:
        raise InvalidArgumentError(
            '`bounds` does not go with acquisition="mean", which explores by Hamming margins '
            'alone. Pass acquisition="auto".'
        )
    num_constraints = values.whole_number("num_constraints", plan.num_constraints, 0)
    if num_constraints and plan.acquisition != "auto":
        raise InvalidArgumentError('`num_constraints` needs acquisition="auto". Pass that.')
    categorical = values.column_indices("categorical_features", plan.categorical_features, d)
    return replace(
        plan,
        maximize=_directions(plan),
        num_constraints=num_constraints,
        seed=values.whole_number("seed", plan.seed, 0),
        n_initial=values.whole_number("n_initial", plan.n_initial, 0),
        max_train_size=None if size is None else values.whole_number("max_train_size", size, 1),
        beta=values.positive_number("beta", plan.beta),
        infer_noise=values.flag("infer_noise", plan.infer_noise),
        allow_repeats=values.flag("allow_repeats", plan.allow_repeats),
        categorical_features=categorical.tolist(),
        space=_checked_space(plan.space, d),
    )


def _directions(plan: Plan) -> bool | list[bool]:
    try:
        directions = np.atleast_1d(plan.maximize)
    except ValueError:  # It is ragged.
        directions = np.empty(0)
    if directions.ndim > 1 or not directions.size or not np.isin(directions, (0, 1)).all():
        raise InvalidArgumentError(
            f"`maximize` must be True, False or a list of them, got {plan.maximize!r}."
        )
    if len(directions) > 1 and plan.acquisition != "auto":
        raise InvalidArgumentError('`maximize` lists several objectives. Pass acquisition="auto".')
    return directions.astype(bool).tolist() if len(directions) > 1 else bool(directions[0])


def _checked_space(space: SpaceArguments, d: int) -> SpaceArguments:
    if space.discrete_choices is not None:
        values.column_count(space.discrete_choices)  # A copy would hide that it is a DataFrame.
    callables = space.nonlinear_inequality_constraints
    stored = plain_copy(vars(replace(space, nonlinear_inequality_constraints=None)))
    space = replace(SpaceArguments(**stored), nonlinear_inequality_constraints=callables)
    check_plain_space(space, d, np.empty((0, d)), 0)
    return replace(space, nonlinear_inequality_constraints=list(callables or ()) or None)
