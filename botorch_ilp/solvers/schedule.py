"""Share a call's time between its picks, and between the point, the proof and the gap.

Nothing else reads the clock. The clock decides when work stops, and what is done beside a proof
that looks unlikely. It never steers the proof itself, whose rounds are counted in multiplications.
"""

import math
import os
import threading
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Protocol

from botorch_ilp.interrupts import ctrl_c_deferred
from botorch_ilp.problem.status import Status


@dataclass(frozen=True)
class Policy:
    # Multiplications in a round of the tree search, which takes about ten milliseconds.
    round_cost: float = 2e7
    # Most proofs end within a few rounds, sooner than a local search would. So the search first
    # climbs from the best observations after this round, and explores the space after the second.
    climb_round: int = 4
    explore_round: int = 14
    # In this round a search asks how it might go better, and again after so many times as long.
    review_round: int = 15
    review_spacing: int = 4
    # It explores sooner if a further round, of so many seconds, would pass this share of its time.
    round_seconds: float = 0.015
    early_share: float = 0.2
    # The share of the time that a local search may take, and by which a batch's draft is whole.
    explore_share: float = 0.85
    # A proof is given up at a review if it needs this many times what is left,
    hopeless: float = 5.0
    # and after each so many rounds if it needs more than is left. Neither depends on the limit.
    patience: int = 160
    # Under a callable, each stage of a search may take this share of the time that is left.
    asking_share: float = 0.5
    # The share of a pick's own time that then goes to the gap. One that has narrowed and is still
    # wide, above so many of the outcome's standard deviations, may have the second share.
    gap_share: float = 0.01
    wide_gap_share: float = 0.2
    wide_gap: float = 3.0
    # A proof that must go on gives the gap this many rounds for each of its own while it is
    # hopeless, and one while it is unlikely. A wide gap gets as many whenever patience is due.
    gap_rounds: int = 10
    unlikely: float = 2.0
    # The estimate of a round's seconds may rise by this factor from one round to the next.
    slowing: float = 1.1
    # Once failed proofs have taken this share of a call, each later one gets a moment only.
    failure_share: float = 0.08
    moment: float = 0.05
    # The share of the time that the draft of a whole batch may take.
    draft_share: float = 0.5
    # Mending one drafted point may take its even part of this share of the time that is left.
    mending_share: float = 0.5
    # A call that leaves this share of its limit unused was not ended by the limit.
    spare_share: float = 0.25
    # Scoring a batch by the caller's function, or finding any point, may pass the limit by this.
    grace: float = 0.1
    # Finding out which restriction has emptied a space may take so many seconds for each.
    diagnosis_seconds: float = 2.0


POLICY = Policy()


class _Stoppage(threading.local):
    seconds = 0.0


_stoppage = _Stoppage()
_one_off = threading.RLock()


def _renew_lock() -> None:
    global _one_off
    _one_off = threading.RLock()


if hasattr(os, "register_at_fork"):  # A child could never finish an import that it inherits.
    os.register_at_fork(
        before=lambda: _one_off.acquire(),
        after_in_parent=lambda: _one_off.release(),
        after_in_child=_renew_lock,
    )


def wall_clock() -> float:
    return time.perf_counter()


def clock() -> float:
    """Seconds, less those that this thread has spent on `one_off_work`."""
    return wall_clock() - _stoppage.seconds


@contextmanager
def one_off_work() -> Iterator[None]:
    """Import or compile: outside the time limit, and whole, whatever Ctrl-C or a fork do."""
    start, before = wall_clock(), _stoppage.seconds
    with _one_off, ctrl_c_deferred():
        yield
    _stoppage.seconds = before + wall_clock() - start


@dataclass(frozen=True)
class Budget:
    """What some work may spend.

    Attributes:
        deadline: A reading of `clock`.
        limit: The whole call's seconds.
        highs: Options for HiGHS.
        own_seconds: A pick's even share of the time limit, without what earlier picks left over.
        may_give_up: Whether a proof that is out of reach may end early.
        report: Is told often that the work goes on, with a function that describes its state.
    """

    deadline: float = math.inf
    limit: float = math.inf
    threads: int = 1
    highs: Mapping[str, object] = field(default_factory=dict)
    own_seconds: float = math.inf
    may_give_up: bool = False
    report: Callable[[Callable[[], str] | None], None] = lambda _: None

    @property
    def seconds_left(self) -> float:
        return max(0.0, self.deadline - clock())

    def is_spent(self) -> bool:
        return not self.seconds_left

    def within(self, seconds: float) -> "Budget":
        return replace(self, deadline=min(self.deadline, clock() + seconds))

    def with_grace(self) -> "Budget":
        """For work without which there is no answer at all."""
        return replace(self, deadline=max(self.deadline, clock() + POLICY.grace))

    def share(self, fraction: float) -> "Budget":
        """The same, with a fraction of the time that is left."""
        return self.within(fraction * self.seconds_left)


UNLIMITED = Budget()


class Task(Enum):
    PROVE = auto()  # one round of the tree search
    CLIMB = auto()  # from the best points known
    EXPLORE = auto()  # the whole local search
    FORECAST = auto()
    LOWER_BOUND = auto()  # one round of the ladder


