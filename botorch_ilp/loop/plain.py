"""Copy settings into *plain* values: the few types that `torch.load(weights_only=True)` reads.

These are tensors, lists, dicts, numbers, strings and `None`.
"""

from collections.abc import Mapping, Sequence, Set
from typing import Any

import numpy as np
import torch

from botorch_ilp.arguments.values import numbers
from botorch_ilp.errors import InvalidArgumentError

# The NumPy dtypes that a copy keeps, where all others become float64. A mask must stay a mask, and
# single precision says how exact a coefficient is meant to be.
_KEPT_DTYPES = {"bool": torch.bool, "float32": torch.float32, "int64": torch.int64}


def plain_copy(value: Any) -> Any:
    """Return a deep, plain copy. A value that has none is kept, for a later check to report."""
    if isinstance(value, torch.Tensor):
        return value.detach().cpu().clone()
    if isinstance(value, np.generic):
        return value.item()
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, Mapping):
        return {plain_copy(key): plain_copy(item) for key, item in value.items()}
    if isinstance(value, Sequence | Set) and not isinstance(value, str):
        return [plain_copy(item) for item in value]
    return _plain_array(value)


def _plain_array(value: Any) -> Any:
    """Copy a NumPy array, a pandas object or the like, as a tensor where that loses nothing."""
    try:
        array = np.asarray(value)
        tensor = torch.from_numpy(numbers("", value))
    except (InvalidArgumentError, ValueError):
        return value
    if array.dtype == object and any(isinstance(item, bool | np.bool_) for item in array.flat):
        # A vector becomes a list, in which its booleans can still be told from numbers.
        return plain_copy(array.tolist()) if array.ndim == 1 else tensor
    if array.dtype.name in _KEPT_DTYPES and tensor.isfinite().all():
        return tensor.to(_KEPT_DTYPES[array.dtype.name])
    return tensor


def are_equal(first: Any, second: Any) -> bool:
    """Compare two plain values. Tensors may differ in dtype, and in them NaN equals NaN."""
    if isinstance(first, torch.Tensor) and isinstance(second, torch.Tensor):
        return np.array_equal(first.double().numpy(), second.double().numpy(), equal_nan=True)
    if type(first) is not type(second):
        return False
    if isinstance(first, dict):
        if first.keys() != second.keys():
            return False
        return all(are_equal(first[key], second[key]) for key in first)
    if isinstance(first, list):
        return len(first) == len(second) and all(map(are_equal, first, second))
    return bool(first == second)
