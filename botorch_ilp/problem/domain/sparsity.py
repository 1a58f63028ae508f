"""Constraints on which columns are zero: `cardinality_constraints` and `semicontinuous_dims`.

A column is *on* at a point if its value there is not zero. Both classes are groups of rows in a
`Region`, so both have `contains(X)`, for `n x d` points, and `tabulate(space)`, which gives bounds
on sums over the columns that admit every feasible point. `cause` names their argument.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from botorch_ilp.problem.arrays import Bools, Floats
from botorch_ilp.problem.domain.constraints import Constraints
from botorch_ilp.problem.domain.space import Space


@dataclass(frozen=True, eq=False)
class CountRows:
    """`M` cardinality constraints, each of which limits how many of some columns are on.

    Attributes:
        cause: The argument that they came from.
        members: `M x d` zeros and ones, the columns that count towards each row's maximum.
        sure_members: `M x d` zeros and ones, the members that also count towards its minimum. A
            continuous column whose values come right up to zero does not, since it could be on in
            name only.
        min_counts: The `M` minimum counts.
        max_counts: The `M` maximum counts.
        may_be_none: `M`, whether a row is also satisfied if all of its members are zero.
    """

    cause: str
    members: Floats
    sure_members: Floats
    min_counts: Floats
    max_counts: Floats
    may_be_none: Bools

    @classmethod
    def join(cls, groups: Sequence["CountRows"], d: int) -> "CountRows":
        """All the rows of the `groups`, of which there may be none."""
        return cls(
            cause="",
            members=np.concatenate([np.empty((0, d)), *(group.members for group in groups)]),
            sure_members=np.concatenate(
                [np.empty((0, d)), *(group.sure_members for group in groups)]
            ),
            min_counts=np.concatenate([np.empty(0), *(group.min_counts for group in groups)]),
            max_counts=np.concatenate([np.empty(0), *(group.max_counts for group in groups)]),
            may_be_none=np.concatenate(
                [np.empty(0, dtype=bool), *(group.may_be_none for group in groups)]
            ),
        )

    def __len__(self) -> int:
        return len(self.min_counts)

    def mapped(self, to_columns: Callable[[Floats], Floats]) -> "CountRows":
        """The same rows on other columns, given a function that moves an `M x d` array to those."""
        return replace(
            self, members=to_columns(self.members), sure_members=to_columns(self.sure_members)
        )

    def shortfalls(self, is_on: Bools) -> Floats:
        """`n x M`: how many more columns each row needs on, given the `n x d` that are."""
        is_excused = self.may_be_none & (is_on @ self.members.T == 0)
        return (self.min_counts - is_on @ self.sure_members.T).clip(min=0) * ~is_excused

    def excess(self, X: Floats) -> Floats:
        """For each of `n` points, how many columns too many or too few are on, over all rows."""
        is_on = X != 0
        surpluses = (is_on @ self.members.T - self.max_counts).clip(min=0)
        return (surpluses + self.shortfalls(is_on)).sum(axis=1)

    def contains(self, X: Floats) -> Bools:
        return self.excess(X) == 0

    def as_sums(self) -> tuple[Floats, Floats, Floats]:
        """The same as `lower <= weights @ b <= upper`, where the `d` bits `b` say what is on.

        There are three kinds of sum, in this order:

            members @ b <= most          for each row
            sure @ b >= least            for each row, with 0 for `min_counts` if it `may_be_none`
            sure @ b - least b[j] >= 0   for each member `j` of each row that `may_be_none`

        Returns:
            The `R x d` weights, and the `R` lower and upper limits.
        """
        d = self.members.shape[1]
        rows, columns = np.nonzero(self.members * self.may_be_none[:, None])
        conditional_weights = (
            self.sure_members[rows] - self.min_counts[rows, None] * np.eye(d)[columns]
        )
        weights = np.vstack([self.members, self.sure_members, conditional_weights])
        lower = np.concatenate(
            [np.full(len(self), -np.inf), self.min_counts * ~self.may_be_none, np.zeros(len(rows))]
        )
        upper = np.append(self.max_counts, np.full(len(self) + len(rows), np.inf))
        return weights, lower, upper

    def tabulate(self, space: Space) -> Constraints:
        """A table cannot tell if a continuous column is on, so each sum assumes what suits it."""
        weights, lower, upper = self.as_sums()
        is_on = (space.values != 0) & ~space.is_continuous[space.column]  # L
        table = is_on[:, None] * weights.T[space.column]
        lower = lower - weights[:, space.is_continuous].clip(min=0).sum(axis=1)
        min_sums = space.column_min(table).sum(axis=0)
        max_sums = space.column_max(table).sum(axis=0)
        can_be_violated = (lower > min_sums) | (upper < max_sums)
        is_distance = np.zeros(len(lower), dtype=bool)
        constraints = Constraints(table=table, lower=lower, upper=upper, is_distance=is_distance)
        return constraints.select(can_be_violated)


@dataclass(frozen=True, eq=False)
class GapRows:
    """Semicontinuous columns: no value lies in the *gap* strictly between zero and the dose.

    Attributes:
        cause: The argument that they came from.
        doses: For each of the `d` columns, the nonzero value that is nearest to zero. It may be
            negative. It is zero for a column that has no gap.
    """

    cause: str
    doses: Floats

    def __len__(self) -> int:
        """All the gaps together count as one row."""
        return int(self.doses.any())

    def excess(self, X: Floats) -> Floats:
        """For each of `n` points, how many of its values are in a gap."""
        return _is_in_gap(X, self.doses).sum(axis=1).astype(float)

    def contains(self, X: Floats) -> Bools:
        return self.excess(X) == 0

    def tabulate(self, space: Space) -> Constraints:
        """No discrete column takes a value in its gap. The continuous ones are left free."""
        is_in_gap = _is_in_gap(space.values, self.doses[space.column])  # L
        is_excluded = is_in_gap & ~space.is_continuous[space.column]
        constraints = Constraints(
            table=is_excluded[:, None].astype(float),
            lower=np.full(1, -np.inf),
            upper=np.zeros(1),
            is_distance=np.zeros(1, dtype=bool),
        )
        return constraints.select(np.array([is_excluded.any()]))


def _is_in_gap(X: Floats, doses: Floats) -> Bools:
    return (np.minimum(doses, 0) < X) & (np.maximum(doses, 0) > X)
