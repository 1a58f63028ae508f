"""Iterated local search that honours every constraint. It finds good points and proves nothing."""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints, sum_after_moves, sum_levels
from botorch_ilp.problem.problem import Problem, Solution
from botorch_ilp.solvers.ilp.feasibility import find_feasible_point
from botorch_ilp.solvers.incumbent import Incumbent
from botorch_ilp.solvers.settings import Settings

# BoTorch's local search climbs from the best 20 of 4096 random points.
_RAW_SAMPLES = 4096
_RAW_STARTS = 20
_HINT_STARTS = 6
_BATCH = 512
_PAIRS = 256
_PAIR_CANDIDATES = 256
_REPAIR_PATIENCE = 20
CLIMBS = 2 * _RAW_STARTS


class LocalSearch:
    """Climbs from hints, from the best random points and from kicks to the incumbent."""

    def __init__(self, problem: Problem, incumbent: Incumbent) -> None:
        self.problem, self.incumbent = problem, incumbent
        self.space, self.constraints = problem.space, problem.constraints
        self.rng = np.random.default_rng(0)
        table = self.constraints.table
        self._units = (self.space.greatest(table) - self.space.least(table)).max(axis=0) + 1e-300
        self._starts: Iterator[Ints] | None = None

    def climb_once(self, settings: Settings) -> None:
        self._starts = self._starts or self._generate_starts(settings)
        point = self._repair(next(self._starts), settings)
        if point is not None:
            self.incumbent.offer(self._climb(point, settings))

    def _generate_starts(self, settings: Settings) -> Iterator[Ints]:
        if self.incumbent.point is not None:
            yield self.incumbent.point
        hints = self.problem.hints()
        if len(hints):
            yield hints[0]
            yield from hints[np.argsort(-self.problem.objective.scores(hints))[:_HINT_STARTS]]
        while True:
            for number, start in zip(count(), self._best_random_points(settings)):
                yield start
                if number % 2 and self.incumbent.point is not None:
                    yield self._kicked(self.incumbent.point)

    def _best_random_points(self, settings: Settings) -> Ints:
        points = self.space.sample(_RAW_SAMPLES, self.rng)
        excess = self._excess(sum_levels(self.constraints.table, points))
        points = points[np.argsort(excess, kind="stable")]
        feasible = points[: np.count_nonzero(excess == 0)]
        if len(feasible) <= _RAW_STARTS:
            return points[:_RAW_STARTS]
        scores = np.full(len(feasible), -np.inf)
        for first in range(0, len(feasible), _BATCH):
            batch = slice(first, first + _BATCH)
            scores[batch] = self.problem.objective.scores(feasible[batch])
            if not settings.seconds_left:
                break
        return feasible[np.argsort(-scores)[:_RAW_STARTS]]

    def _kicked(self, point: Ints) -> Ints:
        share = self.rng.uniform(0.05, 0.6)
        return np.where(self.rng.random(len(point)) < share, self.space.sample(1, self.rng)[0], point)

    def _excess(self, sums: Floats) -> Floats:
        return (self.constraints.excess(sums) / self._units).sum(axis=1)

    def _leaving(self, point: Ints, entering: Ints) -> Ints:
        return point[self.space.column[entering]]

    def _excess_after(self, point: Ints, entering: Ints) -> Floats:
        leaving = self._leaving(point, entering)
        return self._excess(sum_after_moves(self.constraints.table, point, entering, leaving))

    def _scores_after(self, point: Ints, entering: Ints) -> Floats:
        objective = self.problem.objective
        return objective.scores_after_moves(point, entering, self._leaving(point, entering))

    def _single_moves(self, point: Ints) -> Ints:
        return np.flatnonzero(np.arange(self.space.num_levels) != point[self.space.column])[:, None]

    def _pairs(self, levels: Ints) -> Ints:
        """All pairs of levels in different columns, those early in `levels` first."""
        second, first = np.tril_indices(len(levels), -1)
        pairs = np.column_stack([levels[first], levels[second]])
        return pairs[self.space.column[pairs[:, 0]] != self.space.column[pairs[:, 1]]]

    def _repair(self, point: Ints, settings: Settings) -> Ints | None:
        """Walk to a feasible point, by the moves that most lower the constraints' excess."""
        least, patience = math.inf, _REPAIR_PATIENCE
        while not self.constraints.allow(point[None])[0]:
            moves = self.rng.permutation(self._single_moves(point))
            if not (len(moves) and patience and (settings.seconds_left or self.incumbent.point is None)):
                return None
            excess = self._excess_after(point, moves)
            if excess.min() >= least and len(pairs := self._pairs(moves[:64, 0])):
                moves, excess = pairs, self._excess_after(point, pairs)
            patience -= excess.min() >= least
            least = min(least, excess.min())
            point = self.space.moved(point, moves[[excess.argmin()]])[0]
        return point

    def _climb(self, point: Ints, settings: Settings) -> Ints:
        score = self.problem.objective.scores(point[None])[0]
        while settings.seconds_left and len(singles := self._single_moves(point)):
            scores = self._scores_after(point, singles)
            ranked = np.argsort(-scores, kind="stable")
            singles, scores = singles[ranked], scores[ranked]
            for candidates in self._promising_points(point, singles, scores > score):
                candidates = candidates[self.constraints.allow(candidates)]
                found = self.problem.objective.scores(candidates) if len(candidates) else scores[:0]
                if (found > score + 1e-12 * abs(score)).any():
                    point, score = candidates[np.nanargmax(found)], np.nanmax(found)
                    break
            else:
                break
        return point

    def _promising_points(self, point: Ints, ranked: Ints, improves: np.ndarray) -> Iterator[Ints]:
        """First the best single moves, alone and several at once. Then the best pairs."""
        helpful = ranked[improves & (self._excess_after(point, ranked) == 0)][:, 0]
        helpful = helpful[np.sort(np.unique(self.space.column[helpful], return_index=True)[1])]
        counts = 2 ** np.arange(len(helpful).bit_length())
        if len(counts):
            yield np.vstack([self.space.moved(point, helpful[None, :n]) for n in counts])
        pairs = self._pairs(ranked[: _PAIR_CANDIDATES if len(self.constraints) else 24, 0])
        chunks = np.array_split(pairs, 1 + len(pairs) * len(self.constraints) // 2**18)
        feasible = np.empty((0, 2), dtype=np.int64)
        for chunk in chunks:
            if len(feasible) < _PAIRS:
                feasible = np.vstack([feasible, chunk[self._excess_after(point, chunk) == 0]])
        if len(feasible := feasible[:_PAIRS]):
            best = np.argsort(-self._scores_after(point, feasible))[:2]
            yield self.space.moved(point, feasible[best])


def solve_locally(problem: Problem, settings: Settings, climbs: int = CLIMBS) -> Solution:
    incumbent = Incumbent(problem)
    search = LocalSearch(problem, incumbent)
    for climb in range(climbs):
        search.climb_once(settings)
        if incumbent.point is None and climb == min(climbs - 1, _HINT_STARTS + 2):
            found = find_feasible_point(problem.space, problem.constraints, settings)
            if found.point is None:
                return found
            incumbent.offer(found.point)
            search = LocalSearch(problem, incumbent)
        if incumbent.point is not None and not settings.seconds_left:
            break
    return Solution(incumbent.point, incumbent.score, math.inf, 0, "local_search")
