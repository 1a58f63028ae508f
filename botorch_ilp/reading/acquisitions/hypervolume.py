"""Read qEHVI, qNEHVI and their logarithms."""

import numpy as np
from botorch.acquisition.multi_objective import logei, monte_carlo

from botorch_ilp.problem.acquisitions.hypervolume import SampledHypervolume
from botorch_ilp.problem.acquisitions.smoothing import Smoothing
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.inspection import Inspection
from botorch_ilp.reading.matching import scalar, to_numpy
from botorch_ilp.reading.outcomes import OutcomeReader
from botorch_ilp.reading.samples import SampledCopy, read_etas

_NOISY = (
    monte_carlo.qNoisyExpectedHypervolumeImprovement,
    logei.qLogNoisyExpectedHypervolumeImprovement,
)
CLASSES = (
    monte_carlo.qExpectedHypervolumeImprovement,
    logei.qLogExpectedHypervolumeImprovement,
    *_NOISY,
)
# The volume of a batch has a term for each of its subsets.
MAX_JOINT_POINTS = 12


def read(cls: type, inspection: Inspection, pending: Floats) -> SampledHypervolume:
    copy = SampledCopy(inspection, pending, has_baseline=cls in _NOISY)
    function, sampler = copy.function, copy.sampler
    if sampler.num_after >= MAX_JOINT_POINTS:
        raise UnreadableError(f"a hypervolume of more than {MAX_JOINT_POINTS} joint points")
    constraints = function.constraints or []
    outcomes = OutcomeReader(copy).read(function.objective, constraints)
    smoothing = Smoothing(
        tau=scalar(function, "tau_relu") if function._log else 0.0,
        tau_max=scalar(function, "tau_max") if function._log else 0.0,
        etas=read_etas(getattr(function, "eta", 1.0), function.fat, len(constraints)),
        is_fat=function.fat,
        is_logarithm=function._log,
    )
    ends = function.cell_lower_bounds, function.cell_upper_bounds
    corners = np.array(
        [copy.member_part(end, 1) if cls in _NOISY else to_numpy(end) for end in ends]
    )
    if corners.ndim == 3:
        corners = np.repeat(corners[:, None], copy.num_samples, axis=1)
    is_usual = corners.ndim == 4 and corners.shape[1::2] == (
        copy.num_samples,
        outcomes.num_objectives,
    )
    if not (is_usual and np.isfinite(corners[0]).all()):
        raise UnreadableError("a partitioning that is batched, or not finite")
    earlier = scalar(function, "_prev_nehvi") if cls in _NOISY else 0.0
    return SampledHypervolume(sampler, outcomes, smoothing, np.ascontiguousarray(corners), earlier)
