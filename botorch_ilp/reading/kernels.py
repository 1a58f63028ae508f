"""Read GPyTorch kernels as `KernelTerm`s: one registered function for each kind."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any, TypeVar

import numpy as np
import torch
from botorch.models.kernels.categorical import CategoricalKernel
from botorch.models.kernels.positive_index import PositiveIndexKernel
from gpytorch import kernels

from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.kernels import GeneralMaternKernel, WhiteKernel, matern, matern_slope
from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.gp.kernel import (
    KernelTerm,
    PlacedTerm,
    TaskFactor,
    decay,
    matern_five_halves,
)
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.matching import known_class, to_numpy

Reader = Callable[[Any, int], KernelTerm | Sequence[KernelTerm]]
AnyReader = TypeVar("AnyReader", bound=Reader)

_READERS: dict[type, Reader] = {}
_COMBINERS = (kernels.ScaleKernel, kernels.AdditiveKernel, kernels.ProductKernel)
_TASK_KERNELS = (kernels.IndexKernel, PositiveIndexKernel)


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
    """The terms of a kernel that is called on `columns` of `d`."""
    if kernel.active_dims is not None:
        columns = columns[kernel.active_dims.cpu().numpy().ravel()]
    return _read_forward(kernel, columns, d)


def _read_forward(kernel: Any, columns: Ints, d: int) -> list[PlacedTerm]:
    kind = known_class(kernel, {*_READERS, *_COMBINERS, *_TASK_KERNELS}, "kernel")
    if kind is kernels.ScaleKernel:
        # It takes over its base's active dimensions, and calls the base's `forward` directly.
        terms, scale = _read_forward(kernel.base_kernel, columns, d), kernel.outputscale.item()
        return [replace(term, scale=scale * term.scale) for term in terms]
    if kind is kernels.AdditiveKernel:
        return [term for child in kernel.kernels for term in read_kernel(child, columns, d)]
    if kind is kernels.ProductKernel:
        factors = [read_kernel(child, columns, d) for child in kernel.kernels]
        return reduce(partial(_multiply, kernel), factors)
    if kind not in _READERS:
        if len(columns) != 1:
            raise UnreadableError(f"the kernel {kind.__name__} on several columns")
        tasks = TaskFactor(int(columns[0]), to_numpy(kernel._eval_covar_matrix()))
        return [PlacedTerm(np.ones_like, np.zeros((3, d)), 1.0, tasks)]
    with torch.no_grad():
        described = _READERS[kind](kernel, len(columns))
    return [
        PlacedTerm.on_columns(term, columns, d)
        for term in ([described] if isinstance(described, KernelTerm) else described)
    ]


def _multiply(
    kernel: kernels.ProductKernel, left: list[PlacedTerm], right: list[PlacedTerm]
) -> list[PlacedTerm]:
    products = [first.times(second) for first in left for second in right]
    if None in products:
        names = " and ".join(type(child).__name__ for child in kernel.kernels)
        raise UnreadableError(f"the ProductKernel of {names}, whose distances differ")
    return [product for product in products if product]


def _inverse_squares(kernel: kernels.Kernel) -> Floats:
    return to_numpy(kernel.lengthscale) ** -2


@register_kernel(kernels.RBFKernel)
def _read_rbf(kernel: kernels.RBFKernel, d: int) -> KernelTerm:
    return KernelTerm(decay, squared=_inverse_squares(kernel) / 2, derivative=lambda q: -decay(q))


@register_kernel(kernels.MaternKernel)
def _read_matern(kernel: kernels.MaternKernel, d: int) -> KernelTerm:
    profile, derivative = {
        0.5: (lambda q: np.exp(-np.sqrt(q)), lambda q: -np.exp(-np.sqrt(q)) / (2 * np.sqrt(q))),
        1.5: (lambda q: (1 + np.sqrt(q)) * np.exp(-np.sqrt(q)), lambda q: -np.exp(-np.sqrt(q)) / 2),
        2.5: (matern_five_halves, lambda q: -(1 + np.sqrt(q)) * np.exp(-np.sqrt(q)) / 6),
    }[kernel.nu]
    return KernelTerm(profile, 2 * kernel.nu * _inverse_squares(kernel), derivative=derivative)


@register_kernel(GeneralMaternKernel)
def _read_general_matern(kernel: GeneralMaternKernel, d: int) -> KernelTerm:
    profile, derivative = (partial(own, nu=kernel.nu) for own in (matern, matern_slope))
    return KernelTerm(profile, squared=_inverse_squares(kernel), derivative=derivative)


@register_kernel(kernels.RQKernel)
def _read_rational_quadratic(kernel: kernels.RQKernel, d: int) -> KernelTerm:
    alpha = kernel.alpha.item()
    return KernelTerm(
        lambda q: np.exp(-alpha * np.log1p(q)),
        squared=_inverse_squares(kernel) / (2 * alpha),
        derivative=lambda q: -alpha * (1 + q) ** (-alpha - 1),
    )


@register_kernel(CategoricalKernel)
def _read_categorical(kernel: CategoricalKernel, d: int) -> KernelTerm:
    """Fits drive some lengthscales to nearly zero. Past `exp(-100)` that changes nothing."""
    return KernelTerm(decay, mismatch=1 / (d * to_numpy(kernel.lengthscale)).clip(min=0.01))


@register_kernel(WhiteKernel)
def _read_white(kernel: WhiteKernel, d: int) -> KernelTerm:
    return KernelTerm(lambda q: np.maximum(1 - q, 0.0), mismatch=1.0)


@register_kernel(kernels.LinearKernel)
def _read_linear(kernel: kernels.LinearKernel, d: int) -> KernelTerm:
    return KernelTerm(lambda q: q, product=to_numpy(kernel.variance), derivative=np.ones_like)


@register_kernel(kernels.PolynomialKernel)
def _read_polynomial(kernel: kernels.PolynomialKernel, d: int) -> KernelTerm:
    offset, power = kernel.offset.item(), kernel.power
    return KernelTerm(
        lambda q: (q + offset) ** power,
        product=1.0,
        derivative=lambda q: power * (q + offset) ** (power - 1),
    )


@register_kernel(kernels.ConstantKernel)
def _read_constant(kernel: kernels.ConstantKernel, d: int) -> KernelTerm:
    return KernelTerm(np.ones_like, scale=kernel.constant.item())
