"""Profiles in the three forms that compiled code can evaluate."""

import math
from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.jit.decorators import compiled

LEVELS, HALVING, PIECEWISE = range(3)

# Eight pieces to an octave and degree nine fit even a square root to the last bits.
_PIECE_BITS = 3
PIECES = 2**_PIECE_BITS
COEFFICIENTS = 10
_POWER_SERIES = tuple(math.log(2) ** n / math.factorial(n) for n in range(13, -1, -1))


class Profiles(NamedTuple):
    """Profile `i` has the form `forms[i]`, and serves the rows from `rows[i]` to `rows[i + 1]`."""

    forms: Ints
    rows: Ints
    offsets: Ints
    coefficients: Floats


@compiled
def power_of_half(q: float) -> float:
    """`2 ** -q`, in operations that vectorise."""
    q = min(q, 1000.0)
    whole = np.rint(q)
    total = 0.0
    for coefficient in _POWER_SERIES:
        total = total * (whole - q) + coefficient
    return total * np.int64((1023 - np.int64(whole)) << 52).view(np.float64)


@compiled
def piecewise(coefficients: Floats, q: float) -> float:
    """The leading bits of a float64 name its piece, and the others its position there."""
    if q < 1.0:
        return coefficients[0] + q * (coefficients[1] - coefficients[0])
    bits, shift = np.float64(q).view(np.int64), 52 - _PIECE_BITS
    first = 2 + COEFFICIENTS * ((bits >> shift) - 1023 * PIECES)
    position = (bits & ((1 << shift) - 1)) * 2.0 ** (1 - shift) - 1.0
    total = 0.0
    for n in range(COEFFICIENTS):
        total = total * position + coefficients[np.uint64(first + n)]
    return total


@compiled
def evaluate_profiles(profiles: Profiles, q: Floats, heights: Floats) -> None:
    for i in range(len(profiles.forms)):
        first, last = profiles.rows[i], profiles.rows[i + 1]
        source, out = q[first:last], heights[first:last]
        coefficients = profiles.coefficients[profiles.offsets[i] :]
        if profiles.forms[i] == LEVELS:
            for r in range(len(out)):
                out[r] = coefficients[np.uint64(source[r])]
        elif profiles.forms[i] == HALVING:
            for r in range(len(out)):
                out[r] = power_of_half(source[r])
        else:
            for r in range(len(out)):
                out[r] = piecewise(coefficients, source[r])
