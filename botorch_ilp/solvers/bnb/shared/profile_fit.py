"""Fit a profile with one of the forms that compiled code can evaluate."""

import math
from dataclasses import dataclass

import numpy as np

from botorch_ilp.problem.arrays import EPSILON, Floats
from botorch_ilp.problem.tables.expansion import Term
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.solvers.bnb.shared.compiled.profiles import (
    COEFFICIENTS,
    HALVING,
    LEVELS,
    PIECES,
    PIECEWISE,
)

_NODES = -np.cos(np.pi * (np.arange(COEFFICIENTS) + 0.5) / COEFFICIENTS)
_VANDERMONDE = np.vander(_NODES)
_CHECKS = np.array([-1.0, -0.3, 0.0, 0.6, 1.0])
_WORST_FIT = 1e-12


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
    fitted = pieces @ np.vander(_CHECKS, COEFFICIENTS).T
    error = np.abs(fitted - term.profile(_piece_points(term, _CHECKS))).max()
    # Below the smallest step only zero occurs, or next to it, so a straight line serves there.
    line = term.profile(np.array([0.0, term.smallest_step]))
    size = max(np.abs(line).max(), np.abs(heights).max())
    if not error <= _WORST_FIT * size:
        raise UnreadableError("a kernel whose profile is not smooth")
    if term.is_continuous:
        error += abs(line[1] - line[0])
    return Fit(PIECEWISE, np.append(line, pieces), error + EPSILON * size, 1 / term.smallest_step)


def _piece_points(term: Term, positions: Floats) -> Floats:
    """The given positions, from -1 to 1, in each piece up to the term's reach."""
    count = int(PIECES * math.log2(term.max_distance / term.smallest_step)) + 2
    octave, piece = np.divmod(np.arange(count)[:, None], PIECES)
    return term.smallest_step * 2.0**octave * (1 + (piece + (positions + 1) / 2) / PIECES)
