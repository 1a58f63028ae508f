"""Upper bounds on a function that we have read, without any search.

The function is *unsure* at a point whose variance is so small that rounding decides
whether BoTorch adds jitter. Only the caller's function can tell the value there.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
import torch

from botorch_ilp.clock import one_off_work
from botorch_ilp.picking.function import PickFunction
from botorch_ilp.problem.acquisitions.formula import Formula
from botorch_ilp.problem.acquisitions.sampled import Sampled
from botorch_ilp.problem.arrays import Bools, Floats, mean_of
from botorch_ilp.problem.gp.quantities import Quantities
from botorch_ilp.problem.tables.expander import Expander
from botorch_ilp.problem.tables.ranges import prior_ranges
from botorch_ilp.problem.unreadable import mismatch
from botorch_ilp.settings import Settings

# A bound on a Monte Carlo function is raised by this share, for the rounding in BoTorch's samples.
SAMPLE_ROUNDING = {torch.float64: 1e-4, torch.float32: 5e-2}
# Within this many times the unsure variance, the rounding can exceed that share.
_UNSURE_MARGIN = {torch.float64: 300, torch.float32: 30}


def upper_bounds_at(
    function: PickFunction,
    points: Callable[[], Floats],
    moments: Callable[[Quantities], Floats],
    settings: Settings,
) -> Floats:
    """Bounds on a Monte Carlo function at `n` points. They are infinite where it is unsure.

    Args:
        points: Gives the `n x d` points, which only an objective that is not affine needs.
        moments: Gives any quantities' moments at those points.
    """
    with one_off_work():  # Numba is slow to import.
        from botorch_ilp.solvers.lists import upper_bounds
    points = cache(points)
    slack = SAMPLE_ROUNDING[function.inspection.dtype]
    member_bounds = []
    for member in function.members:
        member_moments = moments(member.quantities)
        X = member_moments[:, :0] if member.is_affine else points()
        bounds = upper_bounds.upper_bounds_at(member, member_moments, X, slack, settings)
        bounds[is_unsure(function, member, member_moments)] = np.inf
        member_bounds.append(bounds)
    return mean_of(member_bounds, function.members[0].smoothing.is_logarithm)


def formula_bound(function: PickFunction, expander: Expander) -> float:
    """A value that no point of the space exceeds, by the exact formula. It may be infinite."""
    formula: Formula | None = function.analytic or function.formula
    if formula is None:
        return math.inf
    return formula.value(formula.score_bound(*prior_ranges(formula.quantities, expander)))


def sample_bound(
    function: PickFunction, expander: Expander, X: Floats, values: Floats, settings: Settings
) -> float:
    """The same for a Monte Carlo function with affine outcomes, from the ranges of its samples.

    Raises `UnreadableError` unless our bounds cover the caller's `values` at the points `X`.
    """
    with one_off_work():
        from botorch_ilp.solvers.lists import upper_bounds
    check_bounds(
        values, upper_bounds_at(function, lambda: X, lambda part: part.moments(X), settings)
    )
    slack = SAMPLE_ROUNDING[function.inspection.dtype]
    bounds = [
        upper_bounds.upper_bound_over(member, *prior_ranges(member.quantities, expander), slack)
        for member in function.members
    ]
    return float(mean_of(bounds, function.members[0].smoothing.is_logarithm))


def check_bounds(values: Floats, bounds: Floats) -> None:
    """Raises `UnreadableError` if any of the caller's values lies above our bound on it."""
    is_above = values > bounds
    if is_above.any():
        raise mismatch(values[is_above][0], bounds[is_above][0])


def is_unsure(function: PickFunction, member: Sampled, moments: Floats) -> Bools:
    return member.sampler.is_unsure(moments, _UNSURE_MARGIN[function.inspection.dtype])
