"""Read a GPyTorch kernel as a function of its hyperparameters, on the training points.

`reading/kernels.py` reads the same classes the other way round: as a function of the points, once
the hyperparameters are known.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from botorch.models.kernels.categorical import CategoricalKernel
from botorch.models.kernels.positive_index import PositiveIndexKernel
from gpytorch import kernels as gpytorch_kernels

from botorch_ilp.fitting import kernels, profiles
from botorch_ilp.fitting.kernels import Kernel
from botorch_ilp.fitting.members import MemberView
from botorch_ilp.fitting.pairs import Features, pack, packed_diagonal
from botorch_ilp.kernels import GeneralMaternKernel, WhiteKernel
from botorch_ilp.problem.arrays import Floats, Ints, is_integral
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.matching import known_class

# With more categories than this in the average column, one-hot features are too wide to pay.
_MAX_CATEGORIES = 64
_MATERN_PROFILES = {
    0.5: profiles.matern_one_half,
    1.5: profiles.matern_three_halves,
    2.5: profiles.matern_five_halves,
}


def read_kernel(kernel: Any, view: MemberView, X: Floats) -> Kernel:
    """On `n x d` points. Raises `UnreadableError` if any part of the kernel is unknown."""
    if kernel.active_dims is not None:
        X = X[:, kernel.active_dims.numpy().ravel()]
    return _read_forward(kernel, view, X)


def _read_forward(kernel: Any, view: MemberView, X: Floats) -> Kernel:
    """`kernel.forward`, which does not apply the kernel's `active_dims`."""
    return _READERS[known_class(kernel, _READERS, "kernel")](kernel, view, X)


def _read_scale(kernel: Any, view: MemberView, X: Floats) -> Kernel:
    """It takes over its base's `active_dims`, and calls the base's `forward` directly."""
    position = view.position(kernel.raw_outputscale, ndim=0)
    return kernels.Scaled(position, _read_forward(kernel.base_kernel, view, X))


def _read_sum(kernel: Any, view: MemberView, X: Floats) -> Kernel:
    return reduce(kernels.Sum, [read_kernel(child, view, X) for child in kernel.kernels])


def _read_product(kernel: Any, view: MemberView, X: Floats) -> Kernel:
    return reduce(kernels.Product, [read_kernel(child, view, X) for child in kernel.kernels])


def _of_distance(
    function: Callable[[Kernel], Kernel],
    kernel: Any,
    view: MemberView,
    X: Floats,
    factor: float,
    is_categorical: bool = False,
) -> Kernel:
    """`function(q)`, where `q` is `factor` times the squared distance in the kernel's lengthscales.

    For categories it is `factor` times the sum of `(x != y) / lengthscale`.
    """
    n, d = X.shape
    positions = view.positions(kernel.raw_lengthscale, ndim=2).ravel()
    power = 1 if is_categorical else 2
    if is_categorical and sum(len(np.unique(column)) for column in X.T) > _MAX_CATEGORIES * d:
        raise UnreadableError("a CategoricalKernel on very many categories")
    features = Features(X, np.full(d, is_categorical))
    if len(positions) > 1:
        return function(kernels.Distance(features, positions.reshape(d), factor, power))

    distances = pack(features.squared_distances(np.ones(d)))
    distances[packed_diagonal(n)] = 0.0
    if not (is_categorical or is_integral(X)) or distances.max() >= len(distances):
        return function(kernels.SharedDistance(factor * distances, positions.item(), power))
    # On bits, every distance is one of a few whole numbers.
    indices = np.rint(distances).astype(np.int64)
    table = kernels.SharedDistance(factor * np.arange(indices.max() + 1.0), positions.item(), power)
    return kernels.Lookup(function(table), indices)


def _read_rbf(kernel: Any, view: MemberView, X: Floats) -> Kernel:
    function = partial(kernels.Stationary, profiles.exponential)
    return _of_distance(function, kernel, view, X, factor=1 / 2)


def _read_matern(kernel: Any, view: MemberView, X: Floats) -> Kernel:
    function = partial(kernels.Stationary, _MATERN_PROFILES[kernel.nu])
    return _of_distance(function, kernel, view, X, factor=2 * kernel.nu)


