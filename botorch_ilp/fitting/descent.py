"""One run of L-BFGS-B on an objective."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from botorch_ilp.fitting.coordinates import Coordinates
from botorch_ilp.fitting.objective import Objective
from botorch_ilp.problem.arrays import Floats

# SciPy's status for a run that its line search ended.
_ABNORMAL = 2


@dataclass
class Descent:
    """The best point of a run.

    Attributes:
        values: The `k` values of the objective's free hyperparameters.
        loss: The loss there. It is infinite if the loss could not be computed at the start.
        num_evaluations: How often the run has computed the loss.
        is_stuck: Whether the run ended because its line search failed.
    """

    values: Floats
    loss: float = math.inf
    num_evaluations: int = 0
    is_stuck: bool = False


class _Stop(Exception):
    """Leaves SciPy's loop."""


def descend(
    objective: Objective,
    coordinates: Coordinates,
    start: Floats,
    options: Mapping[str, Any],
    min_gain: float,
    should_stop: Callable[[Descent], bool],
) -> Descent:
    """Descend from the `k` values `start`, until a step lowers the loss by less than `min_gain`.

    SciPy's own rules end it too, under these `options`. So does `should_stop`, which is asked after
    each evaluation.
    """
    lower, upper = objective.bounds
    descent = Descent(start.clip(lower, upper))
    loss_at_last_step = math.inf

    def loss_and_gradient(point: Floats) -> tuple[float, Floats]:
        values, derivatives = coordinates.values_at(point)
        loss, gradient = objective(values)
        descent.num_evaluations += 1
        if loss < descent.loss:
            descent.loss = loss
            descent.values = values
        if descent.loss == math.inf or should_stop(descent):
            raise _Stop
        if loss == math.inf:  # SciPy's line search backs away only from a finite loss.
            return descent.loss + 1, np.zeros(len(point))
        return loss, gradient * derivatives

    def after_step(_: Floats) -> None:
        nonlocal loss_at_last_step
        if loss_at_last_step - descent.loss < min_gain:
            raise _Stop
        loss_at_last_step = descent.loss

    with suppress(_Stop):
        result = minimize(
            loss_and_gradient,
            coordinates.of(descent.values),
            method="L-BFGS-B",
            jac=True,
            bounds=Bounds(coordinates.of(lower), coordinates.of(upper)),
            callback=after_step,
            options=options,
        )
        descent.is_stuck = result.status == _ABNORMAL
    descent.values = descent.values.clip(lower, upper)  # Rounding can take one just outside.
    return descent
