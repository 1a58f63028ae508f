"""Check a call as a whole: the acquisition function and the space must fit together.

`check_call` turns a `Call`, which holds the arguments as they were given, into a `Request`. The
space is in the caller's `d` columns, which are fewer than the model's if a
`FixedFeatureAcquisitionFunction` hides some. An `Embedding` maps the one to the other.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction
from botorch.exceptions import UnsupportedError
from torch import Tensor

from botorch_ilp.arguments import values
from botorch_ilp.arguments.acq_function import check_acq_function, check_observed
from botorch_ilp.arguments.across import InterPointConstraints, split_off
from botorch_ilp.arguments.call import Call, SpaceArguments, get_observed
from botorch_ilp.arguments.default_space import default_discrete_choices
from botorch_ilp.arguments.options import Options, check_options
from botorch_ilp.arguments.restrictions import KnownPoints
from botorch_ilp.arguments.search_space import SearchSpace, check_space, given_width
from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.domain.space import Space
from botorch_ilp.reading.borrowing import BorrowedFunction
from botorch_ilp.reading.fixed_features import Embedding, unwrap
from botorch_ilp.reading.held import pending_points_of
from botorch_ilp.reading.observations import batch_size
from botorch_ilp.reading.private_copy import first_model_tensor
from botorch_ilp.reading.scale import read_scale

# By default, the gap that counts as proved if every column is discrete.
_DISCRETE_TOLERANCE = 1e-6
# By default, the gap that counts as proved if some column is continuous.
_CONTINUOUS_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Request:
    """A checked call.

    Attributes:
        acq_function: The caller's function, without any wrappers that fix columns.
        space: The points that a candidate may be.
        q: The number of candidates.
        max_batch_size: The maximum number of points that the function is called on at once.
        options: The solver, the time limit and the options.
        across: The constraints across the batch.
        sequential: `True` to pick one candidate at a time, and `False` to optimise them jointly.
            `None` is `True`, unless the function takes whole batches only.
        needs_reading: Whether to refuse a function for which we have no formula.
        beats_sequential: Whether a joint batch must be no worse than the sequential one.
        seed: For the local search's starts.
        post_process: Takes `n x q x d` local optima, and gives the batches that may be returned.
    """

    acq_function: AcquisitionFunction
    space: SearchSpace
    q: int
    max_batch_size: int
    options: Options
    across: InterPointConstraints
    sequential: bool | None
    needs_reading: bool
    beats_sequential: bool
    seed: int | None
    post_process: Callable[[Tensor], Tensor] | None

    @property
    def tolerance(self) -> float:
        """The gap between a value and its upper bound that counts as proved."""
        if self.options.tolerance is not None:
            return self.options.tolerance
        domain = self.space.domain
        if isinstance(domain, Space) and domain.continuous:
            return _CONTINUOUS_TOLERANCE
        return _DISCRETE_TOLERANCE


def check_call(call: Call) -> Request:
    """Checks every argument, and starts the time limit running."""
    options = check_options(call.solver, call.time_limit, call.options)
    q = _check_q(call.q)
    max_batch_size = values.whole_number("max_batch_size", call.max_batch_size, 1)
    outer_function = check_acq_function(call.acq_function, is_discrete=call.space.bounds is None)
    acq_function, embedding = unwrap(outer_function)
    model = getattr(acq_function, "model", None)
    observed = check_observed(call, acq_function)

    arguments = call.space
    space_name, d = given_width(arguments)
    dtype, device = _dtype_and_device(acq_function, arguments)
    if d is None:
        columns = default_discrete_choices(
            acq_function, observed, embedding, arguments.fixed_features
        )
        arguments = replace(arguments, discrete_choices=columns)
        space_name = "acq_function"
        d = values.column_count(columns)

    shapes = _ShapeCheck(acq_function=acq_function, q=q, dtype=dtype, device=device)
    shapes.check_width(space_name, d, observed, embedding)
    if embedding is None:
        embedding = Embedding(template=np.zeros(d), free=np.arange(d))
    model_width = len(embedding.template)
    shapes.check_model_batch(batch_size(model), model_width)

    known = KnownPoints(
        observed=observed,
        held=pending_points_of(acq_function, model_width),
        X_pending=call.X_pending,
        margin=call.margin,
        unique=call.unique,
    )
    arguments, across = split_off(arguments, q, embedding)
    sequential = _check_sequential(call, q, across, options)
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
        beats_sequential=call.beats_sequential,
        seed=call.seed,
        post_process=call.post_process,
    )


def _check_q(q: Any) -> int:
    # Most of BoTorch's optimisers take the space as their second argument.
    if isinstance(q, list) or getattr(q, "ndim", 0) > 1:
        raise InvalidArgumentError(
            "The second argument is `q`, the number of candidates. Pass the space by name, as "
            "`choices=`, `discrete_choices=` or `bounds=`."
        )
    return values.whole_number("q", q, 1)


def _dtype_and_device(
    acq_function: AcquisitionFunction, arguments: SpaceArguments
) -> tuple[torch.dtype, torch.device]:
    """The widest floating dtype of the function's and the space's tensors, and their device."""
    given = [first_model_tensor(acq_function), arguments.bounds, arguments.choices]
    if arguments.discrete_choices is not None:
        given.extend(arguments.discrete_choices)
    tensors = [value for value in given if isinstance(value, Tensor)]
    dtypes = {tensor.dtype for tensor in tensors if tensor.is_floating_point()}
    dtype = reduce(torch.promote_types, dtypes or [torch.float64])
    device = tensors[0].device if tensors else torch.device("cpu")
    return dtype, device


@dataclass(frozen=True, eq=False, kw_only=True)
class _ShapeCheck:
    """Checks that the acquisition function gives one value for a point of the space.

    The model's shapes are not enough to tell: some functions take fewer columns than their model,
    and some average over a batched model. So where the shapes disagree, the function is tried.
    """

    acq_function: AcquisitionFunction
    q: int
    dtype: torch.dtype
    device: torch.device

    def check_width(
        self, space_name: str, d: int, observed: Floats | None, embedding: Embedding | None
    ) -> None:
        """Raises unless the function takes the `d` columns of the argument `space_name`."""
        if embedding is not None:
            expected = len(embedding.free)
        elif observed is not None:
            expected = observed.shape[1]
        else:
            return
        if d == expected:
            return
        is_certain = embedding is not None or get_observed(self.acq_function) is not None
        if is_certain or not self._gives_one_value_each(num_batches=1, width=d):
            raise InvalidArgumentError(
                f"`{space_name}` has {d} columns, but the model has {expected} inputs. "
                "Give one for each."
            )

    def check_model_batch(self, num_members: int, model_width: int) -> None:
        """Raises if the function gives a value for each member of a batched model."""
        # With one batch more than there are members, broadcasting cannot pair the two up.
        if num_members > 1 and not self._gives_one_value_each(num_members + 1, model_width):
            raise InvalidArgumentError(
                f"`acq_function` has a batched model, of {num_members} members. "
                "Build one model, and make one call, for each of them."
            )

    def _gives_one_value_each(self, num_batches: int, width: int) -> bool:
        """Whether it maps `num_batches x (1 or q) x width` points to `num_batches` values."""
        function = BorrowedFunction(
            self.acq_function, self.dtype, self.dtype, self.device, num_batches
        )
        return any(
            function.branch().can_evaluate(np.ones((num_batches, num_points, width)))
            for num_points in {1, self.q}
        )


def _check_sequential(
    call: Call, q: int, across: InterPointConstraints, options: Options
) -> bool | None:
    """Returns `Request.sequential`. Raises if the batch must be joint, and cannot be."""
    sequential = None
    if call.sequential is not None:
        sequential = values.flag("sequential", call.sequential)

    if across.names:
        cause = f"`{across.names[0]}`, which spans the batch,"
    elif q == 1:
        return True
    elif sequential is False:
        cause = "`sequential=False`"
    else:
        return sequential

    if sequential:
        raise UnsupportedError(f"{cause} needs the batch as a whole. Leave out `sequential=True`.")
    if call.space.choices is not None:
        raise UnsupportedError(
            f"{cause} needs the batch as a whole, but `choices` are picked one at a time. "
            "Pass the space as `discrete_choices` or `bounds`."
        )
    if not options.allows_black_box:
        raise UnsupportedError(
            f'{cause} needs the batch as a whole, which `solver`="{options.solver}" cannot prove. '
            'Use "auto" or "local_search".'
        )
    return False
