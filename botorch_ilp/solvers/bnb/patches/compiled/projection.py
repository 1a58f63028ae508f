"""Measure how much of each quantity can meet the rest of a damped expansion.

The rest `R` lies in the orders above the first, and only in the directions that the patch allows.
So for any sum `w` of centres, `<w, R>` is at most `|R|` times the length of `w`'s projection there,
which is several times shorter than `w`.

That serves the deviation too. If `T` is the first order, and `w` the sum of centres that best
predicts it, then the same sum predicts `T + R` with an error of at least the deviation:

    sigma^2 <= |P T|^2 + |R|^2 - 2 <w, R>
"""

import math
from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.arrays import EPSILON, Floats
from botorch_ilp.solvers.bnb.patches.compiled.expansion import Expanded, Smooth, matrix
from botorch_ilp.solvers.bnb.patches.compiled.remainders import Remainders
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import (
    LANES,
    add_multiple,
    assign,
    dot,
    fill,
    times,
    times_transposed,
)

# A column's directions may be nearly dependent, so their inner products are taken as this share of
# what they are. A point takes only one of them, whose length stays the same, so the bound holds.
_SHARE = 0.99
# A centre with a smaller correlation adds nothing to a rest, and its steps could overflow.
_FAR = 1e-100


class Projection(NamedTuple):
    """With `B` loadings, there are `M = B + 1 + n` sums of centres."""

    units: Floats  # n x K, flat: the steps, in an orthonormal basis of each column's directions
    factor: Floats  # n x n, flat: the Cholesky factors that give that basis
    orders: Floats  # 5 x K: the centres' inner products with one of them, order by order
    gram: Floats  # K x K: all those inner products, in the orders above the first
    weights: Floats  # M x K, flat: the loadings, and the sums that predict the value and slopes
    mixed: Floats  # M x K, flat: `weights @ gram`
    products: Floats  # M x M, flat: the inner products of their projections
    sizes: Floats  # M: those projections' lengths, if nothing cancelled


def new_projection(smooth: Smooth) -> Projection | None:
    """With `None`, the search is compiled without this module."""
    if not smooth.is_damped:
        return None
    _, n, centres = smooth.tables.shape
    count = smooth.num_linear + n
    flat = n * centres, n * n
    later = count * centres, count * centres, count * count, count
    return Projection._make(map(np.zeros, (*flat, (5, centres), (centres, centres), *later)))


@compiled
def find_units(smooth: Smooth, expanded: Expanded, projection: Projection) -> None:
    """Directions of one column have the inner product `exp(r_a + r_b - r_ab) - 1`."""
    n, centres, lengths = expanded.size[0], len(projection.gram), expanded.lengths[0]
    units, factor, first = matrix(projection.units, n, centres), matrix(projection.factor, n, n), 0
    assign(projection.units, expanded.steps[: n * centres])
    for a in range(n):
        first = first if expanded.owners[a] == expanded.owners[first] else a
        left = square = math.expm1(2 * lengths[a]) + 1e-24
        for b in range(first, a):
            apart = smooth.between[0, expanded.levels[a], expanded.levels[b]]
            shared = _SHARE * math.expm1(lengths[a] + lengths[b] - apart)
            factor[a, b] = (shared - dot(factor[a, first:b], factor[b, first:b])) / factor[b, b]
            add_multiple(units[a], -factor[a, b], units[b])
            left -= factor[a, b] ** 2
        factor[a, a] = math.sqrt(max(left, (1 - _SHARE) * square / 2))
        inverse = 1 / factor[a, a]
        for k in range(centres):
            units[a, k] *= inverse


@compiled
def expand_product(expanded: Expanded, projection: Projection, k: int, end: int) -> None:
    """Expand `prod_columns (1 + shared)`, for centre `k` and each of those before `end`."""
    n, owners, orders = expanded.size[0], expanded.owners, projection.orders
    units, differs = matrix(projection.units, n, len(projection.gram)), False
    zeroth, first, second, later, shared = orders[0], orders[1], orders[2], orders[3], orders[4]
    for order in range(1, 4):
        fill(orders[order, :end], 0.0)
    for a in range(n):
        if units[a, k]:
            add_multiple(shared, units[a, k], units[a, :end])
            differs = True
        if differs and (a == n - 1 or owners[a + 1] != owners[a]):
            for j in range(end):
                later[j] += shared[j] * (second[j] + later[j])
                second[j] += shared[j] * first[j]
                first[j] += shared[j] * zeroth[j]
                shared[j] = 0.0
            differs = False


