"""The space of a call that gives none: `{0, 1}^d`, with a column for each input of the model.

The task column of a multi-task model is not searched. It keeps one value.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from botorch.acquisition import AcquisitionFunction

from botorch_ilp.arguments import values
from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.reading.fixed_features import Embedding
from botorch_ilp.reading.observations import task_feature


def default_discrete_choices(
    acq_function: AcquisitionFunction,
    observed: Floats | None,
    embedding: Embedding | None,
    fixed_features: Any,
) -> list[Any]:
    """An array of allowed values for each of the caller's columns.

    Args:
        acq_function: The function, without any wrappers that fix columns.
        observed: The model's training inputs, one to a row. They must be binary too.
        embedding: Says which of the model's columns those wrappers leave free, if there are any.
        fixed_features: The argument of that name, not yet checked. It may choose the task.
    """
    if observed is None:
        raise InvalidArgumentError(
            "The model keeps no training inputs to tell the number of columns. "
            "Pass `discrete_choices`, such as `[torch.tensor([0.0, 1.0])] * d`."
        )
    model_width = observed.shape[1]
    free = list(range(model_width)) if embedding is None else embedding.free.tolist()
    columns = [np.array([0.0, 1.0])] * len(free)
    fits_the_data = ((observed == 0) | (observed == 1)).all(axis=0)[free]

    model_task_column, tasks = task_feature(getattr(acq_function, "model", None)) or (None, [])
    if model_task_column in free:
        task_column = free.index(model_task_column)
        fixed = values.fixed_values(fixed_features, len(free))
        columns[task_column] = np.array([_chosen_task(task_column, tasks, fixed)])
        fits_the_data[task_column] = True
        if _omits_task_column(acq_function, model_width):
            del columns[task_column]

    if not fits_the_data.all():
        raise InvalidArgumentError(
            f"The space is {{0, 1}}^d by default, but column {fits_the_data.argmin()} of the "
            "training inputs holds other values. Pass `discrete_choices`: one tensor of allowed "
            "values per column. For continuous columns, pass `bounds`."
        )
    return columns


def _chosen_task(column: int, tasks: Sequence[float], fixed_features: dict[int, float]) -> float:
    """The task that `fixed_features` names, or else the only one that the model predicts."""
    if column in fixed_features:
        return fixed_features[column]
    if len(tasks) != 1:
        raise InvalidArgumentError(
            f"Column {column} holds the model's task, which is not searched. Say which task to "
            f"optimise, with `fixed_features={{{column}: {tasks[0]}}}` or with `output_tasks`."
        )
    return tasks[0]


def _omits_task_column(acq_function: AcquisitionFunction, model_width: int) -> bool:
    """Whether its baseline or pending points lack the task, so that candidates must lack it too."""
    point_sets = [getattr(acq_function, name, None) for name in ("X_baseline", "X_pending")]
    return any(X is not None and X.shape[-1] < model_width for X in point_sets)
