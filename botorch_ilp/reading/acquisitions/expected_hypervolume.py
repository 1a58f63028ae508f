"""Read the analytic expected hypervolume improvement, with or without outcome constraints.

The function holds `k` *cells*: boxes that make up the region that the Pareto front does not
dominate.
"""

import numpy as np
import torch
from botorch.acquisition.multi_objective.analytic import ExpectedHypervolumeImprovement

from botorch_ilp.problem.acquisitions.expected_hypervolume import ExpectedHypervolume
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.gp.quantities import Quantities
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.acquisitions.analytic import min_sigma
from botorch_ilp.reading.acquisitions.constrained_hypervolume import (
    MAX_CELL_BOUND,
    MIN_VARIANCE,
    ConstrainedHypervolumeImprovement,
)
from botorch_ilp.reading.inspection import Inspection
from botorch_ilp.reading.matching import to_numpy

CLASSES = (ExpectedHypervolumeImprovement, ConstrainedHypervolumeImprovement)
# The value with which BoTorch replaces an infinite bound of a cell, in any dtype but float64.
_MAX_FLOAT32_CELL_BOUND = 1e8


def read(cls: type, inspection: Inspection, pending: Floats) -> ExpectedHypervolume:
    """The formula of a function that behaves as `cls`. Pending points do not change it."""
    function = inspection.original
    posterior = inspection.posterior
    lower = to_numpy(function.cell_lower_bounds)  # `k x num_objectives`
    upper = to_numpy(function.cell_upper_bounds)

    # The outputs are the objectives, and then one for each constraint.
    has_constraints = cls is ConstrainedHypervolumeImprovement
    upper_limits = to_numpy(function.upper_limits) if has_constraints else np.empty(0)
    num_objectives = len(posterior) - len(upper_limits)
    has_valid_cells = lower.shape[1:] == (num_objectives,) and np.isfinite(lower).all()
    if not has_valid_cells or function.posterior_transform is not None:
        raise UnreadableError(f"{cls.__name__} with a posterior transform or unusual cells")

    max_bound = MAX_CELL_BOUND if inspection.dtype == torch.float64 else _MAX_FLOAT32_CELL_BOUND
    return ExpectedHypervolume(
        quantities=Quantities.marginal(posterior, pending[:0]),
        least_sigmas=np.full(len(posterior), max(min_sigma(inspection), MIN_VARIANCE**0.5)),
        spread=float(posterior.spreads[:num_objectives].prod()),
        relative_tolerance=inspection.tolerance,
        corners=np.array([lower, upper.clip(max=max_bound)]),
        upper_limits=upper_limits,
    )
