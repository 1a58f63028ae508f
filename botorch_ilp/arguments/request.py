"""Check a call as a whole: the acquisition function and the space must fit together."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction
from botorch.acquisition.acquisition import OneShotAcquisitionFunction
from botorch.exceptions import UnsupportedError
from torch import Tensor

from botorch_ilp.arguments import values
from botorch_ilp.arguments.across import Across, split_off
from botorch_ilp.arguments.call import Call, SpaceArguments, get_observed
from botorch_ilp.arguments.options import Options, check_options
from botorch_ilp.arguments.restrictions import KnownPoints
from botorch_ilp.arguments.search_space import SearchSpace, check_space, given_width
from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.domain.space import Space
from botorch_ilp.reading.borrowing import BorrowedFunction
from botorch_ilp.reading.fixed_features import Embedding, unwrap
from botorch_ilp.reading.held import own_pending
from botorch_ilp.reading.observations import (
    batch_size,
    knows_raw_inputs,
    observed_points,
    task_feature,
)
from botorch_ilp.reading.private_copy import leading_tensor
from botorch_ilp.reading.scale import read_scale

_TOLERANCE, _CONTINUOUS_TOLERANCE = 1e-6, 1e-3


@dataclass(frozen=True, eq=False)
class Request:
    """A checked call. `acq_function` is the one inside any wrappers that fix columns.

    `sequential` is `None` if the function has the choice.
    """

    acq_function: AcquisitionFunction
    space: SearchSpace
    q: int
    max_batch_size: int
    options: Options
    across: Across
    sequential: bool | None
    needs_reading: bool
    seed: int | None
    post_process: Callable[[Tensor], Tensor] | None

    @property
    def tolerance(self) -> float:
        is_continuous = isinstance(self.space.domain, Space) and self.space.domain.continuous
        return self.options.tolerance or (_CONTINUOUS_TOLERANCE if is_continuous else _TOLERANCE)


def check_call(call: Call) -> Request:
    options = check_options(call.solver, call.time_limit, call.options)
    if isinstance(call.q, list) or getattr(call.q, "ndim", 0) > 1:
        raise InvalidArgumentError(
            "The second argument is `q`, the number of candidates. Pass the space by name, as "
            "`choices=`, `discrete_choices=` or `bounds=`."
        )
    q = values.whole_number("q", call.q, 1)
    max_batch_size = values.whole_number("max_batch_size", call.max_batch_size, 1)
    acq_function, embedding = unwrap(
        _check_acq_function(call.acq_function, call.space.bounds is None)
    )
    model, arguments = getattr(acq_function, "model", None), call.space
    observed = _observed(call, acq_function)
    name, d = given_width(arguments)
    given = arguments.discrete_choices if name == "discrete_choices" else [getattr(arguments, name)]
    dtype, device = _tensor_options(
        [leading_tensor(acq_function), *(() if given is None else given)]
    )
    if d is None:
        arguments = _on_bits(arguments, acq_function, observed, embedding)
        name, d = "acq_function", given_width(arguments)[1] or 0

    def gives_one_value_each(count: int, width: int) -> bool:
        private = BorrowedFunction(acq_function, dtype, dtype, device, count)
        return any(private.branch().takes(np.ones((count, size, width))) for size in {1, q})

    # Some acquisition functions do take fewer columns than their model, or average over a batch.
    is_width_known = get_observed(acq_function) is not None or embedding is not None
    expected = len(embedding.free) if embedding else d if observed is None else observed.shape[1]
    if expected != d and (is_width_known or not gives_one_value_each(1, d)):
        raise InvalidArgumentError(
            f"`{name}` has {d} columns, but the model has {expected} inputs. Give one for each."
        )
    embedding = embedding or Embedding(np.zeros(d), np.arange(d))
    width, members = len(embedding.template), batch_size(model)
    if members > 1 and not gives_one_value_each(members + 1, width):
        raise InvalidArgumentError(
            f"`acq_function` has a batched model, of {members} members. "
            "Build one model, and make one call, for each of them."
        )
    known = KnownPoints(
        observed, own_pending(acq_function, width), call.X_pending, call.margin, call.unique
    )
    arguments, across = split_off(arguments, q, embedding)
    sequential = _sequential(call, across, options)
    space = check_space(arguments, embedding, known, dtype, device, across.linear, options.budget)
    if isinstance(space.domain, Space):
        space = replace(space, scale=read_scale(model, space.domain, space.scale))
    return Request(
        acq_function=acq_function,
        space=space,
        q=q,
        max_batch_size=max_batch_size,
        options=options,
        across=across,
        sequential=sequential,
        needs_reading=call.needs_reading,
        seed=call.seed,
        post_process=call.post_process,
    )


def _sequential(call: Call, across: Across, options: Options) -> bool | None:
    sequential = None if call.sequential is None else values.flag("sequential", call.sequential)
    if not across.names and (sequential is not False or call.q == 1):
        return True if call.q == 1 else sequential
    cause = f"`{across.names[0]}`, which spans the batch," if across.names else "`sequential=False`"
    if sequential:
        raise UnsupportedError(f"{cause} needs the batch as a whole. Leave out `sequential=True`.")
    if call.space.choices is not None:
        raise UnsupportedError(
            f"{cause} needs the batch as a whole, but `choices` are picked one at a time. "
            "Pass the space as `discrete_choices` or `bounds`."
        )
    if not options.falls_back:
        raise UnsupportedError(
            f'{cause} needs the batch as a whole, which `solver`="{options.solver}" cannot prove. '
            'Use "auto" or "local_search".'
        )
    return False


def _observed(call: Call, acq_function: Any) -> Floats | None:
    if (observed := get_observed(acq_function)) is not None:
        return observed
    model = getattr(acq_function, "model", None)
    if (observed := observed_points(model)) is not None:
        values.finite_numbers("acq_function.model.train_inputs", observed)
    is_needed = values.whole_number("margin", call.margin, 0) or call.space.max_distance is not None
    if is_needed and not knows_raw_inputs(model):
        raise InvalidArgumentError(
            "`margin` and `max_distance` are measured from the model's inputs before its input "
            "transform, and its record of those is stale, as after `set_train_data` in eval mode. "
            "Call `model.train()` before changing the data or the transform, or build a new model, "
            "or pass the observed points as `X_avoid` instead."
        )
    return observed


def _tensor_options(given: list[Any]) -> tuple[torch.dtype, torch.device]:
    """The widest floating dtype among the tensors, and the first one's device."""
    tensors = [value for value in given if isinstance(value, Tensor)]
    dtypes = {tensor.dtype for tensor in tensors if tensor.is_floating_point()}
    dtype = reduce(torch.promote_types, dtypes or [torch.float64])
    return dtype, tensors[0].device if tensors else torch.device("cpu")


