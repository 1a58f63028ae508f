"""Rules on which columns are zero: counts of those that are not, and gaps beside zero."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from botorch_ilp.problem.arrays import Bools, Floats
from botorch_ilp.problem.domain.constraints import Constraints
from botorch_ilp.problem.domain.space import Space


@dataclass(frozen=True, eq=False)
class CountRows:
    """At most `most` of a row's `members` are not zero, and at least `least` of its `sure` ones.

    Both are `M x d`, of zeros and ones. Where it `may_be_none`, all members may be zero instead.
    """

    cause: str
    members: Floats
    sure: Floats
    least: Floats
    most: Floats
    may_be_none: Bools

    @classmethod
    def join(cls, groups: Sequence["CountRows"], d: int) -> "CountRows":
        none = np.empty((0, d)), np.empty((0, d)), np.empty(0), np.empty(0), np.empty(0, dtype=bool)
        parts = [none, *((g.members, g.sure, g.least, g.most, g.may_be_none) for g in groups)]
        return cls("", *map(np.concatenate, zip(*parts, strict=True)))

    def __len__(self) -> int:
        return len(self.least)

    def mapped(self, to_columns: Callable[[Floats], Floats]) -> "CountRows":
        return replace(self, members=to_columns(self.members), sure=to_columns(self.sure))

    def shortfalls(self, is_on: Bools) -> Floats:
        """`n x M`: how many more columns each row needs."""
        is_excused = self.may_be_none & (is_on @ self.members.T == 0)
        return (self.least - is_on @ self.sure.T).clip(min=0) * ~is_excused

    def excess(self, X: Floats) -> Floats:
        surplus = ((is_on := X != 0) @ self.members.T - self.most).clip(min=0)
        return (surplus + self.shortfalls(is_on)).sum(axis=1)

    def contains(self, X: Floats) -> Bools:
        return self.excess(X) == 0

    def as_sums(self) -> tuple[Floats, Floats, Floats]:
        """Linear rows, with their limits, on the bits that say which columns are not zero."""
        rows, columns = np.nonzero(self.members * self.may_be_none[:, None])
        if_on = self.sure[rows] - self.least[rows, None] * np.eye(self.members.shape[1])[columns]
        lower = np.concatenate(
            [np.full(len(self), -np.inf), self.least * ~self.may_be_none, 0 * rows]
        )
        upper = np.append(self.most, np.full(len(self) + len(rows), np.inf))
        return np.vstack([self.members, self.sure, if_on]), lower, upper

    def tabulate(self, space: Space) -> Constraints:
        """A continuous column may count or not, whichever suits."""
        weights, lower, upper = self.as_sums()
        table = ((space.values != 0) & ~space.is_continuous[space.column])[:, None] * weights.T[
            space.column
        ]
        lower = lower - weights[:, space.is_continuous].clip(min=0).sum(axis=1)
        binds = (lower > space.least(table).sum(axis=0)) | (
            upper < space.greatest(table).sum(axis=0)
        )
        return Constraints(table, lower, upper, np.zeros(len(lower), dtype=bool)).select(binds)


@dataclass(frozen=True, eq=False)
class GapRows:
    """No value lies strictly between zero and its column's dose, which may be negative or zero."""

    cause: str
    doses: Floats

    def __len__(self) -> int:
        return int(self.doses.any())

    def excess(self, X: Floats) -> Floats:
        return _is_in_gap(X, self.doses).sum(axis=1).astype(float)

    def contains(self, X: Floats) -> Bools:
        return self.excess(X) == 0

    def tabulate(self, space: Space) -> Constraints:
        is_out = (
            _is_in_gap(space.values, self.doses[space.column]) & ~space.is_continuous[space.column]
        )
        rows = Constraints(
            is_out[:, None].astype(float), np.full(1, -np.inf), np.zeros(1), np.zeros(1, dtype=bool)
        )
        return rows.select(np.array([is_out.any()]))


def _is_in_gap(X: Floats, doses: Floats) -> Bools:
    return (np.minimum(doses, 0) < X) & (np.maximum(doses, 0) > X)
