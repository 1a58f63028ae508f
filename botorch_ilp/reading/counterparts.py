"""The analytic function that a Monte Carlo acquisition function estimates, for one point."""

import math
from typing import Any

from botorch.acquisition import AcquisitionFunction, analytic, logei, monte_carlo
from botorch.acquisition.objective import LinearMCObjective, ScalarizedPosteriorTransform

_IMPROVEMENTS = (logei.qLogExpectedImprovement, monte_carlo.qExpectedImprovement)
_NOISY_IMPROVEMENTS = (logei.qLogNoisyExpectedImprovement, monte_carlo.qNoisyExpectedImprovement)


def analytic_counterpart(acq_function: Any) -> AcquisitionFunction | None:
    """Only a guide to where the optimum lies: objectives and outcome constraints may be lost."""
    if not isinstance(acq_function, monte_carlo.MCAcquisitionFunction):
        return None
    model, transform = acq_function.model, acq_function.posterior_transform
    if transform is None and isinstance(acq_function.objective, LinearMCObjective):
        transform = ScalarizedPosteriorTransform(acq_function.objective.weights)
    if transform is None and model.num_outputs != 1:
        return None
    shared = {"model": model, "posterior_transform": transform}
    if isinstance(acq_function, _NOISY_IMPROVEMENTS):
        means = analytic.PosteriorMean(**shared)(acq_function.X_baseline.unsqueeze(-2))
        return analytic.LogExpectedImprovement(best_f=means.max(), **shared)
    if isinstance(acq_function, _IMPROVEMENTS):
        return analytic.LogExpectedImprovement(best_f=acq_function.best_f.max(), **shared)
    if isinstance(acq_function, monte_carlo.qProbabilityOfImprovement):
        return analytic.LogProbabilityOfImprovement(best_f=acq_function.best_f.max(), **shared)
    if isinstance(acq_function, monte_carlo.qUpperConfidenceBound) and acq_function.beta_prime >= 0:
        return analytic.UpperConfidenceBound(
            beta=acq_function.beta_prime**2 * 2 / math.pi, **shared
        )
    if isinstance(acq_function, monte_carlo.qPosteriorStandardDeviation):
        return analytic.PosteriorStandardDeviation(**shared)
    if isinstance(acq_function, monte_carlo.qSimpleRegret):
        return analytic.PosteriorMean(**shared)
    return None
