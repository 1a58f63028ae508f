"""The stored form of a run. Every version that was ever written must stay readable here."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import torch

from botorch_ilp.arguments.values import numbers, points
from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.loop.plan import Plan, check_plan, plain_copy
from botorch_ilp.loop.record import Record, Step
from botorch_ilp.loop.schedule import MarginSchedule

VERSION = 1
_CUSTOM = "custom"


def to_state(plan: Plan, record: Record) -> dict[str, Any]:
    schedule: Any = None if plan.schedule is None else _CUSTOM
    if type(plan.schedule) is MarginSchedule:
        schedule = vars(plan.schedule)
    return {
        "version": VERSION,
        "settings": plain_copy(vars(plan) | {"schedule": schedule}),
        "X": torch.tensor(record.X),
        "Y": torch.tensor(record.Y[:, None]),
        "X_pending": torch.tensor(record.pending),
        "history": [asdict(step) for step in record.steps],
    }


def from_state(state: Any, current: Plan) -> tuple[Plan, Record]:
    """A schedule that is a function cannot be stored, and comes from the `current` plan."""
    version = state.get("version") if isinstance(state, Mapping) else None
    if version != VERSION:
        raise InvalidArgumentError(
            f"`state_dict` has format version {version!r}, and this release reads {VERSION}. Pass "
            "what `ILPBO.state_dict()` returned, and upgrade botorch_ilp if that is newer."
        )
    try:
        settings = dict(state["settings"])
        if settings["d"] != current.d:
            raise InvalidArgumentError(
                f"`state_dict` is of a run with d={settings['d']}, not {current.d}. "
                f"Load it into ILPBO({settings['d']})."
            )
        plan = check_plan(**settings | {"schedule": _schedule(settings["schedule"], current)})
        X = points("state_dict['X']", state["X"], plan.d)
        Y = numbers("state_dict['Y']", state["Y"]).reshape(len(X))
        pending = points("state_dict['X_pending']", state["X_pending"], plan.d)
        return plan, Record(X, Y, pending, tuple(Step(**step) for step in state["history"]))
    except InvalidArgumentError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise InvalidArgumentError(
            f"`state_dict` is damaged ({error!r}). Pass what `ILPBO.state_dict()` returned."
        ) from None


def _schedule(stored: Any, current: Plan) -> Any:
    if stored != _CUSTOM:
        return None if stored is None else MarginSchedule(**stored)
    if current.schedule is None or type(current.schedule) is MarginSchedule:
        raise InvalidArgumentError(
            "`state_dict` is of a run with a custom `schedule`, which cannot be stored. "
            "Pass the same one to ILPBO before loading."
        )
    return current.schedule
