"""Read qUCB, qSimpleRegret and qPosteriorStandardDeviation."""

from botorch.acquisition import monte_carlo

from botorch_ilp.problem.acquisitions.optimism import SampledOptimism
from botorch_ilp.problem.acquisitions.smoothing import Smoothing
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.inspection import Inspection
from botorch_ilp.reading.matching import scalar
from botorch_ilp.reading.outcomes import OutcomeReader
from botorch_ilp.reading.samples import SampledCopy, read_etas, read_reductions

CLASSES = (
    monte_carlo.qUpperConfidenceBound,
    monte_carlo.qLowerConfidenceBound,
    monte_carlo.qSimpleRegret,
    monte_carlo.qPosteriorStandardDeviation,
)


def read(cls: type, inspection: Inspection, pending: Floats) -> SampledOptimism:
    copy = SampledCopy(inspection, pending, has_baseline=False)
    function = copy.function
    constraints = function._constraints or []
    outcomes = OutcomeReader(copy).read(function.objective, constraints)
    etas = read_etas(function._eta, function._fat, len(constraints))
    if read_reductions(function) or function._log or function._fat or outcomes.num_objectives != 1:
        raise UnreadableError(f"{cls.__name__} with smoothing, or with several objectives")
    if cls is monte_carlo.qSimpleRegret:
        weights = 1.0, 1.0, 0.0
    elif cls is monte_carlo.qPosteriorStandardDeviation:
        weights = 0.0, 0.0, scalar(function, "_scale")
    else:
        weights = 1.0, 0.0, scalar(function, "beta_prime")
    smoothing = Smoothing(0.0, 0.0, etas, is_fat=False, is_logarithm=False)
    return SampledOptimism(copy.sampler, outcomes, smoothing, *weights)
