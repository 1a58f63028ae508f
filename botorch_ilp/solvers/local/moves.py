"""The neighbours of a point, and a walk through them to a feasible one."""

import math

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints, sum_after_moves
from botorch_ilp.problem.constraints import Constraints
from botorch_ilp.problem.space import Space

_PATIENCE = 20
_PAIRED_LEVELS = 64
_PAIRS = 256
_SUMS_AT_ONCE = 2**16
_WIDE = 256


class Moves:
    """A *move* is the levels that enter a point. `n x m` arrays hold `n` moves of `m` levels."""

    def __init__(self, space: Space, constraints: Constraints) -> None:
        self.space, self.constraints = space, constraints
        self._narrow_levels = np.flatnonzero(space.sizes[space.column] <= _WIDE)
        spans = space.greatest(constraints.table) - space.least(constraints.table)
        self._units = np.where(spans.any(axis=0), spans.max(axis=0), 1.0)

    def singles(self, point: Ints) -> Ints:
        """Each other level of each column. In a wide column: steps of every size, and a grid."""
        space, levels = self.space, [self._narrow_levels]
        for i in np.flatnonzero(space.sizes > _WIDE):
            first, last = space.starts[i], space.starts[i + 1] - 1
            steps = np.geomspace(1, last - first, _WIDE // 8).astype(np.int64)
            grid = np.linspace(first, last, _WIDE // 8).astype(np.int64)
            levels.append(
                np.unique(np.r_[point[i] - steps, point[i] + steps, grid].clip(first, last))
            )
        every = np.concatenate(levels)
        return every[every != point[space.column[every]], None]

    def leaps(self, point: Ints, ranked: Ints) -> Ints:
        """The point after the first of the `ranked` levels, and after the first 2, 4, 8..."""
        levels = ranked[np.sort(np.unique(self.space.column[ranked], return_index=True)[1])]
        counts = 2 ** np.arange(len(levels).bit_length())
        points = [self.space.moved(point, levels[None, :count]) for count in counts]
        return np.array(points, dtype=np.int64).reshape(-1, len(point))

    def kicked(self, point: Ints, rng: np.random.Generator) -> Ints:
        share = rng.uniform(0.05, 0.6)
        return np.where(rng.random(len(point)) < share, self.space.sample(1, rng)[0], point)

    def feasible_pairs(self, point: Ints, ranked: Ints) -> Ints:
        """The first pairs of the `ranked` levels that leave the point feasible."""
        pairs = self.pairs(ranked[:_PAIRS])
        feasible = pairs[:0]
        for chunk in np.array_split(pairs, 1 + len(pairs) * len(self.constraints) // _SUMS_AT_ONCE):
            if len(feasible) < _PAIRS:
                feasible = np.vstack([feasible, chunk[self.excess_after(point, chunk) == 0]])
        return feasible[:_PAIRS]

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
