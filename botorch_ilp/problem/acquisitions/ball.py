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

import numpy as np
from scipy.optimize import isotonic_regression

from botorch_ilp.problem.arrays import Floats

# The sides of a polygon around a quarter circle, tried in turn. They enlarge it by 1% to 8%.
_POLYGON_SIDES = range(6, 1, -1)
# The numbers that are sorted for a polytope's vertices, at most,
_MAX_SORTED = 2**21
# and at once.
_CHUNK_ENTRIES = 2**15
# The inner products of all pairs of draws are taken for at most this many.
_MAX_PAIRED_DRAWS = 2048
# The lengths are raised by this share, for rounding.
_ROUNDING = 1e-9


def length_steps(draws: Floats) -> Floats:
    """The `S` steps `L_m - L_(m-1)` for `S x n` draws, in falling order.

    They are those of the least concave function above `longest_sums`, which is a bound too.
    """
    return isotonic_regression(np.diff(longest_sums(draws), prepend=0.0), increasing=False).x


def longest_sums(draws: Floats) -> Floats:
    """For each `m`, at least the sum of any `m` of `draws @ u`, if `|u| <= 1` and `u[-1] >= 0`.

    It is the least of three bounds: by the draws' lengths, by their inner products, and by the
    vertices of a polytope around the ball.
    """
    count, n = draws.shape
    by_lengths = _largest_sums(np.linalg.norm(draws, axis=1))
    bounds = [by_lengths]
    if count <= _MAX_PAIRED_DRAWS:
        # The square of a sum adds up, over its members, each one's products with all of them.
        by_member = _largest_sums(draws @ draws.T)
        bounds.append(np.sqrt(_largest_sums(by_member.T).diagonal().clip(min=0)))
    for sides in _POLYGON_SIDES:
        if _count_vertices(n, sides) / 2 * count <= _MAX_SORTED:
            vertices = _polytope(n, sides)
            vertices = vertices[vertices[:, -1] >= 0]
            chunks = np.array_split(vertices, 1 + len(vertices) * count // _CHUNK_ENTRIES)
            by_chunk = [_largest_sums(chunk @ draws.T).max(axis=0) for chunk in chunks]
            bounds.append(np.max(by_chunk, axis=0))
            break
    return (1 + _ROUNDING) * np.min(bounds, axis=0).clip(min=0) + _ROUNDING * by_lengths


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
    half = n // 2
    left = np.pad(_polytope(half, sides), ((0, 0), (0, n - half)))
    right = np.pad(_polytope(n - half, sides), ((0, 0), (half, 0)))
    angles = np.arange(1, sides) * math.pi / 2 / sides
    between = [(math.cos(a) * left[:, None] + math.sin(a) * right).reshape(-1, n) for a in angles]
    return np.vstack([left, right, *between]) / math.cos(math.pi / 4 / sides)


def _count_vertices(n: int, sides: int) -> int:
    if n == 1:
        return 2
    left = _count_vertices(n // 2, sides)
    right = _count_vertices(n - n // 2, sides)
    return left + right + (sides - 1) * left * right
