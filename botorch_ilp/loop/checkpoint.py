"""Keep a run's state in a file that is whole at every moment."""

import os
import zipfile
from pathlib import Path
from typing import Any

import torch

from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.loop.plain import are_equal
from botorch_ilp.loop.plan import Plan
from botorch_ilp.loop.record import Record
from botorch_ilp.loop.state import UnreadableStateError, from_state, to_state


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
        if self._signature() not in (None, self._written) and not _is_earlier(
            self._stored(plan), plan, record
        ):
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

    def _stored(self, plan: Plan) -> dict[str, Any] | None:
        """The file's state in today's format, or `None` if it does not go with `plan`."""
        try:
            with zipfile.ZipFile(self.path) as archive:  # torch does not test the checksums.
                state = None if archive.testzip() else torch.load(self.path, weights_only=True)
        except Exception:  # Whatever it is, it is not ours to replace.
            state = None
        try:
            return to_state(*from_state(state, plan))
        except UnreadableStateError:
            raise InvalidArgumentError(
                f"`checkpoint` {str(self.path)!r} is damaged, or is no run that this release can "
                "read, so `load_state_dict` will not help. It is left as it is. Restore it from a "
                "backup, or pass another path to go on from what this optimizer holds."
            ) from None
        except InvalidArgumentError:
            return None


def _is_earlier(stored: dict[str, Any] | None, plan: Plan, record: Record) -> bool:
    """Whether the run has been in the `stored` state. Its space may have been changed since."""
    if stored is None:
        return False
    state = to_state(plan, record)
    space = {"space": None, "categorical_features": None}
    count = len(stored["X"])
    num_cancelled = len(stored.get("X_cancelled", ()))
    later = [*record.X[count:].tolist(), *record.pending.tolist(), *record.cancelled.tolist()]
    return (
        are_equal(stored["settings"] | space, state["settings"] | space)
        and all(are_equal(stored[name], state[name][:count]) for name in ("X", "Y"))
        and all(x in later for x in stored["X_pending"].tolist())
        and num_cancelled <= len(record.cancelled)
    )
