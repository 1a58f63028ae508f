"""The time, the threads and the effort that some work may spend."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from botorch_ilp.clock import clock
from botorch_ilp.settings import Settings, current


@dataclass(frozen=True)
class Budget:
    """A call makes one budget, and hands parts of it down.

    Attributes:
        deadline: The reading of `clock` at which the work must end.
        limit: The whole call's seconds.
        threads: The number that a prover may use.
        highs: Options for HiGHS.
        seconds_per_pick: The limit over the batch size: a pick's time if no earlier one left any.
        may_give_up: Whether a proof that is forecast not to finish may end early.
        report: Is told often that the work goes on, with a function that describes its state.
        settings: The call's efforts and shares of time.
    """

    deadline: float = math.inf
    limit: float = math.inf
    threads: int = 1
    highs: Mapping[str, object] = field(default_factory=dict)
    seconds_per_pick: float = math.inf
    may_give_up: bool = False
    report: Callable[[Callable[[], str] | None], None] = lambda _: None
    settings: Settings = field(default_factory=current)

    @property
    def seconds_left(self) -> float:
        return max(0.0, self.deadline - clock())

    def is_spent(self) -> bool:
        return not self.seconds_left

    def within(self, seconds: float) -> "Budget":
        """The same, ending in `seconds` at the latest."""
        return replace(self, deadline=min(self.deadline, clock() + seconds))

    def share(self, fraction: float) -> "Budget":
        """The same, with a fraction of the time that is left."""
        return self.within(fraction * self.seconds_left)

    def with_grace(self) -> "Budget":
        """The same, but never quite spent. It is for work without which there is no answer."""
        return replace(self, deadline=max(self.deadline, clock() + self.settings.grace_seconds))


UNLIMITED = Budget()
