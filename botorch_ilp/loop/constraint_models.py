"""The models of a run's outcome constraints, and the acquisition functions that use them."""

from dataclasses import dataclass

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction
from botorch.acquisition.analytic import (
    LogConstrainedExpectedImprovement,
    LogProbabilityOfFeasibility,
)
from botorch.models import ModelListGP, SingleTaskGP

from botorch_ilp.loop.auto_gp import AutoGP
from botorch_ilp.loop.outcome_transforms import standardised_constraint
from botorch_ilp.loop.plan import Plan
from botorch_ilp.problem.arrays import Floats


@dataclass(frozen=True, eq=False)
class ConstraintModels:
    """A point is feasible where each of the `models` is at most its entry of `thresholds`."""

    models: list[SingleTaskGP]
    thresholds: Floats

    @classmethod
    def fit(cls, plan: Plan, X: Floats, values: Floats) -> "ConstraintModels":
        """Fit a GP to each column of the `n x c` constraint values at the `n x d` points.

        Values that are not finite are left out. A constraint with no finite value gets no model.
        """
        models = []
        thresholds = []
        for column in values.T:
            is_measured = np.isfinite(column)
            if not is_measured.any():
                continue
            y, threshold = standardised_constraint(column[is_measured])
            models.append(AutoGP.fit(X[is_measured], y, plan).to_botorch())
            thresholds.append(threshold)
        return cls(models, np.array(thresholds))

    def log_probability_of_feasibility(self) -> AcquisitionFunction:
        model = ModelListGP(*self.models)
        return LogProbabilityOfFeasibility(model, self._output_bounds(first_output=0))

    def log_constrained_ei(self, objective: SingleTaskGP, best_f: float) -> AcquisitionFunction:
        """The function that seeks feasible points at which `objective` exceeds `best_f`."""
        return LogConstrainedExpectedImprovement(
            ModelListGP(objective, *self.models),
            best_f=torch.tensor(best_f),
            objective_index=0,
            constraints=self._output_bounds(first_output=1),
        )

    def _output_bounds(self, first_output: int) -> dict[int, tuple[None, float]]:
        """BoTorch's `constraints` argument, for a model whose constraints start at that output."""
        return {
            output: (None, threshold)
            for output, threshold in enumerate(self.thresholds, first_output)
        }
