"""Find the pending points that an acquisition function holds."""

from typing import Any

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction, FixedFeatureAcquisitionFunction
from botorch.acquisition.analytic import AnalyticAcquisitionFunction
from botorch.acquisition.penalized import PenalizedAcquisitionFunction
from torch import Tensor

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.reading.matching import to_numpy
from botorch_ilp.reading.parts import parts_of


def holds_pending(function: Any) -> bool:
    """Whether the function takes pending points through its `set_X_pending`."""
    setter = getattr(function, "set_X_pending", None)
    setter = getattr(setter, "__func__", setter)
    if setter is None or setter is AnalyticAcquisitionFunction.set_X_pending:
        return False
    if not str(getattr(setter, "__module__", "")).startswith("botorch."):
        return True
    # Every function inherits a setter, but only one that has the attribute looks at it.
    try:
        return hasattr(function, "X_pending")
    except ValueError:  # As `FixedFeatureAcquisitionFunction` says that its inner one has none.
        return False


def declared_pending(function: Any) -> Tensor | None:
    """The function's `X_pending`, in the columns that its `set_X_pending` takes."""
    getter = getattr(type(function), "X_pending", None)
    if getter is PenalizedAcquisitionFunction.X_pending:
        return declared_pending(function.raw_acqf)
    if getter is FixedFeatureAcquisitionFunction.X_pending:  # It reports the fixed columns too.
        wide = declared_pending(function.acq_func)
        is_free = np.array(function._selector) < function.d - function.values.shape[-1]
        return None if wide is None else wide[..., is_free]
    try:
        return getattr(function, "X_pending", None)
    except ValueError:
        return None


def pending_in_baseline(function: Any) -> Tensor | None:
    """Incremental noisy EI keeps its pending points after its baseline, not in `X_pending`."""
    if not hasattr(function, "_full_X_baseline"):
        return None
    points = function._full_X_baseline[len(function._X_baseline) :]
    return points if points.numel() else None


def held_pending(function: Any) -> Tensor | None:
    """All the pending points of a function that wraps no other."""
    parts = pending_in_baseline(function), declared_pending(function)
    found = [X for X in parts if X is not None and X.numel()]
    return torch.cat(found, dim=-2) if found else None


def own_pending(function: Any, d: int) -> Floats:
    """The `n x d` pending points that were set on a function, or on any that it wraps."""
    points = np.empty((0, d))
    for part in parts_of(function):
        is_function = part is function or isinstance(part, AcquisitionFunction)
        held = held_pending(part) if is_function else None
        if held is not None and held.shape[-1] == d:
            rows = to_numpy(held).reshape(-1, d)
            is_known = (rows[:, None] == points).all(axis=2).any(axis=1)
            points = np.vstack([points, rows[~is_known]])
    return points
