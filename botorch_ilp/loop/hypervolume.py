"""The acquisition function for several objectives: the expected hypervolume improvement."""

from collections.abc import Callable

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction
from botorch.acquisition.multi_objective.utils import get_default_partitioning_alpha
from botorch.models import ModelListGP
from botorch.utils.multi_objective import box_decompositions
from torch import Tensor

from botorch_ilp.loop.auto_gp import AutoGP
from botorch_ilp.loop.constraint_models import ConstraintModels
from botorch_ilp.loop.outcome_transforms import standardised
from botorch_ilp.loop.plan import Plan
from botorch_ilp.problem.arrays import Bools, Floats
from botorch_ilp.reading.acquisitions.constrained_hypervolume import (
    ConstrainedHypervolumeImprovement,
)
from botorch_ilp.reading.pending import with_kriging_believer
from botorch_ilp.reading.private_copy import quietly

# The reference point lies this many standard deviations below each objective's worst value.
_REFERENCE_OFFSET = 0.3


def fit_hypervolume(
    plan: Plan, X: Floats, Y: Floats, is_baseline: Bools, constraints: ConstraintModels
) -> Callable[[Floats], AcquisitionFunction]:
    """Fit a GP to each objective.

    Args:
        plan: The run's settings.
        X: `n x d` evaluated points.
        Y: Their `n x m` objectives, all to be maximised.
        is_baseline: For each point, whether it counts towards the hypervolume to improve on.
        constraints: The models of the outcome constraints.

    Returns:
        A function from `p x d` pending points to the acquisition function. It assumes that they
        turn out as the models predict (the kriging believer).
    """
    num_objectives = Y.shape[1]
    objective_models = [AutoGP.fit(X, standardised(y), plan).to_botorch() for y in Y.T]
    models = objective_models + constraints.models
    thresholds = torch.from_numpy(constraints.thresholds)

    def acquisition_for(pending: Floats) -> AcquisitionFunction:
        joint_model = ModelListGP(*models)
        with quietly(), torch.no_grad():
            points = torch.tensor(np.vstack([X, pending]))
            means = torch.cat([model.posterior(points).mean for model in models], dim=1)
            if len(pending):
                joint_model = with_kriging_believer(joint_model, torch.tensor(pending))
        objective_means = means[:, :num_objectives]  # (n + p) x m
        pending_constraint_means = means[len(X) :, num_objectives:]
        is_pending_feasible = (pending_constraint_means <= thresholds).all(dim=1)
        baseline = objective_means[torch.cat([torch.from_numpy(is_baseline), is_pending_feasible])]
        ref_point = objective_means.min(dim=0).values - _REFERENCE_OFFSET
        cell_bounds = _nondominated_cells(ref_point, baseline)
        return ConstrainedHypervolumeImprovement(joint_model, cell_bounds, thresholds)

    return acquisition_for


def _nondominated_cells(ref_point: Tensor, Y: Tensor) -> Tensor:
    """Return the `2 x k x m` corners of `k` boxes that cover what no row of `Y` dominates."""
    alpha = get_default_partitioning_alpha(len(ref_point))
    if alpha:  # There are too many objectives for an exact partition.
        partitioning = box_decompositions.NondominatedPartitioning(ref_point, Y, alpha)
    else:
        partitioning = box_decompositions.FastNondominatedPartitioning(ref_point, Y)
    return partitioning.get_hypercell_bounds()
