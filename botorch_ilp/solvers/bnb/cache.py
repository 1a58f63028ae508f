"""Compile the search once per machine."""

import gc
import hashlib
import logging
from collections.abc import Callable
from functools import cache
from importlib.resources import files

import numba
from numba.core import event

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.compiled.decorators import OPTIONS
from botorch_ilp.solvers.bnb.compiled.goals.analytic import Goal
from botorch_ilp.solvers.bnb.compiled.node import Work
from botorch_ilp.solvers.bnb.compiled.search import search
from botorch_ilp.solvers.bnb.layout import Cell, Model

logger = logging.getLogger("botorch_ilp")


class _Compilation(event.Listener):
    """Announces itself, and pauses the garbage collector, whose scans would add a quarter."""

    def __init__(self, dispatcher: object) -> None:
        self.dispatcher, self.was_collecting = dispatcher, False

    def on_start(self, started: event.Event) -> None:
        if started.data["dispatcher"] is self.dispatcher:
            logger.warning("botorch_ilp is compiling its search, once for this machine.")
            self.was_collecting = gc.isenabled()
            gc.disable()

    def on_end(self, ended: event.Event) -> None:
        if ended.data["dispatcher"] is self.dispatcher and self.was_collecting:
            gc.enable()


@cache
def compiled_search() -> Callable[[Model, Cell, Goal, Floats, int, Work, int], tuple[int, int]]:
    """`search`, which loads from Numba's cache or compiles when it is first called."""
    # Numba renews its cache when this file or a closed-over value changes, but not when a called
    # function does.
    sources = sorted(files(f"{__package__}.compiled").iterdir(), key=str)
    text = b"".join(path.read_bytes() for path in sources if path.name.endswith(".py"))
    digest = int(hashlib.sha256(text).hexdigest()[:15], 16)

    def entry(
        model: Model, cell: Cell, goal: Goal, stack: Floats, size: int, work: Work, budget: int
    ) -> tuple[int, int]:
        _ = digest
        return search(model, cell, goal, stack, size, work, budget)

    try:
        dispatcher = numba.njit(cache=True, nogil=True, no_cfunc_wrapper=True, **OPTIONS)(entry)
    except RuntimeError:  # No folder is writable.
        dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **OPTIONS)(entry)
    event.register("numba:compile", _Compilation(dispatcher))
    return dispatcher
