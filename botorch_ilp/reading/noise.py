"""Read the variance of the observation noise from a Gaussian likelihood."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gpytorch.likelihoods import (
    FixedNoiseGaussianLikelihood,
    GaussianLikelihood,
    HadamardGaussianLikelihood,
)
from gpytorch.likelihoods.noise_models import (
    FixedGaussianNoise,
    HomoskedasticNoise,
    MultitaskHomoskedasticNoise,
)

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.matching import known_class, to_numpy

# The likelihoods that can be read, each with the noise model that it must have.
_NOISE_MODELS = {
    GaussianLikelihood: HomoskedasticNoise,  # One variance for all observations.
    FixedNoiseGaussianLikelihood: FixedGaussianNoise,  # One for each observation.
    HadamardGaussianLikelihood: MultitaskHomoskedasticNoise,  # One for each task.
}


def likelihood_class(likelihood: Any) -> type:
    """Which of the readable likelihoods this is. Raises `UnreadableError` if it is none of them."""
    cls = known_class(likelihood, _NOISE_MODELS, "likelihood")
    known_class(likelihood.noise_covar, [_NOISE_MODELS[cls]], "noise model")
    return cls


def read_noise(
    likelihood: Any, output: int, inputs: Floats
) -> tuple[Floats, Callable[[Floats], Floats]]:
    """The noise of the output with this index, given its `n x d` transformed training `inputs`.

    Returns:
        The `n` variances of the observations, and a function that gives the variances that further
        observations would have at any transformed inputs. With fixed noise, that is the average.
    """
    cls = likelihood_class(likelihood)
    noise = to_numpy(likelihood.noise)
    # There is one row for each output, or a single row that all share.
    rows = noise.reshape(-1, noise.shape[-1] if noise.ndim else 1)
    variances = rows[output % len(rows)]

    if cls is HadamardGaussianLikelihood:

        def task_noise_at(X: Floats) -> Floats:
            # As in GPyTorch, a task whose number is not an index into `variances` gets no noise.
            tasks = np.trunc(X[:, likelihood.task_feature_index or 0])
            one_hot_tasks = tasks[:, None] == np.arange(len(variances))
            return one_hot_tasks @ variances

        return task_noise_at(inputs), task_noise_at

    expected_size = len(inputs) if cls is FixedNoiseGaussianLikelihood else 1
    if len(variances) != expected_size:
        raise UnreadableError(
            f"a likelihood with {len(variances)} noise values for {len(inputs)} observations"
        )

    def average_noise_at(X: Floats) -> Floats:
        return np.full(len(X), variances.mean())

    return np.broadcast_to(variances, len(inputs)), average_noise_at
