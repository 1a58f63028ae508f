"""Three ways to add a function `g(q)`, or an upper bound on it, to a program's objective.

Here `q` is a distance, which adds up over a point's columns: it is the sum of the `entries` at the
point's levels. *Knots* are values of `q` in rising order, and `heights` are `g` at the knots. Each
encoding also holds `q` between the first knot and the last.
"""

from collections.abc import Callable

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.ilp.program import Program

# A tangent is drawn as a chord over this fraction of the range of `q`, which needs no derivative.
_TANGENT_WIDTH = 1e-4


def add_one_hot(
    program: Program, entries: Floats, knots: Floats, heights: Floats, is_integer: bool
) -> None:
    """Add `g(q)` exactly, for a `q` that takes no values but the knots.

    Each knot gets a variable `s_l` in `[0, 1]`. The objective gains `sum_l heights[l] s_l`, where

        sum_l s_l = 1,    sum_l knots[l] s_l = q.

    If the variables are not integer, the maximum is the concave envelope of the heights. That is
    still exact if they are concave.
    """
    selectors = program.add_variables(heights, is_integer)
    program.add_sum_to_one(selectors)
    program.add_point_row(entries, 0.0, 0.0, selectors, -knots)


def add_chords(program: Program, entries: Floats, knots: Floats, heights: Floats) -> None:
    """Add an upper bound on a convex `g`: its chord between the two knots that enclose `q`.

    A convex function lies below its chords. This is the convex combination model of a piecewise
    linear function: `q` is a weighted mean of the knots, a binary variable picks one interval, and
    only the two knots at its ends may have any weight.
    """
    if len(knots) <= 2:  # There is no interval to pick.
        add_one_hot(program, entries, knots, heights, is_integer=False)
        return
    weights = program.add_variables(heights, is_integer=False)
    intervals = program.add_variables(np.zeros(len(knots) - 1), is_integer=True)
    program.add_sum_to_one(weights)
    program.add_sum_to_one(intervals)
    program.add_point_row(entries, 0.0, 0.0, weights, -knots)
    for j, weight in enumerate(weights):
        # The weight of a knot is at most the sum of the variables of the intervals beside it.
        beside = intervals[max(j - 1, 0) : j + 1]
        coefficients = np.append(1.0, -np.ones(len(beside)))
        program.add_row(np.append(weight, beside), coefficients, -np.inf, 0)


def add_tangents(
    program: Program, entries: Floats, knots: Floats, g: Callable[[Floats], Floats]
) -> None:
    """Add an upper bound on a concave `g`: the lowest of its tangents at the knots."""
    low, high = knots[0], knots[-1]
    slopes, intercepts = _tangents(knots, g)
    # Each line is highest at an end of the range, and `g` is below every line.
    max_height = np.maximum(intercepts + slopes * low, intercepts + slopes * high).min()
    q = program.add_variables(np.zeros(1), is_integer=False, lower=low, upper=high)
    height = program.add_variables(np.ones(1), is_integer=False, lower=-np.inf, upper=max_height)
    program.add_point_row(entries, 0.0, 0.0, q, [-1.0])
    for slope, intercept in zip(slopes, intercepts, strict=True):
        program.add_row(np.append(height, q), np.array([1.0, -slope]), -np.inf, intercept)


def _tangents(knots: Floats, g: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
    """For each knot, the slope and the intercept of a line that lies above the concave `g`.

    The line begins as the chord over a short interval around the knot. Outside that interval, `g`
    is below it. Inside, `g - chord` is concave and is zero at both ends, so it is at most twice its
    value at the middle. The line is raised by that much.
    """
    low, high = knots[0], knots[-1]
    width = _TANGENT_WIDTH * (high - low)
    left = np.clip(knots - width / 2, low, high - width)
    at_left = g(left)
    at_middle = g(left + width / 2)
    at_right = g(left + width)
    slopes = (at_right - at_left) / width
    max_chord_errors = np.maximum(2 * at_middle - at_left - at_right, 0.0)
    return slopes, at_left - slopes * left + max_chord_errors
