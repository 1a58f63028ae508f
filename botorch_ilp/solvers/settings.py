"""What a solver may spend."""

import math
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace


class _Stoppage(threading.local):
    seconds = 0.0


_stoppage = _Stoppage()


def clock() -> float:
    """Seconds, less those that this thread has spent inside `clock_stopped`."""
    return time.perf_counter() - _stoppage.seconds


@contextmanager
def clock_stopped() -> Iterator[None]:
    """Keep one-off work, such as compilation, out of the time limit."""
    start = time.perf_counter()
    yield
    _stoppage.seconds += time.perf_counter() - start


@dataclass(frozen=True)
class Settings:
    """`deadline` is a reading of `clock`. `highs` holds options for HiGHS.

    `seconds_per_pick` is the time limit divided evenly among the picks of a batch.
    """

    deadline: float = math.inf
    threads: int = 1
    highs: Mapping[str, object] = field(default_factory=dict)
    seconds_per_pick: float = math.inf

    @property
    def seconds_left(self) -> float:
        return max(0.0, self.deadline - clock())

    @property
    def own_seconds(self) -> float:
        """What is left, without the time that earlier picks did not use."""
        return min(self.seconds_left, self.seconds_per_pick)

    def share(self, fraction: float) -> "Settings":
        """The same, with a fraction of the time that is left."""
        return replace(self, deadline=clock() + fraction * self.seconds_left)
