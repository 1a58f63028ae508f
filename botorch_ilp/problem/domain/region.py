"""The feasible region in the user's own coordinates, before a grid is chosen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import EPSILON, Bools, Floats, Ints, is_integral
from botorch_ilp.problem.domain.constraints import Constraints
from botorch_ilp.problem.domain.space import Space
from botorch_ilp.problem.domain.sparsity import CountRows, GapRows

# The cause of the rows that exclude one point each, whichever kind its columns are of.
USED_UP = "used up"

_SINGLE_PRECISION = 2 * float(np.finfo(np.float32).eps)
_DOUBLE_PRECISION = 1e-12
# Of a sum, as a share of its terms' sizes.
SUM_ROUNDING = 4 * EPSILON


def uncertainty(values: Floats) -> Floats:
    """How far each value may lie from the number that its author meant.

    Whole numbers and sixteenths are exact. Any other value that fits in a float32 is taken to
    have been rounded to one, since `torch.tensor([0.1])` does that silently.
    """
    with np.errstate(over="ignore"):
        is_single = values.astype(np.float32) == values
        is_exact = 16 * values == np.rint(16 * values)
    relative = np.where(is_single, _SINGLE_PRECISION, _DOUBLE_PRECISION)
    return np.where(is_exact, 0.0, relative * np.abs(values))


def same_value(first: Floats, second: Floats) -> Bools:
    """Equality up to `uncertainty`, with broadcasting."""
    return np.abs(first - second) <= np.maximum(uncertainty(first), uncertainty(second))


@dataclass(frozen=True, eq=False)
class LinearRows:
    """`coefficients @ x >= rhs`, or `==`. `cause` names the argument that they came from.

    A point keeps a row if it misses it by no more than the rounding in the terms at that point.
    """

    cause: str
    coefficients: Floats
    rhs: Floats
    is_equality: Bools

    @classmethod
    def join(cls, groups: Sequence["LinearRows"], d: int) -> "LinearRows":
        return cls(
            "",
            np.vstack([np.empty((0, d)), *(group.coefficients for group in groups)]),
            np.concatenate([np.empty(0), *(group.rhs for group in groups)]),
            np.concatenate([np.empty(0, dtype=bool), *(group.is_equality for group in groups)]),
        )

    def __len__(self) -> int:
        return len(self.rhs)

    def select(self, keep: Bools) -> "LinearRows":
        return LinearRows(
            self.cause, self.coefficients[keep], self.rhs[keep], self.is_equality[keep]
        )

    def violations(self, X: Floats) -> Floats:
        """`n x M`: how far each sum is on the wrong side of its limit."""
        short = self.rhs - X @ self.coefficients.T
        return np.where(self.is_equality, np.abs(short), short.clip(min=0))

    def allowances(self, X: Floats, errors: Floats) -> Floats:
        """`n x M`, for points whose values are uncertain by `errors`."""
        of_terms = errors @ np.abs(self.coefficients).T + np.abs(X) @ self.own_errors.T
        return of_terms + uncertainty(self.rhs)

    @cached_property
    def own_errors(self) -> Floats:
        """`M x d`: what a term may be off by, for each unit of an exact value."""
        return uncertainty(self.coefficients) + SUM_ROUNDING * np.abs(self.coefficients)

    def limits(self, allowances: Floats) -> tuple[Floats, Floats]:
        return self.rhs - allowances, np.where(self.is_equality, self.rhs + allowances, np.inf)

    def contains(self, X: Floats) -> Bools:
        return np.all(self.violations(X) <= self.allowances(X, uncertainty(X)), axis=1)

    def tabulate(self, space: Space) -> Constraints:
        """With the largest allowance of any level, so that the table admits a little more."""
        largest = space.greatest(np.abs(space.values))
        lower, upper = self.limits(
            self.allowances(largest, space.greatest(uncertainty(space.values)))
        )
        table = space.values[:, None] * self.coefficients.T[space.column]
        if not space.continuous and is_integral(table):  # Whole numbers keep a program simple.
            lower, upper = np.ceil(lower), np.floor(upper)
        return Constraints(table, lower, upper, np.zeros(len(self), dtype=bool))


@dataclass(frozen=True, eq=False)
class DistanceRows:
    """From `lower` to `upper` discrete columns differ from each of the `P x d` centres."""

    cause: str
    centres: Floats
    lower: float = -np.inf
    upper: float = np.inf

    def __len__(self) -> int:
        return len(self.centres)

    def contains(self, X: Floats) -> Bools:
        if self.lower <= 1 and self.upper == np.inf:
            return ~self._has_twin(X)
        ours, theirs = uncertainty(X), uncertainty(self.centres)
        if ours.any() or theirs.any():
            pairs = zip(self.centres, theirs, strict=True)
            counts = [(np.abs(X - y) > np.maximum(ours, reach)).sum(axis=1) for y, reach in pairs]
            distances = np.transpose(counts)
        else:
            distances = np.rint(cdist(X, self.centres, "hamming") * X.shape[1])
        return np.all((self.lower <= distances) & (distances <= self.upper), axis=1)

    def _has_twin(self, X: Floats) -> Bools:
        """Points that are the same have nearly the same shadow on a line, and few others do."""
        line, shadows, reaches = self._shadows
        rows, centres = np.nonzero(np.abs((X @ line)[:, None] - shadows) <= reaches)
        has_twin = np.zeros(len(X), dtype=bool)
        has_twin[rows[same_value(X[rows], self.centres[centres]).all(axis=1)]] = True
        return has_twin

    @cached_property
    def _shadows(self) -> tuple[Floats, Floats, Floats]:
        line = 1 + np.random.default_rng(0).random(len(self.centres.T))
        return line, self.centres @ line, 2 * _SINGLE_PRECISION * (np.abs(self.centres) @ line)

    def tabulate(self, space: Space) -> Constraints:
        values, centres = space.values[:, None], self.centres.T
        reach = np.maximum(uncertainty(values), uncertainty(centres)[space.column])
        # Neighbouring levels stay distinct, however close they are.
        gaps = np.abs(values - centres[space.column])
        differs = (gaps > reach) | (gaps > space.least(gaps)[space.column])
        differs[space.is_continuous[space.column]] = False
        lower, upper = np.full(len(self), float(self.lower)), np.full(len(self), float(self.upper))
        return Constraints(differs.astype(float), lower, upper, np.ones(len(self), dtype=bool))


@dataclass(frozen=True, eq=False)
class ForbiddenRows:
    """Each rule maps some columns to values. A point that matches all of them is excluded."""

    cause: str
    rules: Sequence[Mapping[int, Floats]]

    def __len__(self) -> int:
        return len(self.rules)

    def contains(self, X: Floats) -> Bools:
        matches = np.zeros((len(self), len(X)), dtype=np.int16)
        for column, (rules, values) in self._by_column.items():
            known, inverse = np.unique(X[:, column], return_inverse=True)
            is_listed = np.zeros((len(self), len(known)), dtype=bool)
            np.logical_or.at(is_listed, rules, same_value(values[:, None], known))
            matches += is_listed[:, inverse]
        return np.all(np.array([len(rule) for rule in self.rules]) > matches.T, axis=1)

    def tabulate(self, space: Space) -> Constraints:
        """At least one of a rule's columns takes a value that the rule does not list."""
        table = np.zeros((space.num_levels, len(self)))
        for column, (rules, values) in self._by_column.items():
            first, last = space.starts[column : column + 2]
            nearest = space.levels_of(column, values)
            is_match = same_value(space.values[nearest], values)
            table[first:last, rules] = 1.0
            table[nearest[is_match], rules[is_match]] = 0.0
        count = len(self)
        return Constraints(table, np.ones(count), np.full(count, np.inf), np.zeros(count, bool))

    @cached_property
    def _by_column(self) -> dict[int, tuple[Ints, Floats]]:
        """Each value that is listed for a column, and the rule that lists it."""
        listed: dict[int, list[tuple[int, float]]] = {}
        for number, rule in enumerate(self.rules):
            for column, values in rule.items():
                listed.setdefault(column, []).extend((number, value) for value in values.tolist())
        arrays = {column: np.array(pairs).T for column, pairs in listed.items()}
        return {column: (rows[0].astype(np.int64), rows[1]) for column, rows in arrays.items()}


