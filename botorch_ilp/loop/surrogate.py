"""Fit a run's model, and build its acquisition function."""

import math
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

from botorch_ilp.loop.auto_gp import AutoFit, warped
from botorch_ilp.loop.failures import is_explained
from botorch_ilp.loop.fit import fit_hamming_gp
from botorch_ilp.loop.hamming_gp import HammingGP
from botorch_ilp.loop.hypervolume import fit_hypervolume
from botorch_ilp.loop.limits import Limits
from botorch_ilp.loop.membership import is_in_space
from botorch_ilp.loop.plan import Plan
from botorch_ilp.loop.predictions import outcome_unit
from botorch_ilp.loop.record import Record
from botorch_ilp.loop.standings import Standings
from botorch_ilp.problem.arrays import Bools, Floats, Ints
from botorch_ilp.quiet import ignoring
from botorch_ilp.reading.private_copy import quietly

# A `HammingGP`'s lengthscale is at least 1, so a continuous column is made as wide as so many bits.
_CONTINUOUS_WIDTH = 5.0


@dataclass(frozen=True, eq=False)
class Surrogate:
    """A run's model, as its next proposal needs it.

    Attributes:
        function_for: Gives the acquisition function for some pending points.
        centre_row: The best or least infeasible row within the space, if there is any.
        best_row: The best feasible row by the model, whether or not it is within the space.
        in_own_units: Converts an acquisition value to the units of the outcomes.
    """

    function_for: Callable[[Floats], AcquisitionFunction]
    centre_row: int | None = None
    best_row: int | None = None
    in_own_units: Callable[[float], float] = lambda value: value


def fit_surrogate(plan: Plan, record: Record, standings: Standings) -> Surrogate:
    in_space = is_in_space(plan, record.X)
    if not standings.is_feasible.any():
        return _seeking_feasibility(plan, record, standings, in_space)
    rows = training_rows(plan, standings, in_space)
    limits = Limits.fitted(plan, record.X[rows], record.Y[rows, len(plan.signs) :])
    rows, Y = _objectives(plan, record, standings, rows)
    # Results that the space excludes inform the model, but need not be beaten.
    is_to_beat = (standings.is_feasible & in_space)[rows]
    X = record.X[rows]
    if len(plan.signs) > 1:
        gains = Y / [outcome_unit(y) for y in Y.T] * plan.signs
        return Surrogate(fit_hypervolume(plan, X, gains, is_to_beat, limits))
    model, y, unit = _fitted_model(plan, X, Y[:, 0])
    sign = 1.0 if plan.acquisition == "auto" else plan.signs[0]
    if plan.allow_repeats:
        with quietly(), torch.no_grad():
            y = model.posterior(torch.tensor(X).unsqueeze(-2)).mean.ravel().numpy()
    best = np.where(standings.is_feasible[rows], sign * y, -np.inf).argmax()
    centre = np.where(is_to_beat, sign * y, -np.inf).argmax() if is_to_beat.any() else None
    # With nothing to beat, any result is an improvement.
    to_beat = y[(sign * y).argmin() if centre is None else centre]
    function = _acquisition_function(plan, model, limits, to_beat, maximize=bool(sign > 0))
    is_logarithm = plan.acquisition in ("auto", "log_ei")
    return Surrogate(
        function_for=lambda _: function,
        centre_row=None if centre is None else int(rows[centre]),
        best_row=int(rows[best]),
        in_own_units=lambda value: value + math.log(unit) if is_logarithm else value * unit,
    )


def training_rows(plan: Plan, standings: Standings, in_space: Bools) -> Ints:
    """The feasible rows, the infeasible ones and the lost ones: `max_train_size` of each at most.

    The feasible rows are the best, those within the space first. The others are the latest.
    """
    ranking = standings.ranking()
    ranking = ranking[np.argsort(~in_space[ranking], kind="stable")]
    best = np.sort(ranking[: plan.max_train_size])
    others = [_latest(mask, plan) for mask in (standings.is_infeasible, standings.is_lost)]
    return np.concatenate([best, *others])


def _objectives(
    plan: Plan, record: Record, standings: Standings, rows: Ints
) -> tuple[Ints, Floats]:
    """Those of the `rows` that the objectives' model sees, and their `n x m` objectives.

    A failure counts as the worst result if it lies in a region where runs fail. Any other is taken
    for chance, and its point is only avoided.
    """
    Y = record.Y[rows, : len(plan.signs)]
    is_known = np.isfinite(Y).all(axis=1)
    is_blamed = is_explained(plan, record.X[rows], standings.is_lost[rows])
    Y[is_blamed] = (Y[is_known] * plan.signs).min(axis=0) * plan.signs
    return rows[is_known | is_blamed], Y[is_known | is_blamed]


def _fitted_model(plan: Plan, X: Floats, y: Floats) -> tuple[SingleTaskGP, Floats, float]:
    """The model, the outcomes as it sees them, and the unit of its acquisition values."""
    unit = outcome_unit(y)
    if plan.acquisition != "auto":
        return _fitted_hamming_gp(plan, X, y / unit), y / unit, unit
    y = warped(y / unit * plan.signs[0], plan.allow_repeats, bool(plan.grid.continuous))
    return AutoFit.of(X, y, plan).model(), y, 1.0


def _acquisition_function(
    plan: Plan, model: SingleTaskGP, limits: Limits, to_beat: float, maximize: bool
) -> AcquisitionFunction:
    if limits.models:
        return limits.improvement(model, to_beat)
    if plan.acquisition == "mean":
        return PosteriorMean(model, maximize=maximize)
    if plan.acquisition == "ucb":
        return UpperConfidenceBound(model, torch.tensor(np.float64(plan.beta)), None, maximize)
    return LogExpectedImprovement(model, torch.tensor(to_beat), maximize=maximize)


def _seeking_feasibility(
    plan: Plan, record: Record, standings: Standings, in_space: Bools
) -> Surrogate:
    """Failed points count as the worst. So do pending ones: the next matters only if they fail."""
    rows = _latest(standings.is_infeasible, plan)
    values = record.Y[rows, len(plan.signs) :]
    values = np.where(np.isfinite(values), values, np.nan)
    worst = np.fmax.reduce(values)

    def function_for(pending: Floats) -> AcquisitionFunction:
        X = np.vstack([record.X[rows], record.X[standings.is_lost], pending])
        imagined = np.tile(worst, (len(X) - len(rows), 1))
        return Limits.fitted(plan, X, np.vstack([values, imagined])).feasibility()

    if not in_space[rows].any():
        return Surrogate(function_for)
    excesses = np.nansum(values.clip(min=0) / np.where(worst > 0, worst, 1.0), axis=1)
    return Surrogate(function_for, int(rows[np.where(in_space[rows], excesses, np.inf).argmin()]))


def _latest(is_wanted: Bools, plan: Plan) -> Ints:
    return np.flatnonzero(is_wanted)[-(plan.max_train_size or 0) :]


def _fitted_hamming_gp(plan: Plan, X: Floats, y: Floats) -> SingleTaskGP:
    low, high = plan.bounds
    high = np.where(plan.grid.is_continuous, low + (high - low) / _CONTINUOUS_WIDTH, high)
    normalize = (
        None if plan.is_binary else Normalize(plan.d, bounds=torch.tensor(np.array([low, high])))
    )
    with ignoring(InputDataWarning):  # Of equal outcomes, or of points outside the space.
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
