"""Fit the surrogate model to a run's results, and build its acquisition function.

There are three cases. Until a result is feasible, the function is the probability of feasibility.
After that it is the expected hypervolume improvement for several objectives, and for one objective
the function that `acquisition` names.

A *row* is one evaluation in the run's record. It is *feasible* if it satisfies the outcome
constraints, and *in the space* if its point satisfies the constraints on the inputs. The *baseline*
is the rows that are both: those that a new point has to improve on. A result outside the space
informs the model, but need not be beaten.
"""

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

from botorch_ilp.loop.auto_gp import AutoGP
from botorch_ilp.loop.constraint_models import ConstraintModels
from botorch_ilp.loop.failures import is_systematic_failure
from botorch_ilp.loop.fit import fit_hamming_gp
from botorch_ilp.loop.hamming_gp import HammingGP
from botorch_ilp.loop.hypervolume import fit_hypervolume
from botorch_ilp.loop.membership import is_in_space
from botorch_ilp.loop.outcome_transforms import outcome_unit, warped
from botorch_ilp.loop.plan import Plan
from botorch_ilp.loop.record import Record
from botorch_ilp.loop.standings import Standings
from botorch_ilp.problem.arrays import Bools, Floats, Ints
from botorch_ilp.quiet import ignoring
from botorch_ilp.reading.private_copy import quietly

# For a `HammingGP`, a continuous column is scaled to this width. Its lengthscale is at least 1,
# which would be too long for a column of width 1.
_CONTINUOUS_WIDTH = 5.0


@dataclass(frozen=True, eq=False)
class Surrogate:
    """What the next proposal needs of the fitted models.

    Attributes:
        acquisition_for: Maps `p x d` pending points to the acquisition function.
        centre_row: The row on which to centre a trust region, if any. It is the best row of the
            baseline or, until a row is feasible, the least infeasible one in the space.
        best_row: With one objective, the best feasible row, whether or not it is in the space.
            With `allow_repeats`, it is the best by the posterior mean.
        to_outcome_units: Undoes the effect on an acquisition value of dividing the outcomes by a
            unit. The warping of `acquisition="auto"` is not undone.
    """

    acquisition_for: Callable[[Floats], AcquisitionFunction]
    centre_row: int | None = None
    best_row: int | None = None
    to_outcome_units: Callable[[float], float] = lambda value: value


@dataclass(frozen=True, eq=False)
class _TrainingData:
    """The `n` rows to which the objectives' models are fitted.

    Attributes:
        rows: Their indices in the record.
        X: Their `n x d` points.
        Y: Their `n x m` objectives, all finite, in their own units and signs.
        is_feasible: Whether each is feasible.
        is_baseline: Whether each is feasible and in the space.
    """

    rows: Ints
    X: Floats
    Y: Floats
    is_feasible: Bools
    is_baseline: Bools


def fit_surrogate(plan: Plan, record: Record, standings: Standings) -> Surrogate:
    """Fit the models. At least one row must be feasible or infeasible, and not only have failed."""
    in_space = is_in_space(plan, record.X)
    if not standings.is_feasible.any():
        return _feasibility_surrogate(plan, record, standings, in_space)
    rows = training_rows(plan, standings, in_space)
    constraint_values = record.Y[rows, plan.num_objectives :]
    constraints = ConstraintModels.fit(plan, record.X[rows], constraint_values)
    data = _training_data(plan, record, standings, rows, in_space)
    if plan.num_objectives == 1:
        return _single_objective_surrogate(plan, data, constraints)
    units = [outcome_unit(y) for y in data.Y.T]
    maximised = data.Y / units * plan.signs
    return Surrogate(fit_hypervolume(plan, data.X, maximised, data.is_baseline, constraints))


def training_rows(plan: Plan, standings: Standings, in_space: Bools) -> Ints:
    """Return feasible rows, infeasible rows and rows that only failed, `max_train_size` of each.

    Of the feasible rows it takes the best, those in the space first. Of the others, the latest.
    """
    ranking = standings.ranking()
    ranking = ranking[np.argsort(~in_space[ranking], kind="stable")]
    feasible = np.sort(ranking[: plan.max_train_size])
    infeasible = _latest_rows(standings.is_infeasible, plan.max_train_size)
    failed = _latest_rows(standings.has_only_failed, plan.max_train_size)
    return np.concatenate([feasible, infeasible, failed])


def _latest_rows(mask: Bools, max_count: int | None) -> Ints:
    rows = np.flatnonzero(mask)
    return rows if max_count is None else rows[-max_count:]


