"""The stored form of a run. Every version that was ever written must stay readable here."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import torch

from botorch_ilp.arguments.call import SpaceArguments
from botorch_ilp.arguments.constraints import NONLINEAR
from botorch_ilp.arguments.mixtures import COUNTS, DOSES
from botorch_ilp.arguments.values import numbers, points
from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.loop.labels import Labels
from botorch_ilp.loop.plain import plain_copy
from botorch_ilp.loop.plan import Plan, check_plan
from botorch_ilp.loop.record import Record, Step
from botorch_ilp.loop.schedule import MarginSchedule
from botorch_ilp.problem.status import Status

VERSION = 6
# These, and `num_constraints`, are stored only where they are set.
_OPTIONAL = (COUNTS, DOSES)
# Stands for functions, which cannot be stored.
_CUSTOM = "custom"


class UnreadableStateError(InvalidArgumentError):
    """It is damaged, of a later format, or no saved run at all."""


def to_state(plan: Plan, record: Record) -> dict[str, Any]:
    schedule: Any = None if plan.schedule is None else _CUSTOM
    if type(plan.schedule) is MarginSchedule:
        schedule = vars(plan.schedule)
    space = vars(plan.space) | {NONLINEAR: plan.space.nonlinear_inequality_constraints and _CUSTOM}
    space = {name: own for name, own in space.items() if own is not None or name not in _OPTIONAL}
    settings = {name: getattr(plan, name) for name in Plan.__dataclass_fields__}
    del settings["repeat_rules"]
    if not plan.num_constraints:
        del settings["num_constraints"]
    state = {
        "version": VERSION,
        "settings": plain_copy(settings | {"schedule": schedule, "space": space}),
        "X": torch.tensor(record.X),
        "Y": torch.tensor(record.Y),
        "X_pending": torch.tensor(record.pending),
        "in_flight": [i for i, ticket in enumerate(record.tickets) if ticket],
        "history": [_stored_step(step) for step in record.steps],
    }
    if len(record.cancelled):
        state["X_cancelled"] = torch.tensor(record.cancelled)
    if record.labels != Labels():
        state["labels"] = plain_copy(asdict(record.labels))
    return state


def _stored_step(step: Step) -> dict[str, Any]:
    fields = vars(step) | {"status": step.status and step.status.value}
    return plain_copy({name: value for name, value in fields.items() if value is not None})


def _step(stored: Mapping[str, Any]) -> Step:
    status = Status(stored["status"]) if "status" in stored else None
    return Step(**plain_copy(stored) | {"status": status})


def from_state(state: Any, given: Plan) -> tuple[Plan, Record]:
    """The stored plan and record. Functions come from the plan that the constructor was `given`."""
    version = state.get("version") if isinstance(state, Mapping) else None
    if version not in range(1, VERSION + 1):
        raise UnreadableStateError(
            f"`state_dict` has format version {version!r}, and this release reads 1 to {VERSION}. "
            "Pass what `ILPBO.state_dict()` returned, and upgrade botorch_ilp if that is newer."
        )
    try:
        state = _from_version_1(state) if version == 1 else state
        plan = _plan(state["settings"], given)
        X = points("state_dict['X']", state["X"], plan.d)
        Y = numbers("state_dict['Y']", state["Y"]).reshape(len(X), plan.num_outcomes)
        pending = points("state_dict['X_pending']", state["X_pending"], plan.d)
        tickets = tuple(i + 1 if i in state["in_flight"] else 0 for i in range(len(pending)))
        cancelled = points("state_dict['X_cancelled']", state.get("X_cancelled"), plan.d)
        steps = tuple(map(_step, state["history"]))
        names = {key: own and tuple(own) for key, own in state.get("labels", {}).items()}
        return plan, Record(X, Y, pending, cancelled, tickets, steps, Labels(**names))
    except InvalidArgumentError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise UnreadableStateError(
            f"`state_dict` is damaged ({error!r}). Pass what `ILPBO.state_dict()` returned."
        ) from None


def _from_version_1(state: Mapping[str, Any]) -> dict[str, Any]:
    return {**state, "settings": {**state["settings"], "allow_repeats": False}, "in_flight": []}


def _plan(settings: Mapping[str, Any], given: Plan) -> Plan:
    if settings["d"] != given.d:
        raise InvalidArgumentError(
            f"`state_dict` is of a run with d={settings['d']}, not {given.d}. "
            f"Load it into ILPBO({settings['d']})."
        )
    space = SpaceArguments(**settings["space"])
    callables = given.space.nonlinear_inequality_constraints
    if space.nonlinear_inequality_constraints and not callables:
        raise InvalidArgumentError(
            f"`state_dict` is of a run with `{NONLINEAR}`, which cannot be stored. "
            "Pass the same ones to ILPBO before loading."
        )
    space = replace(space, nonlinear_inequality_constraints=callables)
    schedule = _schedule(settings["schedule"], given)
    return check_plan(Plan(**{**settings, "schedule": schedule, "space": space}))


def _schedule(stored: Any, given: Plan) -> Any:
    if stored != _CUSTOM:
        return None if stored is None else MarginSchedule(**stored)
    if given.schedule is None or type(given.schedule) is MarginSchedule:
        raise InvalidArgumentError(
            "`state_dict` is of a run with a custom `schedule`, which cannot be stored. "
            "Pass the same one to ILPBO before loading."
        )
    return given.schedule
