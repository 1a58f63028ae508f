"""Share a call's time between its picks.

A batch is first found greedily, and then proved pick by pick. If a proof changes a pick, the later
ones are searched for again. So each proof keeps back the time to find and to score the rest.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from botorch_ilp.clock import clock
from botorch_ilp.problem.status import Status
from botorch_ilp.solvers.budget import Budget


class Stopwatch:
    """`seconds` is how long the latest piece of one kind of work took."""

    seconds = 0.0

    @contextmanager
    def running(self) -> Iterator[None]:
        start = clock()
        yield
        self.seconds = clock() - start


class BatchSchedule:
    """The budgets for the `q` picks of one call.

    Attributes:
        setup: Times what must be done before each pick's local search.
        scoring: Times one evaluation of a pick by the caller's function.
    """

    def __init__(self, budget: Budget, q: int) -> None:
        self.q = q
        self._limit = budget.seconds_left
        self.budget = replace(budget, seconds_per_pick=self._limit / q)
        self.setup = Stopwatch()
        self.scoring = Stopwatch()
        self._settings = budget.settings
        self._for_greedy_batch = budget.share(self._settings.local_search_share)
        self._is_proving = False
        self._proof_start = 0.0
        self._latest_overrun = 0.0
        self._failed_seconds = 0.0

    def begin_proofs(self) -> None:
        self._is_proving = True

    def for_search(self, done: int) -> Budget:
        """For finding a point, once `done` others are in the batch."""
        if not done:
            return self.budget.share(self._settings.local_search_share)
        for_all = self._for_greedy_batch
        if self._is_proving:
            for_all = self.budget.share(self._settings.search_again_share)
        seconds = for_all.seconds_left / (self.q - done) - self.setup.seconds
        return self.budget.within(max(seconds, 0.0))

    def for_proof(self, done: int) -> Budget | None:
        """For proving a pick. It is `None` if the rest of the batch leaves no time for that."""
        remaining = self.q - done
        kept_back = (remaining - 1) * (self.setup.seconds + self.scoring.seconds)
        available = self.budget.seconds_left - kept_back
        seconds = available / remaining
        if not done:  # A batch should prove its first pick about as often as a single call does.
            seconds = max(seconds, self._settings.first_proof_share * available)
        if done and seconds <= self._latest_overrun:
            return None
        has_failed_long = self._failed_seconds > self._settings.failed_proofs_share * self._limit
        if self.budget.may_give_up and has_failed_long:
            seconds = min(seconds, self._settings.short_proof_seconds)
        self._proof_start = clock()
        return self.budget.within(max(seconds, 0.0))

    def note_proof(self, budget: Budget, ending: Status) -> None:
        """Learn from a proof that has ended, and that had this `budget`."""
        self._latest_overrun = max(clock() - budget.deadline, 0.0)
        if ending in (Status.TIME_LIMIT, Status.OUT_OF_REACH):
            self._failed_seconds += clock() - self._proof_start

    @property
    def is_overdue(self) -> bool:
        """Whether even scoring one more pick would pass the limit and its grace."""
        return clock() + self.scoring.seconds > self.budget.deadline + self._settings.grace_seconds

    @property
    def has_time_to_spare(self) -> bool:
        """Never under a named solver, whose picks all try until their shares are spent."""
        spare_seconds = self._settings.spare_share * self._limit
        return self.budget.may_give_up and self.budget.seconds_left > spare_seconds
