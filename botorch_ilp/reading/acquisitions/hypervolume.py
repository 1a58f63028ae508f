"""Read the Monte Carlo hypervolume improvements: qEHVI, qNEHVI and their logarithms.

Each holds *cells*: boxes that make up the region that the Pareto front does not dominate. The noisy
functions have a front, and so a set of cells, for each sample of their baseline.
"""

import numpy as np
import torch
from botorch.acquisition.multi_objective import logei, monte_carlo

from botorch_ilp.problem.acquisitions.hypervolume import SampledHypervolume
from botorch_ilp.problem.acquisitions.smoothing import Smoothing
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.acquisitions.smoothing import read_etas
from botorch_ilp.reading.inspection import Inspection
from botorch_ilp.reading.matching import read_scalar, to_numpy
from botorch_ilp.reading.outcomes import OutcomeReader
from botorch_ilp.reading.samples import SampledCopy

# The functions that sample at a baseline.
_NOISY = (
    monte_carlo.qNoisyExpectedHypervolumeImprovement,
    logei.qLogNoisyExpectedHypervolumeImprovement,
)
CLASSES = (
    monte_carlo.qExpectedHypervolumeImprovement,
    logei.qLogExpectedHypervolumeImprovement,
    *_NOISY,
)
# The largest number of points, the candidate and those pending, whose joint volume is computed.
# Inclusion-exclusion takes a term for each subset of them.
MAX_JOINT_POINTS = 12
# The logarithmic functions end every cell here, at the latest.
_MAX_UPPER_END = {torch.float64: 1e10, torch.float32: 1e8}


def read(cls: type, inspection: Inspection, pending: Floats) -> SampledHypervolume:
    """Read a function that behaves as `cls`, given `p x d` further pending points."""
    is_noisy = cls in _NOISY
    sampled = SampledCopy(inspection, pending, has_baseline=is_noisy)
    function = sampled.function
    if 1 + sampled.sampler.num_after > MAX_JOINT_POINTS:
        raise UnreadableError(f"a hypervolume of more than {MAX_JOINT_POINTS} joint points")

    constraints = function.constraints or []
    outcomes = OutcomeReader(sampled).read(function.objective, constraints)
    smoothing = Smoothing(
        tau=read_scalar(function, "tau_relu") if function._log else 0.0,
        tau_max=read_scalar(function, "tau_max") if function._log else 0.0,
        etas=read_etas(getattr(function, "eta", 1.0), function.fat, len(constraints)),
        is_fat=function.fat,
        is_logarithm=function._log,
    )
    return SampledHypervolume(
        sampler=sampled.sampler,
        outcomes=outcomes,
        smoothing=smoothing,
        boxes=_read_cells(inspection, sampled, is_noisy, outcomes.num_objectives),
        # The improvement by the pending points that the function has moved into its baseline.
        earlier=read_scalar(function, "_prev_nehvi") if is_noisy else 0.0,
    )


def _read_cells(
    inspection: Inspection, sampled: SampledCopy, is_noisy: bool, num_objectives: int
) -> Floats:
    """`2 x samples x cells x objectives`: the lower and the upper corners of the cells."""
    bounds = sampled.function.cell_lower_bounds, sampled.function.cell_upper_bounds
    if is_noisy:
        corners = np.array([inspection.select_member(bound, dim=1) for bound in bounds])
    else:
        corners = np.array([to_numpy(bound) for bound in bounds])
    if corners.ndim == 3:  # All the samples share the same cells.
        corners = np.repeat(corners[:, None], sampled.num_samples, axis=1)

    has_expected_shape = (
        corners.ndim == 4
        and corners.shape[1] == sampled.num_samples
        and corners.shape[3] == num_objectives
    )
    if not (has_expected_shape and np.isfinite(corners[0]).all()):
        raise UnreadableError("a partitioning that is batched, or not finite")
    if sampled.function._log:
        corners[1] = corners[1].clip(max=_MAX_UPPER_END[inspection.dtype])
    return np.ascontiguousarray(corners)
