"""Kernels as sums of terms, each a function of one sum over the columns."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.gp.distances import Distances
from botorch_ilp.problem.gp.encoding import Entries
from botorch_ilp.problem.gp.fidelity import FidelityFactor, nudged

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
        fidelities: Further factors, in a multi-fidelity model.
    """

    profile: Profile
    weights: Floats
    scale: float
    tasks: TaskFactor | None = None
    derivative: Profile | None = None
    fidelities: tuple[FidelityFactor, ...] = ()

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
        return self.scale * self.pair_factors(X, Y) * self.profile(self.distances_to(Y)(X))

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

    @cached_property
    def fidelity_columns(self) -> list[int]:
        return sorted({column for factor in self.fidelities for column in factor.columns.tolist()})

    def pair_factors(self, X: Floats, Y: Floats) -> Floats | float:
        """`... x n x K`, between `... x n x d` and `... x K x d` points.

        They are the factors of the two points' tasks and fidelities, or 1 without either.
        """
        return self._broadcast_factors(X[..., None, :], Y[..., None, :, :])

    def fidelity_vjp(self, X: Floats, Y: Floats, grad_factors: Floats) -> Floats:
        """From a score's gradient in `pair_factors(X, Y)` to that in `X`, by differences."""
        grad_x = np.zeros(X.shape)
        for column in self.fidelity_columns:
            down, up = nudged(X, column)
            rises = self.pair_factors(up, Y) - self.pair_factors(down, Y)
            grad_x[..., column] = (grad_factors * rises).sum(axis=-1) / (up - down)[..., column]
        return grad_x

    def _broadcast_factors(self, X: Floats, Y: Floats) -> Floats | float:
        """`...`, for `... x d` points that broadcast against each other."""
        tasks = self.tasks
        factors = 1.0 if tasks is None else tasks.matrix[tasks.of(X), tasks.of(Y)]
        for fidelity in self.fidelities:
            factors = factors * fidelity.at(X, Y)
        return factors

    def diagonal(self, X: Floats) -> Floats:
        """`k(x, x)` for each of `n x d` points."""
        q = np.zeros(len(X)) if self.is_stationary else X**2 @ self.weights[2]
        return self._diagonal_factors(X) * self.profile(q)

    def diagonal_gradients(self, X: Floats) -> Floats:
        """The `n x d` gradients of `diagonal`."""
        grad_q = self._diagonal_factors(X) * self.profile_derivative(X**2 @ self.weights[2])
        grad_x = 2 * grad_q[:, None] * X * self.weights[2]
        if self.fidelities:  # A point is on both sides of its factor.
            heights = 2 * self.scale * self.profile(X**2 @ self.weights[2])
            grad_x += self.fidelity_vjp(X[:, None], X[:, None], heights[:, None, None])[:, 0]
        return grad_x

    def _diagonal_factors(self, X: Floats) -> Floats | float:
        return self.scale * self._broadcast_factors(X, X)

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
        product = replace(
            self,
            scale=self.scale * other.scale,
            tasks=self.tasks or other.tasks,
            fidelities=self.fidelities + other.fidelities,
        )
        if self.profile is decay and other.profile is decay:
            return replace(product, weights=self.weights + other.weights)
        for varying, constant in (self, other), (other, self):
            if not constant.weights.any():
                return replace(
                    product,
                    profile=varying.profile,
                    derivative=varying.derivative,
                    weights=varying.weights,
                    scale=product.scale * constant.profile(np.zeros(1)).item(),
                )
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

        return replace(product, profile=profile, derivative=derivative)
