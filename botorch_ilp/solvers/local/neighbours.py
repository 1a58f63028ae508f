"""Choose the neighbours that are worth scoring, and score them: a *candidate list* strategy.

A large space has too many moves to try them all from every point. So the search learns an additive
model of the score, in which each move has an *effect*: what the value that it sets adds, or for a
step along a column, what that last gained. Moves that change the same columns share a *slot*.
"""

from typing import NamedTuple

import numpy as np

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import Bools, Floats, Ints, chunks_of, first_occurrences
from botorch_ilp.problem.domain.projection import projected
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.local.archive import LOWEST, Archive
from botorch_ilp.solvers.local.moves import Moves
from botorch_ilp.solvers.local.scorer import NearbyScores
from botorch_ilp.solvers.local.swaps import SingleMoves, has_swaps, swaps, value_exchanges

# Of more moves than this, one step of a climb tries the most promising and some others.
MOVES_PER_STEP = 128
# The entries in any one array of points, at most.
MAX_ENTRIES = 2**21
# The steps along continuous columns that are tried. All of them would cost the square of `d`.
_MAX_CONTINUOUS_MOVES = 256
# The entries in the probes for delta evaluation, at most.
_MAX_PROBE_ENTRIES = 2**22
# Neighbours in one delta evaluation: few enough that their kernel values stay in the cache.
_CHUNK_NEIGHBOURS = 512
# Under delta evaluation, the neighbours that enter the archive although they gain nothing.
_NUM_RUNNERS_UP = 64


class ScoredNeighbours(NamedTuple):
    """`m x d` points, their scores, and the row of the point that each is a neighbour of."""

    points: Floats
    scores: Floats
    parents: Ints


