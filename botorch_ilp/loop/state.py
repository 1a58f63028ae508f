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
from botorch_ilp.loop.plain import plain_copy
from botorch_ilp.loop.plan import Plan, check_plan
from botorch_ilp.loop.record import Record, Step
from botorch_ilp.loop.schedule import MarginSchedule

VERSION = 5
# These, and `num_constraints`, are stored only where they are set.
_OPTIONAL = (COUNTS, DOSES)
# Stands for functions, which cannot be stored.
_CUSTOM = "custom"


def to_state(plan: Plan, record: Record) -> dict[str, Any]:
    schedule: Any = None if plan.schedule is None else _CUSTOM
    if type(plan.schedule) is MarginSchedule:
        schedule = vars(plan.schedule)
    space = vars(plan.space) | {NONLINEAR: plan.space.nonlinear_inequality_constraints and _CUSTOM}
    space = {name: own for name, own in space.items() if own is not None or name not in _OPTIONAL}
    settings = {name: getattr(plan, name) for name in Plan.__dataclass_fields__}
    if not plan.num_constraints:
        del settings["num_constraints"]
    return {
        "version": VERSION,
        "settings": plain_copy(settings | {"schedule": schedule, "space": space}),
        "X": torch.tensor(record.X),
        "Y": torch.tensor(record.Y),
        "X_pending": torch.tensor(record.pending),
        "in_flight": [i for i, ticket in enumerate(record.tickets) if ticket],
        "history": [plain_copy(asdict(step)) for step in record.steps],
    }


def from_state(state: Any, current: Plan) -> tuple[Plan, Record]:
    """Functions come from the `current` plan."""
    version = state.get("version") if isinstance(state, Mapping) else None
    if version not in range(1, VERSION + 1):
        raise InvalidArgumentError(
            f"`state_dict` has format version {version!r}, and this release reads 1 to {VERSION}. "
            "Pass what `ILPBO.state_dict()` returned, and upgrade botorch_ilp if that is newer."
        )
    try:
        state = _from_version_1(state) if version == 1 else state
        plan = _plan(state["settings"], current)
        X = points("state_dict['X']", state["X"], plan.d)
        Y = numbers("state_dict['Y']", state["Y"]).reshape(len(X), plan.num_outcomes)
        pending = points("state_dict['X_pending']", state["X_pending"], plan.d)
        tickets = tuple(i + 1 if i in state["in_flight"] else 0 for i in range(len(pending)))
        steps = tuple(Step(**step) for step in state["history"])
        return plan, Record(X, Y, pending, tickets, steps)
    except InvalidArgumentError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise InvalidArgumentError(
            f"`state_dict` is damaged ({error!r}). Pass what `ILPBO.state_dict()` returned."
        ) from None


def _from_version_1(state: Mapping[str, Any]) -> dict[str, Any]:
    return {**state, "settings": {**state["settings"], "allow_repeats": False}, "in_flight": []}


def _plan(settings: Mapping[str, Any], current: Plan) -> Plan:
    if settings["d"] != current.d:
        raise InvalidArgumentError(
            f"`state_dict` is of a run with d={settings['d']}, not {current.d}. "
            f"Load it into ILPBO({settings['d']})."
        )
    space = SpaceArguments(**settings["space"])
    callables = current.space.nonlinear_inequality_constraints
    if space.nonlinear_inequality_constraints and not callables:
        raise InvalidArgumentError(
            f"`state_dict` is of a run with `{NONLINEAR}`, which cannot be stored. "
            "Pass the same ones to ILPBO before loading."
        )
    space = replace(space, nonlinear_inequality_constraints=callables)
    schedule = _schedule(settings["schedule"], current)
    return check_plan(Plan(**{**settings, "schedule": schedule, "space": space}))


def _schedule(stored: Any, current: Plan) -> Any:
    if stored != _CUSTOM:
        return None if stored is None else MarginSchedule(**stored)
    if current.schedule is None or type(current.schedule) is MarginSchedule:
        raise InvalidArgumentError(
            "`state_dict` is of a run with a custom `schedule`, which cannot be stored. "
            "Pass the same one to ILPBO before loading."
        )
    return current.schedule
