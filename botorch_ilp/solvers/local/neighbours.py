"""Choose the neighbours that are worth scoring, by an additive guess at what each move gains."""

from typing import NamedTuple

import numpy as np

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import Bools, Floats, Ints
from botorch_ilp.problem.domain.projection import projected
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.local.archive import LOWEST, Archive
from botorch_ilp.solvers.local.moves import Moves
from botorch_ilp.solvers.local.scorer import NearbyScores
from botorch_ilp.solvers.local.swaps import has_swaps, swaps

# The numbers in all the probes, and the neighbours whose kernel values stay in the cache.
_MOST_PROBED, _NEARBY_AT_ONCE = 2**22, 512
_RUNNERS_UP = 64


class Rivals(NamedTuple):
    """Scored points, and the row of the point that each is a neighbour of."""

    points: Floats
    scores: Floats
    owners: Ints


class Neighbours:
    """A move's *effect* is what its value adds to the score. A step's is what it last gained."""

    def __init__(self, moves: Moves, archive: Archive, rng: np.random.Generator) -> None:
        self.moves, self.archive, self.rng = moves, archive, rng
        self._effects, self._is_known = np.zeros(len(moves)), np.zeros(len(moves), dtype=bool)
        is_first = np.diff(moves.slots, prepend=-1) != 0
        self._firsts, self._slots = np.flatnonzero(is_first), is_first.cumsum() - 1

    def of(self, X: Floats, scores: Floats, most: int, is_open: Bools, budget: Budget) -> Rivals:
        """Each point after `most` of the open moves, after pairs of them, and after its leaps."""
        moves, is_changing = self.moves, self.moves.changing(X)
        held = np.add.reduceat(np.where(is_changing, 0.0, self._effects), self._firsts, axis=1)
        held = held[:, self._slots]  # The effect of the value that each move replaces.
        hopes = np.where(self._is_known, self._effects - held, np.inf)
        owners, singles = np.nonzero(self._promising(is_changing & is_open, hopes, most))
        guesses = self._scored_nearby(X, is_changing, owners, singles, budget)
        kept = (
            np.arange(len(owners))
            if guesses is None
            else self._worth_a_look(guesses, scores, owners)
        )
        points = projected(moves.domain, moves.apply(X[owners[kept]], singles[kept]))
        found = self.archive.scores(points, budget, None if guesses is None else guesses[kept])

        heights = found if guesses is None else guesses
        is_learnt = (heights > -np.inf) & (scores[owners] > -np.inf)
        rows, tried = owners[is_learnt], singles[is_learnt]
        gains = (heights[is_learnt] - scores[rows]).clip(-1e100, 1e100)
        self._effects[tried], self._is_known[tried] = gains + held[rows, tried], True
        self._is_known |= ~is_changing.all(axis=0)

        owners, singles, is_up = (
            owners[kept],
            singles[kept],
            (found > scores[owners[kept]]) & is_learnt[kept],
        )
        further = [*swaps(moves, X, points, owners, singles, hopes, most, self.rng)]
        further += [self._leaps(X, owners[is_up], singles[is_up], found[is_up])]
        others = np.vstack([X[:0], *(own for _, own in further)])
        return Rivals(
            np.vstack([points, others]),
            np.append(found, self.archive.scores(others, budget)),
            np.concatenate([owners, *(own for own, _ in further)]),
        )

    @cached_property
    def _nearby(self) -> NearbyScores | None:
        """Each move must set one column, and no other value may follow it."""
        moves, space = self.moves, self.moves.space
        is_plain = not (
            len(moves.blocks)
            or moves.domain.has_continuous_rows
            or moves.domain.is_mixture
            or moves.is_step.all()
        )
        if not is_plain or len(moves) * space.d > _MOST_PROBED:
            return None
        probes = moves.apply(np.tile(space.bounds[0], (len(moves), 1)), np.arange(len(moves)))
        return self.archive.scorer.nearby(probes)

    def _scored_nearby(
        self, X: Floats, is_changing: Bools, owners: Ints, moves: Ints, budget: Budget
    ) -> Floats | None:
        """The scores after the moves, feasible or not, if they can be had without the points."""
        if not len(moves) or self.moves.is_step[moves].any() or self._nearby is None:
            return None
        held = np.maximum.reduceat(~is_changing * np.arange(len(self.moves)), self._firsts, axis=1)
        before, found = held[owners, self._slots[moves]], np.full(len(moves), -np.inf)
        for first in range(0, len(moves), _NEARBY_AT_ONCE):
            if not first or budget.seconds_left:
                own = slice(first, first + _NEARBY_AT_ONCE)
                found[own] = np.fmax(self._nearby(X, owners[own], before[own], moves[own]), LOWEST)
        return found

    def _worth_a_look(self, found: Floats, scores: Floats, owners: Ints) -> Ints:
        """The moves that gain, and the best of the others. Pairs need the blocked ones too."""
        if has_swaps(self.moves):
            return np.arange(len(found))
        is_kept = found > scores[owners]
        is_kept[np.argsort(-found)[:_RUNNERS_UP]] = True
        return np.flatnonzero(is_kept)

    def _promising(self, is_tried: Bools, hopes: Floats, most: int) -> Bools:
        """Of more moves than `most`, the best by their `hopes` and some at random."""
        if (count := len(self.moves)) <= most or is_tried.sum(axis=1).max() <= most:
            return is_tried
        merits = np.lexsort((self.rng.random(hopes.shape), hopes)).argsort(axis=1)
        merits = merits + count * (self.rng.random(hopes.shape) < most / count / 3)
        merits = np.where(is_tried, merits + self.rng.random(hopes.shape), -1.0)
        return is_tried & (merits >= np.partition(merits, -most, axis=1)[:, [-most]])

    def _leaps(self, X: Floats, owners: Ints, moves: Ints, found: Floats) -> tuple[Ints, Floats]:
        """Each point after its best 2, 3, 4, 8, 16... gaining moves at once, one from each slot."""
        order = np.lexsort((-found, owners))
        slots = owners[order] * len(self._firsts) + self._slots[moves[order]]
        order = order[np.sort(np.unique(slots, return_index=True)[1])]
        owners, moves = owners[order], moves[order]
        counts = 1 + np.arange(len(order)) - np.searchsorted(owners, owners)
        ends = np.flatnonzero((counts > 1) & ((counts & (counts - 1) == 0) | (counts == 3)))
        rows = np.repeat(np.arange(len(ends)), counts[ends])
        taken = ends[rows] - (np.arange(len(rows)) - np.searchsorted(rows, rows))
        leaps = self.moves.apply(X[owners[ends]], moves[taken], rows)
        return owners[ends], projected(self.moves.domain, leaps)
