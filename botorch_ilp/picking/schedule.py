"""Share a call's time between its picks."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from botorch_ilp.clock import clock
from botorch_ilp.problem.status import Status
from botorch_ilp.solvers.budget import Budget


class BatchSchedule:
    """Keeps back the time that it takes to mend and to score the rest of a batch."""

    def __init__(self, budget: Budget, q: int) -> None:
        self.q, self._limit = q, budget.seconds_left
        self.budget = replace(budget, seconds_per_pick=self._limit / q)
        self._draft = budget.share(self.budget.settings.local_search_share)
        self._seconds = dict.fromkeys(("drafting", "scoring", "overrun"), 0.0)
        self._failed = self._proof_start = 0.0
        self._is_mending = False

    @contextmanager
    def timing(self, work: str) -> Iterator[None]:
        """Remember what one pick's `"drafting"` or `"scoring"` takes."""
        start = clock()
        yield
        self._seconds[work] = clock() - start

    def end_draft(self) -> None:
        self._is_mending = True

    def for_draft(self, done: int) -> Budget:
        """For finding a point, once `done` others are in the batch."""
        if not done:
            return self.budget.share(self.budget.settings.local_search_share)
        whole = (
            self.budget.share(self.budget.settings.search_again_share)
            if self._is_mending
            else self._draft
        )
        spare = whole.seconds_left / (self.q - done) - self._seconds["drafting"]
        return self.budget.within(max(spare, 0.0))

    def for_proof(self, done: int, has_later_proofs: bool) -> Budget | None:
        """`None` if the rest of the batch leaves no time for one."""
        remaining, seconds = self.q - done, self._seconds
        kept = (remaining - 1) * (seconds["drafting"] + seconds["scoring"])
        # Later picks that need only be checked count as one.
        parts = remaining if has_later_proofs or done else min(remaining, 2)
        share = (self.budget.seconds_left - kept) / parts
        if done and share <= seconds["overrun"]:
            return None
        if (
            self.budget.may_give_up
            and self._failed > self.budget.settings.failed_proofs_share * self._limit
        ):
            share = min(share, self.budget.settings.short_proof_seconds)
        self._proof_start = clock()
        return self.budget.within(max(share, 0.0))

    def note_proof(self, budget: Budget, ending: Status) -> None:
        self._seconds["overrun"] = max(clock() - budget.deadline, 0.0)
        if ending in (Status.TIME_LIMIT, Status.OUT_OF_REACH):
            self._failed += clock() - self._proof_start

    @property
    def is_overdue(self) -> bool:
        return (
            clock() + self._seconds["scoring"]
            > self.budget.deadline + self.budget.settings.grace_seconds
        )

    @property
    def has_time_to_spare(self) -> bool:
        """Never under a named solver, whose picks all try until their shares are spent."""
        return (
            self.budget.may_give_up
            and self.budget.seconds_left > self.budget.settings.spare_share * self._limit
        )
