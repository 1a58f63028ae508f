"""Compile each entry point once per machine, when it is first needed."""

import gc
import hashlib
import logging
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event

from botorch_ilp.clock import one_off_work
from botorch_ilp.solvers.jit.decorators import ENTRY_OPTIONS

logger = logging.getLogger("botorch_ilp")

_SOLVERS = Path(__file__).parent.parent


class _Announcement(event.Listener):
    """Also pauses the garbage collector, whose scans would add a quarter."""

    def __init__(self, dispatcher: object, name: str) -> None:
        self.dispatcher, self.name, self.was_collecting = dispatcher, name, False

    def on_start(self, started: event.Event) -> None:
        if started.data["dispatcher"] is self.dispatcher:
            logger.warning("botorch_ilp is compiling its %s, once for this machine.", self.name)
            self.was_collecting = gc.isenabled()
            gc.disable()

    def on_end(self, ended: event.Event) -> None:
        if ended.data["dispatcher"] is self.dispatcher and self.was_collecting:
            gc.enable()


def compiled_sources(package: str) -> list[Path]:
    """The files whose code may be compiled into an entry point of `package`, such as "bnb"."""
    return sorted([*(_SOLVERS / "jit").glob("*.py"), *(_SOLVERS / package).rglob("compiled/*.py")])


@cache
def source_digest(package: str) -> int:
    """Numba renews its cache when a closed-over value changes, but not when a called function does.

    So each entry point closes over this digest of the compiled code below it.
    """
    sources = b"".join(map(Path.read_bytes, compiled_sources(package)))
    return int(hashlib.sha256(sources).hexdigest()[:15], 16)


@cache
def entry_point(function: Callable[..., Any], package: str, name: str) -> "CachedFunction":
    """`function` from the compiled `package`. Each `name` serves one set of argument types."""
    digest = source_digest(package)

    def entry(*arguments: Any) -> Any:
        _ = digest
        return function(*arguments)

    return CachedFunction(entry, name)


class CachedFunction:
    """A function of `*arguments`, whose types never change.

    Its first call loads or compiles it, outside the time limit.
    """

    def __init__(self, function: Callable[..., Any], name: str) -> None:
        # Files of its own, since processes that add to one index at once can mix up its entries.
        function.__qualname__ = name.replace(" ", "_")
        self.folder: Path | None = None
        self._dispatcher: Any
        if numba.config.DISABLE_JIT:
            self._dispatcher, self._is_loaded = np.errstate(all="ignore")(function), True
            return
        try:
            self._dispatcher = numba.njit(cache=True, **ENTRY_OPTIONS)(function)
            self.folder = Path(self._dispatcher.stats.cache_path)
        except RuntimeError:  # No folder is writable.
            self._dispatcher = numba.njit(**ENTRY_OPTIONS)(function)
        version = "".join(map(str, sys.version_info[:2]))
        self._pattern = f"*.{function.__qualname__}-*.py{version}*.nb[ic]"
        self._seal = f"{function.__qualname__}.py{version}.sha256"
        self._name, self._is_loaded = name, False

    def __call__(self, *arguments: Any) -> Any:
        if self._is_loaded:
            return self._dispatcher(*arguments)
        with one_off_work(), event.install_listener("numba:compile", self._listener()):
            classes = _class_names(arguments)
            self._drop_unusable_files(classes)
            self._dispatcher.compile((numba.typeof(arguments),))
            self._seal_files(classes)
        self._is_loaded = True
        return self._dispatcher(*arguments)

    def _listener(self) -> event.Listener:
        return _Announcement(self._dispatcher, self._name)

    def _checksum(self, folder: Path, classes: str) -> str:
        files = sorted(folder.glob(self._pattern))
        return hashlib.sha256(b"".join(map(Path.read_bytes, files)) + classes.encode()).hexdigest()

    def _drop_unusable_files(self, classes: str) -> None:
        """Numba would run a file whose bytes have changed, and fail on one that is cut short.

        It would also fail on one that names an argument's class by a module that is gone.
        """
        if (folder := self.folder) is None:
            return
        with suppress(OSError):
            if (folder / self._seal).read_bytes() == self._checksum(folder, classes).encode():
                return
        for path in folder.glob(self._pattern):
            with suppress(OSError):
                path.unlink()

    def _seal_files(self, classes: str) -> None:
        if (folder := self.folder) is not None and self._dispatcher.stats.cache_misses:
            with suppress(OSError):
                draft = folder / f"{self._seal}.{os.getpid()}.{threading.get_ident()}"
                draft.write_text(self._checksum(folder, classes))
                draft.replace(folder / self._seal)


def _class_names(argument: object) -> str:
    """The full names of the classes of a tuple and of the tuples inside it."""
    if not isinstance(argument, tuple):
        return ""
    kind = type(argument)
    return f"{kind.__module__}.{kind.__qualname__}({''.join(map(_class_names, argument))})"
