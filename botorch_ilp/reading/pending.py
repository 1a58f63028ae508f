"""Make an acquisition function take account of further pending points.

A function that has a working `set_X_pending` is given them. One that has not, such as an analytic
one, has its model conditioned on them instead, as if the posterior mean had been observed there.
That is the kriging believer of Ginsbourger, Le Riche and Carraro, "Kriging is well-suited to
parallelize optimization" (2010).
"""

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
from botorch_ilp.reading.held import accepts_pending
from botorch_ilp.reading.parts import parts_of
from botorch_ilp.reading.private_copy import PrivateCopy

# Functions whose values pending points do not change. The points are only excluded from the search.
_IGNORE_PENDING = (
    PosteriorMean,
    PathwiseThompsonSampling,
    MultiObjectiveAnalyticAcquisitionFunction,
)


def with_pending(private: PrivateCopy, points: Floats) -> PrivateCopy:
    """A copy in which the `n x d` `points` are pending too. `private` is left unchanged.

    Returns `private` itself if the points make no difference, or if the model cannot be conditioned
    on them.
    """
    if not len(points):
        return private
    X = private.tensor(points)
    branch = private.branch()
    if accepts_pending(branch.acq_function):
        with branch.isolated():
            branch.add_pending(X)
        return branch

    function = _function_to_condition(branch.acq_function)
    if function is None:
        return private
    # Models fail at conditioning in many ways, some only when they are next evaluated.
    with suppress(Exception), branch.isolated():
        function.model = with_kriging_believer(function.model, X)
        trial_value = branch.acq_function(X[None, :1])
        if trial_value.numel() == 1:
            return branch
    return private


def with_kriging_believer(model: Any, X: torch.Tensor) -> Any:
    """The model, conditioned on observing its posterior mean at the `n x d` points `X`.

    The result has the same mean, and less variance near `X`.
    """
    if type(model) is ModelListGP:
        return ModelListGP(*(with_kriging_believer(submodel, X) for submodel in model.models))
    mean = model.posterior(X).mean
    if isinstance(model.likelihood, FixedNoiseGaussianLikelihood):
        average_noise = model.likelihood.noise.mean(dim=-1).expand_as(mean)
        return model.condition_on_observations(X, mean, noise=average_noise)
    return model.condition_on_observations(X, mean)


def _function_to_condition(function: Any) -> AcquisitionFunction | None:
    """The function whose model is to be conditioned, or `None` if none needs to be.

    Raises `UnsupportedError` for an unknown wrapper. It may change the points before it passes them
    on, so we cannot tell where to condition the model inside it.
    """
    while type(function) is PenalizedAcquisitionFunction:
        function = function.raw_acqf
    if not isinstance(function, AcquisitionFunction):
        return None
    wrapped = [part for part in parts_of(function)[1:] if isinstance(part, AcquisitionFunction)]
    if not wrapped:
        return None if isinstance(function, _IGNORE_PENDING) else function
    if all(isinstance(part, _IGNORE_PENDING) for part in wrapped):
        return None
    raise UnsupportedError(
        f"`acq_function` is {type(function).__name__}, which wraps {type(wrapped[0]).__name__} and "
        "takes no pending points, so a batch would be one point over and over. Use q=1, with "
        "`X_avoid` in place of `X_pending`, or wrap a Monte Carlo function and pass "
        "`set_X_pending` on to it."
    )
