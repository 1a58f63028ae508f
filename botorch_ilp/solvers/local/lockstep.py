"""Many climbs at once, so that a function which is slow to call is called on large batches."""

import math
from collections.abc import Callable

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.constraints import Constraints
from botorch_ilp.problem.problem import Solution
from botorch_ilp.problem.space import Space
from botorch_ilp.solvers.local.moves import Moves
from botorch_ilp.solvers.local.sampling import random_point
from botorch_ilp.solvers.settings import Settings

# BoTorch's local search climbs from the best 20 of 4096 random points.
_RAW_SAMPLES = 2048
_RAW_STARTS = 20
_HINT_STARTS = 8
_KICKS = 12
_BATCH = 512


class Lockstep:
    """Scores only feasible points, and none of them twice."""

    def __init__(
        self,
        space: Space,
        constraints: Constraints,
        score: Callable[[Ints], Floats],
        settings: Settings,
    ) -> None:
        self.space, self.constraints, self.settings = space, constraints, settings
        self.moves, self.rng = Moves(space, constraints), np.random.default_rng(0)
        self.failure = Solution(None, -math.inf, math.inf, 0, "local_search")
        self._score = score
        self._known: dict[bytes, float] = {}
        self._climbed: set[bytes] = set()

    def scored(self) -> tuple[Ints, Floats]:
        points = np.frombuffer(b"".join(self._known), dtype=np.int64).reshape(-1, self.space.d)
        return points, np.fromiter(self._known.values(), dtype=float)

    def start(self, hints: Ints) -> bool:
        """Climb from the best hints and random points. False, with `failure`, if there are none."""
        draws = self.space.sample(_RAW_SAMPLES, self.rng)
        starts = [
            self._best(hints, _HINT_STARTS),
            self._repaired(hints[:1]),
            self._best(draws, _RAW_STARTS),
        ]
        if len(starts[-1]) < _RAW_STARTS:
            starts.append(self._repaired(draws[:_RAW_STARTS]))
        if not sum(map(len, starts)):
            self.failure = random_point(self.space, self.constraints, self.rng, self.settings)
            if self.failure.point is None:
                return False
            starts.append(self.failure.point[None])
        self._climb(np.vstack(starts))
        return True

    def restart(self) -> bool:
        """Climb from kicks to the best point. Returns whether that found a better one."""
        points, scores = self.scored()
        kicks = [self.moves.kicked(points[scores.argmax()], self.rng) for _ in range(_KICKS)]
        self._climb(self._repaired(np.array(kicks)))
        return max(self._known.values()) > scores.max()

    def neighbours(self, point: Ints, with_pairs: bool) -> Ints:
        """The feasible ones. Pairs of moves can get past an equality or a margin."""
        singles = self.moves.singles(point)
        is_feasible = self.moves.excess_after(point, singles) == 0
        found = self.space.moved(point, singles[is_feasible])
        if with_pairs or 2 * is_feasible.sum() < len(singles):
            if is_feasible.all():
                ranked = singles[np.argsort(-self._scores(found)), 0]
            else:
                ranked = self.rng.permutation(singles[:, 0])
            pairs = self.moves.feasible_pairs(point, ranked)
            found = np.vstack([found, self.space.moved(point, pairs)])
        return found

    def _scores(self, points: Ints) -> Floats:
        """Minus infinity for those that there was no time for."""
        keys = [point.tobytes() for point in points]
        new = list({key: i for i, key in enumerate(keys) if key not in self._known}.values())
        for first in range(0, len(new), _BATCH):
            if self._known and not self.settings.seconds_left:
                break
            batch = new[first : first + _BATCH]
            self._known.update(
                zip([keys[i] for i in batch], self._score(points[batch]).tolist(), strict=True)
            )
        return np.array([self._known.get(key, -math.inf) for key in keys])

    def _best(self, points: Ints, count: int) -> Ints:
        points = points[self.constraints.allow(points)]
        return points[np.argsort(-self._scores(points), kind="stable")[:count]]

    def _repaired(self, points: Ints) -> Ints:
        repaired = []
        for point in points:
            if (found := self.moves.repair(point, self.rng)) is not None:
                repaired.append(found)
            if not self.settings.seconds_left:
                break
        return np.array(repaired, dtype=np.int64).reshape(-1, self.space.d)

    def _climb(self, points: Ints) -> None:
        """Until no move helps any climb, and no pair of moves helps the best."""
        self._scores(points)
        while len(points) and self.settings.seconds_left:
            points = self._step(points)
            if not len(points):
                known, scores = self.scored()
                rivals = self.neighbours(known[scores.argmax()], with_pairs=True)
                points = self._best(rivals[self._scores(rivals) > scores.max()], 1)

    def _step(self, points: Ints) -> Ints:
        """Where each climb goes next. One that meets another's path ends."""
        fresh = {key: point for point in points if (key := point.tobytes()) not in self._climbed}
        self._climbed.update(fresh)
        around = [self.neighbours(point, with_pairs=False) for point in fresh.values()]
        self._scores(np.vstack([points, *around]))
        leaps = []
        for (key, point), rivals in zip(fresh.items(), around, strict=True):
            scores = self._scores(rivals)
            better = rivals[np.argsort(-scores)[: (scores > self._known.get(key, math.inf)).sum()]]
            if len(better):
                changes = better != point
                singles = better[changes & (changes.sum(axis=1, keepdims=True) == 1)]
                found = np.vstack([better[:1], self.moves.leaps(point, singles)])
                leaps.append(found[self.constraints.allow(found)])
        self._scores(np.vstack([points[:0], *leaps]))
        best = [rivals[self._scores(rivals).argmax()] for rivals in leaps if len(rivals)]
        return np.array(best, dtype=np.int64).reshape(-1, self.space.d)