def _read_general_matern(kernel: Any, view: MemberView, X: Floats) -> Kernel:
    function = partial(kernels.Stationary, partial(profiles.general_matern, nu=kernel.nu))
    return _of_distance(function, kernel, view, X, factor=1.0)


def _read_rational_quadratic(kernel: Any, view: MemberView, X: Floats) -> Kernel:
    function = partial(kernels.RationalQuadratic, view.position(kernel.raw_alpha, ndim=1))
    return _of_distance(function, kernel, view, X, factor=1 / 2)


def _read_categorical(kernel: Any, view: MemberView, X: Floats) -> Kernel:
    function = partial(kernels.Stationary, profiles.exponential)
    return _of_distance(function, kernel, view, X, factor=1 / X.shape[1], is_categorical=True)


def _read_white(kernel: Any, view: MemberView, X: Floats) -> Kernel:
    labels = np.unique(X + 0.0, axis=0, return_inverse=True)[1].ravel()  # Makes -0.0 equal 0.0.
    return kernels.Fixed(pack((labels[:, None] == labels).astype(float)))


def _read_linear(kernel: Any, view: MemberView, X: Floats) -> Kernel:
    positions = view.positions(kernel.raw_variance, ndim=2).ravel()
    if len(positions) > 1:
        return kernels.Linear(X, positions)
    return kernels.Scaled(positions.item(), kernels.Fixed(pack(X @ X.T)))


def _read_polynomial(kernel: Any, view: MemberView, X: Floats) -> Kernel:
    offset = _constant(view.position(kernel.raw_offset, ndim=1), len(X))
    return kernels.Power(kernels.Sum(kernels.Fixed(pack(X @ X.T)), offset), kernel.power)


def _read_constant(kernel: Any, view: MemberView, X: Floats) -> Kernel:
    return _constant(view.position(kernel.raw_constant, ndim=1), len(X))


def _constant(position: int, n: int) -> Kernel:
    return kernels.Scaled(position, kernels.Fixed(np.ones(n * (n + 1) // 2)))


def _read_index(kernel: Any, view: MemberView, X: Floats) -> Kernel:
    factor = view.positions(kernel.covar_factor, ndim=2)
    variances = view.positions(kernel.raw_var, ndim=1)
    table = kernels.TaskCovariance(factor, variances, unit_task=None)
    return kernels.Lookup(table, _pairs_of_tasks(X, len(variances)))


def _read_positive_index(kernel: Any, view: MemberView, X: Floats) -> Kernel:
    factor = view.positions(kernel.raw_covar_factor, ndim=2)
    variances = view.positions(kernel.raw_var, ndim=1)
    unit_task = kernel.target_task_index if kernel.unit_scale_for_target else None
    table = kernels.TaskCovariance(factor, variances, unit_task)
    return kernels.Lookup(table, _pairs_of_tasks(X, len(variances)))


def _pairs_of_tasks(X: Floats, num_tasks: int) -> Ints:
    """Packed indices into a flattened matrix of tasks, given the `n x 1` column of tasks."""
    tasks = np.trunc(X)
    if X.shape[1] != 1 or tasks.min() < 0 or tasks.max() >= num_tasks:
        raise UnreadableError("an index kernel on anything but one column of tasks")
    return pack(num_tasks * tasks + tasks.T).astype(np.int64)


_READERS: dict[type, Callable[[Any, MemberView, Floats], Kernel]] = {
    gpytorch_kernels.ScaleKernel: _read_scale,
    gpytorch_kernels.AdditiveKernel: _read_sum,
    gpytorch_kernels.ProductKernel: _read_product,
    gpytorch_kernels.RBFKernel: _read_rbf,
    gpytorch_kernels.MaternKernel: _read_matern,
    GeneralMaternKernel: _read_general_matern,
    gpytorch_kernels.RQKernel: _read_rational_quadratic,
    CategoricalKernel: _read_categorical,
    WhiteKernel: _read_white,
    gpytorch_kernels.LinearKernel: _read_linear,
    gpytorch_kernels.PolynomialKernel: _read_polynomial,
    gpytorch_kernels.ConstantKernel: _read_constant,
    gpytorch_kernels.IndexKernel: _read_index,
    PositiveIndexKernel: _read_positive_index,
}
