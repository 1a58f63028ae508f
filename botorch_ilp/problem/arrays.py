"""Array types, and small operations on arrays that several packages share."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
# Some values, and a function that computes their gradients if those are wanted.
ValueAndGrad = tuple[Floats, Callable[[], Floats]]

EPSILON = float(np.finfo(np.float64).eps)

# Up to this many gathered entries, indexing is quicker than a sparse product.
_MAX_GATHERED_ENTRIES = 2**16


def sum_levels(table: Floats, points: Ints) -> Floats:
    """Add up the rows of an `L x K` table that each of `n x d` points picks, giving `n x K`."""
    n, d = points.shape
    if n * d * table.shape[1] <= _MAX_GATHERED_ENTRIES:
        return table[points].sum(axis=1)
    one_hot = (np.ones(n * d), points.ravel(), np.arange(n + 1) * d)
    return csr_array(one_hot, shape=(n, len(table))) @ table


def chunks_of(count: int, size: int) -> list[slice]:
    """Slices of at most `size` rows that cover `count` rows."""
    return [slice(first, first + size) for first in range(0, count, size)]


def mean_of(values: Sequence[Floats | float], are_logarithms: bool) -> Floats:
    """The mean along the first axis. Of logarithms, it is the logarithm of the mean."""
    if are_logarithms:
        return np.logaddexp.reduce(np.array(values), axis=0) - np.log(len(values))
    return np.mean(np.array(values), axis=0)


def softmax(logarithms: Floats) -> Floats:
    """Along the first axis. These are the derivatives of `mean_of` for logarithms."""
    return np.exp(logarithms - np.logaddexp.reduce(logarithms, axis=0))


def row_keys(X: Floats) -> Ints:
    """A 64-bit hash of each row. Adding zero makes -0.0 and 0.0 the same."""
    bits = np.ascontiguousarray(X + 0.0).view(np.uint64)
    mixed = bits ^ bits >> 52 ^ bits >> 27
    return (mixed @ _odd_multipliers(X.shape[1])).view(np.int64)


def first_occurrences(keys: Ints) -> Ints:
    """The index at which each distinct key first stands, in rising order."""
    return np.sort(np.unique(keys, return_index=True)[1])


@cache
def _odd_multipliers(count: int) -> NDArray[np.uint64]:
    return np.random.default_rng(0).integers(2**64, size=count, dtype=np.uint64) | np.uint64(1)


def is_integral(values: Floats) -> bool:
    return bool((values == np.rint(values)).all())
