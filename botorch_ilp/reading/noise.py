"""Read the noise that a likelihood gives each observation."""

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

_NOISE_MODELS = {
    GaussianLikelihood: HomoskedasticNoise,
    FixedNoiseGaussianLikelihood: FixedGaussianNoise,
    HadamardGaussianLikelihood: MultitaskHomoskedasticNoise,
}


def read_noise(
    likelihood: Any, output: int, inputs: Floats
) -> tuple[Floats, Callable[[Floats], Floats]]:
    """The variances at `inputs`, and a function that gives those at further inputs."""
    kind = known_class(likelihood, _NOISE_MODELS, "likelihood")
    known_class(likelihood.noise_covar, [_NOISE_MODELS[kind]], "noise model")
    sizes = {GaussianLikelihood: 1, FixedNoiseGaussianLikelihood: len(inputs)}
    noise = to_numpy(likelihood.noise)
    noise = noise.reshape(-1, noise.shape[-1] if noise.ndim else 1)
    noise = noise[output % len(noise)]
    if len(noise) != sizes.get(kind, len(noise)):
        raise UnreadableError(
            f"a likelihood with {len(noise)} noise values for {len(inputs)} observations"
        )
    if kind is not HadamardGaussianLikelihood:
        return np.broadcast_to(noise, len(inputs)), lambda X: np.full(len(X), noise.mean())

    def by_task(X: Floats) -> Floats:
        """GPyTorch gives no noise to a task that is not numbered from zero."""
        tasks = np.trunc(X[:, likelihood.task_feature_index or 0])
        return (tasks[:, None] == np.arange(len(noise))) @ noise

    return by_task(inputs), by_task
