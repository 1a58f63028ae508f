"""Share one proof's time between the tree search, the local search and the gap.

The clock decides when work stops, and what is done beside a proof that looks unlikely. It never
steers the proof itself, whose rounds are counted in multiplications.
"""

import math
from collections.abc import Generator, Iterator
from enum import Enum, auto
from typing import Protocol

from botorch_ilp.clock import clock
from botorch_ilp.problem.status import Status
from botorch_ilp.solvers.budget import Budget


class Task(Enum):
    PROVE = auto()  # one round of the tree search
    CLIMB = auto()  # climbs from the best points known
    EXPLORE = auto()  # the whole local search
    FORECAST = auto()  # an estimate of the rounds that the proof still needs
    LOWER_BOUND = auto()  # one round of bound probing, which narrows the gap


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
    """The tasks of one proof. Whoever takes them stops when the proof is finished.

    Args:
        narrows_wide_gap: Whether a wide gap gets more time. With continuous columns, that would
            take several times as long as BoTorch's whole call.

    Attributes:
        ending: The status of a proof that is not finished when the tasks run out.
    """

    def __init__(self, budget: Budget, narrows_wide_gap: bool = True) -> None:
        self.budget = budget
        self.ending = Status.TIME_LIMIT
        self._settings = budget.settings
        self._wide_gap = budget.settings.wide_gap if narrows_wide_gap else math.inf
        self._start = clock()
        self._limit = budget.seconds_left
        self._pick_seconds = min(self._limit, budget.seconds_per_pick)
        self._rounds = 0
        self._round_seconds = math.inf

    @property
    def for_exploring(self) -> Budget:
        """A point comes before its proof, but the first round must still find a bound."""
        return self.budget.share(self._settings.local_search_share)

    def tasks(self, state: ProofState, explores_first: bool) -> Iterator[Task]:
        settings = self._settings
        has_explored = False
        while self.budget.seconds_left or not self._rounds:  # The first round gives a bound.
            if not has_explored and (explores_first or self._is_time_to_explore):
                has_explored = True
                yield Task.EXPLORE
            yield from self._round()
            if self._rounds == settings.climb_round:
                yield Task.CLIMB
            if self._limit == math.inf or not (has_explored and state.has_point):
                continue
            if not self.budget.may_give_up:
                yield from self._hedge(state)
            elif (yield from self._is_out_of_reach(state)):
                self.ending = Status.OUT_OF_REACH
                yield from self._narrow_gap(state)
            elif self._rounds % settings.patience_rounds == 0:  # The limit may yet end the proof.
                for _ in range(settings.gap_rounds):
                    if state.gap > self._wide_gap and self.budget.seconds_left:
                        yield Task.LOWER_BOUND
        if not has_explored:  # A slow round has used up the time, but a point is still owed.
            yield Task.EXPLORE

    @property
    def _is_time_to_explore(self) -> bool:
        settings = self._settings
        spent_after_next_round = clock() - self._start + settings.round_seconds
        is_late = spent_after_next_round > settings.explore_by_share * self._pick_seconds
        return self._rounds == settings.explore_round or is_late

    def _round(self) -> Iterator[Task]:
        """Rounds are alike, apart from the reviews in some, so the quickest stands for them."""
        start = clock()
        yield Task.PROVE
        seconds = clock() - start
        self._rounds += 1
        self._round_seconds = min(seconds, self._settings.max_round_slowdown * self._round_seconds)

    def _overrun(self, state: ProofState) -> float:
        """The time that the proof needs, as a multiple of what is left."""
        return state.rounds_needed * self._round_seconds / max(self.budget.seconds_left, 1e-9)

    def _is_out_of_reach(self, state: ProofState) -> Generator[Task, None, bool]:
        """Forecasts vary tenfold, so one that is not far out is checked with a second sample."""
        hopeless = self._settings.hopeless_overrun
        if self._rounds % self._settings.patience_rounds == 0:
            max_overrun = 1.0
            yield Task.FORECAST
        elif state.is_just_reviewed:
            max_overrun = hopeless
        else:
            return False
        if max_overrun < self._overrun(state) < max_overrun * hopeless**2:
            yield Task.FORECAST
        return bool(self.budget.seconds_left) and self._overrun(state) > max_overrun

    def _narrow_gap(self, state: ProofState) -> Iterator[Task]:
        """The last tasks of a proof that is given up. They use up the budget."""
        settings = self._settings
        first_gap = state.gap
        longer = self.budget.within(settings.wide_gap_share * self._pick_seconds)
        brief = self.budget.within(settings.gap_share * self._pick_seconds)
        self.budget = brief
        while self.budget.seconds_left:
            yield Task.LOWER_BOUND
            self.budget = longer if self._wide_gap < state.gap < first_gap else brief

    def _hedge(self, state: ProofState) -> Iterator[Task]:
        """The less likely the proof, the more time goes to the gap."""
        settings = self._settings
        overrun = self._overrun(state)
        if overrun > settings.unlikely_overrun:
            for _ in range(settings.gap_rounds if overrun > settings.hopeless_overrun**2 else 1):
                if self.budget.seconds_left:
                    yield Task.LOWER_BOUND
