"""Quantities for each pair of `n` points, and the distances between them.

A symmetric `n x n` matrix is held *packed*: as the `n (n + 1) / 2` entries of its lower triangle,
column by column, as in LAPACK. That halves the work of every elementwise step.
"""

import numpy as np
from scipy.linalg import lapack

from botorch_ilp.problem.arrays import Bools, Floats, Ints


def pack(matrix: Floats) -> Floats:
    """The lower triangle of an `n x n` matrix. One in Fortran order is not copied first."""
    return lapack.dtrttp(matrix, uplo="L")[0]


def unpack(packed: Floats, n: int) -> Floats:
    """The `n x n` matrix with this lower triangle and zeros above it, in Fortran order."""
    return lapack.dtpttr(n, packed, uplo="L")[0]


def packed_diagonal(n: int) -> Ints:
    """Where the `n` entries of the diagonal stand in a packed matrix."""
    columns = np.arange(n)
    return columns * n - columns * (columns - 1) // 2


class Features:
    """`n` points of `d` columns in `f` Euclidean coordinates, so that sums over pairs are products.

    An ordered column is one feature. A categorical one is one-hot, scaled so that any two
    categories are 1 apart. Below, `D_j` is the `n x n` matrix of squared distances in column `j`.
    No `D_j` is ever formed: each squared distance is expanded as `a^2 - 2 a b + b^2`.

    Attributes:
        values: The `n x f` features, centred so that the expansion loses few digits.
        columns: The column that each of the `f` features belongs to.
    """

    def __init__(self, X: Floats, is_categorical: Bools) -> None:
        encodings = [X[:, ~is_categorical]]
        columns = [np.flatnonzero(~is_categorical)]
        for column in np.flatnonzero(is_categorical):
            categories = np.unique(X[:, column])
            encodings.append((X[:, column, None] == categories) / np.sqrt(2))
            columns.append(np.full(len(categories), column))
        values = np.hstack(encodings)
        self.values = values - values.mean(axis=0)
        self.columns = np.concatenate(columns)
        self._squares = self.values**2

    def squared_distances(self, weights: Floats) -> Floats:
        """The `n x n` sum of `weights[j] * D_j` over the `d` columns, in Fortran order."""
        n, f = self.values.shape
        weights = weights[self.columns]
        # |a - b|^2 = (a, |a|^2, 1) . (-2 b, 1, |b|^2), with weighted norms and products.
        left = np.ones((n, f + 2))
        right = np.ones((n, f + 2))
        left[:, :f] = self.values
        right[:, :f] = self.values * (-2 * weights)
        left[:, f] = right[:, f + 1] = self._squares @ weights
        distances = left @ right.T
        return np.abs(distances, out=distances).T  # Rounding can take a zero just below.

    def sums(self, matrix: Floats) -> Floats:
        """The `d` sums `(matrix * D_j).sum()`, for any `n x n` matrix."""
        square_terms = (matrix.sum(axis=0) + matrix.sum(axis=1)) @ self._squares
        cross_terms = np.einsum("nf,nf->f", self.values, matrix @ self.values)
        return np.bincount(self.columns, square_terms - 2 * cross_terms).astype(float)

    def row_sums(self, matrix: Floats) -> Floats:
        """The `n x d` array whose column `j` is `(matrix * D_j).sum(axis=1)`."""
        membership = np.eye(self.columns.max() + 1)[self.columns]  # f x d
        first_terms = self._squares * matrix.sum(axis=1, keepdims=True)  # n x f
        cross_terms = 2 * self.values * (matrix @ self.values)  # n x f
        last_terms = matrix @ (self._squares @ membership)  # n x d
        return (first_terms - cross_terms) @ membership + last_terms
