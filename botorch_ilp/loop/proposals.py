"""Propose the next point of a run."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from botorch.acquisition import (
    AcquisitionFunction,
    LogExpectedImprovement,
    PosteriorMean,
    UpperConfidenceBound,
)
from botorch.exceptions import CandidateGenerationError, InputDataWarning
from botorch.models.transforms import Normalize

from botorch_ilp.arguments.call import SpaceArguments, set_observed
from botorch_ilp.arguments.values import grid_columns, whole_number
from botorch_ilp.errors import EmptySearchSpaceError
from botorch_ilp.loop.fit import fit_hamming_gp
from botorch_ilp.loop.hamming_gp import HammingGP
from botorch_ilp.loop.plan import Plan
from botorch_ilp.loop.record import Record, Step
from botorch_ilp.optimize import solve_acqf_ilp
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.random_point import random_feasible_point
from botorch_ilp.reading.matching import to_numpy

# A point drawn at random because every evaluation so far has failed or is pending.
UNGUIDED = Step(1, math.nan, math.inf, math.inf, certified=False, seconds=0.0)


def random_proposal(plan: Plan, record: Record, time_limit: float | None) -> Floats:
    """Depends on the seed and the record alone, so that a resumed run draws the same."""
    return random_feasible_point(
        SpaceArguments(**plan.space),
        np.vstack([record.X, record.pending]),
        1,
        np.random.default_rng([plan.seed, record.num_points]),
        time_limit,
    )


def fitted_acquisition(plan: Plan, record: Record) -> AcquisitionFunction:
    rows = np.sort(record.ranking(plan.maximize)[: plan.max_train_size])
    X, Y = torch.tensor(record.X[rows]), torch.tensor(record.Y[rows, None])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputDataWarning)  # Equal outcomes, or points off the grid.
        model = HammingGP(
            X,
            Y,
            kernel=plan.kernel,
            infer_noise=plan.infer_noise,
            infer_scale=plan.acquisition != "mean",
            categorical_features=plan.categorical_features,
            input_transform=None if plan.is_binary else Normalize(plan.d, bounds=_bounds(plan)),
        )
    fit_hamming_gp(model)
    if plan.acquisition == "mean":
        return PosteriorMean(model, maximize=plan.maximize)
    if plan.acquisition == "ucb":
        return UpperConfidenceBound(model, Y.new_tensor(plan.beta), maximize=plan.maximize)
    best = Y.max() if plan.maximize else Y.min()
    return LogExpectedImprovement(model, best, maximize=plan.maximize)


def _bounds(plan: Plan) -> torch.Tensor:
    if plan.space["choices"] is None:
        columns = grid_columns(plan.space["discrete_choices"])
    else:
        columns = list(to_numpy(plan.space["choices"]).T)
    return torch.tensor([[c.min(), c.min() + (np.ptp(c) or 1.0)] for c in columns]).T


def best_proposal(
    plan: Plan, record: Record, acq_function: AcquisitionFunction, how: Mapping[str, Any]
) -> tuple[Floats, Step]:
    """The optimum under the scheduled margin, or under the largest one that is feasible."""
    margin = 1
    if plan.schedule is not None:
        scheduled = plan.schedule(len(record.steps) + 1, record.num_points)
        margin = min(max(whole_number("schedule(step, n_observed)", scheduled, 0), 1), plan.d)
    while True:
        try:
            set_observed(acq_function, record.X)
            result = solve_acqf_ilp(
                acq_function=acq_function,
                q=1,
                max_batch_size=2048,
                unique=True,
                margin=margin,
                X_pending=record.pending,
                **plan.space,
                **how,
            )
        except (EmptySearchSpaceError, CandidateGenerationError):
            if margin == 1:
                raise
            margin -= 1
        else:
            numbers = (result.values.item(), result.upper_bounds.item(), result.gaps.item())
            step = Step(margin, *numbers, result.certified, result.seconds)
            return to_numpy(result.candidates)[0], step
