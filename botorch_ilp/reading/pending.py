"""Tell an acquisition function about pending points."""

from contextlib import suppress
from typing import Any

import torch
from botorch.acquisition import AcquisitionFunction, PosteriorMean
from botorch.acquisition.multi_objective.base import MultiObjectiveAnalyticAcquisitionFunction
from botorch.acquisition.penalized import PenalizedAcquisitionFunction
from botorch.acquisition.thompson_sampling import PathwiseThompsonSampling
from botorch.exceptions import UnsupportedError
from botorch.models import ModelListGP
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.reading.held import holds_pending
from botorch_ilp.reading.parts import parts_of
from botorch_ilp.reading.private_copy import PrivateCopy

# Pending points change nothing in these functions. They are only excluded from the space.
_INDIFFERENT = (PosteriorMean, PathwiseThompsonSampling, MultiObjectiveAnalyticAcquisitionFunction)


def with_pending(private: PrivateCopy, points: Floats) -> PrivateCopy:
    """A copy in which the `n x d` `points` are pending too.

    A function that takes no pending points has its model conditioned on them instead.
    """
    if not len(points):
        return private
    X = private.tensor(points)
    branch = private.branch()
    if holds_pending(branch.acq_function):
        with branch.isolated():
            branch.add_pending(X)
        return branch
    if (function := _function_to_condition(branch.acq_function)) is None:
        return private
    # Models fail at this in many ways, and one that does is left as it is.
    with suppress(Exception), branch.isolated():
        function.model = believing_itself(function.model, X)
        if branch.acq_function(X[None, :1]).numel() == 1:
            return branch
    return private


def _function_to_condition(function: Any) -> AcquisitionFunction | None:
    """The function whose model is to learn of pending points, or `None` if none needs to.

    Raises `UnsupportedError` for a wrapper that may do anything to the points on their way in.
    """
    while type(function) is PenalizedAcquisitionFunction:
        function = function.raw_acqf
    if not isinstance(function, AcquisitionFunction):
        return None
    inner = [part for part in parts_of(function)[1:] if isinstance(part, AcquisitionFunction)]
    if not inner:
        return None if isinstance(function, _INDIFFERENT) else function
    if all(isinstance(part, _INDIFFERENT) for part in inner):
        return None
    raise UnsupportedError(
        f"`acq_function` is {type(function).__name__}, which wraps {type(inner[0]).__name__} and "
        "takes no pending points, so a batch would be one point over and over. Use q=1, with "
        "`X_avoid` in place of `X_pending`, or wrap a Monte Carlo function and pass "
        "`set_X_pending` on to it."
    )


def believing_itself(model: Any, X: torch.Tensor) -> Any:
    """The model after observing its own mean at `X`: the same mean, and less variance."""
    if type(model) is ModelListGP:
        return ModelListGP(*(believing_itself(member, X) for member in model.models))
    mean, extra = model.posterior(X).mean, {}
    if isinstance(model.likelihood, FixedNoiseGaussianLikelihood):
        extra["noise"] = model.likelihood.noise.mean(dim=-1).expand_as(mean)
    return model.condition_on_observations(X, mean, **extra)
