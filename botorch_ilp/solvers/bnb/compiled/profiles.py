"""Profiles in the three forms that compiled code can evaluate."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.arrays import EPSILON, Floats, Ints
from botorch_ilp.problem.expansion import Term
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.solvers.bnb.compiled.decorators import compiled

LEVELS, HALVING, PIECEWISE = range(3)

# Eight pieces to an octave and degree nine fit even a square root to the last bits.
_PIECE_BITS = 3
_PIECES = 2**_PIECE_BITS
_COEFFICIENTS = 10
_NODES = -np.cos(np.pi * (np.arange(_COEFFICIENTS) + 0.5) / _COEFFICIENTS)
_VANDERMONDE = np.vander(_NODES)
_CHECKS = np.array([-1.0, -0.3, 0.0, 0.6, 1.0])
_WORST_FIT = 1e-12
_POWER_SERIES = tuple(math.log(2) ** n / math.factorial(n) for n in range(13, -1, -1))


class Profiles(NamedTuple):
    """Profile `i` has the form `forms[i]`, and serves the rows from `rows[i]` to `rows[i + 1]`."""

    forms: Ints
    rows: Ints
    offsets: Ints
    coefficients: Floats


@dataclass(frozen=True, eq=False)
class Fit:
    """A profile as `amplitude * form(stretch * q)`, the form being right to within `error`."""

    form: int
    coefficients: Floats
    error: float
    stretch: float = 1.0
    amplitude: float = 1.0


def fit_profile(term: Term) -> Fit:
    if term.is_lattice:
        return Fit(LEVELS, term.heights, EPSILON * np.abs(term.heights).max())
    if term.rate is not None:
        amplitude = term.profile(np.zeros(1)).item()
        return Fit(HALVING, np.empty(0), 2 * EPSILON, term.rate / math.log(2), amplitude)
    heights = term.profile(_piece_points(term, _NODES))
    pieces = np.linalg.solve(_VANDERMONDE, heights.T).T
    fitted = pieces @ np.vander(_CHECKS, _COEFFICIENTS).T
    error = np.abs(fitted - term.profile(_piece_points(term, _CHECKS))).max()
    # Below the smallest step only zero occurs, so a straight line serves there.
    line = term.profile(np.array([0.0, term.smallest_step]))
    size = max(np.abs(line).max(), np.abs(heights).max())
    if not error <= _WORST_FIT * size:
        raise UnreadableError("a kernel whose profile is not smooth")
    return Fit(PIECEWISE, np.append(line, pieces), error + EPSILON * size, 1 / term.smallest_step)


def _piece_points(term: Term, positions: Floats) -> Floats:
    """The given positions, from -1 to 1, in each piece up to the term's reach."""
    count = int(_PIECES * math.log2(term.reach / term.smallest_step)) + 2
    octave, piece = np.divmod(np.arange(count)[:, None], _PIECES)
    return term.smallest_step * 2.0**octave * (1 + (piece + (positions + 1) / 2) / _PIECES)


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
    first = 2 + _COEFFICIENTS * ((bits >> shift) - 1023 * _PIECES)
    position = (bits & ((1 << shift) - 1)) * 2.0 ** (1 - shift) - 1.0
    total = 0.0
    for n in range(_COEFFICIENTS):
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
