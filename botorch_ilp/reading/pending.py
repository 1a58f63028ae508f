"""Tell an acquisition function about pending points."""

from contextlib import suppress
from typing import Any

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction
from botorch.acquisition.analytic import AnalyticAcquisitionFunction, PosteriorMean
from botorch.models import ModelListGP
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.reading.matching import to_numpy
from botorch_ilp.reading.private_copy import PrivateCopy, copy_module


def _inner(acq_function: Any) -> Any:
    """The function that a wrapper passes pending points on to, if it is one."""
    names = "acq_func", "raw_acqf"
    return next((getattr(acq_function, n) for n in names if hasattr(acq_function, n)), None)


def holds_pending(acq_function: AcquisitionFunction) -> bool:
    refusal = AnalyticAcquisitionFunction.set_X_pending
    setter = getattr(type(acq_function), "set_X_pending", refusal)
    if setter is refusal or isinstance(_inner(acq_function), AnalyticAcquisitionFunction):
        return False
    try:
        return hasattr(acq_function, "X_pending")
    except ValueError:  # As wrappers say that their inner function has none.
        return False


def _held(acq_function: Any) -> torch.Tensor | None:
    """Wrappers pass `X_pending` through, but incremental noisy EI keeps it with its baseline."""
    inner = _inner(acq_function)
    if hasattr(acq_function, "_selector"):
        free = np.array(acq_function._selector) < acq_function.d - acq_function.values.shape[-1]
        wide = getattr(inner, "X_pending", None)
        return None if wide is None else wide[..., free]
    parts = [vars(acq_function).get("X_pending")]
    with suppress(AttributeError, ValueError):
        parts = [acq_function.X_pending]
    if hasattr(acq_function, "_full_X_baseline"):
        parts.insert(0, acq_function._full_X_baseline[len(acq_function._X_baseline) :])
    if inner is not None and (inside := _held(inner)) is not None:
        return inside
    parts = [X for X in parts if X is not None and X.numel()]
    return torch.cat(parts, dim=-2) if parts else None


def own_pending(acq_function: Any, d: int) -> Floats:
    """The pending points that were set on the acquisition function."""
    pending = _held(acq_function)
    if pending is None or pending.shape[-1] != d:
        return np.empty((0, d))
    return to_numpy(pending).reshape(-1, d)


def with_pending(private: PrivateCopy, points: Floats) -> PrivateCopy:
    """A copy in which `points` are pending too."""
    if not len(points):
        return private
    private = private.branch()
    acq_function, X = private.acq_function, private.tensor(points)
    with private.isolated():
        if holds_pending(acq_function):
            earlier = _held(acq_function)
            if hasattr(acq_function, "_full_X_baseline"):
                acq_function.X_pending = None  # A wrapper sets it, and it would count twice.
            acq_function.set_X_pending(X if earlier is None else torch.cat([earlier, X], dim=-2))
        elif isinstance(acq_function, AnalyticAcquisitionFunction) and not isinstance(
            acq_function, PosteriorMean
        ):
            # Models fail at this in many ways, and one that does is left as it is.
            with suppress(Exception):
                believer = copy_module(acq_function)
                believer.model = believing_itself(believer.model, X)
                if believer(X[None, :1]).numel() == 1:
                    private.acq_function = believer
    return private


def believing_itself(model: Any, X: torch.Tensor) -> Any:
    """The model after observing its own mean at `X`: the same mean, and less variance."""
    if type(model) is ModelListGP:
        return ModelListGP(*(believing_itself(member, X) for member in model.models))
    mean, extra = model.posterior(X).mean, {}
    if isinstance(model.likelihood, FixedNoiseGaussianLikelihood):
        extra["noise"] = model.likelihood.noise.mean(dim=-1).expand_as(mean)
    return model.condition_on_observations(X, mean, **extra)
