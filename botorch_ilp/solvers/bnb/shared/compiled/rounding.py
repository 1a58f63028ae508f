"""Allowances for rounding, as shares of the sum of the terms' sizes.

One operation is off by at most `EPSILON / 2` of its result. No partial sum exceeds the sum of the
terms' sizes, so `n` additions, in any order, are off by at most `n EPSILON / 2` of that.
"""

from botorch_ilp.problem.arrays import EPSILON
from botorch_ilp.solvers.jit.decorators import compiled

# The fewest operations that a drift allows for. No formula in the search has as many for a column.
_OPERATIONS = 2048
DRIFT = _OPERATIONS * EPSILON / 2


@compiled
def drift(levels: int) -> float:
    """For a sum over the columns that is kept up to date along a path of the tree.

    Each narrowing drops a level, and takes two additions, to numbers of up to twice the size.
    """
    return max(4 * levels, _OPERATIONS) * EPSILON / 2


@compiled
def one_sum(columns: int) -> float:
    """For a line at a sum over the columns: an addition for each, and four more operations."""
    return (columns + 4) * EPSILON / 2
