"""The local search. It finds good points on any space, with any scorer, and proves nothing.

Many climbs advance at once, so that a function which is slow to call is called on large batches.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import Floats, row_keys
from botorch_ilp.problem.domain.domain import Domain
from botorch_ilp.problem.domain.projection import projected
from botorch_ilp.problem.problem import Solution
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.lists.enumeration import list_points
from botorch_ilp.solvers.local import sampling
from botorch_ilp.solvers.local.archive import Archive
from botorch_ilp.solvers.local.ascent import FINE, Slopes, ascended
from botorch_ilp.solvers.local.ingredients import other_faces
from botorch_ilp.solvers.local.moves import Moves
from botorch_ilp.solvers.local.neighbours import Neighbours, Rivals
from botorch_ilp.solvers.local.polish import exits, polished
from botorch_ilp.solvers.local.scorer import Scorer

# BoTorch's local search climbs from the best 20 of 4,096 random points.
_DRAWS, _DRAWN_STARTS, _HINT_STARTS = 768, 16, 8
# The share of those that is worth trying in a trust region, where a beam search comes first.
_BESIDE_A_BEAM = 0.2
# Of more moves than this, a climb tries the most promising and some others. The best point has
# all of its moves tried, as far as so many numbers hold them.
_MOVES_PER_STEP, _MOST_NUMBERS = 128, 2**21
# So many of the best points all have their neighbours tried.
_BEAM = 8
# In a mixture, so many faces each have so many others scored, and so many of those are climbed.
_FACES, _OTHER_FACES, _FACE_STARTS = 4, 512, 28
# Along wide columns a climb creeps. It ends once so many such steps would not reach the best point.
_HOPEFUL_STEPS = 50
_MOST_STEPS, _CONTINUOUS_MOVES = 200, 256
# Under nonlinear constraints, so many summits are polished, and so many accepted random points.
_POLISHED_SUMMITS, _POLISHED_DRAWS = 8, 4
_FIRST_ASKED = 32
# A gain counts if it is this share of the spread. Peaks differ by this share of some width.
_SMALL_GAIN, _SAME_PEAK = 1e-4, 0.03

Scored = tuple[Floats, Floats]
# Takes some points with their scores, and gives those that go on.
Move = Callable[[Floats, Floats, Budget], Scored]


class LocalSearch:
    """`hints` gives points to start beside, feasible or not, the most promising first.

    `least_gain` says how exactly the best point's continuous values are found. `face_effort` is
    the share of the usual work on a mixture's other faces. With a `seed`, the best point is a
    random one of equals, so that a loop on a flat function moves on. Without one, it is the first.
    """

    def __init__(
        self,
        domain: Domain,
        scorer: Scorer,
        hints: Callable[[], Floats],
        least_gain: float = FINE,
        face_effort: float = 1.0,
        seed: int | None = None,
    ) -> None:
        self._least_gain, self._face_effort = least_gain, face_effort
        self.domain, self.scorer, self.hints = domain, scorer, cache(hints)
        self.archive, self.rng = Archive(domain, scorer), np.random.default_rng(seed or 0)
        self._shuffles_ties = seed is not None
        self.is_infeasible, self._has_explored, self._slopes = False, False, Slopes(domain, scorer)
        # The keys of the points that have been through each kind of work.
        self._done: dict[str, set[int]] = defaultdict(set)
        self._summits: list[tuple[float, Floats]] = []
        # Kept apart, since better points that a callable rejects may fill the archive.
        self._accepted: tuple[Floats | None, float] = None, -math.inf

    @cached_property
    def moves(self) -> Moves:
        return Moves(self.domain)

    def climb(self, starts: Floats, budget: Budget) -> None:
        """From `starts`, which need not be feasible, until no move helps."""
        self._repeat(self._step, projected(self.domain, starts), budget)
        if self.domain.is_mixture and self._face_effort:
            self._repeat(self._face_step, self.archive.best()[0][:1], budget)

    def first_hints(self) -> Floats:
        return self.hints()[: _HINT_STARTS // 2]

    def explore(self, budget: Budget, effort: float = 1.0) -> None:
        """Beside the hints, from the best random points, and then around the best point found.

        With less `effort` it has fewer starts, and leaves out the last stage.
        """
        if self._has_explored:
            return
        self._has_explored, moves = True, self.moves
        if sampling.is_plainly_empty(moves, budget):
            self.is_infeasible = True
            return
        climbing = self._for_asking(budget) if self.domain.nonlinear else budget
        if self._scores_all_points(climbing):
            return
        draws = self._climb_from_starts(climbing, effort, budget)
        if not len(self.archive.best()[0]):
            found = sampling.random_point(moves, self.rng, budget)
            self.is_infeasible = found.is_infeasible
            if found.x is None:
                return
            self.climb(found.x[None], climbing)
        if effort >= 1:
            self._repeat(self._deep_step, self.archive.best()[0][:1], climbing)
        if self.domain.nonlinear and self.domain.space.continuous:
            self._polish_summits(draws, budget)

    def best(self, budget: Budget, floor: float = -math.inf) -> tuple[Floats | None, float]:
        """The best accepted point whose score is above `floor`, if there is one."""
        self._accept_first(*self.archive.best(), floor, budget)
        x = self._accepted[0]
        if (
            self.domain.nonlinear
            and x is not None
            and self._accepted[1] > floor
            and budget.seconds_left
        ):
            self._repeat(self._accepted_step, x[None], budget)
        return self._accepted if self._accepted[1] > floor else (None, floor)

    def solution(self, budget: Budget, for_any_point: Budget) -> Solution:
        """The best point so far. If there is none it explores, and then draws any accepted one."""
        asking = self._for_asking(budget)
        if self.best(asking)[0] is None:
            self.explore(budget)
            if self.best(asking)[0] is None:
                if self.is_infeasible or not for_any_point.seconds_left:
                    return Solution.of_any_point(None, is_finished=self.is_infeasible)
                found = sampling.random_accepted_point(self.domain, self.rng, for_any_point)
                if found.x is None:
                    return found
                self._accepted = found.x, self.archive.scores(found.x[None], budget)[0]
        x, score = self.best(budget)
        return replace(Solution.of_any_point(x), score=score)

    def distinct_optima(self, count: int) -> Floats:
        """At most `count` feasible points that lie apart: the best, the summits, then others."""
        best = [] if self._accepted[0] is None else [self._accepted[0]]
        summits = [x for _, x in sorted(self._summits, key=lambda summit: -summit[0])]
        left = np.vstack([*best, *summits, self.archive.best()[0]])
        left = left[self.domain.allows(left)]
        radius = _SAME_PEAK * self.domain.scale.widths
        found: list[Floats] = []
        while len(left) and len(found) < count:
            if self.domain.accepts(left[0]):
                found.append(left[0])
            left = left[(np.abs(left - left[0]) > radius).any(axis=1)]
        return np.array(found)

    def _scores_all_points(self, budget: Budget) -> bool:
        """Where they are hardly more than the draws, and some are feasible."""
        if (
            self.domain.space.num_points > budget.settings.max_points_scored_in_full
            or not budget.seconds_left
        ):
            return False
        X = list_points(self.domain, budget.settings.max_listed_points)
        return X is not None and bool(
            np.isfinite(self.archive.scores(self.rng.permutation(X), budget)).any()
        )

    def _climb_from_starts(self, budget: Budget, effort: float, for_asking: Budget) -> Floats:
        """Returns the random points that it drew."""
        moves, hints, is_grid = self.moves, self.hints(), not self.domain.space.continuous
        centre, near = (
            sampling.region_centre(moves)[0],
            math.ceil(effort * budget.settings.warm_starts),
        )
        effort *= _BESIDE_A_BEAM if len(centre) and is_grid else 1.0
        count, wanted = (
            min(int(effort * budget.settings.random_draws), _MOST_NUMBERS // moves.space.d),
            math.ceil(effort * budget.settings.random_starts),
        )
        starts = [self.archive.best()[0][:1], projected(self.domain, hints[: math.ceil(near / 2)])]
        if is_grid:  # These climbs matter most, should time run out.
            self._spread_from(centre, budget)
            self.climb(np.vstack([*starts, self._best_of(hints, near, budget)]), budget)
        elif len(hints):
            beside = np.repeat(hints[:near], math.ceil(count / 4 / near), axis=0)
            beside = sampling.around(moves, beside, self._slopes.units(beside), self.rng)
            starts.append(self._best_of(beside, 2 * near, budget))
        draws = sampling.draw(moves, count if is_grid else count // 2, self.rng)
        starts.append(self._best_of(draws, wanted, budget))
        if self.domain.nonlinear:  # The climbs may use up the time where it accepts nothing.
            few = draws[:_FIRST_ASKED]
            self._accept_first(few, self.archive.scores(few, budget), -math.inf, for_asking)
        if len(starts[-1]) < (1 if self.domain.is_mixture else wanted):
            starts.append(
                sampling.repaired(moves, np.vstack([hints[:2], draws[:wanted]]), self.rng, budget)
            )
        self.climb(np.vstack(starts), budget)
        return draws

    def _repeat(self, move: Move, X: Floats, budget: Budget) -> None:
        """The one loop of every climb. Its first move is made whatever the time."""
        scores = self.archive.scores(X, budget)
        for number in range(budget.settings.max_climb_steps):
            if not len(X) or (number and not budget.seconds_left):
                return
            X, scores = move(X, scores, budget)

    def _step(self, X: Floats, scores: Floats, budget: Budget) -> Scored:
        """Uphill, and then to the best neighbour. A climb ends where it meets another's path."""
        X, scores = self._new("step", *self._ascended(X, scores, budget))
        if not len(X) or self.moves.is_continuous.all():
            return X[:0], scores[:0]
        points, found, owners = self._rivals(X, scores, _MOVES_PER_STEP, budget)
        order = np.flatnonzero(found > scores[owners])
        order = order[np.lexsort((-found[order], owners[order]))]
        best = order[np.diff(owners[order], prepend=-1) != 0]
        if (self.moves.is_step & ~self.moves.is_continuous).any():
            gains = found[best] - scores[owners[best]]
            best = best[gains >= (self.archive.record - found[best]) / _HOPEFUL_STEPS]
        return points[best], found[best]

    def _face_step(self, X: Floats, scores: Floats, budget: Budget) -> Scored:
        """From the best faces of a mixture, climb on the most promising of those beside them."""
        points, heights = self.archive.best()
        supports, starts = (math.ceil(self._face_effort * own) for own in (_FACES, _FACE_STARTS))
        rows = np.sort(np.unique(row_keys(self._faces_of(points)), return_index=True)[1])[:supports]
        leaders = self._new("face", points[rows], heights[rows])[0]
        if not (len(leaders) and budget.seconds_left):
            return X[:0], scores[:0]
        rivals = np.vstack([other_faces(self.domain, x, _OTHER_FACES, self.rng) for x in leaders])
        rivals = self._best_of(rivals, len(rivals), budget)
        keys = row_keys(self._faces_of(rivals))
        rows = np.sort(np.unique(keys, return_index=True)[1])
        rows = rows[~np.isin(keys[rows], list(self._done["tried face"]))][:starts]
        self._done["tried face"].update(keys[rows].tolist())
        self._repeat(self._step, rivals[rows], budget)
        X, higher = (part[:1] for part in self.archive.best())
        return (X, higher) if higher[0] > scores[0] + self._small_gain else (X[:0], higher[:0])

    def _faces_of(self, X: Floats) -> Floats:
        return np.where(
            self.domain.space.is_continuous, np.sign(X) * self.domain.supports.is_switch, X
        )

    def _deep_step(self, X: Floats, scores: Floats, budget: Budget) -> Scored:
        """Try all the moves of the best point, and climb from the next best."""
        if not (budget.seconds_left and len(self._new("deep", X, scores)[0]) and len(self.moves)):
            return X[:0], scores[:0]
        points, found, _ = self._rivals(X, scores, self._most_moves, budget, with_continuous=True)
        starts = self.archive.best()[0][:_BEAM]
        if self.domain.space.continuous:  # There the best points are all on one peak.
            is_other = (points != X)[:, ~self.domain.space.is_continuous].any(axis=1)
            rows = np.flatnonzero(is_other & (found > -np.inf))
            starts = np.vstack([starts[:1], points[rows[np.argsort(-found[rows])[:_BEAM]]]])
        self.climb(starts, budget)
        X, higher = (part[:1] for part in self.archive.best())
        return (X, higher) if higher[0] > scores[0] + self._small_gain else (X[:0], higher[:0])

    def _accepted_step(self, X: Floats, scores: Floats, budget: Budget) -> Scored:
        """The other moves know nothing of nonlinear constraints, so the last ones are these."""
        if len(self._new("veto", X, scores)[0]) and len(self.moves):
            tries = polished(self._slopes, X[0], self._spread, budget)
            self._accept_first(tries, self.archive.scores(tries, budget), -math.inf, budget)
            points, found, _ = self._rivals(
                X, scores, self._most_moves, budget, with_continuous=True
            )
            self._accept_first(points, found, -math.inf, budget)
        x, score = self._accepted
        is_rising = x is not None and score > scores[0] + self._small_gain
        return (np.array([x]), np.array([score])) if is_rising else (X[:0], scores[:0])

    def _spread_from(self, centre: Floats, budget: Budget) -> None:
        """A beam search. From a trust region's centre every move is open, and shows its effect."""

        def widen(X: Floats, scores: Floats, budget: Budget) -> Scored:
            if X is centre:
                own = np.fmax(self.scorer.scores(X), -1e100)
                points, found, _ = self._rivals(X, own, self._most_moves, budget)
            else:
                points, found, _ = self._rivals(X, scores, _MOVES_PER_STEP, budget)
                found = found if found.max(initial=-np.inf) > scores[0] else found[:0]
            rows = np.unique(row_keys(points[: len(found)]), return_index=True)[1]
            rows = rows[np.argsort(-found[rows], kind="stable")[:_BEAM]]
            return points[rows := rows[found[rows] > -np.inf]], found[rows]

        if len(self.moves) and budget.seconds_left:
            self._repeat(widen, centre, budget)

    def _ascended(self, X: Floats, scores: Floats, budget: Budget) -> Scored:
        """With the continuous values at their summits. One that is avoided is left by its exits."""
        if not self.domain.space.continuous:
            return X, scores
        is_old = np.isin(row_keys(X), list(self._done["ascent"]))
        if not len(starts := self._new("ascent", X, scores)[0]):
            return X[is_old], scores[is_old]
        # A callable may reject the record, and then lower summits matter.
        record = -math.inf if self.domain.nonlinear else self.archive.record
        summits, heights = ascended(self._slopes, starts, record, self._least_gain, budget)
        self._done["ascent"].update(row_keys(summits).tolist())
        self._summits += zip(heights.tolist(), summits, strict=True)
        found = self.archive.scores(summits, budget)
        copies = np.flatnonzero(self.domain.is_duplicate(summits) & (heights > found.max()))
        if len(copies):
            beside = exits(self.domain, summits[copies[heights[copies].argmax()]])
            self._done["ascent"].update(row_keys(beside).tolist())
            self.archive.scores(beside, budget)
        return np.vstack([X[is_old], summits]), np.append(scores[is_old], found)

    def _polish_summits(self, draws: Floats, budget: Budget) -> None:
        """From the summits that a callable rejects, and from random points that it accepts."""
        self._accept_first(*self.archive.best(), -math.inf, self._for_asking(budget))
        starts: list[Floats] = []
        for height, x in sorted(self._summits, key=lambda summit: -summit[0]):
            reach = _SAME_PEAK * self.domain.scale.widths
            if height > self._accepted[1] and all((np.abs(x - y) > reach).any() for y in starts):
                starts.append(x)
        accepted = filter(
            self.domain.accepts, self._best_of(draws, _DRAWS // 4 * bool(starts), budget)
        )
        for x in itertools.chain(
            starts[:_POLISHED_SUMMITS], itertools.islice(accepted, _POLISHED_DRAWS)
        ):
            tries = polished(self._slopes, x, self._spread, budget)
            self._accept_first(tries, self.archive.scores(tries, budget), -math.inf, budget)
            if not budget.seconds_left:
                return

    def _accept_first(self, X: Floats, scores: Floats, floor: float, budget: Budget) -> None:
        """Ask the nonlinear constraints about ever worse points, while those would be the best."""
        rows = np.flatnonzero(scores > max(floor, self._accepted[1]))
        if self._shuffles_ties:
            rows = self.rng.permutation(rows)
        for tries, i in enumerate(rows[np.argsort(-scores[rows], kind="stable")]):
            if self.domain.accepts(X[i]):
                self._accepted = X[i], float(scores[i])
                return
            if tries and not budget.seconds_left:
                return

    def _for_asking(self, budget: Budget) -> Budget:
        return budget.share(budget.settings.nonlinear_stage_share)

    def _rivals(
        self, X: Floats, scores: Floats, most: int, budget: Budget, with_continuous: bool = False
    ) -> Rivals:
        most, is_open = max(1, min(most, self._most_moves // len(X))), ~self.moves.is_continuous
        if with_continuous:  # Some of them: all would cost the square of the columns.
            is_open[self.rng.permutation(np.flatnonzero(~is_open))[:_CONTINUOUS_MOVES]] = True
        return self._neighbours.of(X, scores, most, is_open, budget)

    def _new(self, work: str, X: Floats, scores: Floats) -> Scored:
        """The distinct points that have not been through this work. From now on they have."""
        fresh = {
            key: i for i, key in enumerate(row_keys(X).tolist()) if key not in self._done[work]
        }
        self._done[work].update(fresh)
        return X[rows := list(fresh.values())], scores[rows]

    def _best_of(self, X: Floats, count: int, budget: Budget) -> Floats:
        scores = self.archive.scores(X, budget)
        best = np.argsort(-scores, kind="stable")[:count]
        return X[best[scores[best] > -np.inf]]

    @cached_property
    def _neighbours(self) -> Neighbours:
        return Neighbours(self.moves, self.archive, self.rng)

    @property
    def _most_moves(self) -> int:
        return max(_MOVES_PER_STEP, _MOST_NUMBERS // self.domain.space.d)

    @property
    def _spread(self) -> float:
        """About how much the scores of good points vary."""
        scores = self.archive.best()[1][:256]
        spread = np.nan_to_num(scores[0] - scores[-1])
        return float(np.clip(spread, 1e-6 * abs(scores[0]), 1e50)) or 1.0

    @property
    def _small_gain(self) -> float:
        return _SMALL_GAIN * self._spread if self.domain.space.continuous else 0.0
