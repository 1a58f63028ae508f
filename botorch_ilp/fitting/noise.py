"""Read the noise of a Gaussian likelihood as a function of the hyperparameters."""

from typing import Any

import numpy as np
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood, HadamardGaussianLikelihood

from botorch_ilp.fitting.members import MemberView
from botorch_ilp.fitting.objective import PerObservation
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.noise import likelihood_class


def read_noise(likelihood: Any, view: MemberView, X: Floats) -> PerObservation:
    """The variances at the member's `n x d` transformed training inputs."""
    cls = likelihood_class(likelihood)
    n = len(X)
    if cls is FixedNoiseGaussianLikelihood:
        fixed = view.of_data(likelihood.noise_covar.noise, ndim=1)
        if len(fixed) != n:
            raise UnreadableError(
                f"a likelihood with {len(fixed)} noise values for {n} observations"
            )
        if likelihood.second_noise_covar is None:
            return PerObservation(fixed)
        position = view.position(likelihood.second_noise_covar.raw_noise, ndim=1)
        return PerObservation(fixed, np.full(n, position))
    if cls is HadamardGaussianLikelihood:
        positions = view.positions(likelihood.noise_covar.raw_noise, ndim=1)
        tasks = X[:, likelihood.task_feature_index or 0].astype(np.int64)
        if tasks.min() < 0 or tasks.max() >= len(positions):
            raise UnreadableError("a task that has no noise level of its own")
        return PerObservation(positions=positions[tasks])
    position = view.position(likelihood.noise_covar.raw_noise, ndim=1)
    return PerObservation(positions=np.full(n, position))
