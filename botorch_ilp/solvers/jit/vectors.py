"""Loops that the compiler vectorises."""

import numpy as np
from numba.extending import register_jitable

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.jit.decorators import compiled

# Arrays are padded to a multiple of this, so that a loop over them is whole vector instructions.
LANES = 16


@compiled
def dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@compiled
def add_multiple(total: Floats, factor: float, values: Floats) -> None:
    for i in range(len(values)):
        total[i] += factor * values[i]


@compiled
def assign(target: np.ndarray, values: np.ndarray) -> None:
    for i in range(len(values)):
        target[i] = values[i]


@compiled
def keep_largest(largest: Floats, value: float) -> None:
    """Insert `value` among numbers in falling order, and let the last one go."""
    place = len(largest)
    while place and largest[place - 1] < value:
        if place < len(largest):
            largest[place] = largest[place - 1]
        place -= 1
    if place < len(largest):
        largest[place] = value


@compiled
def keep_larger(kept: Floats, others: Floats) -> None:
    """Swap the entries in which `others` is the larger."""
    for i in range(len(others)):
        ours, theirs = kept[i], others[i]
        kept[i], others[i] = (
            (theirs if theirs > ours else ours),
            (ours if theirs > ours else theirs),
        )


@compiled
def fill(target: Floats, value: float) -> None:
    for i in range(len(target)):
        target[i] = value


@register_jitable(_nrt=True)  # Numba's own `dot` counts references, though it allocates nothing.
def times_transposed(left: Floats, right: Floats, product: Floats) -> None:
    np.dot(left, right.T, product)


@register_jitable(_nrt=True)
def times(left: Floats, right: Floats, product: Floats) -> None:
    np.dot(left, right, product)
