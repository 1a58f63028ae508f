"""The models of a run's outcome constraints."""

from dataclasses import dataclass

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction
from botorch.acquisition.analytic import (
    LogConstrainedExpectedImprovement,
    LogProbabilityOfFeasibility,
)
from botorch.models import ModelListGP, SingleTaskGP

from botorch_ilp.loop.auto_gp import AutoFit
from botorch_ilp.loop.plan import Plan
from botorch_ilp.problem.arrays import Floats


@dataclass(frozen=True, eq=False)
class Limits:
    """A point is feasible where each of the `models` is at most its entry of `tops`."""

    models: list[SingleTaskGP]
    tops: Floats

    @classmethod
    def fitted(cls, plan: Plan, X: Floats, values: Floats) -> "Limits":
        """Each column of `values` is modelled where it is finite."""
        models, tops = [], []
        for column in values.T:
            if (is_known := np.isfinite(column)).any():
                y, top = standardised_constraint(column[is_known])
                models.append(AutoFit.of(X[is_known], y, plan).model())
                tops.append(top)
        return cls(models, np.array(tops))

    def feasibility(self) -> AcquisitionFunction:
        return LogProbabilityOfFeasibility(ModelListGP(*self.models), self._ranges(0))

    def improvement(self, objective: SingleTaskGP, best: float) -> AcquisitionFunction:
        model = ModelListGP(objective, *self.models)
        return LogConstrainedExpectedImprovement(model, torch.tensor(best), 0, self._ranges(1))

    def _ranges(self, first: int) -> dict[int, tuple[None, float]]:
        return {i: (None, top) for i, top in enumerate(self.tops, first)}


def standardised_constraint(values: Floats) -> tuple[Floats, float]:
    """The values as their model sees them, and where zero then lies.

    Values far from zero are drawn in, or a few gross violations would set the scale. A flag, a
    count or a clipped excess is often exactly zero, so there the limit is half way to the next.
    """
    violations = values[values > 0]
    if (values == 0).any() and len(violations):
        values = values - violations.min() / 2
    y = np.arcsinh(values / (np.median(np.abs(values)) or 1.0))
    spread = y.std() if np.ptp(y) > 1e-9 else 1.0
    return (y - y.mean()) / spread, float(-y.mean() / spread)
