"""Facts about any model, whether or not it can be read: its observed points, tasks and batch size.

*Raw* inputs are points in the user's coordinates, before the input transform. In eval mode, a
BoTorch model with an input transform holds the transformed inputs in `train_inputs`, and saves the
raw ones in `_original_train_inputs`. It does not always renew the saved ones. They are *stale* if
the transform no longer maps them to `train_inputs`, which has one of two causes: the transform's
parameters have changed, or the training data have.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from botorch.models import MultiTaskGP
from botorch.models.transforms import Warp
from torch import Tensor

from botorch_ilp.problem.arrays import EPSILON, Floats
from botorch_ilp.reading.matching import to_numpy

# Inputs that were transformed in float32 are reproduced within this fraction of the largest.
_FLOAT32_TOLERANCE = 8 * float(np.finfo(np.float32).eps)
# Inputs that were transformed in float64 are reproduced within this fraction of the largest.
_FLOAT64_TOLERANCE = 8e3 * EPSILON
# A column is an affine function of another if it is within this fraction of its range of one.
_AFFINE_TOLERANCE = 1e-5


def submodels(model: Any) -> Iterator[Any]:
    """The models that hold training data: those in a list or a wrapper, or the model itself."""
    if hasattr(model, "models"):
        for submodel in model.models:
            yield from submodels(submodel)
    elif _has_transformed_inputs(model) or getattr(model, "train_inputs", None):
        yield model
    elif hasattr(model, "model"):
        yield from submodels(model.model)


def observed_points(model: Any) -> Floats | None:
    """The `n x d` distinct raw inputs, or `None` if there are none or their widths differ."""
    raw_inputs = [_raw_inputs(submodel) for submodel in submodels(model)]
    widths = {inputs.shape[-1] for inputs in raw_inputs}
    if len(widths) != 1:
        return None
    rows = np.vstack([_as_rows(inputs) for inputs in raw_inputs])
    index_of_row = {row.tobytes(): index for index, row in enumerate(rows)}
    return rows[list(index_of_row.values())]


def knows_raw_inputs(model: Any) -> bool:
    """Whether `observed_points` gives the points that the model is now conditioned on."""
    return all(
        not has_stale_inputs(submodel)
        or _only_transform_changed(submodel)
        or _maps_to_train_inputs(submodel, submodel.train_inputs[0])
        for submodel in submodels(model)
    )


def has_stale_inputs(model: Any) -> bool:
    """Whether the model has saved raw inputs that its transform does not map to `train_inputs`."""
    if not _has_transformed_inputs(model):
        return False
    return not _maps_to_train_inputs(model, model._original_train_inputs)


def task_feature(model: Any) -> tuple[int, list[int]] | None:
    """The raw column that holds a multi-task model's task, and the tasks that it predicts."""
    for submodel in submodels(model):
        if isinstance(submodel, MultiTaskGP):
            column = submodel._task_feature
            if column == submodel.num_non_task_features:
                # The task is last. It stays last if the transform changes the number of columns.
                column = _raw_inputs(submodel).shape[-1] - 1
            return column, list(submodel._output_tasks)
    return None


def ensemble_size(model: Any) -> int:
    """The number of members that the model averages over, or 0 if it is not an ensemble."""
    sizes = [
        submodel.batch_shape.numel()
        for submodel in submodels(model)
        if getattr(submodel, "_is_ensemble", False)
    ]
    return max(sizes, default=0)


def batch_size(model: Any) -> int:
    """The number of independent models in a batched one. An ensemble counts as a single model."""
    try:
        return 1 if getattr(model, "_is_ensemble", False) else model.batch_shape.numel()
    except (AttributeError, NotImplementedError):
        return 1


def _has_transformed_inputs(model: Any) -> bool:
    return getattr(model, "_has_transformed_inputs", False)


def _raw_inputs(model: Any) -> Tensor:
    """The raw inputs of a model that is not a list. If they are lost, the stale ones."""
    if not _has_transformed_inputs(model):
        return model.train_inputs[0]
    if not has_stale_inputs(model) or _only_transform_changed(model):
        return model._original_train_inputs
    # The data have changed. If the transform leaves the new inputs as they are, they are raw too.
    if _maps_to_train_inputs(model, model.train_inputs[0]):
        return model.train_inputs[0]
    return model._original_train_inputs


def _maps_to_train_inputs(model: Any, raw: Tensor) -> bool:
    """Whether the model's transform maps `raw` to its `train_inputs`, up to rounding."""
    pair = _transformed_and_stored(model, raw)
    if pair is None:
        return False
    transformed, stored = pair
    # A model that was cast to float64 keeps the inputs that were transformed in float32.
    is_float32 = (stored.astype(np.float32) == stored).all() or raw.dtype != torch.float64
    tolerance = _FLOAT32_TOLERANCE if is_float32 else _FLOAT64_TOLERANCE
    magnitude = np.abs(stored).max(initial=1.0)
    return bool((np.abs(transformed - stored) <= tolerance * magnitude).all())


def _only_transform_changed(model: Any) -> bool:
    """Whether `train_inputs` could be the saved raw inputs under other transform parameters."""
    pair = _transformed_and_stored(model, model._original_train_inputs)
    if pair is None:
        return False
    transformed, stored = pair
    has_warp = any(isinstance(module, Warp) for module in model.input_transform.modules())
    return all(
        _is_reparametrized(transformed_column, stored_column, has_warp)
        for transformed_column, stored_column in zip(transformed.T, stored.T, strict=True)
    )


def _is_reparametrized(transformed: Floats, stored: Floats, has_warp: bool) -> bool:
    """Whether one column's `n` `stored` values are an increasing function of the `transformed`.

    The function must be affine or, if the transform `has_warp`, have its values in [0, 1].
    """
    order = np.lexsort((stored, transformed))
    transformed = transformed[order]
    stored = stored[order]

    stored_steps = np.diff(stored)
    changes_order = (stored_steps < 0).any()
    splits_ties = ((np.diff(transformed) == 0) & (stored_steps > 0)).any()
    if changes_order or splits_ties:
        return False
    if np.ptp(transformed) and not np.ptp(stored):
        return False

    chord = np.interp(transformed, transformed[[0, -1]], stored[[0, -1]])
    is_affine = np.allclose(chord, stored, atol=_AFFINE_TOLERANCE * np.ptp(stored))
    is_warped = has_warp and stored[0] >= 0 and stored[-1] <= 1
    return bool(is_affine or is_warped)


def _transformed_and_stored(model: Any, raw: Tensor) -> tuple[Floats, Floats] | None:
    """What the transform now makes of `raw`, and the model's `train_inputs`, both as `n x d'`.

    Returns `None` if the transform fails on `raw`, or if the two shapes do not broadcast.
    """
    stored = model.train_inputs[0]
    try:
        with torch.no_grad():
            transformed = model.input_transform.preprocess_transform(raw.to(stored))
        transformed, stored = torch.broadcast_tensors(transformed, stored)
    except Exception:
        return None
    return _as_rows(transformed), _as_rows(stored)


def _as_rows(tensor: Tensor) -> Floats:
    return to_numpy(tensor).reshape(-1, tensor.shape[-1])
