"""Array types, and sums over the tables that hold one row per level."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

EPSILON = float(np.finfo(np.float64).eps)

_GATHER_LIMIT = 2**16


def sum_levels(table: Floats, points: Ints) -> Floats:
    """Add up the rows of an `L x K` table that each of `n x d` points picks, giving `n x K`."""
    n, d = points.shape
    if n * d * table.shape[1] <= _GATHER_LIMIT:
        return table[points].sum(axis=1)
    one_hot = (np.ones(n * d), points.ravel(), np.arange(n + 1) * d)
    return csr_array(one_hot, shape=(n, len(table))) @ table


def sum_after_moves(table: Floats, point: Ints, entering: Ints, leaving: Ints) -> Floats:
    """`sum_levels` for the `n` points that swap `n x m` levels into `point`."""
    sums = np.tile(table[point].sum(axis=0), (len(entering), 1))
    for enters, leaves in zip(entering.T, leaving.T, strict=True):
        sums += table[enters] - table[leaves]
    return sums


def is_integral(values: Floats) -> bool:
    return bool((values == np.rint(values)).all())
