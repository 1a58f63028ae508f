"""Convert a run's settings and record to and from the dictionary of `ILPBO.state_dict()`.

A state holds only what `torch.load(weights_only=True)` reads. Every version of the format that was
ever written must stay readable here.
"""

from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from typing import Any

import torch

from botorch_ilp.arguments.call import SpaceArguments
from botorch_ilp.arguments.constraints import NONLINEAR
from botorch_ilp.arguments.values import numbers, points
from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.loop.labels import Labels
from botorch_ilp.loop.plain import plain_copy
from botorch_ilp.loop.plan import Plan, Schedule, check_plan
from botorch_ilp.loop.record import NO_TICKET, Record, Step
from botorch_ilp.loop.schedule import MarginSchedule
from botorch_ilp.problem.status import Status

# The version of the format that is written.
VERSION = 6
# The arguments for the space that are stored only if they are set.
_OPTIONAL_SPACE_ARGUMENTS = ("cardinality_constraints", "semicontinuous_dims")
# Stored in place of a user's functions, which must be passed to the constructor again.
_FUNCTION_PLACEHOLDER = "custom"


class UnreadableStateError(InvalidArgumentError):
    """The state is damaged, is of a later format, or is no saved run at all."""


def to_state(plan: Plan, record: Record) -> dict[str, Any]:
    """Return a state that shares no mutable value with the run."""
    state = {
        "version": VERSION,
        "settings": _stored_plan(plan),
        "X": torch.tensor(record.X),
        "Y": torch.tensor(record.Y),
        "X_pending": torch.tensor(record.pending),
        # The rows of `X_pending` that `ILPBO.run` is to evaluate.
        "in_flight": [row for row, ticket in enumerate(record.tickets) if ticket != NO_TICKET],
        "history": [_stored_step(step) for step in record.steps],
    }
    if len(record.cancelled):
        state["X_cancelled"] = torch.tensor(record.cancelled)
    if record.labels != Labels():
        state["labels"] = plain_copy(asdict(record.labels))
    return state


def _stored_plan(plan: Plan) -> dict[str, Any]:
    settings = {field.name: getattr(plan, field.name) for field in fields(Plan)}
    del settings["repeat_rules"]
    if not plan.num_constraints:
        del settings["num_constraints"]
    settings["schedule"] = _stored_schedule(plan.schedule)
    settings["space"] = _stored_space(plan.space)
    return plain_copy(settings)


def _stored_schedule(schedule: Schedule | None) -> dict[str, Any] | str | None:
    if schedule is None:
        return None
    if type(schedule) is MarginSchedule:  # A subclass may behave differently.
        return vars(schedule)
    return _FUNCTION_PLACEHOLDER


def _stored_space(space: SpaceArguments) -> dict[str, Any]:
    arguments = vars(space).copy()
    if space.nonlinear_inequality_constraints:
        arguments[NONLINEAR] = _FUNCTION_PLACEHOLDER
    for name in _OPTIONAL_SPACE_ARGUMENTS:
        if arguments[name] is None:
            del arguments[name]
    return arguments


def _stored_step(step: Step) -> dict[str, Any]:
    stored = {name: value for name, value in vars(step).items() if value is not None}
    if step.status is not None:
        stored["status"] = step.status.value
    return plain_copy(stored)


def from_state(state: Any, given: Plan) -> tuple[Plan, Record]:
    """Return the stored plan and record.

    Args:
        state: What `to_state` returned, in this or an earlier release.
        given: The plan of the `ILPBO` that loads it, which supplies any functions.

    Raises:
        UnreadableStateError: If `state` cannot be read.
        InvalidArgumentError: If it holds an invalid value, or does not go with `given`.
    """
    version = state.get("version") if isinstance(state, Mapping) else None
    if version not in range(1, VERSION + 1):
        raise UnreadableStateError(
            f"`state_dict` has format version {version!r}, and this release reads 1 to {VERSION}. "
            "Pass what `ILPBO.state_dict()` returned, and upgrade botorch_ilp if that is newer."
        )
    try:
        if version == 1:
            state = _upgraded_from_version_1(state)
        plan = _read_plan(state["settings"], given)
        return plan, _read_record(state, plan)
    except InvalidArgumentError:  # It already says what is wrong.
        raise
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise UnreadableStateError(
            f"`state_dict` is damaged ({error!r}). Pass what `ILPBO.state_dict()` returned."
        ) from None


def _upgraded_from_version_1(state: Mapping[str, Any]) -> dict[str, Any]:
    """Add the entries that version 1 lacks. Those that came after version 2 are all optional."""
    settings = {**state["settings"], "allow_repeats": False}
    return {**state, "settings": settings, "in_flight": []}


def _read_plan(settings: Mapping[str, Any], given: Plan) -> Plan:
    if settings["d"] != given.d:
        raise InvalidArgumentError(
            f"`state_dict` is of a run with d={settings['d']}, not {given.d}. "
            f"Load it into ILPBO({settings['d']})."
        )
    arguments = dict(settings)
    arguments["space"] = _read_space(settings["space"], given)
    arguments["schedule"] = _read_schedule(settings["schedule"], given)
    return check_plan(Plan(**arguments))


def _read_space(stored: Mapping[str, Any], given: Plan) -> SpaceArguments:
    space = SpaceArguments(**stored)
    given_functions = given.space.nonlinear_inequality_constraints
    if space.nonlinear_inequality_constraints and not given_functions:
        raise InvalidArgumentError(
            f"`state_dict` is of a run with `{NONLINEAR}`, which cannot be stored. "
            "Pass the same ones to ILPBO before loading."
        )
    return replace(space, nonlinear_inequality_constraints=given_functions)


def _read_schedule(stored: Any, given: Plan) -> Schedule | None:
    if stored is None:
        return None
    if stored != _FUNCTION_PLACEHOLDER:
        return MarginSchedule(**stored)
    if given.schedule is None or type(given.schedule) is MarginSchedule:
        raise InvalidArgumentError(
            "`state_dict` is of a run with a custom `schedule`, which cannot be stored. "
            "Pass the same one to ILPBO before loading."
        )
    return given.schedule


def _read_record(state: Mapping[str, Any], plan: Plan) -> Record:
    X = points("state_dict['X']", state["X"], plan.d)
    Y = numbers("state_dict['Y']", state["Y"]).reshape(len(X), plan.num_outcomes)
    pending = points("state_dict['X_pending']", state["X_pending"], plan.d)
    # A ticket need only be positive and distinct, so the points in flight get new ones.
    tickets = tuple(
        row + 1 if row in state["in_flight"] else NO_TICKET for row in range(len(pending))
    )
    return Record(
        X=X,
        Y=Y,
        pending=pending,
        cancelled=points("state_dict['X_cancelled']", state.get("X_cancelled"), plan.d),
        tickets=tickets,
        steps=tuple(_read_step(stored) for stored in state["history"]),
        labels=_read_labels(state.get("labels", {})),
    )


def _read_step(stored: Mapping[str, Any]) -> Step:
    status = Status(stored["status"]) if "status" in stored else None
    arguments = plain_copy(stored) | {"status": status}
    return Step(**arguments)


def _read_labels(stored: Mapping[str, Any]) -> Labels:
    """The names of each table's columns are stored as a list, or as `None`."""
    arguments = {table: tuple(names) if names else names for table, names in stored.items()}
    return Labels(**arguments)
