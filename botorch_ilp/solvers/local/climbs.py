"""Iterated local search that honours every constraint. It finds good points and proves nothing."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.problem import Problem
from botorch_ilp.solvers.incumbent import Incumbent
from botorch_ilp.solvers.local.moves import Moves
from botorch_ilp.solvers.local.sampling import random_point
from botorch_ilp.solvers.settings import Settings

# BoTorch's local search climbs from the best 20 of 4096 random points.
_RAW_SAMPLES = 4096
_RAW_STARTS = 20
_HINT_STARTS = 6
_BATCH = 512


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

    def find_any_point(self, settings: Settings) -> bool:
        """Where feasibility is the hard part. False if it is proved that there is no point."""
        found = random_point(self.space, self.constraints, np.random.default_rng(0), settings)
        self.incumbent.offer(found.point)
        self._starts = None
        return not found.is_infeasible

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
                    yield self.moves.kicked(self.incumbent.point, self.rng)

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
        return self.moves.leaps(point, ranked[self.moves.excess_after(point, ranked) == 0, 0])

    def _after_best_pairs(self, point: Ints, ranked: Ints) -> Ints:
        """Pairs of good single moves, which can get past an equality or a margin."""
        if len(feasible := self.moves.feasible_pairs(point, ranked[:, 0])):
            feasible = feasible[np.argsort(-self._scores_after(point, feasible))[:2]]
        return self.space.moved(point, feasible)
