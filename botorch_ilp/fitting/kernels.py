"""Kernel matrices on the training points, with their gradients in the hyperparameters.

A `Kernel` is called with the values of all the model's hyperparameters, as one vector, and knows
the *positions* of its own in that vector. It returns its packed matrix, and the matrix's
vector-Jacobian product. `vjp(grad_K, gradient)` takes a loss's gradient in the packed matrix, and
adds to `gradient` what follows from it for each hyperparameter.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from botorch_ilp.fitting.pairs import Features, pack, packed_diagonal, unpack
from botorch_ilp.fitting.profiles import Profile
from botorch_ilp.problem.arrays import Floats, Ints

Vjp = Callable[[Floats, Floats], None]
Kernel = Callable[[Floats], tuple[Floats, Vjp]]


@dataclass(frozen=True, eq=False)
class Fixed:
    """A packed matrix that depends on no hyperparameter."""

    matrix: Floats

    def __call__(self, values: Floats) -> tuple[Floats, Vjp]:
        return self.matrix, lambda grad_K, gradient: None


@dataclass(frozen=True, eq=False)
class Scaled:
    """The hyperparameter at `position`, times a kernel."""

    position: int
    base: Kernel

    def __call__(self, values: Floats) -> tuple[Floats, Vjp]:
        scale = values[self.position]
        K, base_vjp = self.base(values)

        def vjp(grad_K: Floats, gradient: Floats) -> None:
            gradient[self.position] += grad_K @ K
            base_vjp(scale * grad_K, gradient)

        return scale * K, vjp


@dataclass(frozen=True, eq=False)
class Sum:
    left: Kernel
    right: Kernel

    def __call__(self, values: Floats) -> tuple[Floats, Vjp]:
        left, left_vjp = self.left(values)
        right, right_vjp = self.right(values)

        def vjp(grad_K: Floats, gradient: Floats) -> None:
            left_vjp(grad_K, gradient)
            right_vjp(grad_K, gradient)

        return left + right, vjp


@dataclass(frozen=True, eq=False)
class Product:
    left: Kernel
    right: Kernel

    def __call__(self, values: Floats) -> tuple[Floats, Vjp]:
        left, left_vjp = self.left(values)
        right, right_vjp = self.right(values)

        def vjp(grad_K: Floats, gradient: Floats) -> None:
            left_vjp(grad_K * right, gradient)
            right_vjp(grad_K * left, gradient)

        return left * right, vjp


@dataclass(frozen=True, eq=False)
class Power:
    base: Kernel
    exponent: float

    def __call__(self, values: Floats) -> tuple[Floats, Vjp]:
        K, base_vjp = self.base(values)

        def vjp(grad_K: Floats, gradient: Floats) -> None:
            base_vjp(grad_K * self.exponent * K ** (self.exponent - 1), gradient)

        return K**self.exponent, vjp


class Distance:
    """`q = factor * sum_j D_j / lengthscale_j^power`, with `D_j` as in `Features`.

    `positions` are those of the lengthscales, one for each column.
    """

    def __init__(self, features: Features, positions: Ints, factor: float, power: int) -> None:
        self.features = features
        self.positions = positions
        self.factor = factor
        self.power = power
        self.n = len(features.values)
        self.diagonal = packed_diagonal(self.n)

    def __call__(self, values: Floats) -> tuple[Floats, Vjp]:
        lengthscales = values[self.positions]
        weights = self.factor / lengthscales**self.power
        q = pack(self.features.squared_distances(weights))
        q[self.diagonal] = 0.0

        def vjp(grad_q: Floats, gradient: Floats) -> None:
            grad_weights = self.features.sums(unpack(grad_q, self.n))
            gradient[self.positions] -= grad_weights * weights * self.power / lengthscales

        return q, vjp


@dataclass(frozen=True, eq=False)
class SharedDistance:
    """`q = distances / lengthscale^power`, with one lengthscale for all the columns."""

    distances: Floats
    position: int
    power: int

    def __call__(self, values: Floats) -> tuple[Floats, Vjp]:
        lengthscale = values[self.position]
        q = self.distances * lengthscale**-self.power

        def vjp(grad_q: Floats, gradient: Floats) -> None:
            gradient[self.position] -= grad_q @ q * self.power / lengthscale

        return q, vjp


@dataclass(frozen=True, eq=False)
class Stationary:
    """`profile(q)`, where `distance` gives `q`."""

    profile: Profile
    distance: Kernel

    def __call__(self, values: Floats) -> tuple[Floats, Vjp]:
        q, distance_vjp = self.distance(values)
        K, derivatives = self.profile(q)
        return K, lambda grad_K, gradient: distance_vjp(grad_K * derivatives, gradient)


@dataclass(frozen=True, eq=False)
class RationalQuadratic:
    """`(1 + q / alpha)^-alpha`, where `distance` gives `q`, and `alpha` stands at `position`."""

    position: int
    distance: Kernel

    def __call__(self, values: Floats) -> tuple[Floats, Vjp]:
        alpha = values[self.position]
        q, distance_vjp = self.distance(values)
        logarithms = np.log1p(q / alpha)
        K = np.exp(-alpha * logarithms)

        def vjp(grad_K: Floats, gradient: Floats) -> None:
            grad_log_K = grad_K * K
            gradient[self.position] += grad_log_K @ (q / (alpha + q) - logarithms)
            distance_vjp(grad_log_K * -alpha / (alpha + q), gradient)

        return K, vjp


@dataclass(frozen=True, eq=False)
class Linear:
    """`sum_j variance_j x_j y_j` on `n x d` points `X`, with a position for each variance."""

    X: Floats
    positions: Ints

    def __call__(self, values: Floats) -> tuple[Floats, Vjp]:
        X = self.X

        def vjp(grad_K: Floats, gradient: Floats) -> None:
            gradient[self.positions] += (X * (unpack(grad_K, len(X)) @ X)).sum(axis=0)

        return pack((X * values[self.positions]) @ X.T), vjp


@dataclass(frozen=True, eq=False)
class TaskCovariance:
    """The `t x t` matrix `W W^T + diag(variances)`, flattened.

    Attributes:
        factor: The `t x rank` positions of `W`.
        variances: The `t` positions of the variances.
        unit_task: If given, the matrix is divided by this task's entry on the diagonal.
    """

    factor: Ints
    variances: Ints
    unit_task: int | None

    def __call__(self, values: Floats) -> tuple[Floats, Vjp]:
        W = values[self.factor]
        matrix = W @ W.T + np.diag(values[self.variances])
        unit = self.unit_task
        divisor = 1.0 if unit is None else matrix[unit, unit]

        def vjp(grad_K: Floats, gradient: Floats) -> None:
            grad_matrix = grad_K.reshape(matrix.shape) / divisor
            if unit is not None:
                grad_matrix[unit, unit] -= np.vdot(grad_matrix, matrix) / divisor
            gradient[self.factor] += (grad_matrix + grad_matrix.T) @ W
            gradient[self.variances] += grad_matrix.diagonal()

        return matrix.ravel() / divisor, vjp


@dataclass(frozen=True, eq=False)
class Lookup:
    """A kernel with few distinct entries, which `table` gives. Each pair has an index there."""

    table: Kernel
    indices: Ints

    def __call__(self, values: Floats) -> tuple[Floats, Vjp]:
        entries, table_vjp = self.table(values)

        def vjp(grad_K: Floats, gradient: Floats) -> None:
            grad_entries = np.bincount(self.indices, grad_K, minlength=len(entries))
            table_vjp(grad_entries.astype(float), gradient)

        return entries[self.indices], vjp
