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
from botorch_ilp.loop.limits import Limits
from botorch_ilp.loop.plan import Plan
from botorch_ilp.loop.record import Record
from botorch_ilp.problem.arrays import Bools, Floats, Ints

# A `HammingGP`'s lengthscale is at least 1, so a continuous column is made as wide as so many bits.
_CONTINUOUS_WIDTH = 5.0


@dataclass(frozen=True, eq=False)
class Surrogate:
    """`function_for` takes the pending points. `best_row` is the best or least infeasible one."""

    function_for: Callable[[Floats], AcquisitionFunction]
    best_row: int
    in_own_units: Callable[[float], float] = lambda value: value


def fit_surrogate(plan: Plan, record: Record) -> Surrogate:
    if not len(record.ranking(plan.signs)):
        return _seeking_feasibility(plan, record)
    with _quiet_about_data():
        return _improving(plan, record)


def _improving(plan: Plan, record: Record) -> Surrogate:
    count, violates = len(plan.signs), record.violates(plan.signs)
    rows = np.sort(record.ranking(plan.signs)[: plan.max_train_size])
    seen = np.append(rows, _latest(violates, plan))
    measured = np.append(seen, _latest(record.is_lost(plan.signs), plan))
    limits = Limits.fitted(plan, record.X[measured], record.Y[measured, count:])
    X, Y = _objectives(plan, record, seen)
    units = [_unit(y) for y in Y.T]
    Y = Y / units
    if count > 1:
        is_feasible = np.arange(len(X)) < len(rows)
        return Surrogate(
            fit_hypervolume(plan, X, Y * plan.signs, is_feasible, limits), int(rows[0])
        )
    y, unit, maximize = Y[:, 0], units[0], bool(plan.maximize)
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
    if limits.models:
        function = limits.improvement(model, y[best])
    elif plan.acquisition == "mean":
        function = PosteriorMean(model, maximize=maximize)
    elif plan.acquisition == "ucb":
        function = UpperConfidenceBound(model, torch.tensor(np.float64(plan.beta)), None, maximize)
    else:
        function = LogExpectedImprovement(model, torch.tensor(y[best]), maximize=maximize)
        return Surrogate(lambda _: function, int(rows[best]), lambda value: value + math.log(unit))
    return Surrogate(lambda _: function, int(rows[best]), lambda value: value * unit)


def _objectives(plan: Plan, record: Record, seen: Ints) -> tuple[Floats, Floats]:
    """Those of the `seen` rows that have them, and then those imagined for failed points.

    On a continuous column, avoiding a failed point would only move the search beside it. So it
    counts as the worst, unless a constraint explains it.
    """
    Y, signs = record.Y[:, : len(plan.signs)], plan.signs
    is_known, is_lost = np.all(np.isfinite(Y), axis=1), record.is_lost(signs)
    rows = seen[is_known[seen]]
    if not plan.grid.continuous:
        rows = np.append(rows, _latest(is_lost & is_known, plan))
        return record.X[rows], Y[rows]
    worst = np.tile((Y[rows] * signs).min(axis=0) * signs, (is_lost.sum(), 1))
    return np.vstack([record.X[rows], record.X[is_lost]]), np.vstack([Y[rows], worst])


def _seeking_feasibility(plan: Plan, record: Record) -> Surrogate:
    """Failed points count as the worst. So do pending ones: the next matters only if they fail."""
    violates = record.violates(plan.signs)
    rows, values = _latest(violates, plan), record.Y[:, len(plan.signs) :]
    values = np.where(np.isfinite(values), values, np.nan)[rows]
    worst = np.fmax.reduce(values)

    def function_for(pending: Floats) -> AcquisitionFunction:
        X = np.vstack([record.X[rows], record.X[~violates], pending])
        imagined = np.tile(worst, (len(X) - len(rows), 1))
        with _quiet_about_data():
            return Limits.fitted(plan, X, np.vstack([values, imagined])).feasibility()

    excesses = np.nansum(values.clip(min=0) / np.where(worst > 0, worst, 1.0), axis=1)
    return Surrogate(function_for, int(rows[excesses.argmin()]))


def _latest(is_wanted: Bools, plan: Plan) -> Ints:
    return np.flatnonzero(is_wanted)[-(plan.max_train_size or 0) :]


def _quiet_about_data() -> warnings.catch_warnings:
    """Equal outcomes, or points off the grid."""
    return warnings.catch_warnings(action="ignore", category=InputDataWarning)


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
