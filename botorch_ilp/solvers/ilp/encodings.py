"""Three ways to put a function `g(q)` of one sum into a program. `entries` is the sum's table."""

from collections.abc import Callable

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.ilp.program import Program

# A tangent is drawn as a chord over this share of the range, which needs no derivative.
_TANGENT_WIDTH = 1e-4


def add_one_hot(
    program: Program, entries: Floats, levels: Floats, heights: Floats, is_integer: bool
) -> None:
    """One variable for each value of `q`. They may be continuous if the heights are concave."""
    selectors = program.add_variables(heights, is_integer)
    program.add_row(selectors, np.ones(len(levels)), 1.0, 1.0)
    program.add_sum(entries, 0.0, 0.0, selectors, -levels)


def add_chords(program: Program, entries: Floats, knots: Floats, heights: Floats) -> None:
    """Above a convex `g`: the chord over whichever interval between knots holds `q`."""
    if len(knots) <= 2:
        return add_one_hot(program, entries, knots, heights, is_integer=False)
    shares = program.add_variables(heights, is_integer=False)
    intervals = program.add_variables(np.zeros(len(knots) - 1), is_integer=True)
    program.add_row(shares, np.ones(len(shares)), 1.0, 1.0)
    program.add_row(intervals, np.ones(len(intervals)), 1.0, 1.0)
    program.add_sum(entries, 0.0, 0.0, shares, -knots)
    for j, share in enumerate(shares):
        beside = intervals[max(j - 1, 0) : j + 1]
        program.add_row(np.append(share, beside), np.append(1.0, -np.ones(len(beside))), -np.inf, 0)


def add_tangents(
    program: Program, entries: Floats, knots: Floats, g: Callable[[Floats], Floats]
) -> None:
    """Above a concave `g`: the lowest of the tangents at the knots."""
    low, high = knots[0], knots[-1]
    width = _TANGENT_WIDTH * (high - low)
    left = np.clip(knots - width / 2, low, high - width)
    at_left, at_middle, at_right = g(left), g(left + width / 2), g(left + width)
    slopes = (at_right - at_left) / width
    # Between its ends, a concave function exceeds its chord by at most twice the middle's excess.
    intercepts = at_left - slopes * left + np.maximum(2 * at_middle - at_left - at_right, 0.0)
    peak = np.maximum(intercepts + slopes * low, intercepts + slopes * high).min()
    q = program.add_variables(np.zeros(1), is_integer=False, lower=low, upper=high)
    height = program.add_variables(np.ones(1), is_integer=False, lower=-np.inf, upper=peak)
    program.add_sum(entries, 0.0, 0.0, q, [-1.0])
    for slope, intercept in zip(slopes, intercepts, strict=True):
        program.add_row(np.append(height, q), np.array([1.0, -slope]), -np.inf, intercept)
