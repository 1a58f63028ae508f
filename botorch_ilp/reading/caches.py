"""Check a model's cached predictions against its parameters, at every observation.

A cache enters a prediction only through the kernel at the observations, so that is where a stale
one shows. A few probes elsewhere would miss a change to one observation's noise.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from botorch.models.utils import gpt_posterior_settings
from gpytorch.models import exact_prediction_strategies as strategies
from gpytorch.settings import max_eager_kernel_size

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.gp.prior import KernelPrior
from botorch_ilp.problem.gp.process import GaussianProcess
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.check import MEAN_ROUNDING, VARIANCE_ROUNDING, distance_noise
from botorch_ilp.reading.matching import to_numpy
from botorch_ilp.reading.private_copy import quietly

_EXACT_STRATEGIES = ("DefaultPredictionStrategy", "LinearPredictionStrategy")


def check_caches(model: Any, outputs: Sequence[GaussianProcess]) -> None:
    """Raises `UnreadableError` unless `model` predicts what `outputs` do."""
    is_structured = all(isinstance(gp.prior, KernelPrior) for gp in outputs)
    if model.prediction_strategy is None and is_structured:
        return
    is_plain = type(model.prediction_strategy) is strategies.DefaultPredictionStrategy
    try:
        with quietly(), torch.no_grad(), gpt_posterior_settings():
            theirs = (
                _from_caches(model, outputs) if is_plain and is_structured else _predicted(model)
            )
    except (RuntimeError, ValueError) as error:
        raise UnreadableError(f"a model with stale caches, which raise {error!r}") from None
    if (name := type(model.prediction_strategy).__name__) not in _EXACT_STRATEGIES:
        raise UnreadableError(f"a model that predicts by {name}")
    precision = torch.finfo(model.prediction_strategy.train_labels.dtype).eps
    for gp, (mean, variance) in zip(outputs, theirs, strict=True):
        ours, size = _moments(gp, gp.weights, gp.whitening.T), gp.typical_variance
        mean_noise, variance_noise = distance_noise(gp, precision)
        mean_noise += 32 * precision * (size * np.abs(gp.weights).sum() + np.abs(gp.targets).max())
        variance_noise += (
            16 * precision * size * (len(mean) + size**0.5 * np.abs(gp.whitening).max())
        )
        if not (
            np.abs(mean - ours[0]).max() <= MEAN_ROUNDING * gp.spread + mean_noise
            and np.abs(variance.clip(min=0) - ours[1]).max()
            <= VARIANCE_ROUNDING * size + variance_noise
        ):
            raise UnreadableError(
                "a model whose predictions differ from its parameters, as with stale caches "
                "(`model.train().eval()` renews them)"
            )


def _moments(gp: GaussianProcess, weights: Floats, root: Floats) -> tuple[Floats, Floats]:
    mean, covariance = gp.observed_prior
    explained = ((covariance @ root) ** 2).sum(axis=1)
    return mean + covariance @ weights, covariance.diagonal() - explained


def _from_caches(model: Any, outputs: Sequence[GaussianProcess]) -> list[tuple[Floats, Floats]]:
    strategy, shape = model.prediction_strategy, (len(outputs), len(outputs[0].inputs))
    weights = to_numpy(strategy.mean_cache).reshape(shape)
    roots = to_numpy(strategy.covar_cache).reshape(*shape, -1)
    return [_moments(*parts) for parts in zip(outputs, weights, roots, strict=True)]


def _predicted(model: Any) -> list[tuple[Floats, Floats]]:
    with max_eager_kernel_size(math.inf):  # A kernel's own diagonal may differ from its matrix's.
        prediction = model(*model.train_inputs)
    variance = prediction.lazy_covariance_matrix.diagonal(dim1=-2, dim2=-1)
    means, variances = (to_numpy(t).reshape(-1, t.shape[-1]) for t in (prediction.mean, variance))
    return list(zip(means, variances, strict=True))
