"""Show that a callable is affine in the samples, by watching each operation that it applies.

Probes alone would miss a kink that lies away from them.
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

_SUMS = {"add", "radd", "iadd", "sub", "rsub", "isub", "neg", "cat", "concat", "stack"}
_PRODUCTS = {"mul", "rmul", "imul", "matmul", "rmatmul", "einsum", "linear"}
# Affine in their first argument, if the others are constants.
_UNARY = {
    *("getitem", "select", "index_select", "narrow", "unbind", "split", "sum", "mean"),
    *("squeeze", "unsqueeze", "view", "reshape", "flatten", "expand", "transpose", "permute"),
    *("clone", "contiguous", "detach", "to", "double", "div", "truediv", "idiv", "itruediv"),
}
_METADATA = {"shape", "dtype", "device", "ndim", "size", "dim", "len", "numel", "requires_grad"}
_CONSTANTS = {"zeros_like", "ones_like", "full_like", "new_tensor", "new_zeros", "new_ones"}


class _Tracer(TorchFunctionMode):
    """Follows the tensors that depend on the samples. Nothing may depend on the points."""

    def __init__(self, samples: Tensor, points: Tensor) -> None:
        super().__init__()
        self.followed, self.points, self.is_affine = {id(samples): samples}, points, True
        self.results, self.is_in_call = [samples], False

    def __torch_function__(
        self, func: Any, types: Any, args: tuple[Any, ...] = (), kwargs: Any = None
    ) -> Any:
        kwargs, self.is_in_call = kwargs or {}, True
        result = func(*args, **kwargs)
        self.is_in_call = False
        self.results += tree_leaves(result)
        name = (func.__self__ if func.__name__ == "__get__" else func).__name__.strip("_")
        operands = tree_leaves((args, kwargs))
        # Under `torch.vmap` and its kin, the samples and points go by other names.
        self.is_affine &= not any(map(_is_wrapped, operands))
        if name in ("to", "type_as", "expand_as") or name in _CONSTANTS:
            operands = operands[1:] if name in _CONSTANTS else operands[:1]
        followed = [operand for operand in operands if id(operand) in self.followed]
        if name in _METADATA:
            return result
        self.is_affine &= not any(operand is self.points for operand in operands)
        if followed:
            is_first = len(followed) == 1 and operands[0] is followed[0]
            self.is_affine &= kwargs.get("rounding_mode") is None and (
                name in _SUMS
                or (name in _PRODUCTS and len(followed) == 1)
                or (name in _UNARY and is_first)
            )
            for part in tree_leaves(result):
                # A view's base, written in place, would change without being followed.
                is_written = part is operands[0] and id(part) not in self.followed
                self.is_affine &= isinstance(part, Tensor) and part.dtype == followed[0].dtype
                self.is_affine &= not (is_written and part._is_view())
                self.followed[id(part)] = part
        return result


class _Witness(TorchDispatchMode):
    """Sees the operations below the tracer: those of TorchScript, and random ones."""

    def __init__(self, tracer: _Tracer) -> None:
        super().__init__()
        self.tracer = tracer

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        return False  # Skipping it would take a second to import it.

    def __torch_dispatch__(
        self, func: Any, types: Any, args: tuple[Any, ...] = (), kwargs: Any = None
    ) -> Any:
        is_random = torch.Tag.nondeterministic_seeded in func.tags
        self.tracer.is_affine &= self.tracer.is_in_call and not is_random
        return func(*args, **(kwargs or {}))


def _is_wrapped(operand: Any) -> bool:
    return isinstance(operand, Tensor) and torch._C._functorch.is_functorch_wrapped_tensor(operand)


def writes_to_arguments(
    function: Callable[[Tensor, Tensor], Tensor], samples: Tensor, points: Tensor
) -> bool:
    arguments = samples.clone(), points.clone()
    function(*arguments)
    return any(tensor._version for tensor in arguments) or not torch.equal(arguments[0], samples)


def affine_matrix(
    function: Callable[[Tensor, Tensor], Tensor], samples: Tensor, points: Tensor
) -> Floats | None:
    """`k x (m + 1)` weights and offsets, if `function` is one affine map on every sample.

    It takes `S x b x q x m` random `samples` and their `points`, and gives `k` values for each.
    """
    tracer = _Tracer(copy := samples.clone(), points)
    with tracer, _Witness(tracer):
        values = function(copy, points)
    if not (tracer.is_affine and any(values is result for result in tracer.results)):
        return None
    m, cells = samples.shape[-1], samples.shape[:-1].numel()
    # A long step keeps the weights exact beside a large offset.
    step, basis = 2.0**20, torch.zeros_like(samples)
    if cells <= m or values.shape[:3] != samples.shape[:3]:
        return None
    basis.view(cells, m)[:m] = step * torch.eye(m)
    images = to_numpy(function(basis, points)).reshape(cells, -1)
    matrix = np.vstack([(images[:m] - images[m]) / step, images[m]]).T
    return (
        matrix
        if reproduces(lambda y: y @ matrix[:, :-1].T + matrix[:, -1], samples, values)
        else None
    )


def reproduces(ours: Callable[[Floats], Floats], samples: Tensor, values: Tensor) -> bool:
    """Whether `ours`, applied to each sample alone, gives `values`."""
    expected = ours(to_numpy(samples).reshape(-1, samples.shape[-1]))
    errors = np.abs(expected - to_numpy(values).reshape(expected.shape))
    return bool(
        (errors <= 1e3 * torch.finfo(values.dtype).eps * np.abs(expected).max(axis=0)).all()
    )
