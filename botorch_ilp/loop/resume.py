"""Reconcile a saved run with the arguments of the `ILPBO` that loads it.

The `saved` plan holds the settings in the saved state, and the `given` plan those that were passed
to the constructor. The given ones win for the search space, and the saved ones for all else.
"""

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from botorch_ilp.arguments.call import SpaceArguments
from botorch_ilp.arguments.constraints import NONLINEAR
from botorch_ilp.loop.membership import is_in_space
from botorch_ilp.loop.plain import are_equal
from botorch_ilp.loop.plan import Plan, check_plan
from botorch_ilp.loop.record import NO_TICKET, Record

# The arguments that each describe all the columns, so that a space has at most one of them.
_COLUMN_ARGUMENTS = ("choices", "discrete_choices", "bounds")
# The arguments that are valid only together with `bounds`.
_BOUNDS_ONLY_ARGUMENTS = ("discrete_dims", "cat_dims", "semicontinuous_dims")
# The settings for which the user is warned if the saved value overrules a given one.
_REPORTED_SETTINGS = (
    "acquisition",
    "maximize",
    "num_constraints",
    "n_initial",
    "max_train_size",
    "beta",
    "kernel",
    "infer_noise",
    "allow_repeats",
)


def with_given_space(saved: Plan, record: Record, given: Plan) -> tuple[Plan, Record]:
    """Return the plan and the record with which the saved run goes on.

    Each argument for the space that was given replaces the saved one, and the others stay. A
    pending point that the new space excludes stays pending, but `ILPBO.run` will not evaluate it.
    """
    changes = _changed_arguments(saved.space, given.space)
    categorical = given.categorical_features or saved.categorical_features
    if not changes and categorical == saved.categorical_features:
        return saved, record
    space = _updated_space(saved.space, changes)
    plan = check_plan(replace(saved, space=space, categorical_features=categorical))
    pending_in_space = is_in_space(plan, record.pending)
    tickets = tuple(
        ticket if in_space else NO_TICKET
        for ticket, in_space in zip(record.tickets, pending_in_space, strict=True)
    )
    return plan, replace(record, tickets=tickets)


def _changed_arguments(saved: SpaceArguments, given: SpaceArguments) -> dict[str, Any]:
    """Return the arguments that were given and differ from the saved ones, by name."""
    changes = {}
    for name, value in vars(given).items():
        # Functions cannot be stored, so the saved plan already holds the given nonlinear ones.
        if name == NONLINEAR or value is None:
            continue
        if not are_equal(value, getattr(saved, name)):
            changes[name] = value
    return changes


def _updated_space(saved: SpaceArguments, changes: dict[str, Any]) -> SpaceArguments:
    """Apply the changes, and drop the saved arguments that would conflict with them."""
    arguments = vars(saved).copy()
    if any(name in changes for name in _COLUMN_ARGUMENTS):
        arguments |= dict.fromkeys(_COLUMN_ARGUMENTS, None)
        if "bounds" not in changes:
            arguments |= dict.fromkeys(_BOUNDS_ONLY_ARGUMENTS, None)
    arguments |= changes
    return SpaceArguments(**arguments)


def overruled_settings(saved: Plan, given: Plan, constructor: Callable[..., Any]) -> list[str]:
    """Return the names of the settings, other than the space, whose given values are ignored.

    A value that is the `constructor`'s default counts as not given.
    """
    parameters = inspect.signature(constructor).parameters
    return [
        name
        for name in _REPORTED_SETTINGS
        if getattr(given, name) not in (parameters[name].default, getattr(saved, name))
    ]
