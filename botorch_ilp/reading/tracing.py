"""Show that an objective or a constraint is affine in the samples, and find its matrix.

The callable is run once while every torch operation is intercepted. It counts as affine only if
each operation on the samples is on a list of affine ones. Evaluating it at some samples would not
be enough, since that would miss a kink that lies away from them.

As in BoTorch, samples are `S x b x q x m` and their points are `b x q x d`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.reading.matching import to_numpy

# An objective or a constraint, as a function of the samples and their points.
SampleFunction = Callable[[Tensor, Tensor], Tensor]

# Operations are listed by name, without leading or trailing underscores.

# Operations that are affine in all their operands together.
_SUMS = {"add", "radd", "iadd", "sub", "rsub", "isub", "neg", "cat", "concat", "stack"}
# Operations that are affine in any one operand, if the others are constants.
_PRODUCTS = {"mul", "rmul", "imul", "matmul", "rmatmul", "einsum", "linear"}
# Operations that are affine in their first operand, if the others are constants.
_AFFINE_IN_FIRST = {
    *("getitem", "select", "index_select", "narrow", "unbind", "split", "sum", "mean"),
    *("squeeze", "unsqueeze", "view", "reshape", "flatten", "expand", "transpose", "permute"),
    *("clone", "contiguous", "detach", "to", "double", "div", "truediv", "idiv", "itruediv"),
}
# Operations that use the values of none of their operands.
_METADATA = {"shape", "dtype", "device", "ndim", "size", "dim", "len", "numel", "requires_grad"}
# Operations that use only the shape, dtype or device of their first operand.
_FACTORIES = {"zeros_like", "ones_like", "full_like", "new_tensor", "new_zeros", "new_ones"}
# Operations that use only the shape, dtype or device of the operands after their first.
_CONVERSIONS = {"to", "type_as", "expand_as"}

# The step of the differences that give the weights. A long one keeps them accurate beside a large
# offset, and a power of two divides exactly.
_DIFFERENCE_STEP = 2.0**20
# Two computations of an outcome agree within this many machine epsilons of its largest value.
_AGREEMENT_EPSILONS = 1e3


def affine_matrix(function: SampleFunction, samples: Tensor, points: Tensor) -> Floats | None:
    """The matrix of `function`, if it applies one affine map to the `m` outputs of every sample.

    Args:
        function: Gives `S x b x q` or `S x b x q x k` values.
        samples: `S x b x q x m` random samples. It takes `S * b * q > m` to find the matrix.
        points: Their `b x q x d` points, on which the values must not depend.

    Returns:
        `k x (m + 1)`: for each value, its weights and then its offset. `None` if the function is
        not shown to be affine.
    """
    traced_samples = samples.clone()
    tracer = _Tracer(traced_samples, points)
    with tracer, _DispatchGuard(tracer):
        values = function(traced_samples, points)
    # Values that no intercepted operation returned were made by other means, such as NumPy.
    if not (tracer.is_affine and any(values is result for result in tracer.results)):
        return None

    m = samples.shape[-1]
    num_rows = samples.shape[:-1].numel()
    if num_rows <= m or values.shape[:3] != samples.shape[:3]:
        return None
    # The first `m` rows step along one output each, and the next row is the origin.
    basis = torch.zeros_like(samples)
    basis.view(num_rows, m)[:m] = _DIFFERENCE_STEP * torch.eye(m)
    basis_values = to_numpy(function(basis, points)).reshape(num_rows, -1)
    offsets = basis_values[m]
    weights = (basis_values[:m] - offsets) / _DIFFERENCE_STEP
    matrix = np.vstack([weights, offsets]).T

    # An affine function may still mix different samples, or treat them differently.
    if not reproduces(lambda rows: apply_affine(matrix, rows), samples, values):
        return None
    return matrix


def apply_affine(matrix: Floats, rows: Floats) -> Floats:
    """The `n x k` values of `n x m` rows, under a `k x (m + 1)` matrix of weights and offsets."""
    return rows @ matrix[:, :-1].T + matrix[:, -1]


def reproduces(row_function: Callable[[Floats], Floats], samples: Tensor, values: Tensor) -> bool:
    """Whether `row_function`, applied to the samples as `n x m` rows, gives `values`."""
    rows = to_numpy(samples).reshape(-1, samples.shape[-1])
    expected = row_function(rows)
    errors = np.abs(expected - to_numpy(values).reshape(expected.shape))
    tolerance = _AGREEMENT_EPSILONS * torch.finfo(values.dtype).eps * np.abs(expected).max(axis=0)
    return bool((errors <= tolerance).all())


def writes_to_arguments(function: SampleFunction, samples: Tensor, points: Tensor) -> bool:
    """Whether `function` changes its arguments in place. It is tried on copies."""
    samples_copy = samples.clone()
    points_copy = points.clone()
    function(samples_copy, points_copy)
    # Torch counts writes in `_version`, but misses those that go through `.data` or NumPy.
    has_counted_writes = samples_copy._version > 0 or points_copy._version > 0
    return has_counted_writes or not torch.equal(samples_copy, samples)


class _Tracer(TorchFunctionMode):
    """Intercepts torch's Python functions, and tracks the tensors that depend on the samples.

    Attributes:
        is_affine: Whether all operations so far were affine in the samples and ignored the points.
        results: The samples, and all that the intercepted operations have returned.
        is_in_call: Whether an intercepted operation is running now.
    """

    def __init__(self, samples: Tensor, points: Tensor) -> None:
        super().__init__()
        self.is_affine = True
        self.results = [samples]
        self.is_in_call = False
        self._points = points
        # The tensors that depend on the samples, by id. Holding them keeps their ids from reuse.
        self._dependents = {id(samples): samples}

    def __torch_function__(
        self, func: Any, types: Any, args: tuple[Any, ...] = (), kwargs: Any = None
    ) -> Any:
        kwargs = kwargs or {}
        self.is_in_call = True
        result = func(*args, **kwargs)
        self.is_in_call = False
        self.results += tree_leaves(result)
        self._record(_operation_name(func), args, kwargs, result)
        return result

    def _record(self, name: str, args: tuple[Any, ...], kwargs: Any, result: Any) -> None:
        """Judge one operation, and track its result if that depends on the samples."""
        operands = tree_leaves((args, kwargs))
        # `torch.vmap` and its like wrap the samples and the points, which hides them from us.
        if any(_is_functorch_wrapper(operand) for operand in operands):
            self.is_affine = False
        if name in _METADATA:
            return

        # Keep only the operands whose values the operation uses.
        if name in _FACTORIES:
            operands = operands[1:]
        elif name in _CONVERSIONS:
            operands = operands[:1]
        if any(operand is self._points for operand in operands):
            self.is_affine = False
        dependents = [operand for operand in operands if id(operand) in self._dependents]
        if not dependents:
            return

        is_rounded_division = kwargs.get("rounding_mode") is not None
        if is_rounded_division or not _is_affine_operation(name, operands, dependents):
            self.is_affine = False
        for output in tree_leaves(result):
            # A Python number cannot be tracked, and a change of dtype may round.
            if not isinstance(output, Tensor) or output.dtype != dependents[0].dtype:
                self.is_affine = False
            # Writing into a view of a constant would change the view's base, which is not tracked.
            overwrites_constant = output is operands[0] and id(output) not in self._dependents
            if overwrites_constant and output._is_view():
                self.is_affine = False
            self._dependents[id(output)] = output


class _DispatchGuard(TorchDispatchMode):
    """Watches the level below the tracer for random operations, and for those that bypass it.

    TorchScript's operations, for example, never pass through torch's Python functions.
    """

    def __init__(self, tracer: _Tracer) -> None:
        super().__init__()
        self.tracer = tracer

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        return False  # To skip Dynamo, torch would import it, which takes a second.

    def __torch_dispatch__(
        self, func: Any, types: Any, args: tuple[Any, ...] = (), kwargs: Any = None
    ) -> Any:
        is_random = torch.Tag.nondeterministic_seeded in func.tags
        if is_random or not self.tracer.is_in_call:
            self.tracer.is_affine = False
        return func(*args, **(kwargs or {}))


def _operation_name(func: Any) -> str:
    # Reading a property, such as `shape`, arrives as the `__get__` of its descriptor.
    operation = func.__self__ if func.__name__ == "__get__" else func
    return operation.__name__.strip("_")


def _is_affine_operation(name: str, operands: list[Any], dependents: list[Tensor]) -> bool:
    """Whether it is affine in `dependents`, those of its operands that depend on the samples."""
    if name in _SUMS:
        return True
    if len(dependents) != 1:
        return False
    return name in _PRODUCTS or (name in _AFFINE_IN_FIRST and operands[0] is dependents[0])


def _is_functorch_wrapper(operand: Any) -> bool:
    return isinstance(operand, Tensor) and torch._C._functorch.is_functorch_wrapped_tensor(operand)
