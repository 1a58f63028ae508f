"""Iterated local search that honours every constraint. It finds good points and proves nothing."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.problem import Problem, Solution
from botorch_ilp.solvers.ilp.feasibility import find_feasible_point
from botorch_ilp.solvers.incumbent import Incumbent
from botorch_ilp.solvers.local.moves import Moves
from botorch_ilp.solvers.settings import Settings

# BoTorch's local search climbs from the best 20 of 4096 random points.
_RAW_SAMPLES = 4096
_RAW_STARTS = 20
_HINT_STARTS = 6
_BATCH = 512
_PAIRS = 256
_PAIRED_LEVELS = 256
_SUMS_AT_ONCE = 2**16
_CLIMBS = 2 * _RAW_STARTS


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
        """Infeasible points come last, to be repaired."""
        points = self.space.sample(_RAW_SAMPLES, self.rng)
        scores = np.full(len(points), -np.inf)
        for batch in np.arange(_RAW_SAMPLES).reshape(-1, _BATCH):
            if len(feasible := batch[self.constraints.allow(points[batch])]):
                scores[feasible] = self.problem.objective.scores(points[feasible])
            if not settings.seconds_left:
                break
        return points[np.argsort(-scores, kind="stable")[:_RAW_STARTS]]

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
        score = float(self.problem.objective.scores(point[None])[0])
        while settings.seconds_left and (better := self._better_neighbour(point, score)):
            point, score = better
        return point

    def _better_neighbour(self, point: Ints, score: float) -> tuple[Ints, float] | None:
        singles = self.moves.singles(point)
        if not len(singles):
            return None
        scores = self._scores_after(point, singles)
        order = np.argsort(-scores, kind="stable")
        ranked = singles[order]
        for propose in (
            partial(self._after_best_singles, point, ranked[scores[order] > score]),
            partial(self._after_best_pairs, point, ranked),
        ):
            candidates = propose()
            candidates = candidates[self.constraints.allow(candidates)]
            if len(candidates):
                found = self.problem.objective.scores(candidates)
                if found.max() > score and not math.isclose(found.max(), score, rel_tol=1e-12):
                    return candidates[found.argmax()], float(found.max())
        return None

    def _after_best_singles(self, point: Ints, ranked: Ints) -> Ints:
        """The point after its best feasible move, and after the best 2, 4, 8... at once."""
        levels = ranked[self.moves.excess_after(point, ranked) == 0, 0]
        levels = levels[np.sort(np.unique(self.space.column[levels], return_index=True)[1])]
        counts = 2 ** np.arange(len(levels).bit_length())
        points = [self.space.moved(point, levels[None, :count]) for count in counts]
        return np.array(points, dtype=np.int64).reshape(-1, len(point))

    def _after_best_pairs(self, point: Ints, ranked: Ints) -> Ints:
        """Pairs of good single moves, which can get past an equality or a margin."""
        pairs = self.moves.pairs(ranked[:_PAIRED_LEVELS, 0])
        feasible = pairs[:0]
        for chunk in np.array_split(pairs, 1 + len(pairs) * len(self.constraints) // _SUMS_AT_ONCE):
            if len(feasible) < _PAIRS:
                feasible = np.vstack([feasible, chunk[self.moves.excess_after(point, chunk) == 0]])
        if len(feasible := feasible[:_PAIRS]):
            feasible = feasible[np.argsort(-self._scores_after(point, feasible))[:2]]
        return self.space.moved(point, feasible)


def solve_locally(problem: Problem, settings: Settings, climbs: int = _CLIMBS) -> Solution:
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