def _training_data(
    plan: Plan, record: Record, standings: Standings, rows: Ints, in_space: Bools
) -> _TrainingData:
    """Select those of the `rows` that have objectives, or are given some.

    A failure is given the worst objectives so far if it lies in a region where evaluations fail.
    Any other failure is put down to chance, and is left out.
    """
    Y = record.Y[rows, : plan.num_objectives]  # A copy, since `rows` is an array.
    is_measured = np.isfinite(Y).all(axis=1)
    is_systematic = is_systematic_failure(plan, record.X[rows], standings.has_only_failed[rows])
    worst = (Y[is_measured] * plan.signs).min(axis=0) * plan.signs
    Y[is_systematic] = worst
    is_kept = is_measured | is_systematic
    kept_rows = rows[is_kept]
    is_feasible = standings.is_feasible[kept_rows]
    return _TrainingData(
        rows=kept_rows,
        X=record.X[kept_rows],
        Y=Y[is_kept],
        is_feasible=is_feasible,
        is_baseline=is_feasible & in_space[kept_rows],
    )


def _single_objective_surrogate(
    plan: Plan, data: _TrainingData, constraints: ConstraintModels
) -> Surrogate:
    # `y` is the objective as the model sees it, and `sign * y` is to be maximised.
    unit = outcome_unit(data.Y[:, 0])
    y = data.Y[:, 0] / unit
    if plan.acquisition == "auto":
        is_continuous = bool(plan.grid.continuous)
        y = warped(y * plan.signs[0], is_noisy=plan.allow_repeats, is_continuous=is_continuous)
        model = AutoGP.fit(data.X, y, plan).to_botorch()
        sign = 1.0
        unit = 1.0  # Warped outcomes have no unit.
    else:
        model = _fitted_hamming_gp(plan, data.X, y)
        sign = plan.signs[0]
    if plan.allow_repeats:  # The measurements are noisy, so the rows are compared by the model.
        with quietly(), torch.no_grad():
            y = model.posterior(torch.tensor(data.X).unsqueeze(-2)).mean.ravel().numpy()

    maximised = sign * y
    best = np.where(data.is_feasible, maximised, -np.inf).argmax()
    if data.is_baseline.any():
        incumbent = np.where(data.is_baseline, maximised, -np.inf).argmax()
        centre_row = int(data.rows[incumbent])
        best_f = y[incumbent]
    else:  # With nothing to beat, any result is an improvement.
        centre_row = None
        best_f = y[maximised.argmin()]
    function = _acquisition_function(plan, model, constraints, best_f, maximize=bool(sign > 0))

    def to_outcome_units(value: float) -> float:
        is_logarithm = plan.acquisition in ("auto", "log_ei")
        return value + math.log(unit) if is_logarithm else value * unit

    return Surrogate(
        acquisition_for=lambda pending: function,
        centre_row=centre_row,
        best_row=int(data.rows[best]),
        to_outcome_units=to_outcome_units,
    )


def _fitted_hamming_gp(plan: Plan, X: Floats, y: Floats) -> SingleTaskGP:
    normalize = None
    if not plan.is_binary:
        # `Normalize` maps `low` to 0 and `high` to 1, so a lower `high` widens a column.
        low, high = plan.bounds
        high = np.where(plan.grid.is_continuous, low + (high - low) / _CONTINUOUS_WIDTH, high)
        normalize = Normalize(plan.d, bounds=torch.tensor(np.array([low, high])))
    # BoTorch would warn of equal outcomes, and of points outside the unit cube.
    with ignoring(InputDataWarning):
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


def _acquisition_function(
    plan: Plan, model: SingleTaskGP, constraints: ConstraintModels, best_f: float, maximize: bool
) -> AcquisitionFunction:
    if constraints.models:  # Only "auto" has constraints, and its model is always maximised.
        return constraints.log_constrained_ei(model, best_f)
    if plan.acquisition == "mean":
        return PosteriorMean(model, maximize=maximize)
    if plan.acquisition == "ucb":
        beta = torch.tensor(plan.beta, dtype=torch.float64)
        return UpperConfidenceBound(model, beta, maximize=maximize)
    return LogExpectedImprovement(model, torch.tensor(best_f), maximize=maximize)


def _feasibility_surrogate(
    plan: Plan, record: Record, standings: Standings, in_space: Bools
) -> Surrogate:
    """Model the constraints alone, while no row is feasible.

    Rows that only failed are given each constraint's worst value so far. So are pending points,
    since the next point matters only if they turn out infeasible.
    """
    rows = _latest_rows(standings.is_infeasible, plan.max_train_size)
    values = record.Y[rows, plan.num_objectives :]  # n x c
    values = np.where(np.isfinite(values), values, np.nan)
    worst = np.fmax.reduce(values)  # Each constraint's maximum, ignoring NaN.

    def acquisition_for(pending: Floats) -> AcquisitionFunction:
        X = np.vstack([record.X[rows], record.X[standings.has_only_failed], pending])
        imputed = np.tile(worst, (len(X) - len(rows), 1))
        constraints = ConstraintModels.fit(plan, X, np.vstack([values, imputed]))
        return constraints.log_probability_of_feasibility()

    if not in_space[rows].any():
        return Surrogate(acquisition_for)
    relative_violations = values.clip(min=0) / np.where(worst > 0, worst, 1.0)
    total_violations = np.nansum(relative_violations, axis=1)
    least_infeasible = np.where(in_space[rows], total_violations, np.inf).argmin()
    return Surrogate(acquisition_for, centre_row=int(rows[least_infeasible]))
