"""The generalised squared distance `q` between two points.

A kernel is a sum of *terms*, and each term is a function of its own `q`, its *profile*:

    q(x, y) = sum_i squared[i] (x[i] - y[i])^2 + mismatch[i] [x[i] != y[i]] + product[i] x[i] y[i]

The `3 x d` `weights` of a term hold `squared`, `mismatch` and `product`, in that order.
"""

import numpy as np
from scipy.spatial.distance import cdist

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import Floats, Ints, chunks_of

# From this many points on, a matrix product is faster than `cdist`.
_MIN_ROWS_FOR_PRODUCT = 8
# The product counts mismatches faster only up to this many distinct values in the average column.
_MAX_CATEGORIES = 24
# The product expands the square. That loses digits if any centre lies more than this many
# lengthscales, `1 / sqrt(squared)`, from the centres' mean.
_MAX_SCALED_COORDINATE = 10
# The differences between the points of sets that are held at once, unless one point has more.
_MAX_DIFFERENCES = 2**15


class Distances:
    """Gives `q` between any `n x d` points and `K x d` fixed `centres`, as `n x K`.

    `is_smooth` says that the profile has a finite slope at zero, so that a rounding error in `q`
    is not magnified there.
    """

    def __init__(self, weights: Floats, centres: Floats, is_smooth: bool) -> None:
        self.squared, self.mismatch, self.product = weights
        self.centres = centres
        self._has_squares, self._has_mismatches, self._has_products = map(np.any, weights)
        self._root = np.sqrt(self.squared)
        self._middle = centres.mean(axis=0)
        self._scaled = (centres - self._middle) * self._root
        self._may_expand = is_smooth and np.abs(self._scaled).max() < _MAX_SCALED_COORDINATE

    def __call__(self, X: Floats) -> Floats:
        parts = []
        if self._has_squares:
            parts.append(self._squares(X))
        if self._has_mismatches:
            parts.append(self._mismatches(X))
        if self._has_products:
            parts.append((X * self.product) @ self.centres.T)
        return sum(parts[1:], parts[0]) if parts else np.zeros((len(X), len(self.centres)))

    def vjp(self, X: Floats, grad_q: Floats) -> Floats:
        """From a score's `n x K` gradient in `q` to its `n x d` gradient in `X`."""
        weighted_points = grad_q.sum(axis=1, keepdims=True) * (X - self._middle) * self._root
        grad_x = 2 * self._root * (weighted_points - grad_q @ self._scaled)
        if self._has_products:
            grad_x += self.product * (grad_q @ self.centres)
        return grad_x

    def _squares(self, X: Floats) -> Floats:
        X = (X - self._middle) * self._root
        if len(X) < _MIN_ROWS_FOR_PRODUCT or not self._may_expand:
            return cdist(X, self._scaled, "sqeuclidean")
        q = np.column_stack([X, np.ones(len(X)), np.einsum("ni,ni->n", X, X)]) @ self._expanded
        return np.abs(q, out=q)  # Rounding can take a zero just below.

    def _mismatches(self, X: Floats) -> Floats:
        if len(X) < _MIN_ROWS_FOR_PRODUCT or self._categories is None:
            # SciPy divides by the sum of the weights.
            return cdist(X, self.centres, "hamming", w=self.mismatch) * self.mismatch.sum()
        columns, values, table = self._categories
        return (X[:, columns] != values).astype(float) @ table

    @cached_property
    def _expanded(self) -> Floats:
        """The `(d + 2) x K` right side of `|x - y|^2 = (x, 1, |x|^2) . (-2 y, |y|^2, 1)`."""
        Y = self._scaled
        return np.vstack([-2 * Y.T, (Y**2).sum(axis=1), np.ones(len(Y))])

    @cached_property
    def _categories(self) -> tuple[Ints, Floats, Floats] | None:
        """The `L` pairs of a column and a value that some centre has, and an `L x K` table.

        The table says what differing from that value adds to `q` for each centre. With too many
        pairs for a product to pay, this is `None`.
        """
        used = np.flatnonzero(self.mismatch)
        ordered = np.sort(self.centres[:, used], axis=0)
        is_new_value = np.diff(ordered, axis=0, prepend=-np.inf) != 0
        columns = np.broadcast_to(used, ordered.shape)[is_new_value]
        values = ordered[is_new_value]
        if len(values) > _MAX_CATEGORIES * len(used):
            return None
        table = self.mismatch[columns] * (self.centres[:, columns] == values)
        return columns, values, table.T


def distances_within(weights: Floats, sets: Floats) -> Floats:
    """`q` between the points of each set: `n x size x size`, for `n x size x d` sets."""
    squared, mismatch, product = weights
    q = np.zeros((len(sets), sets.shape[1], sets.shape[1]))
    # Differences keep equal points at exactly zero, and chunks keep the memory linear in the size.
    for rows in chunks_of(sets.shape[1], 1 + _MAX_DIFFERENCES // max(sets.size, 1)):
        differences = sets[:, None] - sets[:, rows, None]
        q[:, rows] = differences**2 @ squared
        if mismatch.any():
            q[:, rows] += (differences != 0) @ mismatch
    if product.any():
        q += (sets * product) @ sets.swapaxes(1, 2)
    return q


def distances_within_vjp(weights: Floats, sets: Floats, grad_q: Floats) -> Floats:
    """From a symmetric `n x size x size` gradient in those distances to the gradient in `sets`."""
    squared, _, product = weights
    centred = sets - sets[:, :1]
    weighted_differences = grad_q.sum(axis=2, keepdims=True) * centred - grad_q @ centred
    # Each pair stands in the matrix twice.
    return 2 * (2 * squared * weighted_differences + product * (grad_q @ sets))
