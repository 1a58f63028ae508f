"""Array types, and sums over the tables that hold one row per level."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
# Scores, and what computes their derivatives if those are wanted.
ValueAndGrad = tuple[Floats, Callable[[], Floats]]

EPSILON = float(np.finfo(np.float64).eps)

_GATHER_LIMIT = 2**16


def sum_levels(table: Floats, points: Ints) -> Floats:
    """Add up the rows of an `L x K` table that each of `n x d` points picks, giving `n x K`."""
    n, d = points.shape
    if n * d * table.shape[1] <= _GATHER_LIMIT:
        return table[points].sum(axis=1)
    one_hot = (np.ones(n * d), points.ravel(), np.arange(n + 1) * d)
    return csr_array(one_hot, shape=(n, len(table))) @ table


def mean_of(values: Sequence[Floats | float], are_logarithms: bool) -> Floats:
    """Of logarithms, it is the logarithm of the mean."""
    if are_logarithms:
        return np.logaddexp.reduce(np.array(values), axis=0) - np.log(len(values))
    return np.mean(np.array(values), axis=0)


def shares_of(logarithms: Floats) -> Floats:
    """Along the first axis: the slopes of the logarithm of a mean."""
    return np.exp(logarithms - np.logaddexp.reduce(logarithms, axis=0))


def row_keys(X: Floats) -> Ints:
    """A 64-bit hash of each row."""
    bits = np.ascontiguousarray(X + 0.0).view(np.uint64)
    return ((bits ^ bits >> 52 ^ bits >> 27) @ _multipliers(X.shape[1])).view(np.int64)


@cache
def _multipliers(count: int) -> NDArray[np.uint64]:
    return np.random.default_rng(0).integers(2**64, size=count, dtype=np.uint64) | np.uint64(1)


def is_integral(values: Floats) -> bool:
    return bool((values == np.rint(values)).all())
