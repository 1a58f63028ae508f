"""The function for several objectives: the expected improvement of the hypervolume."""

import warnings
from collections.abc import Callable

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction
from botorch.acquisition.multi_objective import ExpectedHypervolumeImprovement
from botorch.acquisition.multi_objective.utils import get_default_partitioning_alpha
from botorch.exceptions import InputDataWarning
from botorch.models import ModelListGP
from botorch.utils.multi_objective import box_decompositions

from botorch_ilp.loop.auto_gp import fit_auto_gp, standardised
from botorch_ilp.loop.plan import Plan
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.reading.pending import believing_itself
from botorch_ilp.reading.private_copy import quietly

# The reference point lies this many deviations below each objective's worst outcome.
_REFERENCE_MARGIN = 0.3


def fit_hypervolume(plan: Plan, X: Floats, Y: Floats) -> Callable[[Floats], AcquisitionFunction]:
    """For outcomes to maximise. Pending points are taken to turn out as the model expects."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputDataWarning)
        models = [fit_auto_gp(X, standardised(y), plan) for y in Y.T]

    def function_for(pending: Floats) -> AcquisitionFunction:
        model = ModelListGP(*models)
        with quietly(), torch.no_grad():
            known = torch.tensor(np.vstack([X, pending]))
            means = torch.cat([own.posterior(known).mean for own in models], dim=1)
            model = believing_itself(model, torch.tensor(pending)) if len(pending) else model
        reference = means.min(dim=0).values - _REFERENCE_MARGIN
        if alpha := get_default_partitioning_alpha(len(models)):
            cells = box_decompositions.NondominatedPartitioning(reference, means, alpha)
        else:
            cells = box_decompositions.FastNondominatedPartitioning(reference, means)
        return ExpectedHypervolumeImprovement(model, reference.tolist(), cells)

    return function_for
