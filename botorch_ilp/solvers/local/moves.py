"""The neighbours of a point, and a walk through them to a feasible one."""

import math

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints, sum_after_moves
from botorch_ilp.problem.constraints import Constraints
from botorch_ilp.problem.space import Space

_PATIENCE = 20
_PAIRED_LEVELS = 64


class Moves:
    """A *move* is the levels that enter a point. `n x m` arrays hold `n` moves of `m` levels."""

    def __init__(self, space: Space, constraints: Constraints) -> None:
        self.space, self.constraints = space, constraints
        spans = space.greatest(constraints.table) - space.least(constraints.table)
        self._units = np.where(spans.any(axis=0), spans.max(axis=0), 1.0)

    def singles(self, point: Ints) -> Ints:
        return np.flatnonzero(np.arange(self.space.num_levels) != point[self.space.column])[:, None]

    def pairs(self, levels: Ints) -> Ints:
        """All pairs of levels in different columns, those early in `levels` first."""
        second, first = np.tril_indices(len(levels), -1)
        pairs = np.column_stack([levels[first], levels[second]])
        return pairs[self.space.column[pairs[:, 0]] != self.space.column[pairs[:, 1]]]

    def leaving(self, point: Ints, moves: Ints) -> Ints:
        return point[self.space.column[moves]]

    def excess_after(self, point: Ints, moves: Ints) -> Floats:
        """How far each move leaves the point from feasible, in moves or thereabouts."""
        sums = sum_after_moves(self.constraints.table, point, moves, self.leaving(point, moves))
        return (self.constraints.excess(sums) / self._units).sum(axis=1)

    def repair(self, point: Ints, rng: np.random.Generator) -> Ints | None:
        """Take the moves that most lower the excess, until it is gone or stops falling."""
        least, patience = math.inf, _PATIENCE
        while not self.constraints.allow(point[None])[0]:
            moves = rng.permutation(self.singles(point))
            if not (len(moves) and patience):
                return None
            excess = self.excess_after(point, moves)
            if excess.min() >= least and len(pairs := self.pairs(moves[:_PAIRED_LEVELS, 0])):
                moves, excess = pairs, self.excess_after(point, pairs)
            patience -= excess.min() > 0.999 * least
            least = min(least, excess.min())
            point = self.space.moved(point, moves[[excess.argmin()]])[0]
        return point
