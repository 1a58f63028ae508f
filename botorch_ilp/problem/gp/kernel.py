"""Kernels as sums of terms, each a function of one sum over the columns."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.gp.distances import Distances
from botorch_ilp.problem.gp.encoding import Entries

Profile = Callable[[Floats], Floats]

# Without a derivative, a profile is differenced over this share of `q`.
_DIFFERENCE = 1e-5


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
        derivative: The profile's, for climbing on continuous columns. Differences serve without.
    """

    profile: Profile
    squared: ArrayLike = 0.0
    mismatch: ArrayLike = 0.0
    product: ArrayLike = 0.0
    scale: float = 1.0
    derivative: Profile | None = None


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
    derivative: Profile | None = None

    @classmethod
    def on_columns(cls, term: KernelTerm, columns: Ints, d: int) -> "PlacedTerm":
        weights = np.zeros((3, d))
        for row, given in zip(weights, (term.squared, term.mismatch, term.product), strict=True):
            np.add.at(row, columns, np.asarray(given, dtype=float).ravel())
        return cls(term.profile, weights, float(term.scale), None, term.derivative)

    @cached_property
    def is_stationary(self) -> bool:
        return not self.weights[2].any()

    def between(self, X: Floats, Y: Floats) -> Floats:
        """The `n x K` kernel values between the rows of `X` and of `Y`."""
        return self.scale * self.task_factors(X, Y) * self.profile(self.distances_to(Y)(X))

    def distances_to(self, Y: Floats) -> Distances:
        return Distances(self.weights, Y, is_smooth=self.profile in (decay, matern_five_halves))

    def slopes(self, q: Floats) -> Floats:
        """The profile's derivative. Where a distance is zero, any finite number serves."""
        with np.errstate(all="ignore"):
            if self.derivative is not None:
                slopes = self.derivative(q)
            else:
                step = _DIFFERENCE * (q if self.is_stationary else np.abs(q) + 1e-3)
                slopes = (self.profile(q + step) - self.profile(q - step)) / (2 * step)
        return np.where(np.isfinite(slopes), slopes, 0.0)

    def task_factors(self, X: Floats, Y: Floats) -> Floats | float:
        tasks = self.tasks
        return 1.0 if tasks is None else tasks.matrix[np.ix_(tasks.of(X), tasks.of(Y))]

    def diagonal(self, X: Floats) -> Floats:
        q = np.zeros(len(X)) if self.is_stationary else X**2 @ self.weights[2]
        return self._own_factors(X) * self.profile(q)

    def diagonal_gradients(self, X: Floats) -> Floats:
        slopes = self._own_factors(X) * self.slopes(X**2 @ self.weights[2])
        return 2 * slopes[:, None] * X * self.weights[2]

    def _own_factors(self, X: Floats) -> Floats | float:
        tasks = self.tasks
        return self.scale * (1.0 if tasks is None else tasks.matrix.diagonal()[tasks.of(X)])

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
            return replace(self, weights=self.weights + other.weights, scale=scale, tasks=tasks)
        for varying, constant in (self, other), (other, self):
            if not constant.weights.any():
                height = constant.profile(np.zeros(1)).item()
                return replace(varying, scale=scale * height, tasks=tasks)
        ratio = other.weights.sum() / self.weights.sum()
        if not np.allclose(ratio * self.weights, other.weights, rtol=1e-14, atol=0):
            return None

        def profile(q: Floats) -> Floats:
            return self.profile(q) * other.profile(ratio * q)

        def derivative(q: Floats) -> Floats:
            first, second = self.profile(q), other.profile(ratio * q)
            return self.slopes(q) * second + first * ratio * other.slopes(ratio * q)

        return PlacedTerm(profile, self.weights, scale, tasks, derivative)
