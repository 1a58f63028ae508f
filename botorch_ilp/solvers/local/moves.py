"""The ways to change a point a little. Moves are numbered, and points are rows of values."""

import numpy as np

from botorch_ilp.problem.arrays import Bools, Floats, Ints
from botorch_ilp.problem.domain.domain import Domain
from botorch_ilp.problem.tables.intervals import WIDE

# Steps along a continuous column or one of many values, as shares of its width.
_STEPS = np.outer([-1, 1], [0.7, 0.4, 0.2, 0.08, 0.025, 0.006, 0.001]).ravel()
# A discrete column has these too, since no gradient refines it. The last is always one level.
_FINER_STEPS = np.outer([-1, 1], [3e-4, 1e-4, 1e-5, 1e-9]).ravel()


class Moves:
    """A move sets a narrow column, steps along a wide one, or sets a group of columns at once.

    A column is *wide* if it is continuous or has many values. A *group* is a set of one-hot bits,
    or the columns of `fixed_features_list`. Moves that change the same columns share a *slot*.

    Attributes:
        columns: The column of each move that changes only one. These moves come first.
        amounts: For each of those, the value that it sets, or its step.
        groups: `group moves x d`: the values that each other move sets, and infinity elsewhere.
        slots: Each move's slot, in rising order within each kind of move.
        is_step: Which moves step along a wide column.
        is_continuous: Which of those have a continuous column.
    """

    def __init__(self, domain: Domain) -> None:
        self.domain = domain
        self.space = space = domain.space
        self.groups, group_numbers = _group_moves(domain)
        is_free = (space.sizes > 1) & np.isinf(self.groups).all(axis=0)
        if domain.pattern_sets:
            is_always_set = [np.isfinite(patterns).all(axis=0) for patterns in domain.pattern_sets]
            is_free |= (space.sizes > 1) & ~np.any(is_always_set, axis=0)
        self._is_wide = space.is_continuous | (space.sizes > WIDE)
        narrow_levels = np.flatnonzero((is_free & ~self._is_wide)[space.column])
        columns = [space.column[narrow_levels]]
        amounts = [space.values[narrow_levels]]
        for i in np.flatnonzero(is_free & self._is_wide):
            steps = _STEPS if space.is_continuous[i] else np.append(_STEPS, _FINER_STEPS)
            columns.append(np.full(len(steps), i))
            amounts.append(steps)
        self.columns = np.concatenate(columns)
        self.amounts = np.concatenate(amounts)
        self.slots = np.concatenate([self.columns, space.d + group_numbers])
        self.is_step = np.isin(self.slots, np.flatnonzero(self._is_wide))
        self.is_continuous = np.isin(self.slots, space.continuous)

    def __len__(self) -> int:
        return len(self.slots)

    def apply(self, X: Floats, moves: Ints, rows: Ints | None = None) -> Floats:
        """A copy of `X` after each move has changed its row. By default, move `i` has row `i`."""
        X = X.copy()
        rows = np.arange(len(X)) if rows is None else rows
        is_group = moves >= len(self.columns)
        if is_group.any():
            settings = self.groups[moves[is_group] - len(self.columns)]
            places, columns = np.nonzero(np.isfinite(settings))
            X[rows[is_group][places], columns] = settings[places, columns]
            moves = moves[~is_group]
            rows = rows[~is_group]
        columns = self.columns[moves]
        values = self.amounts[moves]
        is_step = self.is_step[moves]
        if is_step.any():
            wide = columns[is_step]
            values[is_step] = self._stepped(X[rows[is_step], wide], wide, values[is_step])
        X[rows, columns] = values
        return X

    def changing(self, X: Floats) -> Bools:
        """`n x moves`: those that may change each point."""
        changes_column = (X[:, self.columns] != self.amounts) | self._is_wide[self.columns]
        if not len(self.groups):
            return changes_column
        # A point `x` already has a group's values `g` if `x . g`, `g . g` and `x . x` are equal.
        is_set = np.isfinite(self.groups)
        products = X @ np.where(is_set, self.groups, 0).T
        squares = np.where(is_set, self.groups**2, 0).sum(axis=1)
        changes_group = (products != squares) | (squares != X**2 @ is_set.T)
        return np.hstack([changes_column, changes_group])

    def random_walks(self, X: Floats, num_moves: int, rng: np.random.Generator) -> Floats:
        """Each row after so many random moves."""
        for _ in range(num_moves if len(self) else 0):
            X = self.apply(X, rng.integers(len(self), size=len(X)))
        return X

    def _stepped(self, values: Floats, columns: Ints, shares: Floats) -> Floats:
        """Each value after a step of its share: of the column's width, or of its levels."""
        space = self.space
        low, high = space.bounds[:, columns]
        moved = (values + shares * (high - low)).clip(low, high)
        for i in np.unique(columns[~space.is_continuous[columns]]).tolist():
            in_column = columns == i
            levels = space.columns[i]
            steps = np.sign(shares[in_column]) * np.ceil(np.abs(shares[in_column]) * len(levels))
            places = np.searchsorted(levels, values[in_column]) + steps.astype(np.int64)
            moved[in_column] = levels[places.clip(0, len(levels) - 1)]
        return moved


def _group_moves(domain: Domain) -> tuple[Floats, Ints]:
    """The values that each group move sets, infinite elsewhere, and the number of its group."""
    space = domain.space
    groups = list(domain.pattern_sets)
    is_taken = np.isfinite(np.vstack([np.full(space.d, np.inf), *groups])).any(axis=0)
    is_bit = (space.sizes == 2) & (space.bounds.T == [0, 1]).all(axis=1) & ~space.is_continuous
    equalities = domain.linear.select(domain.linear.is_equality)
    for row, rhs in zip(equalities.coefficients, equalities.rhs, strict=True):
        bits = np.flatnonzero(row)
        sums_to_one = len(bits) > 1 and (row[bits] == rhs).all()
        if sums_to_one and (is_bit & ~is_taken)[bits].all():
            one_hot = np.full((len(bits), space.d), np.inf)
            one_hot[:, bits] = np.eye(len(bits))
            groups.append(one_hot)
            is_taken[bits] = True
    numbers = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    return np.vstack([np.empty((0, space.d)), *groups]), numbers.astype(np.int64)
