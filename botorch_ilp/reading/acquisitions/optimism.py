"""Read qUCB, qLCB, qSimpleRegret and qPosteriorStandardDeviation.

All are read as a `SampledOptimism`: the mean over the samples `y` of the largest in a batch of

    mean_weight * mean(y) + signed_weight * (y - mean(y)) + absolute_weight * |y - mean(y)|
"""

from botorch.acquisition import monte_carlo

from botorch_ilp.problem.acquisitions.optimism import SampledOptimism
from botorch_ilp.problem.acquisitions.smoothing import Smoothing
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.acquisitions.smoothing import read_etas, read_tau_max
from botorch_ilp.reading.inspection import Inspection
from botorch_ilp.reading.matching import read_scalar
from botorch_ilp.reading.outcomes import OutcomeReader
from botorch_ilp.reading.samples import SampledCopy

CLASSES = (
    monte_carlo.qUpperConfidenceBound,
    monte_carlo.qLowerConfidenceBound,
    monte_carlo.qSimpleRegret,
    monte_carlo.qPosteriorStandardDeviation,
)


def read(cls: type, inspection: Inspection, pending: Floats) -> SampledOptimism:
    """Read a function that behaves as `cls`, given `p x d` further pending points."""
    sampled = SampledCopy(inspection, pending, has_baseline=False)
    function = sampled.function
    constraints = function._constraints or []
    outcomes = OutcomeReader(sampled).read(function.objective, constraints)
    etas = read_etas(function._eta, function._fat, len(constraints))
    is_smoothed = read_tau_max(function) != 0 or function._log or function._fat
    if is_smoothed or outcomes.num_objectives != 1:
        raise UnreadableError(f"{cls.__name__} with smoothing, or with several objectives")

    if cls is monte_carlo.qSimpleRegret:
        mean_weight = 1.0
        signed_weight = 1.0
        absolute_weight = 0.0
    elif cls is monte_carlo.qPosteriorStandardDeviation:
        mean_weight = 0.0
        signed_weight = 0.0
        absolute_weight = read_scalar(function, "_scale")
    else:  # A confidence bound. The lower one has a negative `beta_prime`.
        mean_weight = 1.0
        signed_weight = 0.0
        absolute_weight = read_scalar(function, "beta_prime")
    return SampledOptimism(
        sampler=sampled.sampler,
        outcomes=outcomes,
        smoothing=Smoothing(tau=0.0, tau_max=0.0, etas=etas, is_fat=False, is_logarithm=False),
        mean_weight=mean_weight,
        signed_weight=signed_weight,
        absolute_weight=absolute_weight,
    )
