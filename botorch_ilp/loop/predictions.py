"""Predict measurements in their own units, for `ILPBO.predict`.

The model that chooses the points may see warped outcomes, so this fits a separate GP to each one.
"""

import numpy as np

from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.loop.auto_gp import AutoGP
from botorch_ilp.loop.outcome_transforms import outcome_unit, standardised
from botorch_ilp.loop.plan import Plan
from botorch_ilp.loop.record import Record
from botorch_ilp.problem.arrays import Floats, Ints


def predict(plan: Plan, record: Record, rows: Ints, X: Floats) -> tuple[Floats, Floats]:
    """Return the `n x m` means and standard deviations of measurements at `n x d` points.

    The models are trained on these `rows` of the record. The standard deviations include the noise.
    """
    means = np.empty((len(X), plan.num_outcomes))
    stds = np.empty(means.shape)
    for column in range(plan.num_outcomes):
        measured_rows = rows[np.isfinite(record.Y[rows, column])]
        if not len(measured_rows):
            raise InvalidArgumentError(
                f"`predict` needs a finite value in column {column} of `Y`. First `tell` some."
            )
        unit = outcome_unit(record.Y[measured_rows, column])
        y = record.Y[measured_rows, column] / unit
        gp = AutoGP.fit(record.X[measured_rows], standardised(y), plan)
        mean, variance = gp.posterior(X)
        y_std = y.std() if np.ptp(y) else 1.0
        means[:, column] = unit * (y.mean() + y_std * mean)
        stds[:, column] = unit * y_std * np.sqrt(variance + gp.noise)
    return means, stds