class ProofState(Protocol):
    @property
    def has_point(self) -> bool: ...

    @property
    def is_just_reviewed(self) -> bool:
        """Whether the last round began with a review, after which no other tree is left to try."""

    @property
    def rounds_needed(self) -> float:
        """By the last forecast."""

    @property
    def gap(self) -> float:
        """In standard deviations of the outcome."""


class ProofSchedule:
    """The tasks of one proof. Whoever takes them stops when the proof is finished."""

    def __init__(self, budget: Budget) -> None:
        self.budget, self.ending = budget, Status.TIME_LIMIT
        self._start, self._limit = clock(), budget.seconds_left
        self._own = min(self._limit, budget.own_seconds)
        self._rounds, self._seconds = 0, math.inf

    @property
    def for_exploring(self) -> Budget:
        """A point comes before its proof, but the first round must still find a bound."""
        return self.budget.share(POLICY.explore_share)

    def tasks(self, state: ProofState, explores_first: bool) -> Iterator[Task]:
        has_explored = False
        while self.budget.seconds_left or not self._rounds:  # The first round gives a bound.
            if not has_explored and (explores_first or self._is_time_to_explore):
                has_explored = True
                yield Task.EXPLORE
            yield from self._round()
            if self._rounds == POLICY.climb_round:
                yield Task.CLIMB
            if self._limit == math.inf or not (has_explored and state.has_point):
                continue
            if not self.budget.may_give_up:
                yield from self._hedge(state)
            elif (yield from self._is_out_of_reach(state)):
                self.ending = Status.OUT_OF_REACH
                yield from self._narrow_gap(state)
            elif self._rounds % POLICY.patience == 0:  # The limit may yet end the proof.
                for _ in range(POLICY.gap_rounds):
                    if state.gap > POLICY.wide_gap and self.budget.seconds_left:
                        yield Task.LOWER_BOUND
        if not has_explored:  # A slow round has used up the time, but a point is still owed.
            yield Task.EXPLORE

    @property
    def _is_time_to_explore(self) -> bool:
        spent = clock() - self._start + POLICY.round_seconds
        return self._rounds == POLICY.explore_round or spent > POLICY.early_share * self._own

    def _round(self) -> Iterator[Task]:
        """Rounds are alike, apart from the reviews in some, so the quickest stands for them."""
        start = clock()
        yield Task.PROVE
        seconds = clock() - start
        self._rounds += 1
        self._seconds = min(seconds, POLICY.slowing * self._seconds)

    def _overrun(self, state: ProofState) -> float:
        """The time that the proof needs, as a multiple of what is left."""
        return state.rounds_needed * self._seconds / max(self.budget.seconds_left, 1e-9)

    def _is_out_of_reach(self, state: ProofState) -> Generator[Task, None, bool]:
        """Forecasts vary tenfold, so one that is not far out needs a second to agree."""
        if self._rounds % POLICY.patience == 0:
            most = 1.0
            yield Task.FORECAST
        elif state.is_just_reviewed:
            most = POLICY.hopeless
        else:
            return False
        if most < self._overrun(state) < most * POLICY.hopeless**2:
            yield Task.FORECAST
        return bool(self.budget.seconds_left) and self._overrun(state) > most

    def _narrow_gap(self, state: ProofState) -> Iterator[Task]:
        """Uses up the budget."""
        first, longer = state.gap, self.budget.within(POLICY.wide_gap_share * self._own)
        self.budget = brief = self.budget.within(POLICY.gap_share * self._own)
        while self.budget.seconds_left:
            yield Task.LOWER_BOUND
            self.budget = longer if POLICY.wide_gap < state.gap < first else brief

    def _hedge(self, state: ProofState) -> Iterator[Task]:
        """The less likely the proof, the more time goes to the gap."""
        if (overrun := self._overrun(state)) > POLICY.unlikely:
            for _ in range(POLICY.gap_rounds if overrun > POLICY.hopeless**2 else 1):
                if self.budget.seconds_left:
                    yield Task.LOWER_BOUND


class BatchSchedule:
    """Keeps back the time that it takes to mend and to score the rest of a batch."""

    def __init__(self, budget: Budget, q: int) -> None:
        self.q, self._limit = q, budget.seconds_left
        self.budget = replace(budget, own_seconds=self._limit / q)
        self._draft = budget.share(POLICY.explore_share)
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
            return self.budget.share(POLICY.explore_share)
        whole = self.budget.share(POLICY.mending_share) if self._is_mending else self._draft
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
        if self.budget.may_give_up and self._failed > POLICY.failure_share * self._limit:
            share = min(share, POLICY.moment)
        self._proof_start = clock()
        return self.budget.within(max(share, 0.0))

    def note_proof(self, budget: Budget, ending: Status) -> None:
        self._seconds["overrun"] = max(clock() - budget.deadline, 0.0)
        if ending in (Status.TIME_LIMIT, Status.OUT_OF_REACH):
            self._failed += clock() - self._proof_start

    @property
    def is_overdue(self) -> bool:
        return clock() + self._seconds["scoring"] > self.budget.deadline + POLICY.grace

    @property
    def has_time_to_spare(self) -> bool:
        """Never under a named solver, whose picks all try until their shares are spent."""
        return (
            self.budget.may_give_up and self.budget.seconds_left > POLICY.spare_share * self._limit
        )
