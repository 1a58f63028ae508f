"""Give a profile one of the forms that compiled code can evaluate, and say how accurate that is.

A *profile* `f(q)` is a kernel's value at the distance `q`. `compiled/profiles.py` has the forms.
"""

import math
from dataclasses import dataclass

import numpy as np

from botorch_ilp.problem.arrays import EPSILON, Floats
from botorch_ilp.problem.tables.expansion import Term
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.solvers.bnb.shared.compiled.profiles import (
    COEFFICIENTS_PER_PIECE,
    PIECES_PER_OCTAVE,
    PIECEWISE,
    POWER_OF_HALF,
    TABULATED,
)

# The positions, from -1 to 1, at which each piece's polynomial interpolates the profile.
_CHEBYSHEV_POINTS = -np.cos(
    np.pi * (np.arange(COEFFICIENTS_PER_PIECE) + 0.5) / COEFFICIENTS_PER_PIECE
)
# The matrix that takes a polynomial's coefficients to its values at those positions.
_VANDERMONDE = np.vander(_CHEBYSHEV_POINTS)
# The positions in each piece at which the polynomial's error is measured.
_TEST_POSITIONS = np.array([-1.0, -0.3, 0.0, 0.6, 1.0])
# A profile is refused if that error is above this fraction of its largest value.
_MAX_RELATIVE_ERROR = 1e-12
# The error of `power_of_half` at `q >= 0`, where its result is at most 1.
_POWER_OF_HALF_ERROR = 2 * EPSILON
# The pieces added to those that end below the largest distance, so that it is well covered.
_NUM_EXTRA_PIECES = 2


@dataclass(frozen=True, eq=False)
class Fit:
    """A profile as `f(q) = amplitude * form(stretch * q)`.

    Compiled code evaluates only the form. So whoever lays out the term must multiply its distances
    by `stretch`, and its loadings by `amplitude`.

    Attributes:
        form: `TABULATED`, `POWER_OF_HALF` or `PIECEWISE`.
        coefficients: The form's coefficients, as one vector.
        error: By how much the computed form may differ from `f / amplitude`.
        stretch: The factor on the distance.
        amplitude: The factor on the form's value.
    """

    form: int
    coefficients: Floats
    error: float
    stretch: float = 1.0
    amplitude: float = 1.0


def fit_profile(term: Term) -> Fit:
    """The cheapest form that serves the term's profile, at every distance that can occur.

    Raises:
        UnreadableError: If it needs polynomials, and they do not fit it.
    """
    if term.is_lattice:
        error = EPSILON * np.abs(term.heights).max()
        return Fit(form=TABULATED, coefficients=term.heights, error=error)
    if term.rate is not None:
        return Fit(
            form=POWER_OF_HALF,
            coefficients=np.empty(0),
            error=_POWER_OF_HALF_ERROR,
            stretch=term.rate / math.log(2),
            amplitude=term.profile(np.zeros(1)).item(),
        )
    return _fit_piecewise(term)


def _fit_piecewise(term: Term) -> Fit:
    """Interpolate the profile at the Chebyshev points of each piece, from `term.smallest_step` on.

    The error is measured at a few other positions in each piece, and not proved. One rounding of
    the largest value is added to it.
    """
    heights = term.profile(_distances_in_pieces(term, _CHEBYSHEV_POINTS))  # pieces x coefficients
    polynomials = np.linalg.solve(_VANDERMONDE, heights.T).T  # pieces x coefficients
    # Below the smallest step, a distance is zero or negligible, so a straight line serves there.
    line_ends = term.profile(np.array([0.0, term.smallest_step]))
    largest_value = max(np.abs(line_ends).max(), np.abs(heights).max())

    fitted = polynomials @ np.vander(_TEST_POSITIONS, COEFFICIENTS_PER_PIECE).T
    exact = term.profile(_distances_in_pieces(term, _TEST_POSITIONS))
    error = np.abs(fitted - exact).max()
    if not error <= _MAX_RELATIVE_ERROR * largest_value:  # This refuses NaN too.
        raise UnreadableError("a kernel whose profile is not smooth")
    if term.is_continuous:  # Distances then occur along the line, which may be off by its rise.
        error += abs(line_ends[1] - line_ends[0])
    return Fit(
        form=PIECEWISE,
        coefficients=np.append(line_ends, polynomials),
        error=error + EPSILON * largest_value,
        stretch=1 / term.smallest_step,
    )


def _distances_in_pieces(term: Term, positions: Floats) -> Floats:
    """`pieces x n`: the distances at `n` positions, from -1 to 1, in each piece.

    The pieces run from the term's smallest step to beyond its largest distance.
    """
    num_octaves = math.log2(term.max_distance / term.smallest_step)
    num_pieces = int(PIECES_PER_OCTAVE * num_octaves) + _NUM_EXTRA_PIECES
    octave, piece_in_octave = np.divmod(np.arange(num_pieces)[:, None], PIECES_PER_OCTAVE)
    octave_start = term.smallest_step * 2.0**octave
    fraction_of_octave = (piece_in_octave + (positions + 1) / 2) / PIECES_PER_OCTAVE
    return octave_start * (1 + fraction_of_octave)
