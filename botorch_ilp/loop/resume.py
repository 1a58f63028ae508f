"""Join a saved run with the arguments that the constructor was given."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from botorch_ilp.arguments.call import SpaceArguments
from botorch_ilp.arguments.constraints import NONLINEAR
from botorch_ilp.loop.membership import is_in_space
from botorch_ilp.loop.plain import are_equal
from botorch_ilp.loop.plan import Plan, check_plan
from botorch_ilp.loop.record import Record

# Each of these describes all the columns, so a call has at most one of them.
_COLUMNS = ("choices", "discrete_choices", "bounds")
# These go with `bounds` alone.
_WITH_BOUNDS = ("discrete_dims", "cat_dims", "semicontinuous_dims")


def with_given_space(saved: Plan, record: Record, given: Plan) -> tuple[Plan, Record]:
    """Each argument for the space that was `given` replaces the saved one. The others stay.

    A point in flight that the new space excludes stays pending, but `run` will not evaluate it.
    """
    changes = {
        name: value
        for name, value in vars(given.space).items()
        if name != NONLINEAR
        and value is not None
        and not are_equal(value, getattr(saved.space, name))
    }
    categorical = given.categorical_features or saved.categorical_features
    if not changes and categorical == saved.categorical_features:
        return saved, record
    space = vars(saved.space).copy()
    if changes.keys() & set(_COLUMNS):
        space |= dict.fromkeys(_COLUMNS)
        space |= {name: None for name in _WITH_BOUNDS if "bounds" not in changes}
    arguments = SpaceArguments(**space | changes)
    plan = check_plan(replace(saved, space=arguments, categorical_features=categorical))
    is_allowed = is_in_space(plan, record.pending)
    tickets = tuple(own if ok else 0 for own, ok in zip(record.tickets, is_allowed, strict=True))
    return plan, replace(record, tickets=tickets)


def overruled_settings(saved: Plan, given: Plan, constructor: Callable[..., Any]) -> list[str]:
    """The settings apart from the space that were `given` other values than are saved.

    A value that is the `constructor`'s default counts as not given.
    """
    defaults = inspect.signature(constructor).parameters
    names = "acquisition", "maximize", "num_constraints", "n_initial", "max_train_size", "beta"
    return [
        name
        for name in (*names, "kernel", "infer_noise", "allow_repeats")
        if getattr(given, name) not in (defaults[name].default, getattr(saved, name))
    ]
