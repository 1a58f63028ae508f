"""Evaluate profiles in compiled code. A *profile* `f(q)` is a kernel's value at the distance `q`.

Compiled code cannot call the kernel itself, so `profile_fit.py` gives each profile one of three
*forms*, which are described by arrays of coefficients.

Two of them work on the bits of a float64. From the top, those are a sign, an *exponent* `e` and a
*mantissa* `m`, and a positive number is `2^(e - 1023) (1 + m / 2^52)`.
"""

import math
from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.jit.decorators import compiled

# The form for a `q` that is always whole. The coefficients are `f(0), f(1), ...`.
TABULATED = 0
# The form `f(q) = 2^-q`, which has no coefficients.
POWER_OF_HALF = 1
# The form for any other profile: a polynomial on each of many pieces. See `piecewise_polynomial`.
PIECEWISE = 2

# The number of bits in the mantissa of a float64.
_MANTISSA_BITS = 52
# The stored exponent of the float64 1.0.
_EXPONENT_BIAS = 1023

# The number of the mantissa's leading bits that say in which piece of its octave a `q` lies.
_PIECE_BITS = 3
# The number of the mantissa's other bits, which say where `q` lies in its piece.
_POSITION_BITS = _MANTISSA_BITS - _PIECE_BITS
# The number of equal pieces in each *octave*, which runs from one power of two to the next.
PIECES_PER_OCTAVE = 2**_PIECE_BITS
# The number of coefficients of a piece's polynomial. They fit even a square root to the last bits.
COEFFICIENTS_PER_PIECE = 10
# The number of coefficients before those of the first piece. They are `f(0)` and `f(1)`.
_NUM_LINE_COEFFICIENTS = 2

# `power_of_half` takes any larger `q` for this one, so that its result has a valid exponent.
_MAX_HALVINGS = 1000.0
# The degree at which the Taylor series of `2^x` is off by less than 1e-17 for `|x| <= 1/2`.
_TAYLOR_DEGREE = 13
# The coefficients of that series, from the highest power down.
_TAYLOR_COEFFICIENTS = tuple(
    math.log(2) ** n / math.factorial(n) for n in range(_TAYLOR_DEGREE, -1, -1)
)


class Profiles(NamedTuple):
    """The profiles of `P` terms of a kernel. Each term has a range of rows, one for each distance.

    Attributes:
        forms: `P`, each `TABULATED`, `POWER_OF_HALF` or `PIECEWISE`.
        rows: `P + 1` offsets. Profile `i` serves the rows `rows[i]:rows[i + 1]`.
        offsets: `P + 1` offsets. Profile `i` has the coefficients `offsets[i]:offsets[i + 1]`.
        coefficients: Those of all the profiles, one after another.
    """

    forms: Ints
    rows: Ints
    offsets: Ints
    coefficients: Floats


@compiled
def power_of_half(q: float) -> float:
    """`2^-q` for `q >= -1023`, in operations that vectorise, as a call of `exp` would not.

    With `n` the whole number nearest to `q`, it is `2^(n - q) 2^-n`. The first factor comes from
    the Taylor series by Horner's rule, and the second is written straight into an exponent.
    """
    q = min(q, _MAX_HALVINGS)
    n = np.rint(q)
    series = 0.0
    for coefficient in _TAYLOR_COEFFICIENTS:
        series = series * (n - q) + coefficient
    exponent = _EXPONENT_BIAS - np.int64(n)
    return series * np.int64(exponent << _MANTISSA_BITS).view(np.float64)


@compiled
def piecewise_polynomial(coefficients: Floats, q: float) -> float:
    """The value at `q` of a profile in the form `PIECEWISE`.

    Below 1, it is the straight line between the first two coefficients. From 1 on, each piece has a
    polynomial in the *position*, which runs from -1 to 1 over the piece. Their coefficients follow
    piece by piece, from the highest power down. Nothing checks that `q` lies in one of the pieces.
    """
    if q < 1.0:
        return coefficients[0] + q * (coefficients[1] - coefficients[0])
    bits = np.float64(q).view(np.int64)
    # The exponent and the mantissa's leading bits count the pieces. The first one starts at 1.0.
    piece = (bits >> _POSITION_BITS) - _EXPONENT_BIAS * PIECES_PER_OCTAVE
    position_bits = bits & ((1 << _POSITION_BITS) - 1)
    position = position_bits * 2.0 ** (1 - _POSITION_BITS) - 1.0
    start = _NUM_LINE_COEFFICIENTS + COEFFICIENTS_PER_PIECE * piece
    value = 0.0
    for n in range(COEFFICIENTS_PER_PIECE):
        value = value * position + coefficients[np.uint64(start + n)]
    return value


@compiled
def evaluate_profiles(profiles: Profiles, q: Floats, heights: Floats) -> None:
    """Set `heights[r] = f_r(q[r])` in each row that has a profile. Both arrays have `R` entries."""
    for i in range(len(profiles.forms)):
        start = profiles.rows[i]
        end = profiles.rows[i + 1]
        term_q = q[start:end]
        term_heights = heights[start:end]
        coefficients = profiles.coefficients[profiles.offsets[i] :]
        if profiles.forms[i] == TABULATED:
            for r in range(len(term_heights)):
                term_heights[r] = coefficients[np.uint64(term_q[r])]
        elif profiles.forms[i] == POWER_OF_HALF:
            for r in range(len(term_heights)):
                term_heights[r] = power_of_half(term_q[r])
        else:
            for r in range(len(term_heights)):
                term_heights[r] = piecewise_polynomial(coefficients, term_q[r])
