"""Allowances for the rounding in a sum, as fractions of its *size*, which is `sum_i |term_i|`.

One operation is off by at most `EPSILON / 2` of its result, and no partial sum exceeds the size.
So to the first order in `EPSILON`, `n` additions in any order have

    |computed sum - exact sum| <= n (EPSILON / 2) size

See Higham, "Accuracy and Stability of Numerical Algorithms", chapter 4. The order must not matter,
because the compiler may change it. A *drift* is such an allowance for a long chain of operations.
"""

from botorch_ilp.problem.arrays import EPSILON
from botorch_ilp.solvers.jit.decorators import compiled

# The fewest operations that a drift allows for. No formula in the search has as many for a column.
_MIN_OPERATIONS = 2048
# The allowance for that many operations.
DRIFT = _MIN_OPERATIONS * EPSILON / 2

# What removing one level costs a running sum, counted in additions of its size. The column's new
# part is added and its old part is taken away, and the results may be twice the size.
_OPERATIONS_PER_LEVEL = 4
# The operations that evaluate a chord at a given `q`, beyond the additions that make up `q`.
_OPERATIONS_PER_CHORD = 4


@compiled
def drift(levels: int) -> float:
    """The allowance for a sum over the columns that is kept up to date along a path of the tree.

    Each update removes at least one level, so a path has no more updates than there are `levels`.
    """
    return max(_OPERATIONS_PER_LEVEL * levels, _MIN_OPERATIONS) * EPSILON / 2


@compiled
def sum_rounding(columns: int) -> float:
    """The allowance for adding up `q` over so many `columns`, and evaluating a chord at it."""
    return (columns + _OPERATIONS_PER_CHORD) * EPSILON / 2
