"""Operations on arrays for compiled code, which may not allocate.

Each writes into an array that its caller provides. Most are plain loops, which the compiler turns
into vector instructions. They do not check lengths, and each says which array sets its length.
"""

import numpy as np
from numba.extending import register_jitable

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.jit.decorators import compiled

# Arrays are padded to a multiple of this, so that a loop over them is whole vector instructions.
LANES = 16


@compiled
def dot(first: Floats, second: Floats) -> float:
    """`first @ second[:len(first)]`, added up in any order."""
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@compiled
def add_multiple(total: Floats, factor: float, values: Floats) -> None:
    """`total[:len(values)] += factor * values`."""
    for i in range(len(values)):
        total[i] += factor * values[i]


@compiled
def assign(target: np.ndarray, values: np.ndarray) -> None:
    """`target[:len(values)] = values`."""
    for i in range(len(values)):
        target[i] = values[i]


@compiled
def fill(target: Floats, value: float) -> None:
    """`target[:] = value`."""
    for i in range(len(target)):
        target[i] = value


@compiled
def keep_largest(largest: Floats, value: float) -> None:
    """Insert `value` into `largest`, which is in falling order, and drop the smallest number.

    That may be `value` itself. After a series of calls, the array holds the largest numbers seen.
    """
    position = len(largest)
    while position and largest[position - 1] < value:
        if position < len(largest):
            largest[position] = largest[position - 1]
        position -= 1
    if position < len(largest):
        largest[position] = value


@compiled
def keep_larger(kept: Floats, others: Floats) -> None:
    """At each index of `others`, leave the larger entry in `kept` and the smaller in `others`."""
    for i in range(len(others)):
        current = kept[i]
        other = others[i]
        kept[i] = other if other > current else current
        others[i] = current if other > current else other


# The two matrix products call Numba's `np.dot`. That needs the reference counting that `compiled`
# turns off, although it allocates nothing.


@register_jitable(_nrt=True)
def times_transposed(left: Floats, right: Floats, product: Floats) -> None:
    """`product[:] = left @ right.T`."""
    np.dot(left, right.T, product)


@register_jitable(_nrt=True)
def times(left: Floats, right: Floats, product: Floats) -> None:
    """`product[:] = left @ right`."""
    np.dot(left, right, product)
