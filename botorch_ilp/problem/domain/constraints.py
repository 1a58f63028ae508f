"""Constraints as bounds on sums over the columns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from botorch_ilp.problem.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Constraints:
    """`lower <= sum of the point's rows of table <= upper`, rounding allowances included.

    Attributes:
        table: `L x M`, one column per constraint.
        lower: `M` bounds, possibly `-inf`.
        upper: `M` bounds, possibly `inf`.
        is_distance: Which constraints count the columns that differ from some point.
    """

    table: Floats
    lower: Floats
    upper: Floats
    is_distance: Bools

    @classmethod
    def join(cls, parts: Sequence["Constraints"], num_levels: int) -> "Constraints":
        return cls(
            np.hstack([np.empty((num_levels, 0)), *(part.table for part in parts)]),
            np.concatenate([np.empty(0), *(part.lower for part in parts)]),
            np.concatenate([np.empty(0), *(part.upper for part in parts)]),
            np.concatenate([np.empty(0, dtype=bool), *(part.is_distance for part in parts)]),
        )

    def __len__(self) -> int:
        return len(self.lower)

    def select(self, keep: Bools | Ints) -> "Constraints":
        return Constraints(
            self.table[:, keep], self.lower[keep], self.upper[keep], self.is_distance[keep]
        )
