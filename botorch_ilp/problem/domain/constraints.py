"""Constraints as bounds on sums over the columns, by which the branch and bound and HiGHS prune."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from botorch_ilp.problem.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Constraints:
    """`M` constraints on a space with `L` *levels*, each of which is one value of one column.

    The levels are numbered column after column, as in `Space.values`.
    A point that takes the level `l_i` in column `i` satisfies constraint `m` if

        lower[m] <= sum_i table[l_i, m] <= upper[m].

    The bounds have already been widened by the rounding in those sums, as `Region.tabulate` says.

    Attributes:
        table: `L x M`, what each level adds to each sum.
        lower: `M` bounds, possibly `-inf`.
        upper: `M` bounds, possibly `inf`.
        is_distance: `M`, which sums count the columns that differ from some given point.
            The branch and bound can narrow its kernel distances by those.
    """

    table: Floats
    lower: Floats
    upper: Floats
    is_distance: Bools

    @classmethod
    def join(cls, parts: Sequence["Constraints"], num_levels: int) -> "Constraints":
        """All the constraints of the `parts`, of which there may be none."""
        return cls(
            table=np.hstack([np.empty((num_levels, 0)), *(part.table for part in parts)]),
            lower=np.concatenate([np.empty(0), *(part.lower for part in parts)]),
            upper=np.concatenate([np.empty(0), *(part.upper for part in parts)]),
            is_distance=np.concatenate(
                [np.empty(0, dtype=bool), *(part.is_distance for part in parts)]
            ),
        )

    def __len__(self) -> int:
        return len(self.lower)

    def select(self, keep: Bools | Ints) -> "Constraints":
        return Constraints(
            table=self.table[:, keep],
            lower=self.lower[keep],
            upper=self.upper[keep],
            is_distance=self.is_distance[keep],
        )
