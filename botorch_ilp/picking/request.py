"""Check a call as a whole: the acquisition function, the space and the rules must fit together."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction
from botorch.acquisition.acquisition import OneShotAcquisitionFunction
from botorch.exceptions import UnsupportedError
from torch import Tensor

from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.picking import arguments
from botorch_ilp.picking.rules import Rules, check_rules
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.space import Space
from botorch_ilp.reading.fixed_features import Embedding, unwrap
from botorch_ilp.reading.observations import is_batched, observed_points
from botorch_ilp.reading.pending import own_pending
from botorch_ilp.reading.sandbox import Sandbox, tensor_options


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
    rules: Rules
    has_fixed_features: bool
    dtype: torch.dtype
    device: torch.device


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
    model: Any = getattr(acq_function, "model", None)
    if is_batched(model):
        raise InvalidArgumentError(
            f"`acq_function` has a batched model, of batch shape {tuple(model.batch_shape)}. "
            "Build one model, and make one call, for each member of the batch."
        )
    is_width_known = observed is not None
    observed = observed if is_width_known else observed_points(model)
    if observed is not None:
        arguments.finite_numbers("acq_function.model.train_inputs", observed)
    dtype, device = tensor_options(acq_function)
    if choices is not None and discrete_choices is not None:
        raise InvalidArgumentError(
            "Pass `choices` (whole candidates) or `discrete_choices` (each column's values), "
            "not both."
        )

    if choices is not None:
        name, d = "choices", arguments.candidate_rows(choices).shape[1]
        dtype = arguments.common_dtype(dtype, [choices])
    elif discrete_choices is not None:
        columns = arguments.grid_columns(discrete_choices)
        name, d = "discrete_choices", len(columns)
        dtype = arguments.common_dtype(dtype, discrete_choices)
    else:
        columns = _bits(observed, embedding)
        name, d = "acq_function", len(columns)
    if embedding is None:
        embedding = Embedding(np.zeros(d), np.arange(d))
        width = d if observed is None else observed.shape[1]
        if width != d and (is_width_known or not _accepts(acq_function, d)):
            raise _wrong_width(name, d, width)
    elif len(embedding.free) != d:
        raise _wrong_width(name, d, len(embedding.free))

    held = own_pending(acq_function, len(embedding.template))
    rules = check_rules(embedding, observed, held, **rule_arguments)
    fixed = arguments.fixed_values(fixed_features, d)
    domain: Space | Choices
    if choices is not None:
        domain = Choices(choices, rule_arguments["inequality_constraints"] or (), fixed)
    else:
        domain = Space.of(embedding.widen_columns(arguments.restrict_columns(columns, fixed)))
    return Request(acq_function, embedding, domain, rules, bool(fixed), dtype, device)


def _check_acq_function(acq_function: Any) -> AcquisitionFunction:
    if isinstance(acq_function, OneShotAcquisitionFunction):
        raise UnsupportedError(
            "Discrete optimization is not supported for one-shot acquisition functions."
        )
    if not callable(acq_function) or hasattr(acq_function, "posterior"):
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


def _accepts(acq_function: AcquisitionFunction, d: int) -> bool:
    """Multi-task models, for one, take fewer columns than they were trained on."""
    try:
        Sandbox(acq_function, tensor_options(acq_function)[0], 1).values(np.zeros((1, d)))
    except Exception:
        return False
    return True


def _wrong_width(name: str, d: int, expected: int) -> InvalidArgumentError:
    return InvalidArgumentError(
        f"`{name}` has {d} columns, but the model has {expected} inputs. Give one column for each."
    )
