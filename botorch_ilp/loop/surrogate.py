"""Fit a run's model, and build its acquisition function."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from botorch.acquisition import (
    AcquisitionFunction,
    LogExpectedImprovement,
    PosteriorMean,
    UpperConfidenceBound,
)
from botorch.exceptions import InputDataWarning
from botorch.models import SingleTaskGP
from botorch.models.transforms import Normalize

from botorch_ilp.loop.auto_gp import fit_auto_gp, warped
from botorch_ilp.loop.fit import fit_hamming_gp
from botorch_ilp.loop.hamming_gp import HammingGP
from botorch_ilp.loop.hypervolume import fit_hypervolume
from botorch_ilp.loop.plan import Plan
from botorch_ilp.loop.record import Record
from botorch_ilp.problem.arrays import Floats

# A `HammingGP`'s lengthscale is at least 1, so a continuous column is made as wide as so many bits.
_CONTINUOUS_WIDTH = 5.0


@dataclass(frozen=True, eq=False)
class Surrogate:
    """`best_row` is the record's best point, and `function_for` takes the pending points."""

    function_for: Callable[[Floats], AcquisitionFunction]
    best_row: int
    in_own_units: Callable[[float], float] = lambda value: value


def fit_surrogate(plan: Plan, record: Record) -> Surrogate:
    rows = np.sort(record.ranking(plan.signs)[: plan.max_train_size])
    units = [_unit(y) for y in record.Y[rows].T]
    X, Y = record.X[rows], record.Y[rows] / units
    if plan.grid.continuous:  # Avoiding a failed point would only move the search beside it.
        failed, worst = record.X[record.has_failed], (Y * plan.signs).min(axis=0) * plan.signs
        X, Y = np.vstack([X, failed]), np.vstack([Y, np.tile(worst, (len(failed), 1))])
    if len(units) > 1:
        return Surrogate(fit_hypervolume(plan, X, Y * plan.signs), int(rows[0]))
    y, unit, maximize = Y[:, 0], units[0], bool(plan.maximize)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputDataWarning)  # Equal outcomes, or points off the grid.
        if plan.acquisition == "auto":
            y = warped(y if maximize else -y, plan.allow_repeats, bool(plan.grid.continuous))
            model = fit_auto_gp(X, y, plan)
            unit, maximize = 1.0, True
        else:
            model = _fitted_hamming_gp(plan, X, y)
    if plan.allow_repeats:
        with torch.no_grad():
            y = model.posterior(torch.tensor(X).unsqueeze(-2)).mean.ravel().numpy()
    best = y[: len(rows)].argmax() if maximize else y[: len(rows)].argmin()
    function: AcquisitionFunction
    if plan.acquisition == "mean":
        function = PosteriorMean(model, maximize=maximize)
    elif plan.acquisition == "ucb":
        function = UpperConfidenceBound(model, torch.tensor(np.float64(plan.beta)), None, maximize)
    else:
        function = LogExpectedImprovement(model, torch.tensor(y[best]), maximize=maximize)
        return Surrogate(lambda _: function, int(rows[best]), lambda value: value + math.log(unit))
    return Surrogate(lambda _: function, int(rows[best]), lambda value: value * unit)


def _unit(y: Floats) -> float:
    """Keeps the outcomes clear of BoTorch's absolute floors. A power of two divides exactly."""
    return 2.0 ** (math.frexp(np.ptp(y / 2) or np.abs(y).max())[1] - 1)


def _fitted_hamming_gp(plan: Plan, X: Floats, y: Floats) -> SingleTaskGP:
    low, high = plan.bounds
    high = np.where(plan.grid.is_continuous, low + (high - low) / _CONTINUOUS_WIDTH, high)
    normalize = (
        None if plan.is_binary else Normalize(plan.d, bounds=torch.tensor(np.array([low, high])))
    )
    model = HammingGP(
        torch.tensor(X),
        torch.tensor(y[:, None]),
        kernel=plan.kernel,
        infer_noise=plan.infer_noise or plan.allow_repeats,
        infer_scale=plan.acquisition != "mean",
        categorical_features=plan.categorical,
        input_transform=normalize,
    )
    return fit_hamming_gp(model)
