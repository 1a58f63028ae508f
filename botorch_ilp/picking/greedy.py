"""Find a batch greedily, by local search: each point is the best one given those before it.

This comes before any proof, so that a short time limit costs proofs and not points. It is asked
again for the picks after one that a proof has changed.

A search climbs on *scores*, which rise with the acquisition value. Its *archive* holds the points
that it has scored. The best of those go on the *shortlist*, which all the picks share.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from botorch_ilp.picking.batch import Batch
from botorch_ilp.picking.function import PickFunction
from botorch_ilp.picking.post_processing import NUM_OPTIMA, post_processed
from botorch_ilp.picking.schedule import BatchSchedule
from botorch_ilp.picking.scorers import AnyScorer, GainScorer, SampledScorer
from botorch_ilp.picking.shortage import found_point
from botorch_ilp.picking.shortlist import Shortlist
from botorch_ilp.picking.strategy import Strategy
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.local.search import LocalSearch

# The points that the first pick's search adds to the shortlist,
_SHORTLIST_FROM_FIRST_PICK = 128
# and how many more it adds for each pick of the batch.
_SHORTLIST_PER_PICK = 12
# The points that each later pick's search adds.
_SHORTLIST_FROM_LATER_PICK = 32
# The best points of the shortlist from which a later pick climbs, on a grid.
_CLIMBS_ON_A_GRID = 2
# The same with continuous columns.
_CLIMBS_IN_A_BOX = 8
# Where our scores are only estimates, the caller's function chooses among this many best points.
_NUM_FINALISTS = 8


@dataclass(frozen=True, eq=False)
class GreedyPick:
    """The point to follow `batch`, and an estimate of its acquisition value.

    Attributes:
        x: Its `d` values.
        by_own_samples: Whether it was chosen by our 2,048 samples, not by the function's fewer.
        is_cut: Whether the time ran out during its search.
    """

    batch: Batch
    x: Floats
    value: float
    by_own_samples: bool
    is_cut: bool


class _Source(Enum):
    """Where scores come from. Scores from different sources cannot be compared."""

    CALLS = auto()  # calls of the caller's function
    READING = auto()  # the same function, rebuilt in NumPy
    OWN_SAMPLES = auto()  # what a point adds to the batch so far, under our own samples


@dataclass(frozen=True, eq=False)
class _Guide:
    """What one pick climbs on, and the pending points that this scorer knows of."""

    scorer: AnyScorer
    source: _Source
    pending: Floats

    @classmethod
    def of(cls, function: PickFunction) -> "_Guide":
        source = _Source.READING if function.is_read else _Source.CALLS
        return cls(function.scorer, source, function.pending)

    def precedes(self, pending: Floats) -> bool:
        return np.array_equal(pending[: len(self.pending)], self.pending)


class GreedySearch:
    """The local searches of one call. `strategy_for` is asked about the first pick only."""

    def __init__(
        self, d: int, schedule: BatchSchedule, strategy_for: Callable[[Batch], Strategy]
    ) -> None:
        self.shortlist = Shortlist(d)
        self._schedule = schedule
        self._strategy_for = strategy_for
        self._uses_shortlist = False
        self._first_function: PickFunction | None = None
        self._latest_guide: _Guide | None = None
        self._picks: dict[tuple[bytes, bool], GreedyPick] = {}

    def fill(self, empty: Batch) -> list[GreedyPick]:
        """Pick until the batch is full, or no point is left."""
        picks = []
        batch = empty
        while not batch.is_full:
            batch, pick = batch.attempt(self._search)
            if pick is None:
                break
            picks.append(pick)
            self._picks[_key(batch)] = pick
            batch = batch.with_point(pick.x)
        return picks

    def pick_after(self, batch: Batch) -> GreedyPick | None:
        """The next point, or `None` if none is left. It takes no search if `fill` came this way."""
        return self._picks.pop(_key(batch), None) or self._search(batch)

    def _search(self, batch: Batch) -> GreedyPick | None:
        schedule = self._schedule
        is_first = not len(batch)
        if is_first:
            self._uses_shortlist = self._strategy_for(batch).uses_shortlist
            self._first_function = batch.function
        with schedule.setup.running():
            guide, search = self._prepared_search(batch)

        budget = schedule.for_search(len(batch))
        if is_first or (not self._uses_shortlist and budget.seconds_left):
            search.explore(budget)
        elif budget.seconds_left and guide.source is not _Source.CALLS:
            num_climbs = _CLIMBS_IN_A_BOX if batch.domain.space.continuous else _CLIMBS_ON_A_GRID
            search.climb(search.archive.best(num_climbs)[0], budget)
        is_cut = not budget.seconds_left

        # A batch that has been begun is to be filled, even a little late.
        for_any_point = schedule.budget if is_first else schedule.budget.with_grace()
        solution = search.solution(schedule.budget, for_any_point)
        x = found_point(solution, batch.space)
        if x is None:
            return None
        if schedule.q > 1:
            from_first = _SHORTLIST_FROM_FIRST_PICK + _SHORTLIST_PER_PICK * schedule.q
            self.shortlist.add_best_of(
                search, from_first if is_first else _SHORTLIST_FROM_LATER_PICK
            )
        x, score = _finished(batch, guide, search, x, solution.score)
        return GreedyPick(
            batch=batch,
            x=x,
            value=guide.scorer.value_of(score),
            by_own_samples=guide.source is _Source.OWN_SAMPLES,
            is_cut=is_cut,
        )

    def _prepared_search(self, batch: Batch) -> tuple[_Guide, LocalSearch]:
        """The pick's local search, with the shortlist's best points in its archive."""
        latest = self._latest_guide
        guide = self._substitute_guide(batch)
        if guide is None:
            guide = _Guide.of(batch.function)
            search = batch.search
        else:
            search = batch.search_by(guide.scorer)
        if (
            latest is None
            or latest.source is not guide.source
            or not latest.precedes(guide.pending)
        ):
            self.shortlist.forget_scores()
        self._latest_guide = guide
        self.shortlist.score_into(search, self._schedule.budget)
        return guide, search

    def _substitute_guide(self, batch: Batch) -> _Guide | None:
        """What to climb on in place of the pick's own function, if making that would take too long.

        BoTorch's functions can be slow to take in a pending point, but our own samples are not.
        """
        first = self._first_function
        latest = self._latest_guide
        if not len(batch) or first is None or latest is None:
            return None
        is_late = not self._schedule.budget.seconds_left
        if (
            first.is_monte_carlo
            and not batch.unsupported_reason
            and (self._uses_shortlist or is_late)
        ):
            if isinstance(latest.scorer, GainScorer) and latest.precedes(batch.pending):
                gain = latest.scorer.with_points(batch.pending[len(latest.pending) :])
            else:
                gain = GainScorer.of(first.members).with_points(batch.pending[len(first.pending) :])
            return _Guide(gain, _Source.OWN_SAMPLES, batch.pending)
        # Past the deadline, a function that we can only call is told of no more points.
        if (
            latest.source is _Source.CALLS
            and batch.unsupported_reason
            and self._schedule.is_overdue
        ):
            return latest
        return None


def _finished(
    batch: Batch, guide: _Guide, search: LocalSearch, x: Floats, score: float
) -> tuple[Floats, float]:
    """The point to propose in place of the search's best, `x`, and an estimate of its score."""
    request = batch.request
    if request.post_process and request.sequential:
        # Each optimum is a batch of one. The results have the caller's dtype already.
        finalists = post_processed(request, search.distinct_optima(NUM_OPTIMA)[:, None])[:, 0]
        scores = np.nan_to_num(guide.scorer.scores(finalists), nan=-np.inf)
        return finalists[scores.argmax()], scores.max()
    is_estimate = guide.source is _Source.READING and isinstance(guide.scorer, SampledScorer)
    if is_estimate and not batch.domain.nonlinear:  # The archive ignores nonlinear constraints.
        finalists = np.vstack([x, search.archive.best(_NUM_FINALISTS)[0]])
        x = finalists[np.nan_to_num(batch.function.values(finalists), nan=-np.inf).argmax()]
    return batch.space.rounded(batch.domain, x), score


def _key(batch: Batch) -> tuple[bytes, bool]:
    """A pick that came from a reading is not used again once that reading has failed."""
    return batch.points.tobytes(), bool(batch.unsupported_reason)
