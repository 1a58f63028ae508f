"""The supports of a mixture: the choices of which ingredients it has.

Cardinality constraints and semicontinuous columns make the feasible set a union of pieces. A
column is *on* if it is not held at zero, and a *support* is a choice of the columns that are on,
given as a mask of `d` bits. Within one support, each continuous column is zero or in one interval.

A semicontinuous column's *dose* is the nonzero value that is nearest to zero. Other columns have a
dose of zero.
"""

import numpy as np

from botorch_ilp.problem.arrays import Bools, Floats, Ints
from botorch_ilp.problem.domain.space import Space
from botorch_ilp.problem.domain.sparsity import CountRows

# Added to a width that may be zero, before dividing by it.
_TINY = 1e-300


class Supports:
    """Lists, samples and rounds to the supports of a space.

    A column is *restricted* if it is in a cardinality constraint or has a dose.

    Attributes:
        has_zero: `d`, the restricted columns, continuous or not, that can be both zero and nonzero.
        is_switch: `d`, the restricted columns that are continuous, which are called *switches*.
        ends: `2 x d`, each column's interval while it is on. The lower end is above the upper one
            if the space stops short of the column's dose.
    """

    def __init__(self, space: Space, counts: CountRows, doses: Floats) -> None:
        self.space = space
        self.counts = counts
        self.doses = doses
        low, high = space.bounds
        is_restricted = counts.members.any(axis=0) | (doses != 0)
        lists_zero = space.column_max(1.0 * (space.values == 0)) > 0
        can_be_zero = np.where(space.is_continuous, (low <= 0) & (high >= 0), lists_zero)
        self.has_zero = is_restricted & (low < high) & can_be_zero
        self.is_switch = is_restricted & space.is_continuous
        low_if_on = np.where(doses > 0, np.maximum(doses, low), low)
        high_if_on = np.where(doses < 0, np.minimum(doses, high), high)
        self.ends = np.array([low_if_on, high_if_on])
        self._is_optional_switch = self.is_switch & self.has_zero

    def bounds_at(self, is_on: Bools) -> Floats:
        """The `2 x n x d` bounds of `n x d` supports. Both are zero for a switch that is off."""
        return self.ends[:, None] * (is_on | ~self._is_optional_switch)

    def nearest(self, X: Floats, may_change: Bools) -> Bools:
        """The `n x d` supports to round the `n x d` points to.

        A switch stays on if it is past half of its dose. Where a cardinality constraint is then
        violated, the switches with the largest values for their widths are preferred. Only the
        switches in the `n x d` mask `may_change` are turned on or off.
        """
        may_change = may_change & self._is_optional_switch
        widths = np.ptp(self.space.bounds, axis=0) + _TINY
        priorities = np.where(may_change, np.abs(X) / widths, np.inf)
        rounds_to_zero = may_change & (np.abs(X) < np.abs(self.doses) / 2)
        return self._within_counts((X != 0) & ~rounds_to_zero, priorities, may_change)

    def thinned(self, X: Floats, rng: np.random.Generator) -> Floats:
        """The `n x d` points, moved onto random supports.

        Half of the points keep as many columns on as the cardinality constraints allow. Each of the
        others keeps a random fraction of those.
        """
        priorities = np.where(self.has_zero, rng.random(X.shape), np.inf)
        kept_fractions = (2 * rng.random((len(X), 1))).clip(max=1)
        is_on = self._within_counts(np.full(X.shape, True), priorities, self.has_zero)
        is_on &= ~self.has_zero | (rng.random(X.shape) < kept_fractions)
        is_on = self._within_counts(is_on, priorities, self.has_zero)

        low, high = self.space.bounds
        nonzero_bound = np.where(high != 0, high, low)
        discrete_if_on = np.where(X == 0, nonzero_bound, X)
        values_if_on = np.where(self.is_switch, X.clip(*self.ends), discrete_if_on)
        # Adding zero turns -0.0 into 0.0.
        return np.where(self.has_zero, is_on * values_if_on, X) + 0.0

    def listed(self, most: float) -> Bools | None:
        """`S x d` supports that together cover every feasible point.

        They differ only in their switches. The result is `None` if more than `most` choices of the
        switches are within the maximum counts.
        """
        excludes_zero = np.sign(self.space.bounds).prod(axis=0) > 0
        always_on = excludes_zero | (self.is_switch & ~self.has_zero)
        # Each support is an earlier one, its parent, with one more column on. They are counted
        # first, since their masks would take long to build if there are too many.
        num_on = (always_on @ self.counts.members.T)[None]  # supports x constraints
        parents = {}
        for column in np.flatnonzero(self._is_optional_switch):
            with_column = num_on + self.counts.members[:, column]
            parents[column] = np.flatnonzero((with_column <= self.counts.max_counts).all(axis=1))
            num_on = np.vstack([num_on, with_column[parents[column]]])
            if len(num_on) > most:
                return None

        is_on = np.tile(always_on, (len(num_on), 1))
        num_built = 1
        for column, column_parents in parents.items():
            children = slice(num_built, num_built + len(column_parents))
            is_on[children] = is_on[column_parents]
            is_on[children, column] = True
            num_built = children.stop
        return is_on[~self._is_within_larger_support(is_on, num_on)]

    def _is_within_larger_support(self, is_on: Bools, num_on: Floats) -> Bools:
        """Which of `S x d` supports are redundant, given their `S x M` counts of columns on.

        A switch with no dose may be zero while it is on. So if there is room to turn one on, the
        larger support holds all the points of the smaller.
        """
        counts = self.counts
        # One more switch may cost points in a constraint that counts discrete columns too, or that
        # a count of zero satisfies. Such a constraint is treated as having no room.
        has_discrete_member = counts.members[:, ~self.is_switch & (self.space.sizes > 1)].any(
            axis=1
        )
        is_full = (num_on >= counts.max_counts) | has_discrete_member | counts.may_be_none  # S x M
        has_room = is_full @ counts.members == 0  # S x d
        can_be_added = ~is_on & self._is_optional_switch & (self.doses == 0) & has_room
        return can_be_added.any(axis=1)

    def _within_counts(self, is_on: Bools, priorities: Floats, may_change: Bools) -> Bools:
        """The `n x d` supports, repaired greedily towards the cardinality constraints.

        Where too many columns are on, those of the lowest priority are turned off. Then, where too
        few are, those of the highest are turned on. Only the columns that `may_change` do.
        """
        counts = self.counts
        is_on = is_on.copy()
        for is_member, max_count in zip(counts.members > 0, counts.max_counts, strict=True):
            ranks = _ranks(priorities, is_on & is_member)
            is_on &= ~(is_member & may_change & (ranks >= max_count))
        for row in np.flatnonzero(counts.min_counts):
            is_full = is_on @ counts.members.T >= counts.max_counts  # n x M
            is_blocked = is_full @ counts.members > 0  # n x d
            is_candidate = ~is_on & may_change & (counts.sure_members[row] > 0) & ~is_blocked
            ranks = _ranks(priorities, is_candidate)
            is_on |= is_candidate & (ranks < counts.shortfalls(is_on)[:, [row]])
        return is_on


def _ranks(priorities: Floats, is_ranked: Bools) -> Ints:
    """`n x d` ranks within each row, from 0 for the highest priority. Unranked entries go last."""
    keys = np.where(is_ranked, -priorities, np.inf)
    return np.argsort(np.argsort(keys, axis=1, kind="stable"), axis=1)
