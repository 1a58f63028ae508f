"""The points that a model has seen, in the user's own coordinates."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from botorch.models import MultiTaskGP
from botorch.models.transforms import Warp
from torch import Tensor

from botorch_ilp.problem.arrays import EPSILON, Floats
from botorch_ilp.reading.matching import to_numpy


def members(model: Any) -> Iterator[Any]:
    """The models with data of their own: those in a list, or the model itself."""
    if hasattr(model, "models"):
        for member in model.models:
            yield from members(member)
    elif getattr(model, "_has_transformed_inputs", False) or getattr(model, "train_inputs", None):
        yield model
    elif hasattr(model, "model"):
        yield from members(model.model)


def observed_points(model: Any) -> Floats | None:
    """The distinct training inputs, before any input transform. `None` if the model keeps none."""
    tensors = [_raw_inputs(member) for member in members(model)]
    if len({tensor.shape[-1] for tensor in tensors}) != 1:
        return None
    rows = np.vstack([_rows(tensor) for tensor in tensors])
    return rows[list({row.tobytes(): i for i, row in enumerate(rows)}.values())]


def knows_raw_inputs(model: Any) -> bool:
    """Whether `observed_points` are the points that the model now holds."""
    return all(
        not has_stale_inputs(member)
        or _has_other_parameters(member)
        or _transforms_to_inputs(member, member.train_inputs[0])
        for member in members(model)
    )


def has_stale_inputs(model: Any) -> bool:
    """BoTorch keeps the raw inputs beside the transformed ones, and does not always renew them."""
    is_transformed = getattr(model, "_has_transformed_inputs", False)
    return is_transformed and not _transforms_to_inputs(model, model._original_train_inputs)


def _raw_inputs(model: Any) -> Tensor:
    if not getattr(model, "_has_transformed_inputs", False):
        return model.train_inputs[0]
    if not has_stale_inputs(model) or _has_other_parameters(model):
        return model._original_train_inputs
    # Inputs that the transform leaves alone are their own raw form, however they got there.
    is_raw = _transforms_to_inputs(model, model.train_inputs[0])
    return model.train_inputs[0] if is_raw else model._original_train_inputs


def _image_and_inputs(model: Any, raw: Tensor) -> tuple[Floats, Floats] | None:
    """What the transform now makes of `raw`, and what the model holds, if they are of one shape."""
    inputs = model.train_inputs[0]
    try:
        with torch.no_grad():
            image = model.input_transform.preprocess_transform(raw.to(inputs))
        image, inputs = torch.broadcast_tensors(image, inputs)
    except Exception:  # Such as points of another width.
        return None
    return _rows(image), _rows(inputs)


def _has_other_parameters(model: Any) -> bool:
    """Whether the transform has changed since it was applied, and the points have not.

    Each column has then been stretched, or warped within [0, 1] without a change of order.
    """
    if (pair := _image_and_inputs(model, model._original_train_inputs)) is None:
        return False
    warps = any(isinstance(part, Warp) for part in model.input_transform.modules())
    for now, held in zip(pair[0].T, pair[1].T, strict=True):
        order = np.lexsort((held, now))
        now, held = now[order], held[order]
        if (np.diff(held) < 0).any() or ((np.diff(now) == 0) & (np.diff(held) > 0)).any():
            return False
        line = np.interp(now, now[[0, -1]], held[[0, -1]])
        is_stretched = np.allclose(line, held, atol=1e-5 * np.ptp(held))
        is_warped = warps and held[0] >= 0 and held[-1] <= 1
        if (np.ptp(now) and not np.ptp(held)) or not (is_stretched or is_warped):
            return False
    return True


def _transforms_to_inputs(model: Any, raw: Tensor) -> bool:
    if (pair := _image_and_inputs(model, raw)) is None:
        return False
    ours, theirs = pair
    # A model that was cast to float64 keeps inputs that were transformed in float32.
    is_single = (theirs.astype(np.float32) == theirs).all() or raw.dtype != torch.float64
    rounding = 8 * (float(np.finfo(np.float32).eps) if is_single else 1e3 * EPSILON)
    return bool((np.abs(ours - theirs) <= rounding * np.abs(theirs).max(initial=1.0)).all())


def _rows(tensor: Tensor) -> Floats:
    return to_numpy(tensor).reshape(-1, tensor.shape[-1])


def task_feature(model: Any) -> tuple[int, list[int]] | None:
    """The column that holds the task in a multi-task model, and the tasks that it predicts."""
    for member in members(model):
        if isinstance(member, MultiTaskGP):
            encoded_width = member.num_non_task_features + 1
            is_last = member._task_feature == encoded_width - 1
            column = _raw_inputs(member).shape[-1] - 1 if is_last else member._task_feature
            return column, list(member._output_tasks)
    return None


def ensemble_size(model: Any) -> int:
    """The number of members that the model averages over, or 0 if it is no ensemble."""
    ensembles = (own for own in members(model) if getattr(own, "_is_ensemble", False))
    return max((own.batch_shape.numel() for own in ensembles), default=0)


def batch_size(model: Any) -> int:
    """The number of independent models in one. An ensemble counts as a single model."""
    try:
        return 1 if getattr(model, "_is_ensemble", False) else model.batch_shape.numel()
    except (AttributeError, NotImplementedError):
        return 1
