"""Predict measurements in their own units. The loop's own model sees them warped."""

import math

import numpy as np

from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.loop.auto_gp import AutoFit, standardised
from botorch_ilp.loop.plan import Plan
from botorch_ilp.loop.record import Record
from botorch_ilp.problem.arrays import Floats, Ints


def predict(plan: Plan, record: Record, rows: Ints, X: Floats) -> tuple[Floats, Floats]:
    """The `n x m` means and standard deviations at `X`, from these `rows` of the record."""
    means = np.empty((len(X), plan.num_outcomes))
    deviations = np.empty(means.shape)
    for column in range(plan.num_outcomes):
        known = rows[np.isfinite(record.Y[rows, column])]
        if not len(known):
            raise InvalidArgumentError(
                f"`predict` needs a finite value in column {column} of `Y`. First `tell` some."
            )
        unit = outcome_unit(record.Y[known, column])
        y = record.Y[known, column] / unit
        fit = AutoFit.of(record.X[known], standardised(y), plan)
        mean, variance = fit.posterior(X)
        spread = y.std() if np.ptp(y) else 1.0
        means[:, column] = unit * (y.mean() + spread * mean)
        deviations[:, column] = unit * spread * np.sqrt(variance + fit.noise)
    return means, deviations


def outcome_unit(y: Floats) -> float:
    """A power of two near the outcomes' range. Dividing by it is exact, and prevents overflow."""
    return 2.0 ** (math.frexp(np.ptp(y / 2) or np.abs(y).max())[1] - 1)
