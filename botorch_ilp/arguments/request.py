"""Check a call as a whole: the acquisition function, the space and the rules must fit together."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction
from botorch.acquisition.acquisition import OneShotAcquisitionFunction
from botorch.exceptions import UnsupportedError
from torch import Tensor

from botorch_ilp.arguments import values as arguments
from botorch_ilp.arguments.restrictions import Restrictions, check_rules
from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.space import Space
from botorch_ilp.reading.fixed_features import Embedding, unwrap
from botorch_ilp.reading.observations import batch_size, observed_points
from botorch_ilp.reading.pending import own_pending
from botorch_ilp.reading.private_copy import PrivateCopy, leading_tensor


@dataclass(frozen=True, eq=False)
class Choices:
    """The argument `choices`, with the constraints that filter it as BoTorch's would."""

    rows: Tensor
    inequalities: arguments.LinearConstraints
    fixed: dict[int, float]


@dataclass(frozen=True, eq=False)
class Request:
    """A checked call. Points have the model's columns, which `embedding` maps the caller's to.

    `dtype` holds both the model's numbers and the space's.
    """

    acq_function: AcquisitionFunction
    embedding: Embedding
    domain: Space | Choices
    rules: Restrictions
    has_fixed_features: bool
    dtype: torch.dtype
    device: torch.device

    def sandbox(self, dtype: torch.dtype, max_batch_size: int) -> PrivateCopy:
        return PrivateCopy(self.acq_function, dtype, self.device, max_batch_size)


def check_request(
    acq_function: Any,
    choices: Any,
    discrete_choices: Any,
    fixed_features: Any,
    observed: Floats | None = None,
    **rule_arguments: Any,
) -> Request:
    """Margins are measured from `observed`, which by default is the model's training inputs."""
    acq_function, embedding = unwrap(_check_acq_function(acq_function))
    model = getattr(acq_function, "model", None)
    is_width_known = observed is not None or embedding is not None
    if observed is None and (observed := observed_points(model)) is not None:
        arguments.finite_numbers("acq_function.model.train_inputs", observed)
    if choices is not None and discrete_choices is not None:
        raise InvalidArgumentError(
            "Pass `choices` (whole candidates) or `discrete_choices` (each column's values), "
            "not both."
        )
    if choices is not None:
        name, d, given = "choices", arguments.candidate_rows(choices).shape[1], [choices]
    elif discrete_choices is not None:
        columns = arguments.grid_columns(discrete_choices)
        name, d, given = "discrete_choices", len(columns), list(discrete_choices)
    else:
        columns = _bits(observed, embedding)
        name, d, given = "acq_function", len(columns), []
    dtype, device = _tensor_options([leading_tensor(acq_function), *given])

    def gives_one_value_each(count: int, width: int) -> bool:
        try:
            PrivateCopy(acq_function, dtype, device, count).quiet_values(np.ones((count, width)))
        except Exception:
            return False
        return True

    # Some acquisition functions do take fewer columns than their model, or average over a batch.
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

    rules = check_rules(embedding, observed, own_pending(acq_function, width), **rule_arguments)
    fixed = arguments.fixed_values(fixed_features, d)
    domain: Space | Choices
    if choices is not None:
        domain = Choices(choices, rule_arguments["inequality_constraints"] or (), fixed)
    else:
        domain = Space.of(embedding.widen_columns(arguments.restrict_columns(columns, fixed)))
    return Request(acq_function, embedding, domain, rules, bool(fixed), dtype, device)


def _tensor_options(values: list[Any]) -> tuple[torch.dtype, torch.device]:
    """The widest floating dtype among the tensors, and the first one's device."""
    tensors = [value for value in values if isinstance(value, Tensor)]
    dtypes = {tensor.dtype for tensor in tensors if tensor.is_floating_point()}
    dtype = reduce(torch.promote_types, dtypes or [torch.float64])
    return dtype, tensors[0].device if tensors else torch.device("cpu")


def _check_acq_function(acq_function: Any) -> AcquisitionFunction:
    if isinstance(acq_function, OneShotAcquisitionFunction):
        raise UnsupportedError(
            "Discrete optimization is not supported for one-shot acquisition functions."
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


def _bits(observed: Floats | None, embedding: Embedding | None) -> list[Floats]:
    if observed is None:
        raise InvalidArgumentError(
            "The model keeps no training inputs to tell the number of columns. "
            "Pass `discrete_choices`, such as `[torch.tensor([0.0, 1.0])] * d`."
        )
    observed = observed if embedding is None else observed[:, embedding.free]
    is_bit = ((observed == 0) | (observed == 1)).all(axis=0)
    if not is_bit.all():
        raise InvalidArgumentError(
            f"The space is {{0, 1}}^d by default, but column {is_bit.argmin()} of the training "
            "inputs holds other values. Pass `discrete_choices`: one tensor of allowed values "
            "per column."
        )
    return [np.array([0.0, 1.0])] * observed.shape[1]
