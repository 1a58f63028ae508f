"""The function for several objectives: the expected improvement of the hypervolume."""

from collections.abc import Callable

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction
from botorch.acquisition.multi_objective.utils import get_default_partitioning_alpha
from botorch.models import ModelListGP
from botorch.utils.multi_objective import box_decompositions

from botorch_ilp.loop.auto_gp import AutoFit, standardised
from botorch_ilp.loop.limits import Limits
from botorch_ilp.loop.plan import Plan
from botorch_ilp.problem.arrays import Bools, Floats
from botorch_ilp.reading.acquisitions.constrained_hypervolume import (
    ConstrainedHypervolumeImprovement,
)
from botorch_ilp.reading.pending import believing_itself
from botorch_ilp.reading.private_copy import quietly

# The reference point lies this many deviations below each objective's worst outcome.
_REFERENCE_MARGIN = 0.3


def fit_hypervolume(
    plan: Plan, X: Floats, Y: Floats, is_to_beat: Bools, limits: Limits
) -> Callable[[Floats], AcquisitionFunction]:
    """For outcomes to maximise. Pending points are taken to turn out as the model expects."""
    models, count = [AutoFit.of(X, standardised(y), plan).model() for y in Y.T], Y.shape[1]
    models, tops = models + limits.models, torch.from_numpy(limits.tops)

    def function_for(pending: Floats) -> AcquisitionFunction:
        model = ModelListGP(*models)
        with quietly(), torch.no_grad():
            known = torch.tensor(np.vstack([X, pending]))
            means = torch.cat([own.posterior(known).mean for own in models], dim=1)
            model = believing_itself(model, torch.tensor(pending)) if len(pending) else model
        looks_feasible = (means[len(X) :, count:] <= tops).all(dim=1)
        reached = means[torch.cat([torch.from_numpy(is_to_beat), looks_feasible]), :count]
        reference = means[:, :count].min(dim=0).values - _REFERENCE_MARGIN
        if alpha := get_default_partitioning_alpha(count):
            cells = box_decompositions.NondominatedPartitioning(reference, reached, alpha)
        else:
            cells = box_decompositions.FastNondominatedPartitioning(reference, reached)
        return ConstrainedHypervolumeImprovement(model, cells.get_hypercell_bounds(), tops)

    return function_for