@compiled
def find_gram(smooth: Smooth, expanded: Expanded, projection: Projection) -> float:
    """Returns at least the length of the mean's projection on the orders above the second."""
    gram, orders, mean = projection.gram, projection.orders, smooth.loadings[0]
    zeroth, second, later, unit = orders[0], orders[2], orders[3], math.sqrt(smooth.variances[0])
    for k in range(len(gram)):
        height = expanded.heights[0, 0, k] / unit
        zeroth[k] = height if abs(height) > _FAR * unit else 0.0
    square = size = 0.0
    for k in range(len(gram)):
        expand_product(expanded, projection, k, min(len(gram), (k // LANES + 1) * LANES))
        for j in range(k + 1):
            gram[k, j] = gram[j, k] = zeroth[k] * (second[j] + later[j]) if zeroth[k] else 0.0
        if zeroth[k]:
            square += mean[k] * zeroth[k] * (2 * dot(later[:k], mean) + later[k] * mean[k])
            size += abs(mean[k]) * math.sqrt(zeroth[k] * later[k])
    return math.sqrt(max(square, 0.0) + rounding_share(expanded, projection) * size**2)


@compiled
def rounding_share(expanded: Expanded, projection: Projection) -> float:
    """That of an inner product of two projections, as a share of the product of their sizes."""
    return EPSILON * (2 * len(projection.gram) + 3 * expanded.size[0])


@compiled
def find_products(smooth: Smooth, expanded: Expanded, projection: Projection) -> None:
    """With their rounding added, which covers that of any sum of them with positive weights."""
    n, first, (sums, centres) = expanded.size[0], smooth.num_linear, smooth.loadings.shape
    count, sizes, roots = first + n, projection.sizes, projection.orders[1]
    weights = matrix(projection.weights, count, centres)
    mixed = matrix(projection.mixed, count, centres)
    products = matrix(projection.products, count, count)
    for q in range(1, first):
        assign(weights[q - 1], smooth.loadings[q])
    whitened = matrix(expanded.whitened, 1 + n, sums - first)
    times(whitened, smooth.loadings[first:], weights[first - 1 :])
    times_transposed(weights, projection.gram, mixed)
    times_transposed(mixed, weights, products)
    for k in range(centres):
        roots[k] = math.sqrt(projection.gram[k, k])
    for i in range(count):
        size = 0.0
        for k in range(centres):
            size += abs(weights[i, k]) * roots[k]
        sizes[i] = size
    for i in range(count):
        for j in range(first - 1):  # Gershgorin's theorem takes the sizes of the loadings'.
            products[i, j] = abs(products[i, j])
        add_multiple(products[i], rounding_share(expanded, projection) * sizes[i], sizes[:count])


@compiled
def project(
    smooth: Smooth, expanded: Expanded, projection: Projection | None, remainders: Remainders
) -> None:
    """Set the mean's norm, the crosses and the axes of `remainders`."""
    if projection is None:
        return
    find_units(smooth, expanded, projection)
    remainders.mean_norm[0] = min(find_gram(smooth, expanded, projection), smooth.norms[0])
    if not smooth.scale:
        return
    find_products(smooth, expanded, projection)
    n, count, saving = expanded.size[0], len(remainders.axes), 0.0
    products = matrix(projection.products, count + 1 + n, count + 1 + n)
    crosses = matrix(remainders.crosses, 1 + n, 1 + n)
    for a in range(1 + n):
        fill(crosses[a], 0.0)
        add_multiple(crosses[a], 1 / smooth.scale**2, products[count + a, count:])
    for i in range(count):
        total = 0.0
        for j in range(count):
            total += products[i, j]
        remainders.axes[i] = math.sqrt(total) / smooth.scale
        saving += smooth.axes[i] - remainders.axes[i]
    if saving < 0:  # Rounding can inflate them.
        assign(remainders.axes, smooth.axes)
