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


def holds_pending(acq_function: AcquisitionFunction) -> bool:
    refusal = AnalyticAcquisitionFunction.set_X_pending
    setter = getattr(type(acq_function), "set_X_pending", refusal)
    return setter is not refusal and hasattr(acq_function, "X_pending")


def own_pending(acq_function: Any, d: int) -> Floats:
    """The pending points that were set on the acquisition function."""
    pending = None
    with suppress(AttributeError, ValueError):
        pending = acq_function.X_pending
        if pending is None:  # Incremental noisy EI keeps them with its baseline.
            pending = acq_function._full_X_baseline[len(acq_function._X_baseline) :]
    if pending is None or pending.shape[-1] != d:
        return np.empty((0, d))
    return to_numpy(pending).reshape(-1, d)


def with_pending(sandbox: PrivateCopy, points: Floats) -> PrivateCopy:
    """A sandbox in which `points` are pending too."""
    if not len(points):
        return sandbox
    sandbox = sandbox.branch()
    acq_function, X = sandbox.acq_function, sandbox.tensor(points)
    with sandbox.isolated():
        if holds_pending(acq_function):
            earlier = acq_function.X_pending
            acq_function.set_X_pending(X if earlier is None else torch.cat([earlier, X], dim=-2))
        elif isinstance(acq_function, AnalyticAcquisitionFunction) and not isinstance(
            acq_function, PosteriorMean
        ):
            # Models fail at this in many ways, and one that does is left as it is.
            with suppress(Exception):
                believer = copy_module(acq_function)
                believer.model = _believing_itself(believer.model, X)
                if believer(X[None, :1]).numel() == 1:
                    sandbox.acq_function = believer
    return sandbox


def _believing_itself(model: Any, X: torch.Tensor) -> Any:
    """The model after observing its own mean at `X`: the same mean, and less variance."""
    if type(model) is ModelListGP:
        return ModelListGP(*(_believing_itself(member, X) for member in model.models))
    mean, extra = model.posterior(X).mean, {}
    if isinstance(model.likelihood, FixedNoiseGaussianLikelihood):
        extra["noise"] = model.likelihood.noise.mean(dim=-1).expand_as(mean)
    return model.condition_on_observations(X, mean, **extra)
