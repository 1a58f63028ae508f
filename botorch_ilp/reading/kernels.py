"""Read a GPyTorch kernel as a sum of terms, with one registered reader for each class of kernel.

A `KernelTerm` is `scale * profile(q)`, where `q` adds up, over the columns `i`,

    squared[i] * (x[i] - y[i])**2 + mismatch[i] * (x[i] != y[i]) + product[i] * x[i] * y[i]

A reader gives the weights for the columns that its kernel acts on. A `PlacedTerm` is the same term
with its weights spelled out for all `d` inputs of the model.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import torch
from botorch.models.kernels import LinearTruncatedFidelityKernel
from botorch.models.kernels.categorical import CategoricalKernel
from botorch.models.kernels.positive_index import PositiveIndexKernel
from gpytorch import kernels

from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.kernels import GeneralMaternKernel, WhiteKernel, matern, matern_derivative
from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.gp.fidelity import FidelityFactor
from botorch_ilp.problem.gp.kernel import (
    KernelTerm,
    PlacedTerm,
    TaskFactor,
    decay,
    matern_five_halves,
)
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.fidelities import FACTOR_READERS, read_truncated_bias
from botorch_ilp.reading.matching import known_class, to_numpy

# Takes a kernel and the number of columns that it acts on.
Reader = Callable[[Any, int], KernelTerm | Sequence[KernelTerm]]
AnyReader = TypeVar("AnyReader", bound=Reader)

# The reader of each class of kernel, as `register_kernel` has recorded them.
_READERS: dict[type, Reader] = {}
# Kernels that are made of other kernels.
_COMPOSITE_KERNELS = (
    kernels.ScaleKernel,
    kernels.AdditiveKernel,
    kernels.ProductKernel,
    LinearTruncatedFidelityKernel,
)
# Kernels that look up the covariance of two tasks in a matrix.
_TASK_KERNELS = (kernels.IndexKernel, PositiveIndexKernel)
# The floor under `d * lengthscale` in a categorical kernel. Fits drive some lengthscales to nearly
# zero, but a mismatch then already multiplies the kernel by `exp(-100)`.
_MIN_CATEGORICAL_LENGTHSCALE = 0.01


def register_kernel(kernel_class: type[kernels.Kernel]) -> Callable[[AnyReader], AnyReader]:
    """Teach the optimiser a kernel, by decorating a function that describes it.

    The function takes a kernel without batch dimensions and the number of columns that it acts
    on. It returns a `KernelTerm`, or a list of them to add up.

    Example:
        >>> @register_kernel(CauchyKernel)
        ... def read_cauchy(kernel, d):
        ...     return KernelTerm(lambda q: 1 / (1 + q), squared=kernel.lengthscale**-2)
    """
    if not (isinstance(kernel_class, type) and issubclass(kernel_class, kernels.Kernel)):
        raise InvalidArgumentError(
            f"`kernel_class` must be a subclass of gpytorch.kernels.Kernel, got {kernel_class!r}. "
            "Write `@register_kernel(MyKernel)` above the function."
        )

    def register(reader: AnyReader) -> AnyReader:
        _READERS[kernel_class] = reader
        return reader

    return register


def read_kernel(kernel: kernels.Kernel, columns: Ints, d: int) -> list[PlacedTerm]:
    """The terms that add up to a kernel without batch dimensions.

    `columns` lists those of the model's `d` inputs that the kernel is called on. Its `active_dims`
    choose among them. Raises `UnreadableError` if any part of the kernel is unknown.
    """
    if kernel.active_dims is not None:
        columns = columns[kernel.active_dims.cpu().numpy().ravel()]
    return _read_forward(kernel, columns, d)


def _read_forward(kernel: Any, columns: Ints, d: int) -> list[PlacedTerm]:
    """The terms of `kernel.forward`, which does not apply the kernel's `active_dims`."""
    cls = known_class(
        kernel, {*_READERS, *_COMPOSITE_KERNELS, *_TASK_KERNELS, *FACTOR_READERS}, "kernel"
    )
    if cls is kernels.ScaleKernel:
        # It takes over its base's `active_dims`, and calls the base's `forward` directly.
        terms = _read_forward(kernel.base_kernel, columns, d)
        outputscale = kernel.outputscale.item()
        return [replace(term, scale=outputscale * term.scale) for term in terms]
    if cls is kernels.AdditiveKernel:
        return [term for child in kernel.kernels for term in read_kernel(child, columns, d)]
    if cls is kernels.ProductKernel:
        return _read_product(kernel, columns, d)
    if cls in _READERS:
        with torch.no_grad():
            described = _READERS[cls](kernel, len(columns))
        summands = [described] if isinstance(described, KernelTerm) else described
        return [PlacedTerm.on_columns(term, columns, d) for term in summands]
    if cls is LinearTruncatedFidelityKernel:
        return _read_linear_truncated(kernel, columns, d)

    # The others are a constant term, times a factor for the two points' fidelities or tasks.
    one = PlacedTerm(profile=np.ones_like, weights=np.zeros((3, d)), scale=1.0)
    if cls in FACTOR_READERS:
        return [replace(one, fidelities=(FidelityFactor(columns, FACTOR_READERS[cls](kernel)),))]
    if len(columns) != 1:
        raise UnreadableError(f"the kernel {cls.__name__} on several columns")
    tasks = TaskFactor(int(columns[0]), to_numpy(kernel._eval_covar_matrix()))
    return [replace(one, tasks=tasks)]


