"""A run's *plan*: the settings of `ILPBO` that decide which points it proposes."""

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
from botorch_ilp.loop.hamming_gp import check_kernel
from botorch_ilp.loop.plain import plain_copy
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.domain.space import Space

# Maps the step, counted from 1, and the number of known points to a Hamming margin.
Schedule = Callable[[int, int], int]

# The valid values of `acquisition`.
ACQUISITIONS = ("auto", "mean", "ucb", "log_ei")


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """The arguments of `ILPBO`, under the same names. The names are also keys of saved states.

    Two fields are not arguments of `ILPBO`.

    Attributes:
        space: All the arguments that describe the search space and its constraints.
        repeat_rules: Rules in the form of `forbidden`, for points that would only repeat an earlier
            experiment. Such points are not proposed. Unlike forbidden ones they still count as in
            the space, so their results have to be beaten. These rules are not saved.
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
    def proposal_space(self) -> SpaceArguments:
        """The space less what the `repeat_rules` exclude."""
        forbidden = self.space.forbidden or ()
        return replace(self.space, forbidden=[*forbidden, *self.repeat_rules])

    @property
    def is_binary(self) -> bool:
        """Whether no argument lists the columns' values, which makes them all bits."""
        _, num_listed_columns = given_width(self.space)
        return num_listed_columns is None

    @property
    def signs(self) -> Floats:
        """For each objective, 1 if it is maximised and -1 if it is minimised."""
        return np.where(np.atleast_1d(self.maximize), 1.0, -1.0)

    @property
    def num_objectives(self) -> int:
        return len(self.signs)

    @property
    def num_outcomes(self) -> int:
        return self.num_objectives + self.num_constraints

    @property
    def categorical(self) -> list[int]:
        """The columns that `categorical_features` or `cat_dims` names, in order."""
        cat_dims = values.column_indices("cat_dims", list(self.space.cat_dims or ()), self.d)
        return sorted({*self.categorical_features, *cat_dims.tolist()})

    @cached_property
    def grid(self) -> Space:
        """Each column's values, or a continuous one's bounds, before `fixed_features` apply."""
        if self.space.bounds is not None:
            box = Box(self.space, torch.float64)
            return Space.of(box.columns, sorted(box.continuous))
        if self.space.choices is not None:
            choices = values.numbers("choices", self.space.choices)
            return Space.of([np.unique(column) for column in choices.T])
        columns = [[0, 1]] * self.d if self.is_binary else self.space.discrete_choices
        return Space.of(values.grid_columns(columns))

    @cached_property
    def bounds(self) -> Floats:
        """The `2 x d` bounds by which the models scale their inputs.

        Bounds that are looser than the constraints are tightened. A column with a single value is
        given a width of 1, so that every width can be divided by.
        """
        low, high = self.grid.bounds
        if self.space.bounds is not None:
            unfixed = replace(self.space, fixed_features=None)
            no_points = np.empty((0, self.d))
            tightened = check_plain_space(unfixed, self.d, no_points, margin=0).domain
            assert isinstance(tightened, Space)
            low, high = tightened.bounds
        return np.array([low, np.where(low < high, high, low + 1)])


def check_plan(plan: Plan) -> Plan:
    """Return a checked copy of `plan`, which shares no data that its caller could change."""
    if plan.acquisition not in ACQUISITIONS:
        raise InvalidArgumentError(
            f"`acquisition` must be one of {ACQUISITIONS}, got {plan.acquisition!r}."
        )
    _check_schedule(plan.schedule, plan.d)
    categorical_features = check_kernel(plan.kernel, plan.categorical_features, plan.d)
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
    return replace(
        plan,
        maximize=_checked_maximize(plan),
        num_constraints=num_constraints,
        seed=values.whole_number("seed", plan.seed, 0),
        n_initial=values.whole_number("n_initial", plan.n_initial, 0),
        max_train_size=_checked_max_train_size(plan.max_train_size),
        beta=values.positive_number("beta", plan.beta),
        infer_noise=values.flag("infer_noise", plan.infer_noise),
        allow_repeats=values.flag("allow_repeats", plan.allow_repeats),
        categorical_features=categorical_features,
        space=_checked_space(plan.space, plan.d),
    )


def _check_schedule(schedule: Schedule | None, d: int) -> None:
    if schedule is None:
        return
    # A `MarginSchedule` knows its number of columns, and a plain function does not.
    if not callable(schedule) or getattr(schedule, "d", d) != d:
        raise InvalidArgumentError(
            f"`schedule` must be a MarginSchedule({d}) or a function (step, n_observed) -> "
            f"margin, got {schedule!r}."
        )


def _checked_maximize(plan: Plan) -> bool | list[bool]:
    """Return a bool for one objective, and a list of them for several."""
    try:
        directions = np.atleast_1d(plan.maximize)
    except ValueError:  # The list is ragged, which the next check reports.
        directions = np.empty(0)
    if directions.ndim > 1 or not directions.size or not np.isin(directions, (0, 1)).all():
        raise InvalidArgumentError(
            f"`maximize` must be True, False or a list of them, got {plan.maximize!r}."
        )
    if len(directions) == 1:
        return bool(directions[0])
    if plan.acquisition != "auto":
        raise InvalidArgumentError('`maximize` lists several objectives. Pass acquisition="auto".')
    return directions.astype(bool).tolist()


def _checked_max_train_size(max_train_size: int | None) -> int | None:
    if max_train_size is None:
        return None
    return values.whole_number("max_train_size", max_train_size, 1)


def _checked_space(space: SpaceArguments, d: int) -> SpaceArguments:
    """Return a checked copy, made of values that can be saved, apart from the user's functions."""
    if space.discrete_choices is not None:
        # This rejects a DataFrame, which could no longer be recognised in the copy.
        values.column_count(space.discrete_choices)
    functions = space.nonlinear_inequality_constraints
    without_functions = replace(space, nonlinear_inequality_constraints=None)
    copied = SpaceArguments(**plain_copy(vars(without_functions)))
    with_functions = replace(copied, nonlinear_inequality_constraints=functions)
    check_plain_space(with_functions, d, np.empty((0, d)), margin=0)
    # Only now are the functions known to be a sequence, which can be copied.
    copied_functions = list(functions or ())
    return replace(copied, nonlinear_inequality_constraints=copied_functions or None)
