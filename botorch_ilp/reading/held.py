"""Find the pending points that an acquisition function already holds.

Most functions keep them in `X_pending`. BoTorch's wrappers pass that attribute on to the function
inside, and incremental noisy EI appends them to its baseline instead.
"""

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


def accepts_pending(function: Any) -> bool:
    """Whether the function takes pending points through its `set_X_pending`."""
    method = getattr(function, "set_X_pending", None)
    setter = getattr(method, "__func__", method)
    if setter is None or setter is AnalyticAcquisitionFunction.set_X_pending:
        return False
    is_from_botorch = str(getattr(setter, "__module__", "")).startswith("botorch.")
    if not is_from_botorch:
        return True
    # Every function inherits a setter from BoTorch, but only one that has the attribute uses it.
    try:
        return hasattr(function, "X_pending")
    except ValueError:  # `FixedFeatureAcquisitionFunction` raises it if its inner one has none.
        return False


def declared_pending(function: Any) -> Tensor | None:
    """The function's `n x d` `X_pending`, in the columns that its `set_X_pending` takes."""
    getter = getattr(type(function), "X_pending", None)
    if getter is PenalizedAcquisitionFunction.X_pending:
        return declared_pending(function.raw_acqf)
    if getter is FixedFeatureAcquisitionFunction.X_pending:
        # Its getter reports the fixed columns too, whereas its setter takes only the free ones.
        full_points = declared_pending(function.acq_func)
        num_free = function.d - function.values.shape[-1]
        is_free = np.array(function._selector) < num_free
        return None if full_points is None else full_points[..., is_free]
    try:
        return getattr(function, "X_pending", None)
    except ValueError:  # It passes the attribute on from a wrapper whose inner function has none.
        return None


def pending_in_baseline(function: Any) -> Tensor | None:
    """The `n x d` pending points that incremental noisy EI has appended to its baseline, if any."""
    if not hasattr(function, "_full_X_baseline"):
        return None
    points = function._full_X_baseline[len(function._X_baseline) :]
    return points if points.numel() else None


def held_pending(function: Any) -> Tensor | None:
    """The function's `n x d` pending points, both in its baseline and in `X_pending`, if any."""
    groups = pending_in_baseline(function), declared_pending(function)
    nonempty_groups = [X for X in groups if X is not None and X.numel()]
    return torch.cat(nonempty_groups, dim=-2) if nonempty_groups else None


def pending_points_of(function: Any, d: int) -> Floats:
    """The `n x d` pending points that were set on a function, or on any that it wraps.

    Points that both a wrapper and the function inside it report are listed once. Points that do not
    have `d` columns are left out.
    """
    points = np.empty((0, d))
    for part in parts_of(function):
        if part is not function and not isinstance(part, AcquisitionFunction):
            continue
        pending = held_pending(part)
        if pending is None or pending.shape[-1] != d:
            continue
        rows = to_numpy(pending).reshape(-1, d)
        is_listed = (rows[:, None] == points).all(axis=2).any(axis=1)
        points = np.vstack([points, rows[~is_listed]])
    return points