def _check_acq_function(acq_function: Any, is_discrete: bool) -> AcquisitionFunction:
    if isinstance(acq_function, OneShotAcquisitionFunction):
        raise UnsupportedError(
            "Discrete optimization is not supported for one-shot acquisition functions."
            if is_discrete
            else f"`acq_function` is {type(acq_function).__name__}, a one-shot function, whose "
            "fantasy points are optimised with the candidates. Pass it to `optimize_acqf`."
        )
    is_class_or_model = isinstance(acq_function, type) or hasattr(acq_function, "posterior")
    if is_class_or_model or not callable(acq_function):
        raise InvalidArgumentError(
            "`acq_function` must be a BoTorch acquisition function, such as "
            f"`PosteriorMean(model)`, got {type(acq_function).__name__}."
        )
    return acq_function if isinstance(acq_function, torch.nn.Module) else _Wrapped(acq_function)


class _Wrapped(torch.nn.Module):
    """A plain function of `b x 1 x d` points, which BoTorch's optimiser also takes."""

    def __init__(self, function: Any) -> None:
        super().__init__()
        self.forward = function
        if hasattr(function, "set_X_pending"):
            self.set_X_pending = function.set_X_pending

    @property
    def X_pending(self) -> Tensor | None:
        return getattr(self.forward, "X_pending", None)


def _on_bits(
    arguments: SpaceArguments,
    acq_function: Any,
    observed: Floats | None,
    embedding: Embedding | None,
) -> SpaceArguments:
    """The default space: bits, and for a multi-task model the task that it predicts."""
    if observed is None:
        raise InvalidArgumentError(
            "The model keeps no training inputs to tell the number of columns. "
            "Pass `discrete_choices`, such as `[torch.tensor([0.0, 1.0])] * d`."
        )
    free = np.arange(observed.shape[1]) if embedding is None else embedding.free
    columns: list[Any] = [np.array([0.0, 1.0])] * len(free)
    is_bit = ((observed == 0) | (observed == 1)).all(axis=0)[free]
    task, tasks = task_feature(getattr(acq_function, "model", None)) or (-1, [])
    for i in np.flatnonzero(free == task).tolist():
        fixed = values.fixed_values(arguments.fixed_features, len(free))
        if i not in fixed and len(tasks) != 1:
            raise InvalidArgumentError(
                f"Column {i} holds the model's task, which is not searched. Say which task to "
                f"optimise, with `fixed_features={{{i}: {tasks[0]}}}` or with `output_tasks`."
            )
        columns[i], is_bit[i] = np.array([fixed.get(i, tasks[0])]), True
        held = [getattr(acq_function, name, None) for name in ("X_baseline", "X_pending")]
        if any(X is not None and X.shape[-1] < observed.shape[1] for X in held):
            del columns[i]
    if not is_bit.all():
        raise InvalidArgumentError(
            f"The space is {{0, 1}}^d by default, but column {is_bit.argmin()} of the training "
            "inputs holds other values. Pass `discrete_choices`: one tensor of allowed values "
            "per column. For continuous columns, pass `bounds`."
        )
    return replace(arguments, discrete_choices=columns)
