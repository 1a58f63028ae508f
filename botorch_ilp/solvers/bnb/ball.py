"""Bound a Monte Carlo improvement by one that has no loadings.

Sample `s` improves by `y_s = mean + Z_s.u - t_s`, where `u` holds the loadings and the deviation
that they leave. A box lets all of those be at their tops together, though `u` lies on a ball:
`|u| = sigma`. If no `m` of the draws `Z_s` add up to a vector longer than `L_m`, then

    the m largest y_s add up to at most  m mean + sigma L_m - (the m least thresholds)

That is the sum of the first `m` of `y'_m = mean + (L_m - L_(m-1)) sigma - t_(m)`, with the
thresholds in rising order. The ramp is convex and rising, so by Karamata's inequality, in its weak
form, `sum ramp(y) <= sum ramp(y')`. And `y'` is an improvement of the mean and `sigma` alone.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import isotonic_regression

from botorch_ilp.problem.acquisitions.improvement import ImprovementFormula
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.problem import Problem

# Sides of a polygon around a quarter of a circle, which they make 1% to 8% larger.
_SIDES = range(6, 1, -1)
# The most numbers that are sorted for a polytope, and at once. More draws are not paired.
_MOST_SORTED, _CHUNK, _MOST_PAIRED = 2**21, 2**15, 2048


class BallFormula(ImprovementFormula):
    """It only bounds another, so a table may stand for it."""


def on_ball(problem: Problem) -> Problem | None:
    """A problem whose score is nowhere lower, if this one has the loadings of a single outcome.

    Its tables keep the anchors' rows, so that it tells apart the same points.
    """
    objective, formula = problem.objective, problem.objective.formula
    quantities = formula.quantities
    if not isinstance(formula, ImprovementFormula) or formula.num_slacks:
        return None
    if quantities.num_linear == 1 or not quantities.has_only_loadings:
        return None
    (variance,), draws = quantities.variances, formula.draws[0, 1:].T
    whole = replace(variance, explained=variance.explained[:0])
    quantities = quantities.mixed(np.eye(1, quantities.num_linear), 0.0, [whole])
    # The steps of the least concave function above the lengths, which is a bound on them too.
    steps = isotonic_regression(np.diff(longest_sums(draws), prepend=0.0), increasing=False).x
    jitter = formula.least_sigmas[0] * np.abs(draws[:, -1])
    on_steps = replace(
        formula,
        quantities=quantities,
        draws=np.array([[np.ones(len(steps)), steps]]),
        thresholds=np.sort(formula.thresholds - jitter),
    )
    objective = replace(
        objective,
        expansion=objective.expander.expand(quantities),
        formula=BallFormula(**vars(on_steps)),
        least=objective.least[[0, -1]],
        most=objective.most[[0, -1]],
    )
    return replace(problem, objective=objective)


def longest_sums(draws: Floats) -> Floats:
    """For each `m`, at least the sum of any `m` of `draws @ u`, if `|u| <= 1` and `u[-1] >= 0`."""
    count, n = draws.shape
    bounds = [_largest_sums(np.linalg.norm(draws, axis=1))]
    if count <= _MOST_PAIRED:
        # The square of a sum adds up, over its members, each one's products with all of them.
        rows = _largest_sums(draws @ draws.T)
        bounds.append(np.sqrt(_largest_sums(rows.T).diagonal().clip(min=0)))
    for sides in _SIDES:
        if _count_vertices(n, sides) / 2 * count <= _MOST_SORTED:
            vertices = _polytope(n, sides)
            vertices = vertices[vertices[:, -1] >= 0]
            chunks = np.array_split(vertices, 1 + len(vertices) * count // _CHUNK)
            bounds.append(np.max([_largest_sums(own @ draws.T).max(axis=0) for own in chunks], 0))
            break
    return (1 + 1e-9) * np.min(bounds, axis=0).clip(min=0) + 1e-9 * bounds[0]


def _largest_sums(values: Floats) -> Floats:
    """Along the last axis: of the largest one, the largest two, and so on."""
    return np.sort(values)[..., ::-1].cumsum(axis=-1)


def _polytope(n: int, sides: int) -> Floats:
    """Vertices around the unit ball. Those of each orthant, with the origin, hold its part of it.

    A point of the ball is `(a v, b w)`, with `v` and `w` on smaller balls, and `(a, b)` in a
    quarter of the unit disc. That lies in a polygon whose sides touch the circle.
    """
    if n == 1:
        return np.array([[1.0], [-1.0]])
    first, second = _polytope(n // 2, sides), _polytope(n - n // 2, sides)
    left, right = np.pad(first, ((0, 0), (0, n - n // 2))), np.pad(second, ((0, 0), (n // 2, 0)))
    angles = np.arange(1, sides) * math.pi / 2 / sides
    between = [(math.cos(a) * left[:, None] + math.sin(a) * right).reshape(-1, n) for a in angles]
    return np.vstack([left, right, *between]) / math.cos(math.pi / 4 / sides)


def _count_vertices(n: int, sides: int) -> int:
    if n == 1:
        return 2
    first, second = _count_vertices(n // 2, sides), _count_vertices(n - n // 2, sides)
    return first + second + (sides - 1) * first * second
