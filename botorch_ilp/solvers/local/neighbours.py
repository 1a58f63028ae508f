"""Choose the neighbours that are worth scoring, by an additive guess at what each move gains."""

from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.arrays import Bools, Floats, Ints
from botorch_ilp.problem.projection import projected
from botorch_ilp.solvers.local.archive import Archive
from botorch_ilp.solvers.local.moves import Moves
from botorch_ilp.solvers.local.swaps import swaps
from botorch_ilp.solvers.schedule import Budget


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
        points = projected(moves.domain, moves.apply(X[owners], singles))
        found = self.archive.scores(points, budget)

        is_learnt = (found > -np.inf) & (scores[owners] > -np.inf)
        rows, tried = owners[is_learnt], singles[is_learnt]
        gains = (found[is_learnt] - scores[rows]).clip(-1e100, 1e100)
        self._effects[tried], self._is_known[tried] = gains + held[rows, tried], True
        self._is_known |= ~is_changing.all(axis=0)

        further = [*swaps(moves, X, points, owners, singles, hopes, most, self.rng)]
        further += self._leaps(X, rows[gains > 0], tried[gains > 0], gains[gains > 0])
        others = np.vstack([X[:0], *(own for _, own in further)])
        return Rivals(
            np.vstack([points, others]),
            np.append(found, self.archive.scores(others, budget)),
            np.concatenate([owners, *(own for own, _ in further)]),
        )

    def _promising(self, is_tried: Bools, hopes: Floats, most: int) -> Bools:
        """Of more moves than `most`, the best by their `hopes` and some at random."""
        if (count := len(self.moves)) <= most or is_tried.sum(axis=1).max() <= most:
            return is_tried
        merits = np.lexsort((self.rng.random(hopes.shape), hopes)).argsort(axis=1)
        merits = merits + count * (self.rng.random(hopes.shape) < most / count / 3)
        merits = np.where(is_tried, merits + self.rng.random(hopes.shape), -1.0)
        return is_tried & (merits >= np.partition(merits, -most, axis=1)[:, [-most]])

    def _leaps(
        self, X: Floats, owners: Ints, moves: Ints, gains: Floats
    ) -> list[tuple[Ints, Floats]]:
        """Each point after its best 2, 3, 4, 8, 16... gaining moves at once, one from each slot."""
        order = np.lexsort((-gains, owners))
        slots = owners[order] * len(self._firsts) + self._slots[moves[order]]
        order = order[np.sort(np.unique(slots, return_index=True)[1])]
        ranks = np.arange(len(order)) - np.searchsorted(owners[order], owners[order])
        leap, leaps = X.copy(), []
        for rank in range(ranks.max(initial=-1) + 1):
            own = order[ranks == rank]
            leap[owners[own]] = self.moves.apply(leap[owners[own]], moves[own])
            if rank.bit_count() == rank.bit_length() > 0 or rank == 2:
                leaps.append((owners[own], projected(self.moves.domain, leap[owners[own]])))
        return leaps
