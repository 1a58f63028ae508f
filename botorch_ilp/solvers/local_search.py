"""Iterated local search that honours every constraint. It finds good points and proves nothing."""

import math
from collections.abc import Iterator

import numpy as np

from botorch_ilp.problem.arrays import Bools, Floats, Ints, sum_levels
from botorch_ilp.problem.problem import Problem, Solution
from botorch_ilp.solvers.ilp.feasibility import find_feasible_point
from botorch_ilp.solvers.incumbent import Incumbent
from botorch_ilp.solvers.moves import Moves
from botorch_ilp.solvers.settings import Settings

# BoTorch's local search climbs from the best 20 of 4096 random points.
_RAW_SAMPLES = 4096
_RAW_STARTS = 20
_HINT_STARTS = 6
_BATCH = 512
_PAIRS = 256
_PAIR_CANDIDATES = 256
CLIMBS = 2 * _RAW_STARTS


class LocalSearch:
    """Climbs from hints, from the best random points and from kicks to the incumbent."""

    def __init__(self, problem: Problem, incumbent: Incumbent) -> None:
        self.problem, self.incumbent = problem, incumbent
        self.space, self.constraints = problem.space, problem.constraints
        self.rng = np.random.default_rng(0)
        self.moves = Moves(self.space, self.constraints)
        self._starts: Iterator[Ints] | None = None

    def climb_once(self, settings: Settings) -> None:
        self._starts = self._starts or self._generate_starts(settings)
        point = self.moves.repair(next(self._starts), self.rng)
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
            for number, start in enumerate(self._best_random_points(settings)):
                yield start
                if number % 2 and self.incumbent.point is not None:
                    yield self._kicked(self.incumbent.point)

    def _best_random_points(self, settings: Settings) -> Ints:
        points = self.space.sample(_RAW_SAMPLES, self.rng)
        excess = self.moves.excess(sum_levels(self.constraints.table, points))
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
        return np.where(
            self.rng.random(len(point)) < share, self.space.sample(1, self.rng)[0], point
        )

    def _scores_after(self, point: Ints, moves: Ints) -> Floats:
        return self.problem.objective.scores_after_moves(
            point, moves, self.moves.leaving(point, moves)
        )

    def _climb(self, point: Ints, settings: Settings) -> Ints:
        score = self.problem.objective.scores(point[None])[0]
        while settings.seconds_left and len(singles := self.moves.singles(point)):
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

    def _promising_points(self, point: Ints, ranked: Ints, improves: Bools) -> Iterator[Ints]:
        """First the best single moves, alone and several at once. Then the best pairs."""
        helpful = ranked[improves & (self.moves.excess_after(point, ranked) == 0)][:, 0]
        helpful = helpful[np.sort(np.unique(self.space.column[helpful], return_index=True)[1])]
        counts = 2 ** np.arange(len(helpful).bit_length())
        if len(counts):
            yield np.vstack([self.space.moved(point, helpful[None, :n]) for n in counts])
        pairs = self.moves.pairs(ranked[: _PAIR_CANDIDATES if len(self.constraints) else 24, 0])
        chunks = np.array_split(pairs, 1 + len(pairs) * len(self.constraints) // 2**18)
        feasible = np.empty((0, 2), dtype=np.int64)
        for chunk in chunks:
            if len(feasible) < _PAIRS:
                feasible = np.vstack([feasible, chunk[self.moves.excess_after(point, chunk) == 0]])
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
