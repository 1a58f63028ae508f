"""Measure how much of each quantity can meet the remainder of a damped expansion.

`expansion.py` defines that expansion, `exp(r) phi = T + R`. Here `T` is the first order. `R` lies
in the higher orders, and only in the directions that the patch allows. Let `w` be any weighted sum
of the `phi(x_k)` of the `K` data points. By the Cauchy-Schwarz inequality,

    |<w, R>| <= |projection of w on that subspace| |R|

and the projection is several times shorter than `w`. That serves the mean and the loadings.

It serves the deviation too. The variance is the least squared error, noise included, with which any
`w` predicts `phi`. Let `w` be the *predictor* of `T`, whose squared error is `|P T|^2`. Since `R`
is orthogonal to `T`, using the same `w` for `T + R` shows that

    exp(2 r) sigma^2 <= |P T|^2 + |R|^2 - 2 <w, R>

The predictor is linear in `(1, y)`, so the squared length of its projection is a quadratic form.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import overload

from botorch_ilp.problem.arrays import EPSILON, Floats
from botorch_ilp.solvers.bnb.patches.compiled.expansion import VALUE, Expanded, matrix
from botorch_ilp.solvers.bnb.patches.compiled.loadings import keep_smaller_ellipsoid
from botorch_ilp.solvers.bnb.patches.compiled.process import Smooth
from botorch_ilp.solvers.bnb.patches.compiled.remainders import Remainders
from botorch_ilp.solvers.jit.decorators import INNER_OPTIONS, compiled
from botorch_ilp.solvers.jit.vectors import (
    LANES,
    add_multiple,
    assign,
    dot,
    fill,
    times,
    times_transposed,
)

# The directions of one column may be nearly dependent, so their inner products are multiplied by
# this. A point takes at most one of them, whose length stays the same, so the bounds still hold.
_SHRINKAGE = 0.99
# Added to a direction's squared length, which is zero if the model ignores its column.
_JITTER = 1e-24
# A data point whose correlation with the centre is less than this is left out. It adds nothing to a
# remainder, and the products of its steps could overflow.
_MIN_CORRELATION = 1e-100

# The rows of `Projection.orders`.
_ZEROTH = 0
_FIRST = 1
_SECOND = 2
_LATER = 3  # The sum of all the orders above the second.
_NUM_ORDERS = 4


class Projection(NamedTuple):
    """Working space, which a damped expansion alone needs. Flat arrays are as in `Expanded`.

    `M = (N - 1) + (1 + n)` sums are projected: the loadings, and the predictor's coefficients. The
    *size* of a projection is the length that it would have if the data points did not cancel.
    """

    unit_steps: Floats  # n x K, flat: the steps, in an orthonormal basis for each column
    cholesky: Floats  # n x n, flat: on its diagonal, the factor that gives each column's basis
    orders: Floats  # 4 x K: see `multiply_columns`
    column_products: Floats  # K: likewise. It is zero between calls.
    gram: Floats  # K x K: the inner products of the data points' projections
    lengths: Floats  # K: the lengths of those projections
    weights: Floats  # M x K, flat: the weights of the sums
    weighted_gram: Floats  # M x K, flat: `weights @ gram`
    products: Floats  # M x M, flat: the inner products of the sums' projections
    sizes: Floats  # M


def new_projection(smooth: Smooth) -> Projection:
    _, max_directions, num_points = smooth.tables.shape
    max_sums = smooth.num_linear + max_directions
    return Projection(
        unit_steps=np.zeros(max_directions * num_points),
        cholesky=np.zeros(max_directions * max_directions),
        orders=np.zeros((_NUM_ORDERS, num_points)),
        column_products=np.zeros(num_points),
        gram=np.zeros((num_points, num_points)),
        lengths=np.zeros(num_points),
        weights=np.zeros(max_sums * num_points),
        weighted_gram=np.zeros(max_sums * num_points),
        products=np.zeros(max_sums * max_sums),
        sizes=np.zeros(max_sums),
    )


def project(
    smooth: Smooth, expanded: Expanded, projection: Projection, remainders: Remainders
) -> None:
    """Set `mean_norm`, `mean_shares`, `predictor_gram` and `axes`, for a new damped expansion.

    The axes come from Gershgorin's theorem: a symmetric matrix is at most the diagonal matrix of
    its rows' absolute sums. Each function below allows for its own rounding.
    """
    find_unit_steps(smooth, expanded, projection)
    mean_norm = find_gram(smooth, expanded, projection)
    remainders.mean_norm[0] = min(mean_norm, smooth.mean_norms[0])
    find_mean_shares(smooth, expanded, projection, remainders.mean_shares)
    if not smooth.scale:  # The function has no deviation and no loadings.
        return

    find_products(smooth, expanded, projection)
    n = expanded.num_directions[0]
    num_loadings = len(remainders.axes)
    products = matrix(projection.products, num_loadings + 1 + n, num_loadings + 1 + n)
    predictor_gram = matrix(remainders.predictor_gram, 1 + n, 1 + n)
    for a in range(1 + n):
        fill(predictor_gram[a], 0.0)
        row = products[num_loadings + a, num_loadings:]
        add_multiple(predictor_gram[a], 1 / smooth.scale**2, row)
    for i in range(num_loadings):
        row_sum = 0.0
        for j in range(num_loadings):
            row_sum += products[i, j]
        remainders.axes[i] = math.sqrt(row_sum) / smooth.scale
    keep_smaller_ellipsoid(remainders.axes, smooth.axes)


def _never_called(
    smooth: Smooth, expanded: Expanded, projection: None, remainders: Remainders
) -> None:
    """What is compiled in place of `project`, in a search that is not damped."""


@overload(project, strict=False, jit_options=INNER_OPTIONS)
def _compile_project(smooth: Any, expanded: Any, projection: Any, remainders: Any) -> Callable:
    """Like `@compiled`, but a search that has no use for this module does not compile it."""
    return _never_called if isinstance(projection, numba.types.NoneType) else project


@compiled
def find_unit_steps(smooth: Smooth, expanded: Expanded, projection: Projection) -> None:
    """Set `unit_steps`, by a Cholesky factorisation and a forward substitution in each column.

    Two directions of one column, whose levels are `r_ab` apart, have the inner product
    `exp(r_a + r_b - r_ab) - 1`. Directions of different columns are orthogonal.
    """
    n = expanded.num_directions[0]
    num_points = len(projection.gram)
    distances = expanded.distances[0]
    unit_steps = matrix(projection.unit_steps, n, num_points)
    cholesky = matrix(projection.cholesky, n, n)
    assign(projection.unit_steps, expanded.steps[: n * num_points])
    first = 0  # The first direction of the present column.
    for a in range(n):
        if expanded.columns[a] != expanded.columns[first]:
            first = a
        squared_length = math.expm1(2 * distances[a]) + _JITTER
        pivot = squared_length
        for b in range(first, a):
            apart = smooth.between[0, expanded.levels[a], expanded.levels[b]]
            inner_product = _SHRINKAGE * math.expm1(distances[a] + distances[b] - apart)
            explained = dot(cholesky[a, first:b], cholesky[b, first:b])
            cholesky[a, b] = (inner_product - explained) / cholesky[b, b]
            add_multiple(unit_steps[a], -cholesky[a, b], unit_steps[b])
            pivot -= cholesky[a, b] ** 2
        # Without rounding, the shrinkage keeps the pivot above twice this.
        min_pivot = (1 - _SHRINKAGE) * squared_length / 2
        cholesky[a, a] = math.sqrt(max(pivot, min_pivot))
        inverse = 1 / cholesky[a, a]
        for k in range(num_points):
            unit_steps[a, k] *= inverse


@compiled
def multiply_columns(expanded: Expanded, projection: Projection, k: int, end: int) -> None:
    """For each data point `j < end`, split `zeroth[j] prod_c (1 + p_cj)` into its `orders`.

    `p_cj` is the inner product of the unit steps of data points `k` and `j` in column `c`. Times
    `zeroth[k]`, each order is the inner product of those two points' projections on that order.
    """
    n = expanded.num_directions[0]
    unit_steps = matrix(projection.unit_steps, n, len(projection.gram))
    zeroth = projection.orders[_ZEROTH]
    first = projection.orders[_FIRST]
    second = projection.orders[_SECOND]
    later = projection.orders[_LATER]
    column_products = projection.column_products
    for order in range(_FIRST, _NUM_ORDERS):
        fill(projection.orders[order, :end], 0.0)
    has_products = False
    for a in range(n):
        if unit_steps[a, k]:
            add_multiple(column_products, unit_steps[a, k], unit_steps[a, :end])
            has_products = True
        if has_products and (a == n - 1 or expanded.columns[a + 1] != expanded.columns[a]):
            for j in range(end):
                later[j] += column_products[j] * (second[j] + later[j])
                second[j] += column_products[j] * first[j]
                first[j] += column_products[j] * zeroth[j]
                column_products[j] = 0.0
            has_products = False


@compiled
def find_gram(smooth: Smooth, expanded: Expanded, projection: Projection) -> float:
    """Set `gram` and `lengths`.

    Returns the length of the mean's projection on the orders above the second, which includes an
    allowance for rounding.
    """
    gram = projection.gram
    num_points = len(gram)
    zeroth = projection.orders[_ZEROTH]
    second = projection.orders[_SECOND]
    later = projection.orders[_LATER]
    prior_deviation = math.sqrt(smooth.variances[0])
    for k in range(num_points):
        component = expanded.derivatives[VALUE, 0, k] / prior_deviation
        zeroth[k] = component if abs(component) > _MIN_CORRELATION * prior_deviation else 0.0

    weights = smooth.weights[0]  # The mean's.
    squared_length = 0.0
    size = 0.0
    for k in range(num_points):
        # Only `j <= k` is needed, but whole vectors are faster.
        end = min(num_points, (k // LANES + 1) * LANES)
        multiply_columns(expanded, projection, k, end)
        for j in range(k + 1):
            product = zeroth[k] * (second[j] + later[j]) if zeroth[k] else 0.0
            gram[k, j] = product
            gram[j, k] = product
        if zeroth[k]:
            row_sum = 2 * dot(later[:k], weights) + later[k] * weights[k]
            squared_length += weights[k] * zeroth[k] * row_sum
            size += abs(weights[k]) * math.sqrt(zeroth[k] * later[k])
        projection.lengths[k] = math.sqrt(gram[k, k])
    rounding = relative_rounding(num_points, expanded.num_directions[0]) * size**2
    return math.sqrt(max(squared_length, 0.0) + rounding)


@compiled
def relative_rounding(num_points: int, num_directions: int) -> float:
    """The rounding error in the inner product of two projections, over the product of their sizes.

    It comes from two sums over the data points, and from three operations for each direction.
    """
    return EPSILON * (2 * num_points + 3 * num_directions)


@compiled
def size_of(weights: Floats, lengths: Floats) -> float:
    """The size of the projection of a sum with these `K` weights."""
    size = 0.0
    for k in range(len(weights)):
        size += abs(weights[k]) * lengths[k]
    return size


@compiled
def find_mean_shares(
    smooth: Smooth, expanded: Expanded, projection: Projection, shares: Floats
) -> None:
    """Share the squared length of the mean's projection among the `n` directions.

    A point's `R2` lies only in the sets `S` of three or more directions that the point takes. Let
    `mu_S` be the mean's component in the part of `S`. Each set is counted at least three times in

        sum_S mu_S^2 <= sum_a y_a sum_{S with a} mu_S^2 / 3

    For a set with `a`, `mu_S` is the component in the rest of the set of another sum of the data
    points. Its weights are the mean's, times the steps of `a`, over the length of `a`. The rest has
    two or more directions, so the inner sum is at most that sum's squared length under `gram`.
    """
    n = expanded.num_directions[0]
    num_points = len(projection.gram)
    steps = matrix(expanded.steps, n, num_points)
    weights = projection.weights[:num_points]
    for a in range(n):
        for k in range(num_points):
            weights[k] = smooth.weights[0, k] * steps[a, k]
        squared_length = 0.0
        for k in range(num_points):
            if weights[k]:  # It is zero if the data point has the centre's level, as most do.
                squared_length += weights[k] * dot(weights, projection.gram[k])
        rounding = relative_rounding(num_points, n) * size_of(weights, projection.lengths) ** 2
        squared_length = max(squared_length, 0.0) + rounding
        squared_step = math.expm1(2 * expanded.distances[0, a]) + _JITTER
        shares[a] = squared_length / squared_step / 3


@compiled
def find_products(smooth: Smooth, expanded: Expanded, projection: Projection) -> None:
    """Set `products`, with absolute values in the loadings' columns, for Gershgorin's theorem.

    Each entry is then raised by its rounding error. That covers any sum of entries whose factors
    are not negative, and those in `(1, y)` are 0 or 1.
    """
    n = expanded.num_directions[0]
    num_linear = smooth.num_linear
    num_loadings = num_linear - 1
    num_projected = num_linear + n
    num_sums, num_points = smooth.weights.shape
    weights = matrix(projection.weights, num_projected, num_points)
    weighted_gram = matrix(projection.weighted_gram, num_projected, num_points)
    products = matrix(projection.products, num_projected, num_projected)

    for j in range(num_loadings):
        assign(weights[j], smooth.weights[1 + j])
    whitened = matrix(expanded.whitened, 1 + n, num_sums - num_linear)
    times(whitened, smooth.weights[num_linear:], weights[num_loadings:])  # The predictor.
    times_transposed(weights, projection.gram, weighted_gram)
    times_transposed(weighted_gram, weights, products)

    sizes = projection.sizes[:num_projected]
    for i in range(num_projected):
        sizes[i] = size_of(weights[i], projection.lengths)
    for i in range(num_projected):
        for j in range(num_loadings):
            products[i, j] = abs(products[i, j])
        add_multiple(products[i], relative_rounding(num_points, n) * sizes[i], sizes)