Rows = LinearRows | DistanceRows | ForbiddenRows | CountRows | GapRows


@dataclass(frozen=True, eq=False)
class Region:
    """The points that satisfy every group of rows."""

    groups: tuple[Rows, ...]

    def __len__(self) -> int:
        return sum(map(len, self.groups))

    def contains(self, X: Floats) -> Bools:
        inside = np.ones(len(X), dtype=bool)
        for group in self.groups:
            inside &= group.contains(X)
        return inside

    def tabulate(self, space: Space) -> Constraints:
        return Constraints.join([group.tabulate(space) for group in self.groups], space.num_levels)

    def forces_one_hot(self, space: Space, group: Sequence[int]) -> bool:
        """Whether the columns are bits, of which the linear rows make exactly one be set."""
        is_bit = np.isin(space.values[np.isin(space.column, group)], (0, 1)).all()
        if not is_bit or space.is_continuous[list(group)].any():
            return False
        fixed = np.where(space.sizes == 1, space.values[space.starts[:-1]], 0.0)
        is_free = np.isin(np.arange(space.d), group) & (space.sizes > 1)
        least, most = 0.0, float(is_free.sum())
        for rows in self.groups:
            if not (isinstance(rows, LinearRows) and is_free.any()):
                continue
            rests = rows.rhs - rows.coefficients @ fixed
            for row, rhs, is_equality in zip(
                rows.coefficients, rests, rows.is_equality, strict=True
            ):
                weight = row[is_free][0]
                if weight and (row * (space.sizes > 1) == weight * is_free).all():
                    if is_equality or weight > 0:
                        least = max(least, np.ceil(rhs / weight - 1e-3))
                    if is_equality or weight < 0:
                        most = min(most, np.floor(rhs / weight + 1e-3))
        return bool(least >= 1 - fixed[list(group)].sum() >= most)
