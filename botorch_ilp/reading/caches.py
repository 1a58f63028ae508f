"""Check that a model's cached predictions agree with its current data and parameters.

GPyTorch caches its solves with the kernel matrix in `prediction_strategy`, and does not renew them
if a parameter is changed in eval mode. We read the parameters, so we would then optimise another
posterior than the caller's.

The check is made at every observation. A cache enters a prediction only through the kernel at the
observations, so that is where a stale one shows. A few test points elsewhere would miss a change to
one observation's noise.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from botorch.models.utils import gpt_posterior_settings
from gpytorch.models.exact_prediction_strategies import DefaultPredictionStrategy
from gpytorch.settings import max_eager_kernel_size

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.gp.prior import KernelPrior
from botorch_ilp.problem.gp.process import GaussianProcess
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.matching import to_numpy
from botorch_ilp.reading.private_copy import quietly
from botorch_ilp.reading.rounding import (
    MEAN_ROUNDING,
    VARIANCE_ROUNDING,
    MomentErrors,
    distance_error,
)

# GPyTorch's prediction strategies that give the exact posterior, not an approximation.
_EXACT_STRATEGIES = ("DefaultPredictionStrategy", "LinearPredictionStrategy")
# The error in a posterior mean, in machine epsilons of the terms that it adds up.
_MEAN_EPSILONS = 32
# The error in a posterior variance, in machine epsilons of the terms that it adds up.
_VARIANCE_EPSILONS = 16


class _Prediction(NamedTuple):
    """One output's posterior at its `n` observations."""

    mean: Floats
    variance: Floats


def check_caches(model: Any, outputs: Sequence[GaussianProcess]) -> None:
    """Raises `UnreadableError` unless `model` predicts the same as the processes read from it."""
    has_known_priors = all(isinstance(gp.prior, KernelPrior) for gp in outputs)
    if model.prediction_strategy is None and has_known_priors:
        return  # Nothing is cached yet.

    has_default_strategy = type(model.prediction_strategy) is DefaultPredictionStrategy
    try:
        with quietly(), torch.no_grad(), gpt_posterior_settings():
            if has_default_strategy and has_known_priors:
                predictions = _predict_from_caches(model, outputs)
            else:
                predictions = _predict_by_calling(model)
    except (RuntimeError, ValueError) as error:
        raise UnreadableError(f"a model with stale caches, which raise {error!r}") from None

    # If the model had no strategy, calling it has made one.
    strategy_name = type(model.prediction_strategy).__name__
    if strategy_name not in _EXACT_STRATEGIES:
        raise UnreadableError(f"a model that predicts by {strategy_name}")

    precision = torch.finfo(model.prediction_strategy.train_labels.dtype).eps
    for gp, prediction in zip(outputs, predictions, strict=True):
        if not _agrees(gp, prediction, precision):
            raise UnreadableError(
                "a model whose predictions differ from its parameters, as with stale caches "
                "(`model.train().eval()` renews them)"
            )


def _agrees(gp: GaussianProcess, prediction: _Prediction, precision: float) -> bool:
    """Whether `gp` gives the model's `prediction`, up to rounding with this machine epsilon."""
    prior_mean, prior_covariance = gp.observed_prior
    expected = _Prediction(prior_mean + prior_covariance @ gp.weights, gp.observed_variances)
    allowed = _allowed_errors(gp, precision)
    return bool(
        np.abs(prediction.mean - expected.mean).max() <= allowed.mean
        and np.abs(prediction.variance.clip(min=0) - expected.variance).max() <= allowed.variance
    )


def _allowed_errors(gp: GaussianProcess, precision: float) -> MomentErrors:
    prior_variance = gp.typical_variance
    mean_error, variance_error = distance_error(gp, precision)

    # Both of these grow as the kernel matrix becomes ill-conditioned.
    mean_terms = prior_variance * np.abs(gp.weights).sum() + np.abs(gp.targets).max()
    variance_terms = len(gp.inputs) + prior_variance**0.5 * np.abs(gp.whitening).max()
    mean_error += _MEAN_EPSILONS * precision * mean_terms
    variance_error += _VARIANCE_EPSILONS * precision * prior_variance * variance_terms
    return MomentErrors(
        mean=MEAN_ROUNDING * gp.spread + mean_error,
        variance=VARIANCE_ROUNDING * prior_variance + variance_error,
    )


def _predict(gp: GaussianProcess, weights: Floats, inverse_root: Floats) -> _Prediction:
    """The posterior at the observations, from the prior of `gp` and the two given solves.

    With `A` the kernel matrix plus the noise, the `n` `weights` are `A^-1 (targets - prior mean)`,
    and `inverse_root` is an `n x r` matrix `R` with `R R' = A^-1`. See Rasmussen and Williams,
    Gaussian Processes for Machine Learning (2006), Algorithm 2.1.
    """
    prior_mean, prior_covariance = gp.observed_prior
    whitened = prior_covariance @ inverse_root
    explained_variance = np.einsum("ij,ij->i", whitened, whitened)
    return _Prediction(
        mean=prior_mean + prior_covariance @ weights,
        variance=prior_covariance.diagonal() - explained_variance,
    )


def _predict_from_caches(model: Any, outputs: Sequence[GaussianProcess]) -> list[_Prediction]:
    """Each output's prediction from the cached solves, which is faster than calling the model."""
    strategy = model.prediction_strategy
    shape = len(outputs), len(outputs[0].inputs)
    weights = to_numpy(strategy.mean_cache).reshape(shape)
    inverse_roots = to_numpy(strategy.covar_cache).reshape(*shape, -1)
    return [_predict(gp, weights[i], inverse_roots[i]) for i, gp in enumerate(outputs)]


def _predict_by_calling(model: Any) -> list[_Prediction]:
    # Have the whole kernel matrix evaluated, since a kernel's `diag=True` may give other values.
    with max_eager_kernel_size(math.inf):
        posterior = model(*model.train_inputs)
    variance = posterior.lazy_covariance_matrix.diagonal(dim1=-2, dim2=-1)
    means = to_numpy(posterior.mean).reshape(-1, posterior.mean.shape[-1])
    variances = to_numpy(variance).reshape(-1, variance.shape[-1])
    return [_Prediction(*pair) for pair in zip(means, variances, strict=True)]
