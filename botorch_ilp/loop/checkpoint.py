"""Keep a run's state in a file that is complete at every moment, and never overwrite another's."""

import os
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import torch

from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.loop.plain import are_equal
from botorch_ilp.loop.plan import Plan
from botorch_ilp.loop.record import Record
from botorch_ilp.loop.state import UnreadableStateError, from_state, to_state


class _Fingerprint(NamedTuple):
    """The metadata that changes when a file is written or replaced."""

    inode: int
    modified_ns: int
    size: int


class Checkpoint:
    """The file that the `checkpoint` argument of `ILPBO.run` names."""

    def __init__(self, path: Any) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InvalidArgumentError(f"`checkpoint` must be the path of a file, got {path!r}.")
        self.path = Path(path).resolve()
        if self.path.is_dir() or not self.path.parent.is_dir():
            raise InvalidArgumentError(
                f"`checkpoint` must be a file in a folder that exists, got {os.fspath(path)!r}."
            )
        self._last_written: _Fingerprint | None = None

    def save(self, plan: Plan, record: Record) -> None:
        """Replace the file atomically, unless it holds anything that the new state does not."""
        self._check_replaceable(plan, record)
        temporary = self.path.with_name(f".{self.path.name}.draft")
        with temporary.open("wb") as file:
            torch.save(to_state(plan, record), file)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(self.path)
        self._last_written = self._fingerprint()

    def _check_replaceable(self, plan: Plan, record: Record) -> None:
        fingerprint = self._fingerprint()
        if fingerprint is None or fingerprint == self._last_written:
            return
        stored = self._stored_state(plan)
        if stored is None or not _is_earlier_state(stored, plan, record):
            raise InvalidArgumentError(
                f"`checkpoint` {str(self.path)!r} holds another run, or a later state of this one. "
                "To resume it, first call `load_state_dict(torch.load(checkpoint, "
                "weights_only=True))`. To start anew, pass another path."
            )

    def _fingerprint(self) -> _Fingerprint | None:
        """Return `None` if the file is absent or empty."""
        if not self.path.exists():
            return None
        status = self.path.stat()
        if not status.st_size:
            return None
        return _Fingerprint(status.st_ino, status.st_mtime_ns, status.st_size)

    def _stored_state(self, plan: Plan) -> dict[str, Any] | None:
        """Return the file's state in the current format, or `None` if `plan` cannot load it."""
        try:
            stored_plan, stored_record = from_state(self._load(), plan)
            return to_state(stored_plan, stored_record)
        except UnreadableStateError:
            raise InvalidArgumentError(
                f"`checkpoint` {str(self.path)!r} is damaged, or is no run that this release can "
                "read, so `load_state_dict` will not help. It is left as it is. Restore it from a "
                "backup, or pass another path to go on from what this optimizer holds."
            ) from None
        except InvalidArgumentError:
            return None

    def _load(self) -> Any:
        """Return what the file holds, or else `None`, which `from_state` reports as unreadable."""
        try:
            with zipfile.ZipFile(self.path) as archive:
                if archive.testzip():  # A checksum is wrong, which `torch.load` would not notice.
                    return None
                return torch.load(self.path, weights_only=True)
        except Exception:  # A file of any other kind can raise anything.
            return None


def _is_earlier_state(stored: dict[str, Any], plan: Plan, record: Record) -> bool:
    """Whether the run has been in the `stored` state. Its space may have been changed since."""
    current = to_state(plan, record)
    blank_space = {"space": None, "categorical_features": None}
    if not are_equal(stored["settings"] | blank_space, current["settings"] | blank_space):
        return False

    # The stored results must be the run's first ones.
    num_stored = len(stored["X"])
    for name in ("X", "Y"):
        if not are_equal(stored[name], current[name][:num_stored]):
            return False

    # Each point that was pending must since have been told or cancelled, or still be pending.
    accounted_for = [
        *record.X[num_stored:].tolist(),
        *record.pending.tolist(),
        *record.cancelled.tolist(),
    ]
    if not all(x in accounted_for for x in stored["X_pending"].tolist()):
        return False
    return len(stored.get("X_cancelled", ())) <= len(record.cancelled)