class Neighbours:
    def __init__(self, moves: Moves, archive: Archive, rng: np.random.Generator) -> None:
        self._moves = moves
        self._archive = archive
        self._rng = rng
        self._effects = np.zeros(len(moves))
        self._is_effect_known = np.zeros(len(moves), dtype=bool)
        begins_slot = np.diff(moves.slots, prepend=-1) != 0
        self._slot_starts = np.flatnonzero(begins_slot)
        self._slot_of_move = begins_slot.cumsum() - 1
        self.max_moves = max(MOVES_PER_STEP, MAX_ENTRIES // moves.space.d)

    def of(
        self, X: Floats, scores: Floats, count: int, budget: Budget, with_continuous: bool = False
    ) -> ScoredNeighbours:
        """Each of `n x d` points after about `count` moves, after swaps, and after compound moves.

        Steps along continuous columns are left to the gradient, unless `with_continuous`.
        """
        moves = self._moves
        count = max(1, min(count, self.max_moves // len(X)))
        is_allowed = ~moves.is_continuous
        if with_continuous:
            continuous = self._rng.permutation(np.flatnonzero(moves.is_continuous))
            is_allowed[continuous[:_MAX_CONTINUOUS_MOVES]] = True
        is_changing = moves.changing(X)
        # Both are n x moves. A move gains its effect, and loses that of the value that it replaces.
        held_effects = np.where(is_changing, 0.0, self._effects)
        replaced = np.add.reduceat(held_effects, self._slot_starts, axis=1)[:, self._slot_of_move]
        expected_gains = np.where(self._is_effect_known, self._effects - replaced, np.inf)
        parents, numbers = np.nonzero(
            self._promising(is_changing & is_allowed, expected_gains, count)
        )

        delta_scores = self._delta_scores(X, is_changing, parents, numbers, budget)
        kept = np.arange(len(parents))
        if delta_scores is not None:
            kept = self._worth_building(delta_scores, scores[parents])
        points = projected(moves.domain, moves.apply(X[parents[kept]], numbers[kept]))
        singles = SingleMoves(points, parents[kept], numbers[kept])
        given = None if delta_scores is None else delta_scores[kept]
        single_scores = self._archive.scores(points, budget, given)

        all_scores = single_scores if delta_scores is None else delta_scores
        is_informative = (all_scores > -np.inf) & (scores[parents] > -np.inf)
        rows = parents[is_informative]
        tried = numbers[is_informative]
        gains = (all_scores[is_informative] - scores[rows]).clip(-1e100, 1e100)
        self._effects[tried] = gains + replaced[rows, tried]
        self._is_effect_known[tried] = True
        self._is_effect_known |= ~is_changing.all(axis=0)

        is_gain = (single_scores > scores[singles.parents]) & is_informative[kept]
        further = [
            *swaps(moves, X, singles, expected_gains, count, self._rng),
            *value_exchanges(moves, X, min(count, MOVES_PER_STEP), self._rng),
            self._compound_moves(
                X, singles.parents[is_gain], singles.moves[is_gain], single_scores[is_gain]
            ),
        ]
        further_points = np.vstack([X[:0], *(part for _, part in further)])
        return ScoredNeighbours(
            points=np.vstack([points, further_points]),
            scores=np.append(single_scores, self._archive.scores(further_points, budget)),
            parents=np.concatenate([singles.parents, *(part for part, _ in further)]),
        )

    def _promising(self, is_possible: Bools, expected_gains: Floats, count: int) -> Bools:
        """`n x moves`: at most `count` for each point. A third are random, the others the best."""
        num_moves = len(self._moves)
        if num_moves <= count or is_possible.sum(axis=1).max() <= count:
            return is_possible
        shape = expected_gains.shape
        ranks = np.lexsort((self._rng.random(shape), expected_gains)).argsort(axis=1)
        is_random_choice = self._rng.random(shape) < count / num_moves / 3
        merits = ranks + num_moves * is_random_choice
        merits = np.where(is_possible, merits + self._rng.random(shape), -1.0)
        return is_possible & (merits >= np.partition(merits, -count, axis=1)[:, [-count]])

    @cached_property
    def _nearby(self) -> NearbyScores | None:
        """The scorer's delta evaluation. It needs moves that set one column, and move no other."""
        moves = self._moves
        domain = moves.domain
        moves_others = len(moves.groups) or domain.has_continuous_rows or domain.is_mixture
        if moves_others or moves.is_step.all() or len(moves) * moves.space.d > _MAX_PROBE_ENTRIES:
            return None
        corners = np.tile(moves.space.bounds[0], (len(moves), 1))
        return self._archive.scorer.nearby(moves.apply(corners, np.arange(len(moves))))

    def _delta_scores(
        self, X: Floats, is_changing: Bools, parents: Ints, numbers: Ints, budget: Budget
    ) -> Floats | None:
        """The scores after the moves, feasible or not, if they can be had without the points."""
        if not len(numbers) or self._moves.is_step[numbers].any() or self._nearby is None:
            return None
        # In each slot, the move that would set the value which the point has now.
        current = ~is_changing * np.arange(len(self._moves))
        current = np.maximum.reduceat(current, self._slot_starts, axis=1)
        before = current[parents, self._slot_of_move[numbers]]
        scores = np.full(len(numbers), -np.inf)
        for rows in chunks_of(len(numbers), _CHUNK_NEIGHBOURS):
            if not rows.start or budget.seconds_left:
                chunk_scores = self._nearby(X, parents[rows], before[rows], numbers[rows])
                scores[rows] = np.fmax(chunk_scores, LOWEST)
        return scores

    def _worth_building(self, scores: Floats, parent_scores: Floats) -> Ints:
        """The moves that gain, and the best of the others. Swaps need the blocked ones too."""
        if has_swaps(self._moves):
            return np.arange(len(scores))
        is_kept = scores > parent_scores
        is_kept[np.argsort(-scores)[:_NUM_RUNNERS_UP]] = True
        return np.flatnonzero(is_kept)

    def _compound_moves(
        self, X: Floats, parents: Ints, numbers: Ints, scores: Floats
    ) -> tuple[Ints, Floats]:
        """Each point after its best 2, 3, 4, 8, 16... gaining moves at once, one from each slot.

        Returns the parent of each such point, and the points.
        """
        order = np.lexsort((-scores, parents))
        slots = parents[order] * len(self._slot_starts) + self._slot_of_move[numbers[order]]
        order = order[first_occurrences(slots)]
        parents = parents[order]
        numbers = numbers[order]
        # Each parent's moves now stand together, the best first. A compound is a prefix of them.
        lengths = 1 + np.arange(len(order)) - np.searchsorted(parents, parents)
        is_power_of_two = lengths & (lengths - 1) == 0
        ends = np.flatnonzero((lengths > 1) & (is_power_of_two | (lengths == 3)))
        compounds = np.repeat(np.arange(len(ends)), lengths[ends])
        steps_back = np.arange(len(compounds)) - np.searchsorted(compounds, compounds)
        points = self._moves.apply(
            X[parents[ends]], numbers[ends[compounds] - steps_back], compounds
        )
        return parents[ends], projected(self._moves.domain, points)
