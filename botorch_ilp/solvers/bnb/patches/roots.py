"""Make the first patches of a search, which together cover the domain.

Each root has a *pattern*: `d` values, which are finite in the columns that the root pins and
infinite in those that it leaves free. The `I` interval columns are searched by a *coordinate*,
which runs from 0 at the column's lower bound to 1 at its upper bound.
"""

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.domain.domain import Domain
from botorch_ilp.problem.problem import Problem
from botorch_ilp.solvers.bnb.patches.compiled.feasibility import LOWER, UPPER
from botorch_ilp.solvers.bnb.patches.compiled.patch import patch_size, view
from botorch_ilp.solvers.bnb.patches.compiled.work import PatchModel
from botorch_ilp.solvers.bnb.shared.compiled.node import MAX_CHANGES
from botorch_ilp.solvers.bnb.tree import fill_box


def root_patterns(domain: Domain) -> Floats:
    """`roots x d`: the domain's patterns, each combined with every support of a mixture.

    A support pins the ingredients outside it to zero.
    """
    d = domain.space.d
    patterns = np.full((1, d), np.inf) if domain.patterns is None else domain.patterns
    if not domain.is_mixture:
        return patterns
    is_in_support = domain.supports.listed(np.inf)
    assert is_in_support is not None
    is_zero = (domain.supports.is_switch & ~is_in_support)[:, None]  # supports x 1 x d
    return np.where(is_zero & np.isinf(patterns), 0.0, patterns).reshape(-1, d)


def make_roots(problem: Problem, model: PatchModel, patterns: Floats, centre: Floats) -> Floats:
    """A row of the stack for each pattern, whose free discrete columns are centred on `centre`."""
    centres = np.where(np.isfinite(patterns), patterns, centre)
    lows = _end_coordinates(problem, patterns, LOWER)
    highs = _end_coordinates(problem, patterns, UPPER)
    roots = [
        _make_root(problem, model, pattern, x, low, high)
        for pattern, x, low, high in zip(patterns, centres, lows, highs, strict=True)
    ]
    return np.array(roots)


def _end_coordinates(problem: Problem, patterns: Floats, side: int) -> Floats:
    """`roots x I`: the coordinates of the intervals' `LOWER` or `UPPER` ends."""
    domain = problem.domain
    intervals = problem.objective.expander.intervals
    # An ingredient that is in the support may have a narrower range than its column.
    ends = (domain.supports.ends if domain.is_mixture else domain.space.bounds)[side]
    coordinates = intervals.locate(np.where(np.isfinite(patterns), patterns, ends))
    # A column's bounds get exactly 0 and 1, whatever the rounding in its transform.
    is_at_bound = np.isinf(patterns) & (ends == problem.space.bounds[side])
    return np.where(is_at_bound[:, intervals.columns], float(side), coordinates)


def _make_root(
    problem: Problem, model: PatchModel, pattern: Floats, x: Floats, low: Floats, high: Floats
) -> Floats:
    """The row of one root, centred on the point `x`, whose intervals run from `low` to `high`."""
    space = problem.objective.expander.space
    intervals = model.columns.intervals
    num_quantities = len(model.features.constants)
    storage = np.zeros(patch_size(model.columns, num_quantities))
    patch = view(storage, num_quantities, space.d, len(intervals))
    fill_box(problem.objective, patch.head, patch.box)

    # A pinned column allows only the centre's level, and an interval column only its first.
    centre_levels = space.nearest(x[None])[0]
    centre_levels[intervals] = space.starts[intervals]
    has_one_level = np.isfinite(pattern)
    has_one_level[intervals] = True
    patch.centre[:] = centre_levels
    patch.allowed[:] = ~has_one_level[space.column]
    patch.allowed[centre_levels] = 1.0

    patch.pinned[:] = pattern[intervals]
    patch.low[:] = low
    patch.high[:] = high

    # By the triangle inequality, a point of a trust region is no farther from `x` than the region's
    # centre is, plus the region's radius.
    rules = model.rules
    max_distances = rules.distances(x[None])[0] + rules.distance_bounds[:, UPPER]
    patch.head[MAX_CHANGES] = max_distances.min(initial=space.d)
    return storage
