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

# A profile without a derivative is differenced over this share of `q`.
_DIFFERENCE_STEP = 1e-5


def decay(q: Floats) -> Floats:
    """The exponential profile. Solvers know it by identity and treat it faster."""
    return np.exp(-q)


def matern_five_halves(q: Floats) -> Floats:
    """The Matérn 5/2 profile. Solvers know it by identity too, and use its derivatives."""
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
        """The task of each point in `... x d`."""
        return X[..., self.column].astype(np.int64)


@dataclass(frozen=True, eq=False)
class PlacedTerm:
    """A `KernelTerm` that has been placed on the `d` inputs of a model.

    Attributes:
        weights: `3 x d`: the term's `squared`, `mismatch` and `product` for every input.
        tasks: A further factor, in a multi-task model.
    """

    profile: Profile
    weights: Floats
    scale: float
    tasks: TaskFactor | None = None
    derivative: Profile | None = None

    @classmethod
    def on_columns(cls, term: KernelTerm, columns: Ints, d: int) -> "PlacedTerm":
        """For a term that acts on these `columns` of `d` inputs."""
        weights = np.zeros((3, d))
        for row, given in zip(weights, (term.squared, term.mismatch, term.product), strict=True):
            np.add.at(row, columns, np.asarray(given, dtype=float).ravel())
        return cls(term.profile, weights, float(term.scale), derivative=term.derivative)

    @cached_property
    def is_stationary(self) -> bool:
        return not self.weights[2].any()

    def between(self, X: Floats, Y: Floats) -> Floats:
        """The `n x K` kernel values between the rows of `X` and of `Y`."""
        return self.scale * self.task_factors(X, Y) * self.profile(self.distances_to(Y)(X))

    def distances_to(self, Y: Floats) -> Distances:
        return Distances(self.weights, Y, is_smooth=self.profile in (decay, matern_five_halves))

    def profile_derivative(self, q: Floats) -> Floats:
        """It is zero where it would be infinite. The distance's own gradient is zero there."""
        with np.errstate(all="ignore"):
            if self.derivative is not None:
                derivatives = self.derivative(q)
            else:
                step = _DIFFERENCE_STEP * (q if self.is_stationary else np.abs(q) + 1e-3)
                derivatives = (self.profile(q + step) - self.profile(q - step)) / (2 * step)
        return np.where(np.isfinite(derivatives), derivatives, 0.0)

    def task_factors(self, X: Floats, Y: Floats) -> Floats | float:
        """`... x n x K`, between `... x n x d` and `... x K x d` points. It is 1 without tasks."""
        if self.tasks is None:
            return 1.0
        return self.tasks.matrix[self.tasks.of(X)[..., None], self.tasks.of(Y)[..., None, :]]

    def diagonal(self, X: Floats) -> Floats:
        """`k(x, x)` for each of `n x d` points."""
        q = np.zeros(len(X)) if self.is_stationary else X**2 @ self.weights[2]
        return self._diagonal_factors(X) * self.profile(q)

    def diagonal_gradients(self, X: Floats) -> Floats:
        """The `n x d` gradients of `diagonal`."""
        grad_q = self._diagonal_factors(X) * self.profile_derivative(X**2 @ self.weights[2])
        return 2 * grad_q[:, None] * X * self.weights[2]

    def _diagonal_factors(self, X: Floats) -> Floats | float:
        tasks = self.tasks
        return self.scale * (1.0 if tasks is None else tasks.matrix.diagonal()[tasks.of(X)])

    def table(self, entries: Entries, Y: Floats) -> Floats:
        """`L x K`: what each level of a grid adds to `q`, for each of `K x d` inputs `Y`."""
        squared, mismatch, product = self.weights[:, entries.inputs, None]
        x = entries.values[:, None]
        y = Y.T[entries.inputs]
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
        scale = self.scale * other.scale
        tasks = self.tasks or other.tasks
        if self.profile is decay and other.profile is decay:
            return replace(self, weights=self.weights + other.weights, scale=scale, tasks=tasks)
        for varying, constant in (self, other), (other, self):
            if not constant.weights.any():
                height = constant.profile(np.zeros(1)).item()
                return replace(varying, scale=scale * height, tasks=tasks)
        # Otherwise the two must be profiles of one distance, up to a factor.
        ratio = other.weights.sum() / self.weights.sum()
        if not np.allclose(ratio * self.weights, other.weights, rtol=1e-14, atol=0):
            return None

        def profile(q: Floats) -> Floats:
            return self.profile(q) * other.profile(ratio * q)

        def derivative(q: Floats) -> Floats:
            by_first = self.profile_derivative(q) * other.profile(ratio * q)
            by_second = self.profile(q) * ratio * other.profile_derivative(ratio * q)
            return by_first + by_second

        return PlacedTerm(profile, self.weights, scale, tasks, derivative)
