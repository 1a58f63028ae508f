"""Draft a whole batch before any proof: greedily, from the good points that one search has met."""

from dataclasses import dataclass

import numpy as np

from botorch_ilp.picking.emptiness import found_point
from botorch_ilp.picking.from_grid import GridPicker
from botorch_ilp.picking.pool import Pool
from botorch_ilp.problem.arrays import Bools, Floats, row_keys
from botorch_ilp.problem.gains import EnsembleGains, Gains, SampledGains
from botorch_ilp.solvers.local import sampling
from botorch_ilp.solvers.local.scorer import Scorer
from botorch_ilp.solvers.local.search import LocalSearch
from botorch_ilp.solvers.schedule import POLICY, BatchSchedule, Budget

# The pool starts with so many points, and so many more for each pick. A climb adds the third.
_POOL, _POOL_PER_PICK, _FROM_A_CLIMB = 128, 12, 32
_CLIMBS = 2
# Of the points in one such share of every continuous column, the pool starts with one.
_CELLS = 12


@dataclass(frozen=True, eq=False)
class Drafted:
    """A point, and about its acquisition value given those before it."""

    x: Floats
    value: float


class _RereadGains:
    """For a function that must be told of each point. Past the deadline it is told of no more."""

    def __init__(self, picker: GridPicker, schedule: BatchSchedule) -> None:
        self.picker, self.schedule, self.picks = picker, schedule, picker.grid.probe[:0]
        self._evaluator, self._told = picker.prepare(self.picks)[0].evaluator, 0

    def scores(self, X: Floats) -> Floats:
        if self._told < len(self.picks) and not self.schedule.is_overdue:
            pending = self.picker.pending(self.picks)
            self._evaluator, self._told = self.picker.function.evaluator(pending), len(self.picks)
        return self._evaluator.scorer.scores(X)

    def add(self, x: Floats) -> None:
        self.picks = np.vstack([self.picks, x])

    def value(self, score: float) -> float:
        return self._evaluator.value_of(score)


class Draft:
    """`batch` is whole from the start, unless the space has fewer points."""

    def __init__(self, picker: GridPicker, schedule: BatchSchedule) -> None:
        self.picker, self.schedule, self.space = picker, schedule, picker.grid.space
        self.batch: list[Drafted] = []
        self._is_mending, self._picks = False, picker.grid.probe[:0]
        self._plan, self._search = picker.prepare(self._picks)
        self._restart(self._picks)
        first = picker.explored(self._plan, self._search, schedule.budget, POLICY.explore_share)
        if first is None:
            return
        self._first_points = self._good_points()
        self._pool = Pool(self._first_points)
        proposal: Drafted | None = Drafted(first, np.nan)
        while proposal is not None:
            self.batch.append(proposal)
            picks = np.vstack([self._picks, proposal.x])
            proposal = self._propose(picks) if len(self.batch) < schedule.q else None

    @property
    def aims_at_true_value(self) -> bool:
        """Whether its points follow samples of our own, and not the function's noisier ones."""
        return isinstance(self._gains, SampledGains | EnsembleGains)

    def after(self, picks: Floats) -> Drafted | None:
        """The next point. From where `picks` leave the draft, the rest is mended one by one."""
        if not self._is_mending:
            if all((x == own.x).all() for x, own in zip(picks, self.batch, strict=False)):
                return self.batch[len(picks)] if len(picks) < len(self.batch) else None
            self._is_mending = True
            self._restart(picks[:0])
            drafted = [own.x for own in self.batch]
            self._pool = Pool(np.unique(np.vstack([self._first_points, *drafted]), axis=0))
        return self._propose(picks)

    def _restart(self, picks: Floats) -> None:
        gains: Gains | None = self._plan.evaluator.gains()
        self._gains, self._picks = gains or _RereadGains(self.picker, self.schedule), picks

    def _good_points(self) -> Floats:
        space, search = self.space, self._search
        X = search.archive.best()[0]
        if space.continuous:  # The best points are all on one peak.
            X = np.vstack([X, sampling.draw(search.moves, 2 * _POOL, search.rng)])
            X = X[search.domain.allows(X)]
            cells = np.floor(
                _CELLS * (X - space.bounds[0]) / (np.ptp(space.bounds, axis=0) + 1e-300)
            )
            keys = row_keys(np.where(space.is_continuous, cells, X))
            return X[np.sort(np.unique(keys, return_index=True)[1])][: 4 * _POOL]
        return X[: _POOL + _POOL_PER_PICK * self.schedule.q]

    def _propose(self, picks: Floats) -> Drafted | None:
        pool, found = self._pool, None
        while found is None:
            with self.schedule.timing("drafting"):
                for x in picks[len(self._picks) :]:
                    self._gains.add(x)
                self._picks = picks
                pool.renew(self._gains.scores, self._is_open, self.schedule.budget)
            budget = self.schedule.for_climb(len(picks), self._is_mending)
            if not len(pool.X):
                if not self._refill(budget):
                    return None
            elif budget.seconds_left and not isinstance(self._gains, _RereadGains):
                search = self._local_search()
                search.climb(pool.best(_CLIMBS), budget)
                pool.add(*(part[:_FROM_A_CLIMB] for part in search.archive.best()))
            found = pool.best_accepted(self.picker.space.accepts)
        self.schedule.budget.report(None)
        return Drafted(found[0], self._gains.value(found[1]))

    def _is_open(self, X: Floats) -> Bools:
        """For points that were feasible before the picks."""
        return self.picker.space.domain_after(self._picks).allows(X)

    def _local_search(self) -> LocalSearch:
        def hints() -> Floats:
            starts = np.repeat(self._picks[:_POOL], 2, axis=0)
            counts = np.full(len(starts), max(self.picker.space.restrictions.margin, 1))
            return self._search.moves.scattered(starts, counts, self._search.rng)

        return LocalSearch(
            self.picker.space.domain_after(self._picks), Scorer(self._gains.scores), hints
        )

    def _refill(self, budget: Budget) -> bool:
        """False if no point is left. Finding any one may take all the time there is."""
        search = self._local_search()
        search.explore(budget)
        search.has_explored = bool(len(search.archive.best()[0]) or search.is_infeasible)
        if found_point(search.solution(self.schedule.budget), self.picker.space) is None:
            return False
        self._pool.add(*search.archive.best())
        return True
