"""The ways to change a point a little. Moves are numbered, and points are rows of values."""

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.domain.domain import Domain
from botorch_ilp.problem.tables.intervals import WIDE

# Steps along a wide or continuous column, as shares of its width.
_STEPS = np.outer([-1, 1], [0.7, 0.4, 0.2, 0.08, 0.025, 0.006, 0.001]).ravel()
_FINER_STEPS = np.outer([-1, 1], [3e-4, 1e-4, 1e-5, 1e-9]).ravel()


class Moves:
    """A move sets a narrow column, steps along a wide one, or sets a block of columns at once.

    A *block* is a group of one-hot bits, or the columns of a pattern. Moves that change the same
    columns share a *slot*.
    """

    def __init__(self, domain: Domain) -> None:
        self.domain, self.space = domain, (space := domain.space)
        self.blocks, block_slots = _blocks(domain)
        is_free = (space.sizes > 1) & np.isinf(self.blocks).all(axis=0)
        if domain.pattern_sets:
            is_always_set = [np.isfinite(patterns).all(axis=0) for patterns in domain.pattern_sets]
            is_free |= (space.sizes > 1) & ~np.any(is_always_set, axis=0)
        self._is_wide = space.is_continuous | (space.sizes > WIDE)
        levels = np.flatnonzero((is_free & ~self._is_wide)[space.column])
        columns, amounts = [space.column[levels]], [space.values[levels]]
        for i in np.flatnonzero(is_free & self._is_wide):
            amounts.append(_STEPS if space.is_continuous[i] else np.append(_STEPS, _FINER_STEPS))
            columns.append(np.full(len(amounts[-1]), i))
        self.columns, self.amounts = np.concatenate(columns), np.concatenate(amounts)
        self.slots = np.concatenate([self.columns, space.d + block_slots])
        self.is_step = np.isin(self.slots, np.flatnonzero(self._is_wide))
        self.is_continuous = np.isin(self.slots, space.continuous)

    def __len__(self) -> int:
        return len(self.slots)

    def apply(self, X: Floats, moves: Ints, rows: Ints | None = None) -> Floats:
        """`X` after each move in its row. By default each row has one move."""
        X, rows = X.copy(), np.arange(len(X)) if rows is None else rows
        if (is_block := moves >= len(self.columns)).any():
            blocks = self.blocks[moves[is_block] - len(self.columns)]
            places, columns = np.nonzero(np.isfinite(blocks))
            X[rows[is_block][places], columns] = blocks[places, columns]
            moves, rows = moves[~is_block], rows[~is_block]
        columns, values = self.columns[moves], self.amounts[moves]
        if (is_step := self.is_step[moves]).any():
            stepping = columns[is_step]
            values[is_step] = self._stepped(X[rows[is_step], stepping], stepping, values[is_step])
        X[rows, columns] = values
        return X

    def changing(self, X: Floats) -> np.ndarray:
        """`n x moves`: those that may change each point."""
        singles = (X[:, self.columns] != self.amounts) | self._is_wide[self.columns]
        if not len(self.blocks):
            return singles
        is_set = np.isfinite(self.blocks)
        shadows = X @ np.where(is_set, self.blocks, 0).T
        norms = np.where(is_set, self.blocks**2, 0).sum(axis=1)
        return np.hstack([singles, (shadows != norms) | (norms != X**2 @ is_set.T)])

    def scattered(self, X: Floats, counts: Ints, rng: np.random.Generator) -> Floats:
        """Each row after so many random moves."""
        X = X.copy()
        if len(self):
            for step in range(counts.max(initial=0)):
                rows = np.flatnonzero(counts > step)
                X[rows] = self.apply(X[rows], rng.integers(len(self), size=len(rows)))
        return X

    def _stepped(self, values: Floats, columns: Ints, shares: Floats) -> Floats:
        space = self.space
        low, high = space.bounds[:, columns]
        moved = (values + shares * (high - low)).clip(low, high)
        for i in np.unique(columns[~space.is_continuous[columns]]).tolist():
            own, levels = columns == i, space.columns[i]
            steps = np.sign(shares[own]) * np.ceil(np.abs(shares[own]) * len(levels))
            places = np.searchsorted(levels, values[own]) + steps.astype(np.int64)
            moved[own] = levels[places.clip(0, len(levels) - 1)]
        return moved


def _blocks(domain: Domain) -> tuple[Floats, Ints]:
    """The values that each block move sets, infinite elsewhere, and the number of its block."""
    space = domain.space
    blocks = list(domain.pattern_sets)
    is_taken = np.isfinite(np.vstack([np.full(space.d, np.inf), *blocks])).any(axis=0)
    is_bit = (space.sizes == 2) & (space.bounds.T == [0, 1]).all(axis=1) & ~space.is_continuous
    equalities = domain.linear.select(domain.linear.is_equality)
    for row, rhs in zip(equalities.coefficients, equalities.rhs, strict=True):
        bits = np.flatnonzero(row)
        if len(bits) > 1 and (row[bits] == rhs).all() and (is_bit & ~is_taken)[bits].all():
            blocks.append(np.full((len(bits), space.d), np.inf))
            blocks[-1][:, bits], is_taken[bits] = np.eye(len(bits)), True
    numbers = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
    return np.vstack([np.empty((0, space.d)), *blocks]), numbers.astype(np.int64)