def _read_linear_truncated(kernel: Any, columns: Ints, d: int) -> list[PlacedTerm]:
    """An unbiased kernel of the other columns, plus a biased one times a factor."""
    others = columns[[i not in kernel.fidelity_dims for i in range(len(columns))]]
    bias = FidelityFactor(columns[kernel.fidelity_dims], read_truncated_bias(kernel))
    terms = read_kernel(kernel.covar_module_unbiased, others, d)
    for term in read_kernel(kernel.covar_module_biased, others, d):
        terms.append(replace(term, fidelities=(*term.fidelities, bias)))
    return terms


def _read_product(kernel: kernels.ProductKernel, columns: Ints, d: int) -> list[PlacedTerm]:
    """Multiply out a product of sums. Each product of two terms must again be a single term."""
    terms, *factors = [read_kernel(child, columns, d) for child in kernel.kernels]
    for factor in factors:
        products = [left.times(right) for left in terms for right in factor]
        if None in products:
            names = " and ".join(type(child).__name__ for child in kernel.kernels)
            raise UnreadableError(f"the ProductKernel of {names}, whose distances differ")
        terms = [product for product in products if product is not None]
    return terms


def _inverse_squared_lengthscales(kernel: kernels.Kernel) -> Floats:
    return to_numpy(kernel.lengthscale) ** -2


# The formulas below are those of Rasmussen and Williams, Gaussian Processes for Machine Learning
# (2006), section 4.2. Each `derivative` is that of the profile with respect to `q`.


@register_kernel(kernels.RBFKernel)
def _read_rbf(kernel: kernels.RBFKernel, d: int) -> KernelTerm:
    """`exp(-q)`, where `q` is half the squared distance in lengthscales."""
    squared = _inverse_squared_lengthscales(kernel) / 2
    return KernelTerm(decay, squared=squared, derivative=lambda q: -decay(q))


def _matern_one_half(q: Floats) -> Floats:
    return np.exp(-np.sqrt(q))


def _matern_one_half_derivative(q: Floats) -> Floats:
    r = np.sqrt(q)
    return -np.exp(-r) / (2 * r)


def _matern_three_halves(q: Floats) -> Floats:
    r = np.sqrt(q)
    return (1 + r) * np.exp(-r)


def _matern_three_halves_derivative(q: Floats) -> Floats:
    return -np.exp(-np.sqrt(q)) / 2


def _matern_five_halves_derivative(q: Floats) -> Floats:
    r = np.sqrt(q)
    return -(1 + r) * np.exp(-r) / 6


# The profile and its derivative, for each `nu` that GPyTorch's `MaternKernel` takes.
_MATERN_PROFILES = {
    0.5: (_matern_one_half, _matern_one_half_derivative),
    1.5: (_matern_three_halves, _matern_three_halves_derivative),
    2.5: (matern_five_halves, _matern_five_halves_derivative),
}


@register_kernel(kernels.MaternKernel)
def _read_matern(kernel: kernels.MaternKernel, d: int) -> KernelTerm:
    """`q` is `2 * nu` times the squared distance in lengthscales."""
    profile, derivative = _MATERN_PROFILES[kernel.nu]
    squared = 2 * kernel.nu * _inverse_squared_lengthscales(kernel)
    return KernelTerm(profile, squared=squared, derivative=derivative)


@register_kernel(GeneralMaternKernel)
def _read_general_matern(kernel: GeneralMaternKernel, d: int) -> KernelTerm:
    """`q` is the squared distance in lengthscales."""
    return KernelTerm(
        partial(matern, nu=kernel.nu),
        squared=_inverse_squared_lengthscales(kernel),
        derivative=partial(matern_derivative, nu=kernel.nu),
    )


@register_kernel(kernels.RQKernel)
def _read_rational_quadratic(kernel: kernels.RQKernel, d: int) -> KernelTerm:
    """`(1 + q)^-alpha`, where `q` is the squared distance in lengthscales over `2 * alpha`."""
    alpha = kernel.alpha.item()
    return KernelTerm(
        lambda q: np.exp(-alpha * np.log1p(q)),
        squared=_inverse_squared_lengthscales(kernel) / (2 * alpha),
        derivative=lambda q: -alpha * (1 + q) ** (-alpha - 1),
    )


@register_kernel(kernels.LinearKernel)
def _read_linear(kernel: kernels.LinearKernel, d: int) -> KernelTerm:
    return KernelTerm(lambda q: q, product=to_numpy(kernel.variance), derivative=np.ones_like)


@register_kernel(kernels.PolynomialKernel)
def _read_polynomial(kernel: kernels.PolynomialKernel, d: int) -> KernelTerm:
    offset = kernel.offset.item()
    power = kernel.power
    return KernelTerm(
        lambda q: (q + offset) ** power,
        product=1.0,
        derivative=lambda q: power * (q + offset) ** (power - 1),
    )


@register_kernel(kernels.ConstantKernel)
def _read_constant(kernel: kernels.ConstantKernel, d: int) -> KernelTerm:
    return KernelTerm(np.ones_like, scale=kernel.constant.item())


# These two kernels depend only on which columns differ, so they need no derivative.


@register_kernel(CategoricalKernel)
def _read_categorical(kernel: CategoricalKernel, d: int) -> KernelTerm:
    """`exp(-q)`, where `q` is the mean over the columns of `(x != y) / lengthscale`."""
    lengthscales = (d * to_numpy(kernel.lengthscale)).clip(min=_MIN_CATEGORICAL_LENGTHSCALE)
    return KernelTerm(decay, mismatch=1 / lengthscales)


@register_kernel(WhiteKernel)
def _read_white(kernel: WhiteKernel, d: int) -> KernelTerm:
    """1 between equal points and 0 between others. `q` counts the columns that differ."""
    return KernelTerm(lambda q: np.maximum(1 - q, 0.0), mismatch=1.0)
