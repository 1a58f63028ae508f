"""The points that a model has seen, in the user's own coordinates."""

from typing import Any

import numpy as np
from torch import Tensor

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.reading.matching import to_numpy


def observed_points(model: Any) -> Floats | None:
    """The distinct training inputs, before any input transform. `None` if the model keeps none."""
    tensors = _raw_inputs(model)
    if len({tensor.shape[-1] for tensor in tensors}) != 1:
        return None
    rows = np.vstack([to_numpy(tensor).reshape(-1, tensor.shape[-1]) for tensor in tensors])
    return rows[list({row.tobytes(): i for i, row in enumerate(rows)}.values())]


def _raw_inputs(model: Any) -> list[Tensor]:
    if hasattr(model, "models"):
        return [tensor for member in model.models for tensor in _raw_inputs(member)]
    if getattr(model, "_has_transformed_inputs", False):
        return [model._original_train_inputs]
    if getattr(model, "train_inputs", None):
        return [model.train_inputs[0]]
    return _raw_inputs(model.model) if hasattr(model, "model") else []


def batch_size(model: Any) -> int:
    """The number of independent models in one. An ensemble counts as a single model."""
    try:
        return 1 if getattr(model, "_is_ensemble", False) else model.batch_shape.numel()
    except (AttributeError, NotImplementedError):
        return 1
