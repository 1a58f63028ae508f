"""A kernel term's `q`, between any points and some fixed centres."""

import numpy as np
from scipy.spatial.distance import cdist

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import Floats, Ints

# Matrix products are faster from so many rows on, and for so many values in the average column.
_MANY_ROWS, _MOST_CATEGORIES = 8, 24


class Distances:
    """`weights` are those of a `PlacedTerm`. A smooth profile bears some rounding near zero."""

    def __init__(self, weights: Floats, centres: Floats, is_smooth: bool) -> None:
        self.squared, self.mismatch, self.product = weights
        self.centres, self._is_used = centres, [bool(own.any()) for own in weights]
        self._root, self._middle = np.sqrt(self.squared), centres.mean(axis=0)
        self._scaled = (centres - self._middle) * self._root
        self._takes_products = is_smooth and np.abs(self._scaled).max() < 10

    def __call__(self, X: Floats) -> Floats:
        kinds = self._squares, self._mismatches, lambda X: (X * self.product) @ self.centres.T
        parts = [kind(X) for kind, is_used in zip(kinds, self._is_used, strict=True) if is_used]
        return sum(parts[1:], parts[0]) if parts else np.zeros((len(X), len(self.centres)))

    def vjp(self, X: Floats, slopes: Floats) -> Floats:
        """From a score's `n x K` slopes in `q`, to its gradient in `X`."""
        offsets = slopes.sum(axis=1, keepdims=True) * (X - self._middle) * self._root
        gradients = 2 * self._root * (offsets - slopes @ self._scaled)
        return gradients + self.product * (slopes @ self.centres) if self._is_used[2] else gradients

    def _squares(self, X: Floats) -> Floats:
        X = (X - self._middle) * self._root
        if len(X) < _MANY_ROWS or not self._takes_products:
            return cdist(X, self._scaled, "sqeuclidean")
        q = np.column_stack([X, np.ones(len(X)), np.einsum("ni,ni->n", X, X)]) @ self._expanded
        return np.abs(q, out=q)

    def _mismatches(self, X: Floats) -> Floats:
        if len(X) < _MANY_ROWS or self._categories is None:
            return cdist(X, self.centres, "hamming", w=self.mismatch) * self.mismatch.sum()
        columns, values, table = self._categories
        return (X[:, columns] != values).astype(float) @ table

    @cached_property
    def _expanded(self) -> Floats:
        """`|x - y|^2 = (x, 1, |x|^2) . (-2 y, |y|^2, 1)`."""
        Y = self._scaled
        return np.vstack([-2 * Y.T, (Y**2).sum(axis=1), np.ones(len(Y))])

    @cached_property
    def _categories(self) -> tuple[Ints, Floats, Floats] | None:
        """Each value that a centre has in a column, and what differing from it adds to each `q`."""
        used = np.flatnonzero(self.mismatch)
        ordered = np.sort(self.centres[:, used], axis=0)
        rows, places = np.nonzero(np.diff(ordered, axis=0, prepend=-np.inf))
        columns, values = used[places], ordered[rows, places]
        if len(values) > _MOST_CATEGORIES * len(used):
            return None
        return columns, values, (self.mismatch[columns] * (self.centres[:, columns] == values)).T
