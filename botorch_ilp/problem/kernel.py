"""Kernels as sums of terms, each a function of one sum over the columns."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.encoding import Entries

Profile = Callable[[Floats], Floats]

_MANY_ROWS, _MOST_CATEGORIES = 64, 24


def decay(q: Floats) -> Floats:
    """The exponential profile. Solvers know it by identity and treat it faster."""
    return np.exp(-q)


def matern_five_halves(q: Floats) -> Floats:
    """Known by identity too, since its derivatives are."""
    r = np.sqrt(q)
    return (1 + r + q / 3) * np.exp(-r)


@dataclass(frozen=True, eq=False)
class KernelTerm:
    """`k(x, y) = scale * profile(q)`, where `q` adds up over the columns `i`:

        squared[i] * (x[i] - y[i])**2 + mismatch[i] * (x[i] != y[i]) + product[i] * x[i] * y[i]

    Attributes:
        profile: Maps a NumPy array of `q` to kernel values, element by element. It must be smooth
            where `q > 0`, unless `q` only counts mismatches.
        squared: One weight for all columns, or one for each.
        mismatch: Likewise.
        product: Likewise.
        scale: A factor on the whole term.
    """

    profile: Profile
    squared: ArrayLike = 0.0
    mismatch: ArrayLike = 0.0
    product: ArrayLike = 0.0
    scale: float = 1.0


@dataclass(frozen=True, eq=False)
class TaskFactor:
    """A factor `matrix[s, t]` between points whose `column` holds the tasks `s` and `t`."""

    column: int
    matrix: Floats

    def of(self, X: Floats) -> Ints:
        return X[:, self.column].astype(np.int64)


@dataclass(frozen=True, eq=False)
class PlacedTerm:
    """A `KernelTerm` whose weights are spelled out, `3 x d`: squared, mismatch and product."""

    profile: Profile
    weights: Floats
    scale: float
    tasks: TaskFactor | None = None

    @classmethod
    def on_columns(cls, term: KernelTerm, columns: Ints, d: int) -> "PlacedTerm":
        weights = np.zeros((3, d))
        for row, given in zip(weights, (term.squared, term.mismatch, term.product), strict=True):
            np.add.at(row, columns, np.asarray(given, dtype=float).ravel())
        return cls(term.profile, weights, float(term.scale))

    @property
    def is_stationary(self) -> bool:
        return not self.weights[2].any()

    def between(self, X: Floats, Y: Floats) -> Floats:
        """The `n x K` kernel values between the rows of `X` and of `Y`."""
        squared, mismatch, product = self.weights
        q = np.zeros((len(X), len(Y)))
        if squared.any():
            root = np.sqrt(squared)
            q += self._squared_distances(X * root, Y * root)
        if mismatch.any():
            q += self._mismatches(X, Y)
        if product.any():
            q += (X * product) @ Y.T
        return self.scale * self.task_factors(X, Y) * self.profile(q)

    def task_factors(self, X: Floats, Y: Floats) -> Floats | float:
        tasks = self.tasks
        return 1.0 if tasks is None else tasks.matrix[np.ix_(tasks.of(X), tasks.of(Y))]

    def _mismatches(self, X: Floats, Y: Floats) -> Floats:
        """For many rows, a matrix product over each value that `Y` takes is faster."""
        weights = self.weights[1]
        if len(X) >= _MANY_ROWS:
            used = np.flatnonzero(weights)
            ordered = np.sort(Y[:, used], axis=0)
            rows, places = np.nonzero(np.diff(ordered, axis=0, prepend=-np.inf))
            columns, values = used[places], ordered[rows, places]
            if len(values) <= _MOST_CATEGORIES * len(used):
                differs = (X[:, columns] != values).astype(float)
                return differs @ (weights[columns] * (Y[:, columns] == values)).T
        return cdist(X, Y, "hamming", w=weights) * weights.sum()

    def _squared_distances(self, X: Floats, Y: Floats) -> Floats:
        """A matrix product is faster for many rows, where its rounding at zero does no harm."""
        centre = Y.mean(axis=0)
        if self.profile is decay and len(X) >= _MANY_ROWS and np.abs(Y - centre).max() < 10:
            X, Y = X - centre, Y - centre
            return X @ (-2 * Y.T) + np.einsum("ni,ni->n", X, X)[:, None] + (Y**2).sum(axis=1)
        return cdist(X, Y, "sqeuclidean")

    def diagonal(self, X: Floats) -> Floats:
        factors = 1.0 if self.tasks is None else self.tasks.matrix.diagonal()[self.tasks.of(X)]
        q = np.zeros(len(X)) if self.is_stationary else X**2 @ self.weights[2]
        return self.scale * factors * self.profile(q)

    def table(self, entries: Entries, Y: Floats) -> Floats:
        """What each level adds to `q` for each row of `Y`."""
        squared, mismatch, product = self.weights[:, entries.inputs, None]
        x, y = entries.values[:, None], Y.T[entries.inputs]
        table = squared * (x - y) ** 2
        if mismatch.any():
            table += mismatch * (x != y)
        if product.any():
            table += product * x * y
        return entries.per_level(table)

    def times(self, other: "PlacedTerm") -> "PlacedTerm | None":
        """The product, if that is again one term."""
        if self.tasks and other.tasks:
            return None
        scale, tasks = self.scale * other.scale, self.tasks or other.tasks
        if self.profile is decay and other.profile is decay:
            return PlacedTerm(decay, self.weights + other.weights, scale, tasks)
        for varying, constant in (self, other), (other, self):
            if not constant.weights.any():
                height = constant.profile(np.zeros(1)).item()
                return replace(varying, scale=scale * height, tasks=tasks)
        ratio = other.weights.sum() / self.weights.sum()
        if not np.allclose(ratio * self.weights, other.weights, rtol=1e-14, atol=0):
            return None
        return PlacedTerm(
            lambda q: self.profile(q) * other.profile(ratio * q), self.weights, scale, tasks
        )
