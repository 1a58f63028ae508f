"""Keep a run's state in a file that is whole at every moment."""

import os
from pathlib import Path
from typing import Any

import torch

from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.loop.plain import are_equal
from botorch_ilp.loop.plan import Plan
from botorch_ilp.loop.record import Record
from botorch_ilp.loop.state import from_state, to_state


class Checkpoint:
    def __init__(self, path: Any) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InvalidArgumentError(f"`checkpoint` must be the path of a file, got {path!r}.")
        self.path = Path(path).resolve()
        if self.path.is_dir() or not self.path.parent.is_dir():
            raise InvalidArgumentError(
                f"`checkpoint` must be a file in a folder that exists, got {os.fspath(path)!r}."
            )
        self._written: tuple[int, ...] | None = None

    def save(self, plan: Plan, record: Record) -> None:
        """Refuses to replace a file that holds anything which the new state does not."""
        if self._signature() not in (None, self._written) and not self._is_earlier(plan, record):
            raise InvalidArgumentError(
                f"`checkpoint` {str(self.path)!r} holds another run, or a later state of this one. "
                "To resume it, first call `load_state_dict(torch.load(checkpoint, "
                "weights_only=True))`. To start anew, pass another path."
            )
        draft = self.path.with_name(f".{self.path.name}.draft")
        with draft.open("wb") as file:
            torch.save(to_state(plan, record), file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self.path)
        self._written = self._signature()

    def _signature(self) -> tuple[int, ...] | None:
        """Changes with the file. `None` if that is absent or empty."""
        status = self.path.stat() if self.path.exists() else None
        if status is None or not status.st_size:
            return None
        return status.st_ino, status.st_mtime_ns, status.st_size

    def _is_earlier(self, plan: Plan, record: Record) -> bool:
        try:
            stored = to_state(*from_state(torch.load(self.path, weights_only=True), plan))
        except Exception:  # Whatever it is, it is not ours to replace.
            return False
        state, count = to_state(plan, record), len(stored["X"])
        later = torch.cat([state["X"][count:], state["X_pending"]]).tolist()
        return (
            are_equal(stored["settings"], state["settings"])
            and all(are_equal(stored[name], state[name][:count]) for name in ("X", "Y"))
            and all(x in later for x in stored["X_pending"].tolist())
        )
