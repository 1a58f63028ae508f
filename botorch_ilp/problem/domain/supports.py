"""The faces of a mixture. On one, each ingredient is either zero or within one interval."""

import numpy as np

from botorch_ilp.problem.arrays import Bools, Floats
from botorch_ilp.problem.domain.space import Space
from botorch_ilp.problem.domain.sparsity import CountRows


class Supports:
    """A column is *on* if it is not held at zero.

    Attributes:
        has_zero: The columns with a rule, of any kind, that may be zero or not.
        is_switch: The continuous columns with a rule. Faces differ in which of these are on.
        ends: `2 x d`, each column's interval while it is on.
    """

    def __init__(self, space: Space, counts: CountRows, doses: Floats) -> None:
        self.space, self.counts, self.doses = space, counts, doses
        low, high = space.bounds
        has_rule = counts.members.any(axis=0) | (doses != 0)
        is_listed = space.greatest(1.0 * (space.values == 0)) > 0
        self.has_zero = (
            has_rule
            & (low < high)
            & np.where(space.is_continuous, (low <= 0) & (high >= 0), is_listed)
        )
        self.is_switch = has_rule & space.is_continuous
        # In a part of the space that ends before the dose, they cross.
        self.ends = np.array(
            [
                np.where(doses > 0, np.maximum(doses, low), low),
                np.where(doses < 0, np.minimum(doses, high), high),
            ]
        )

    def bounds_at(self, is_on: Bools) -> Floats:
        """`2 x n x d`."""
        return self.ends[:, None] * (is_on | ~(self.is_switch & self.has_zero))

    def nearest(self, X: Floats, may_change: Bools) -> Bools:
        """Which columns to keep on: those past half of their dose, the largest first."""
        may_change = may_change & self.is_switch & self.has_zero
        sizes = np.where(
            may_change, np.abs(X) / (np.ptp(self.space.bounds, axis=0) + 1e-300), np.inf
        )
        is_on = (X != 0) & ~(may_change & (np.abs(X) < np.abs(self.doses) / 2))
        return self._within_counts(is_on, sizes, may_change)

    def thinned(self, X: Floats, rng: np.random.Generator) -> Floats:
        """With random columns at zero: as few as the counts allow, or in half the points more."""
        sizes, shares = rng.random(X.shape), (2 * rng.random((len(X), 1))).clip(max=1)
        is_on = self._within_counts(
            np.full(X.shape, True), np.where(self.has_zero, sizes, np.inf), self.has_zero
        )
        is_on &= ~self.has_zero | (rng.random(X.shape) < shares)
        is_on = self._within_counts(is_on, np.where(self.has_zero, sizes, np.inf), self.has_zero)
        if_on = np.where(self.is_switch, X.clip(*self.ends), np.where(X == 0, self._some_value, X))
        return np.where(self.has_zero, is_on * if_on, X) + 0.0

    def listed(self, most: float) -> Bools | None:
        """Faces that cover all points, as the switches that are on. `None` if there are more."""
        counts, is_free = self.counts, self.is_switch & self.has_zero
        always_on = (np.sign(self.space.bounds).prod(axis=0) > 0) | (self.is_switch & ~is_free)
        # Each face is an earlier one, its parent, with one more column. They are counted first,
        # since a row for each would take long to build where there are too many.
        num_on = (always_on @ counts.members.T)[None]  # faces x M
        parents = {}
        for column in np.flatnonzero(is_free):
            with_column = num_on + counts.members[:, column]
            parents[column] = np.flatnonzero((with_column <= counts.most).all(axis=1))
            num_on = np.vstack([num_on, with_column[parents[column]]])
            if len(num_on) > most:
                return None
        is_on = np.tile(always_on, (len(num_on), 1))
        first = 1
        for column, rows in parents.items():
            children = slice(first, first + len(rows))
            is_on[children] = is_on[rows]
            is_on[children, column] = True
            first = children.stop
        # A face with room for a column that needs no dose is part of a larger one.
        is_full = num_on >= counts.most
        is_full |= (
            counts.members[:, ~self.is_switch & (self.space.sizes > 1)].any(axis=1)
            | counts.may_be_none
        )
        has_room = ~is_on & is_free & (self.doses == 0) & (is_full @ counts.members == 0)
        return is_on[~has_room.any(axis=1)]

    @property
    def _some_value(self) -> Floats:
        low, high = self.space.bounds
        return np.where(high != 0, high, low)

    def _within_counts(self, is_on: Bools, sizes: Floats, may_change: Bools) -> Bools:
        """Turn off the smallest of too many, and then turn on the largest where too few are."""
        counts, is_on = self.counts, is_on.copy()
        for members, most in zip(counts.members > 0, counts.most, strict=True):
            ranks = _ranks(np.where(is_on & members, -sizes, np.inf))
            is_on &= ~(members & may_change & (ranks >= most))
        for row in np.flatnonzero(counts.least):
            is_blocked = (is_on @ counts.members.T >= counts.most) @ counts.members > 0
            is_ready = ~is_on & may_change & (counts.sure[row] > 0) & ~is_blocked
            ranks = _ranks(np.where(is_ready, -sizes, np.inf))
            is_on |= is_ready & (ranks < counts.shortfalls(is_on)[:, [row]])
        return is_on


def _ranks(keys: Floats) -> np.ndarray:
    return np.argsort(np.argsort(keys, axis=1, kind="stable"), axis=1)
