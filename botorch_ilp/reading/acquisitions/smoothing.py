"""Read the temperatures with which a Monte Carlo function smooths its constraints and maxima."""

from functools import partial
from typing import Any

import torch
from botorch.utils.safe_math import fatmax, logmeanexp, smooth_amax
from torch import Tensor

from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.matching import to_numpy


def read_etas(eta: Any, fat: Any, num_constraints: int) -> tuple[float, ...]:
    """The temperature of each constraint's sigmoid, from BoTorch's arguments `eta` and `fat`.

    A single number is rounded to torch's default dtype, as BoTorch rounds it. A `fat` that differs
    between the constraints cannot be read.
    """
    eta_tensor = eta if isinstance(eta, Tensor) else torch.full((num_constraints,), eta)
    etas = to_numpy(eta_tensor).ravel()
    has_valid_etas = num_constraints == 0 or (len(etas) == num_constraints and (etas > 0).all())
    if not (isinstance(fat, bool) and has_valid_etas):
        raise UnreadableError(f"constraints with `fat` = {fat} and `eta` = {eta}")
    return tuple(etas[:num_constraints].tolist())


def read_tau_max(function: Any) -> float:
    """The temperature of the maximum over the `q` points, which is 0 for an exact maximum.

    `function` is a `SampleReducingMCAcquisitionFunction`. Raises `UnreadableError` unless it takes
    the mean over the samples and the maximum over the points in BoTorch's default way.
    """
    if function._log:
        defaults = logmeanexp, (fatmax if function._fat else smooth_amax)
    else:
        defaults = torch.mean, torch.amax
    sample_reduction = function._sample_reduction
    q_reduction = function._q_reduction
    are_partials = isinstance(sample_reduction, partial) and isinstance(q_reduction, partial)
    if not are_partials or (sample_reduction.func, q_reduction.func) != defaults:
        raise UnreadableError("a function with its own `sample_reduction` or `q_reduction`")
    return float(q_reduction.keywords.get("tau", 0.0))
