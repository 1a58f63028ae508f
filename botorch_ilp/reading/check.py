"""Check what was read against the acquisition function itself."""

import numpy as np

from botorch_ilp.problem.arrays import EPSILON, Floats
from botorch_ilp.problem.gp import Posterior
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.acquisitions.analytic import Reading
from botorch_ilp.reading.private_copy import PrivateCopy

# The rounding that two float64 computations may differ by: in the mean as a share of the
# outcome's spread, and in the variance as a share of the largest in sight.
_MEAN_ROUNDING = 2e-7
_VARIANCE_ROUNDING = 1e-8
_MOST_NOISE = 1e-5


def checked_values(
    reading: Reading, sandbox: PrivateCopy, X: Floats, moments: tuple[Floats, Floats]
) -> Floats:
    """The acquisition function's own values at `X`, if our `moments` there explain them."""
    values = sandbox.quiet_values(X)
    acquisition, (mean, variance) = reading.acquisition, moments
    mean_noise, variance_noise = _distance_noise(reading.posterior)
    mean_error = _MEAN_ROUNDING * acquisition.spread + mean_noise
    variance_error = (
        _VARIANCE_ROUNDING * max(acquisition.spread**2, variance.max()) + variance_noise
    )
    corners = np.array([[-1, -1, 1, 1], [-1, 1, -1, 1]])[:, :, None]
    sigma = acquisition.sigma(variance + corners[1] * variance_error)
    scores = acquisition.scores(mean + corners[0] * mean_error, sigma)
    for value, low, high in zip(values, scores.min(axis=0), scores.max(axis=0), strict=True):
        low, high = acquisition.value(low), acquisition.value(high)
        slack = 0.2 * acquisition.tolerance(high)
        if not low - slack <= value <= high + slack:
            raise UnreadableError(
                f"the model, since {type(sandbox.acq_function).__name__} gives {value:.9g} at a "
                f"point where its parameters imply {(low + high) / 2:.9g} (from stale caches, "
                "a wrong `register_kernel`, or a nearly singular kernel matrix)"
            )
    return values


def _distance_noise(posterior: Posterior) -> tuple[float, float]:
    """How far GPyTorch's own mean and variance stray at an observed point.

    It expands the square in a distance, so zero comes out as a rounding error. The square root in
    Matérn 1/2 magnifies that to about 1e-8, and more for short lengthscales.
    """
    mean = variance = 0.0
    for gp in posterior.outputs:
        squares = np.ptp(gp.inputs, axis=0) ** 2
        for term in gp.kernel:
            heights = term.profile(np.array([0, 8 * EPSILON * (term.weights[0] @ squares)]))
            drop = abs(term.scale * (heights[0] - heights[1]))
            mean += drop * abs(gp.scale) * np.abs(gp.weights).sum()
            variance += 4 * drop * gp.scale**2
    spread = posterior.spread
    return min(mean, _MOST_NOISE * spread), min(variance, _MOST_NOISE * spread**2)
