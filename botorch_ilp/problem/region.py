"""The feasible region in the user's own coordinates, before a grid is chosen."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from botorch_ilp.problem.arrays import Bools, Floats
from botorch_ilp.problem.constraints import Constraints
from botorch_ilp.problem.space import Space

_SINGLE_PRECISION = 2 * float(np.finfo(np.float32).eps)
_DOUBLE_PRECISION = 1e-12


def uncertainty(values: Floats) -> Floats:
    """How far each value may lie from the number that its author meant.

    Whole numbers and sixteenths are exact. Any other value that fits in a float32 is taken to
    have been rounded to one, since `torch.tensor([0.1])` does that silently.
    """
    with np.errstate(over="ignore"):
        is_single = values.astype(np.float32) == values
    relative = np.where(is_single, _SINGLE_PRECISION, _DOUBLE_PRECISION)
    return np.where(16 * values == np.rint(16 * values), 0.0, relative * np.abs(values))


def same_value(first: Floats, second: Floats) -> Bools:
    """Equality up to `uncertainty`, with broadcasting."""
    return np.abs(first - second) <= np.maximum(uncertainty(first), uncertainty(second))


@dataclass(frozen=True, eq=False)
class LinearRows:
    """`coefficients @ x >= rhs`, or `==`. `cause` names the argument that they came from."""

    cause: str
    coefficients: Floats
    rhs: Floats
    is_equality: bool

    def __len__(self) -> int:
        return len(self.rhs)

    def contains(self, X: Floats) -> Bools:
        lower, upper = self._bounds(np.abs(X).max(axis=0), uncertainty(X).max(axis=0))
        sums = X @ self.coefficients.T
        return np.all((lower <= sums) & (sums <= upper), axis=1)

    def tabulate(self, space: Space) -> Constraints:
        lower, upper = self._bounds(
            space.greatest(np.abs(space.values)), space.greatest(uncertainty(space.values))
        )
        table = space.values[:, None] * self.coefficients.T[space.column]
        return Constraints(table, lower, upper, np.zeros(len(self), dtype=bool))

    def _bounds(self, largest: Floats, least_sure: Floats) -> tuple[Floats, Floats]:
        allowance = (
            np.abs(self.coefficients) @ least_sure
            + uncertainty(self.coefficients) @ largest
            + uncertainty(self.rhs)
        )
        upper = self.rhs + allowance if self.is_equality else np.full(len(self), np.inf)
        return self.rhs - allowance, upper


@dataclass(frozen=True, eq=False)
class DistanceRows:
    """From `lower` to `upper` columns differ from each of the `P x d` centres."""

    cause: str
    centres: Floats
    lower: float = -np.inf
    upper: float = np.inf

    def __len__(self) -> int:
        return len(self.centres)

    def contains(self, X: Floats) -> Bools:
        snapped = np.empty_like(X), np.empty_like(self.centres)
        for i, centre_values in enumerate(self.centres.T):
            known, inverse = np.unique(centre_values, return_inverse=True)
            labels = np.append(0, np.cumsum(~same_value(known[1:], known[:-1])))
            nearest = np.searchsorted((known[1:] + known[:-1]) / 2, X[:, i])
            snapped[0][:, i] = np.where(same_value(X[:, i], known[nearest]), labels[nearest], -1)
            snapped[1][:, i] = labels[inverse]
        distances = np.rint(cdist(*snapped, "hamming") * X.shape[1])
        return ((self.lower <= distances) & (distances <= self.upper)).all(axis=1)

    def tabulate(self, space: Space) -> Constraints:
        values, centres = space.values[:, None], self.centres.T
        reach = np.maximum(uncertainty(values), uncertainty(centres)[space.column])
        # Neighbouring levels stay distinct, however close they are.
        gaps = np.abs(values - centres[space.column])
        differs = (gaps > reach) | (gaps > space.least(gaps)[space.column])
        lower, upper = np.full(len(self), float(self.lower)), np.full(len(self), float(self.upper))
        return Constraints(differs.astype(float), lower, upper, np.ones(len(self), dtype=bool))


@dataclass(frozen=True, eq=False)
class Region:
    """The points that satisfy every group of rows."""

    groups: tuple[LinearRows | DistanceRows, ...]

    def __len__(self) -> int:
        return sum(map(len, self.groups))

    def contains(self, X: Floats) -> Bools:
        inside = np.ones(len(X), dtype=bool)
        for group in self.groups:
            inside &= group.contains(X)
        return inside

    def tabulate(self, space: Space) -> Constraints:
        return Constraints.join([group.tabulate(space) for group in self.groups], space.num_levels)
