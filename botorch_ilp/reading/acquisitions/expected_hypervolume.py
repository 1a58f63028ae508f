"""Read the analytic improvements of the hypervolume, which know no pending points."""

import numpy as np
import torch
from botorch.acquisition.multi_objective.analytic import ExpectedHypervolumeImprovement

from botorch_ilp.problem.acquisitions.expected_hypervolume import ExpectedHypervolume
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.gp.quantities import Quantities
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.acquisitions.analytic import least_sigma
from botorch_ilp.reading.acquisitions.constrained_hypervolume import (
    ConstrainedHypervolumeImprovement,
)
from botorch_ilp.reading.inspection import Inspection
from botorch_ilp.reading.matching import to_numpy

CLASSES = (ExpectedHypervolumeImprovement, ConstrainedHypervolumeImprovement)
_LEAST_VARIANCE = 1e-9


def read(cls: type, inspection: Inspection, pending: Floats) -> ExpectedHypervolume:
    function, posterior = inspection.original, inspection.posterior
    highest = 1e10 if inspection.dtype == torch.float64 else 1e8
    lower, upper = to_numpy(function.cell_lower_bounds), to_numpy(function.cell_upper_bounds)
    tops = to_numpy(function.tops) if cls is ConstrainedHypervolumeImprovement else np.empty(0)
    count = len(posterior) - len(tops)
    is_usual = lower.shape[1:] == (count,) and np.isfinite(lower).all()
    if not is_usual or function.posterior_transform is not None:
        raise UnreadableError(f"{cls.__name__} with a posterior transform or unusual cells")
    return ExpectedHypervolume(
        Quantities.marginal(posterior, pending[:0]),
        np.full(len(posterior), max(least_sigma(inspection), _LEAST_VARIANCE**0.5)),
        float(posterior.spreads[:count].prod()),
        inspection.tolerance,
        np.array([lower, upper.clip(max=highest)]),
        tops,
    )
