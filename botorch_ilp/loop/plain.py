"""Copy settings into the few types that `torch.load(weights_only=True)` reads."""

from collections.abc import Mapping, Sequence, Set
from typing import Any

import numpy as np
import torch

from botorch_ilp.arguments.values import numbers
from botorch_ilp.errors import InvalidArgumentError


def plain_copy(value: Any) -> Any:
    """Tensors, lists, dicts and numbers. Anything else stays, for a check to name."""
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
    try:
        array, tensor = np.asarray(value), torch.from_numpy(numbers("", value))
    except (InvalidArgumentError, ValueError):
        return value
    if array.dtype == object and any(isinstance(x, bool | np.bool_) for x in array.flat):
        return plain_copy(array.tolist()) if array.ndim == 1 else tensor
    # A mask must stay one, and single precision says how exact a coefficient is meant to be.
    dtypes = {"bool": torch.bool, "float32": torch.float32, "int64": torch.int64}
    return tensor.to(dtypes.get(array.dtype.name)) if tensor.isfinite().all() else tensor


def are_equal(first: Any, second: Any) -> bool:
    """For plain copies. NaN equals NaN."""
    if isinstance(first, torch.Tensor) and isinstance(second, torch.Tensor):
        return np.array_equal(first.double().numpy(), second.double().numpy(), equal_nan=True)
    if type(first) is not type(second):
        return False
    if isinstance(first, dict):
        return first.keys() == second.keys() and all(are_equal(first[k], second[k]) for k in first)
    if isinstance(first, list):
        return len(first) == len(second) and all(map(are_equal, first, second))
    return bool(first == second)
