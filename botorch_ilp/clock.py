"""The only place that reads the time. Tests put a clock of their own in, with `replaced_by`."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum, auto

from botorch_ilp.interrupts import ctrl_c_deferred
from botorch_ilp.locks import ForkSafeLock


class Work(Enum):
    """The kinds of work that take most of a call's time outside the provers."""

    POSTERIOR = auto()  # our own posterior, at some points
    FUNCTION = auto()  # the caller's function, at some points
    FUNCTION_GRADIENT = auto()  # the same, with autograd
    PROJECTION = auto()  # a Newton step towards the linear constraints, for some points


class Clock:
    """The machine's clock."""

    def now(self) -> float:
        return time.perf_counter()

    def note_work(self, work: Work, num_points: int) -> None:
        """Real time passes by itself. A simulated clock advances here."""


class _Uncounted(threading.local):
    """The seconds that this thread has spent on `one_off_work`."""

    seconds = 0.0


_clock = Clock()
_uncounted = _Uncounted()
_one_off_lock = ForkSafeLock(delays_fork=True)


def wall_clock() -> float:
    return _clock.now()


def clock() -> float:
    """Seconds, less those that this thread has spent on `one_off_work`. Time limits use these."""
    return wall_clock() - _uncounted.seconds


def note_work(work: Work, num_points: int) -> None:
    """Called from the one function that all work of this kind goes through."""
    _clock.note_work(work, num_points)


@contextmanager
def one_off_work() -> Iterator[None]:
    """Import or compile: outside the time limit, and whole, whatever Ctrl-C or a fork do."""
    start = wall_clock()
    uncounted_before = _uncounted.seconds
    with _one_off_lock, ctrl_c_deferred():
        yield
    _uncounted.seconds = uncounted_before + wall_clock() - start


@contextmanager
def replaced_by(other: Clock) -> Iterator[None]:
    """Inside the block, all threads take their time from `other`."""
    global _clock, _uncounted
    before = _clock, _uncounted
    _clock = other
    _uncounted = _Uncounted()
    try:
        yield
    finally:
        _clock, _uncounted = before
