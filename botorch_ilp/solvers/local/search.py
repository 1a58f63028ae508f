"""The local search. It finds good points on any space, with any scorer, and proves nothing.

Many climbs advance at once, so that a function which is slow to call is called on large batches.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import Floats, Ints, row_keys
from botorch_ilp.problem.domain import Domain
from botorch_ilp.problem.problem import Solution
from botorch_ilp.problem.projection import projected
from botorch_ilp.solvers.local import sampling
from botorch_ilp.solvers.local.archive import Archive
from botorch_ilp.solvers.local.effects import Effects
from botorch_ilp.solvers.local.moves import Moves
from botorch_ilp.solvers.local.polish import polished
from botorch_ilp.solvers.local.scorer import Scorer
from botorch_ilp.solvers.local.swaps import swaps
from botorch_ilp.solvers.schedule import Budget

# BoTorch's local search climbs from the best 20 of 4,096 random points.
_DRAWS, _DRAWN_STARTS, _HINT_STARTS = 1024, 20, 8
# The share of those that is worth trying in a trust region, where a beam search comes first.
_BESIDE_A_BEAM = 0.15
# Of more moves than this, a climb tries the most promising and some others. The best point has
# all of its moves tried, as far as so many numbers hold them.
_MOVES_PER_STEP, _MOST_NUMBERS = 128, 2**21
# So many of the best points all have their neighbours tried.
_BEAM = 8
# Continuous values are left to the polish once a step gains less than this share of the spread.
_SMALL_GAIN, _MOST_STEPS = 1e-2, 200
# So many summits are polished, of which none is within this share of each width of another.
_POLISHED, _SAME_PEAK = 4, 0.03


class LocalSearch:
    """`hints` gives points to start beside, feasible or not, the most promising first."""

    def __init__(self, domain: Domain, scorer: Scorer, hints: Callable[[], Floats]) -> None:
        self.domain, self.scorer, self.hints = domain, scorer, cache(hints)
        self.archive, self.rng = Archive(domain, scorer), np.random.default_rng(0)
        self.has_explored, self.is_infeasible = False, False
        self._expanded: set[int] = set()
        self._deepened: set[int] = set()
        self._polished: set[int] = set()
        self._rejected: set[int] = set()
        self._summits: list[tuple[float, Floats]] = []
        self._peaks: list[Floats] = []
        # The best polished point. Better ones that a callable rejects may fill the archive.
        self._accepted: tuple[Floats | None, float] = None, -math.inf

    @cached_property
    def moves(self) -> Moves:
        return Moves(self.domain)

    @cached_property
    def _effects(self) -> Effects:
        return Effects(self.moves)

    def climb(self, starts: Floats, budget: Budget) -> None:
        """From `starts`, which need not be feasible, until no move helps."""
        self._ascend(projected(self.domain, starts), budget)
        self._polish(1, budget)

    def glance(self, budget: Budget) -> None:
        """Polish the best of the hints and of a few random points."""
        if not (self.has_explored or self._is_plainly_empty(budget)):
            draws = sampling.draw(self.moves, _DRAWS // 4, self.rng)
            self.archive.scores(np.vstack([self.first_hints(), draws]), budget)
            self._polish(1, budget)

    def first_hints(self) -> Floats:
        return self.hints()[: _HINT_STARTS // 2]

    def explore(self, budget: Budget) -> None:
        """Beside the hints, from the best random points, and then around the best point found."""
        if self.has_explored or self._is_plainly_empty(budget):
            return
        self.has_explored, moves = True, self.moves
        hints, climbing = self.hints(), budget.share(0.7 if self.domain.space.continuous else 1)
        centre = sampling.region_centre(moves)[0]
        effort = _BESIDE_A_BEAM if len(centre) and not self.domain.space.continuous else 1.0
        beside = projected(moves.domain, self.first_hints())
        starts = [self.archive.best()[0][:1], beside, self._best_of(hints, _HINT_STARTS, climbing)]
        if not self.domain.space.continuous:  # These climbs matter most, should time run out.
            self._spread_from(centre, climbing)
            self._ascend(np.vstack(starts), climbing)
        count, wanted = int(effort * _DRAWS), int(effort * _DRAWN_STARTS)
        draws = sampling.draw(moves, min(count, _MOST_NUMBERS // hints.shape[1]), self.rng)
        starts.append(self._best_of(draws, wanted, climbing))
        if len(starts[-1]) < wanted:
            starts.append(self._repaired(np.vstack([hints[:2], draws[:wanted]]), climbing))
        self._ascend(np.vstack(starts), climbing)
        if not len(self.archive.best()[0]):
            found = sampling.random_point(moves, self.rng, budget)
            self.is_infeasible = found.is_infeasible
            if found.x is None:
                return
            self._ascend(found.x[None], budget)
        if self.domain.nonlinear and self.domain.space.continuous:
            accepted = filter(self.domain.accepts, self._best_of(draws, _DRAWS // 4, budget))
            self._summits += [(math.inf, x) for x in itertools.islice(accepted, _POLISHED)]
        self._polish(_POLISHED * (3 if self.domain.nonlinear else 1), budget)
        self._deepen(budget)

    def best(self, budget: Budget, floor: float = -math.inf) -> tuple[Floats | None, float]:
        """The best accepted point whose score is above `floor`, if there is one."""
        peak, height = self._accepted if self._accepted[1] > floor else (None, floor)
        x, score = self._first_accepted(*self.archive.best(), height, budget)
        x = peak if x is None else x
        return (None, floor) if x is None else self._accepted_ascent(x, score, budget)

    def _accepted_ascent(self, x: Floats, score: float, budget: Budget) -> tuple[Floats, float]:
        """The climbs know nothing of nonlinear constraints, so the last steps are taken here."""
        while self.domain.nonlinear and budget.seconds_left:
            rivals = self._neighbours(x[None], self._most_moves)[0]
            if self.domain.space.continuous:
                rivals = np.vstack([rivals, polished(self.moves, self.scorer, x, self._spread())])
            scores = self.archive.scores(rivals, budget)
            better, higher = self._first_accepted(rivals, scores, score, budget)
            if better is None:
                break
            x, score, gain = better, higher, higher - score
            if gain < self._small_gain() / 10:
                break
        return x, score

    def solution(self, budget: Budget) -> Solution:
        """Explores, and if the nonlinear constraints accept none of its points, draws others."""
        self.explore(budget)
        x, score = self.best(budget.share(0.5) if self.domain.nonlinear else budget)
        if x is None and not self.is_infeasible and budget.seconds_left:
            found = sampling.random_accepted_point(self.domain, self.rng, budget)
            if found.x is None:
                return found
            x, score = self._accepted_ascent(found.x, self.archive.keep(found.x, budget), budget)
        if x is None:
            return Solution.of_any_point(None, is_finished=self.is_infeasible)
        return replace(Solution.of_any_point(x), score=score)

    def _is_plainly_empty(self, budget: Budget) -> bool:
        self.is_infeasible = self.is_infeasible or sampling.is_plainly_empty(self.moves, budget)
        return self.is_infeasible

    def _first_accepted(
        self, X: Floats, scores: Floats, floor: float, budget: Budget
    ) -> tuple[Floats | None, float]:
        keys, order = row_keys(X).tolist(), np.argsort(-scores, kind="stable")
        for tries, i in enumerate(i for i in order if keys[i] not in self._rejected):
            if not scores[i] > floor or (tries > 1 and not budget.seconds_left):
                break
            if self.domain.accepts(X[i]):
                return X[i], float(scores[i])
            self._rejected.add(keys[i])
        return None, floor

    def _best_of(self, X: Floats, count: int, budget: Budget) -> Floats:
        scores = self.archive.scores(X, budget)
        best = np.argsort(-scores, kind="stable")[:count]
        return X[best[scores[best] > -np.inf]]

    def _repaired(self, X: Floats, budget: Budget) -> Floats:
        found = [X[:0]]
        for start in X:
            if (x := sampling.repair(self.moves, start, self.rng)) is not None:
                found.append(x[None])
            if not budget.seconds_left:
                break
        return np.vstack(found)

    @property
    def _most_moves(self) -> int:
        return max(_MOVES_PER_STEP, _MOST_NUMBERS // self.domain.space.d)

    def _spread(self) -> float:
        """About how much the scores of good points vary."""
        scores = self.archive.best()[1][:256]
        return (
            float(np.clip(np.nan_to_num(scores[0] - scores[-1]), 1e-6 * abs(scores[0]), 1e50))
            or 1.0
        )

    def _small_gain(self) -> float:
        is_continuous = self.domain.space.continuous and len(self.archive.best()[1])
        return _SMALL_GAIN * self._spread() if is_continuous else 0.0

    def _spread_from(self, X: Floats, budget: Budget) -> None:
        """A beam search. From a trust region's centre every move is open, and shows its effect."""
        most, best = self._most_moves, -np.inf
        while len(X) and budget.seconds_left:
            rivals, owners, moves = self._neighbours(X, most)
            found = self.archive.scores(rivals, budget)
            if best == -np.inf:
                is_learnt = (moves >= 0) & (found > -np.inf)
                gains = found[is_learnt] - np.fmax(self.scorer.scores(X), -1e100)
                self._effects.learn(X, owners[is_learnt], moves[is_learnt], gains)
            if not found.max(initial=-np.inf) > best:
                return
            rows = np.unique(row_keys(rivals), return_index=True)[1]
            rows = rows[np.argsort(-found[rows], kind="stable")[:_BEAM]]
            X, best, most = rivals[rows[found[rows] > -np.inf]], found.max(), _MOVES_PER_STEP

    def _ascend(self, X: Floats, budget: Budget) -> None:
        """A climb ends where nothing helps, or where it meets another's path."""
        scores = self.archive.scores(X, budget)
        for step in range(_MOST_STEPS):
            fresh = {key: i for i, key in enumerate(row_keys(X).tolist())}
            rows = [i for key, i in fresh.items() if key not in self._expanded]
            if not rows or (step and not budget.seconds_left):
                return
            self._expanded.update(fresh)
            X, before = X[rows], scores[rows]
            X, scores = self._step(X, before, _MOVES_PER_STEP, budget)
            is_rising = scores > before + self._small_gain()
            self._summits += list(zip(scores[~is_rising].tolist(), X[~is_rising], strict=True))
            X, scores = X[is_rising], scores[is_rising]

    def _step(self, X: Floats, scores: Floats, most: int, budget: Budget) -> tuple[Floats, Floats]:
        """Each point's best neighbour, or the point after its best 2, 4, 8... moves at once."""
        rivals, owners, moves = self._neighbours(X, most)
        found = self.archive.scores(rivals, budget)
        is_learnt = (moves >= 0) & (found > -np.inf) & (scores[owners] > -np.inf)
        gains = found[is_learnt] - scores[owners[is_learnt]]
        self._effects.learn(X, owners[is_learnt], moves[is_learnt], gains)

        order = np.flatnonzero(is_learnt & (found > scores[owners]))
        order = order[np.lexsort((-found[order], owners[order]))]
        slots = (
            owners[order] * (self.moves.slots.max(initial=0) + 1) + self.moves.slots[moves[order]]
        )
        order = order[np.sort(np.unique(slots, return_index=True)[1])]
        ranks = np.arange(len(order)) - np.searchsorted(owners[order], owners[order])
        leap, leaps, leapers = X.copy(), [rivals, X], [owners, np.arange(len(X))]
        for rank in range(ranks.max(initial=0) + 1):
            rows = order[ranks == rank]
            leap[owners[rows]] = self.moves.apply(leap[owners[rows]], moves[rows])
            if rank.bit_count() == rank.bit_length() > 0 or rank == 2:
                leaps.append(projected(self.domain, leap[owners[rows]]))
                leapers.append(owners[rows])
        further = self.archive.scores(np.vstack([X[:0], *leaps[2:]]), budget)
        found, owners = np.concatenate([found, scores, further]), np.concatenate(leapers)
        order = np.lexsort((-found, owners))
        best = order[np.searchsorted(owners[order], np.arange(len(X)))]
        return np.vstack(leaps)[best], found[best]

    def _neighbours(self, X: Floats, most: int) -> tuple[Floats, Ints, Ints]:
        """Points, the row of `X` that each comes from, and its move, or -1 for a pair of moves."""
        moves, most = self.moves, max(1, min(most, self._most_moves // len(X)))
        is_tried, gains = moves.changing(X), self._effects.gains(X)
        if len(moves) > most:
            merits = np.lexsort((self.rng.random(gains.shape), gains)).argsort(axis=1)
            merits = merits + len(moves) * (self.rng.random(is_tried.shape) < most / len(moves) / 3)
            merits = np.where(is_tried, merits + self.rng.random(is_tried.shape), -1.0)
            is_tried &= merits >= np.partition(merits, -most, axis=1)[:, [-most]]
        owners, singles = np.nonzero(is_tried)
        rivals = projected(moves.domain, moves.apply(X[owners], singles))
        found = [(rivals, owners, singles)]
        for row, pairs in swaps(moves, X, rivals, owners, singles, gains, most, self.rng):
            found.append((pairs, np.full(len(pairs), row), np.full(len(pairs), -1)))
        points, rows, numbers = map(np.concatenate, zip(*found, strict=True))
        return points, rows, numbers

    def _deepen(self, budget: Budget) -> None:
        """Try all the moves of the best point, and the usual ones of the next best."""
        while budget.seconds_left:
            points, scores = (part[:_BEAM] for part in self.archive.best())
            if (key := int(row_keys(points[:1])[0])) not in self._deepened:
                self._deepened.add(key)
                self._step(points[:1], scores[:1], self._most_moves, budget)
            if not self.domain.space.continuous:  # There they are all one peak.
                self._ascend(self.archive.best()[0][:_BEAM], budget)
            if not self.archive.best()[1][0] > scores[0] + self._small_gain():
                return
            self._polish(1, budget)

    def _polish(self, count: int, budget: Budget) -> None:
        """The best point, whatever the time, and then the best of the climbs' summits."""
        if not (self.domain.space.continuous and len(self.archive.best()[0])):
            return
        summits = [x for score, x in sorted(self._summits, key=lambda s: -s[0]) if score > -np.inf]
        self._summits, widths = [], np.ptp(self.domain.space.bounds, axis=0) + 1e-300
        for x in [self.archive.best()[0][0], *summits]:
            is_new = all(np.abs((x - other) / widths).max() > _SAME_PEAK for other in self._peaks)
            is_best = (x == self.archive.best()[0][0]).all()
            if int(row_keys(x[None])[0]) in self._polished or not (is_new or is_best):
                continue
            tries = polished(self.moves, self.scorer, x, self._spread())
            peak = next(filter(self.domain.accepts, tries[self.domain.allows(tries)]), x)
            if (score := self.archive.scores(peak[None], budget)[0]) > self._accepted[1]:
                self._accepted = (peak, score) if self.domain.accepts(peak) else self._accepted
            self._peaks += [x, peak]
            self._polished.update(row_keys(np.array([x, peak])).tolist())
            if not ((count := count - 1) and budget.seconds_left):
                return
