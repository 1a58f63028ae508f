"""Check the argument `acq_function`, and find the points that its model has observed."""

from typing import Any

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.acquisition.acquisition import OneShotAcquisitionFunction
from botorch.exceptions import UnsupportedError
from torch import Tensor

from botorch_ilp.arguments import values
from botorch_ilp.arguments.call import Call, get_observed
from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.reading.observations import knows_raw_inputs, observed_points


def check_acq_function(acq_function: Any, is_discrete: bool) -> AcquisitionFunction:
    """Returns the function as a `torch.nn.Module`.

    `is_discrete` says that the call has no `bounds`. A one-shot function then gets the message that
    BoTorch's `optimize_acqf_discrete` gives.
    """
    if isinstance(acq_function, OneShotAcquisitionFunction):
        if is_discrete:
            raise UnsupportedError(
                "Discrete optimization is not supported for one-shot acquisition functions."
            )
        raise UnsupportedError(
            f"`acq_function` is {type(acq_function).__name__}, a one-shot function, whose "
            "fantasy points are optimised with the candidates. Pass it to `optimize_acqf`."
        )
    is_class_or_model = isinstance(acq_function, type) or hasattr(acq_function, "posterior")
    if is_class_or_model or not callable(acq_function):
        raise InvalidArgumentError(
            "`acq_function` must be a BoTorch acquisition function, such as "
            f"`PosteriorMean(model)`, got {type(acq_function).__name__}."
        )
    if isinstance(acq_function, torch.nn.Module):
        return acq_function
    return _Wrapped(acq_function)


class _Wrapped(torch.nn.Module):
    """A module around a plain function of `b x 1 x d` points, which BoTorch's optimisers take."""

    def __init__(self, function: Any) -> None:
        super().__init__()
        self.forward = function
        if hasattr(function, "set_X_pending"):
            self.set_X_pending = function.set_X_pending

    @property
    def X_pending(self) -> Tensor | None:
        return getattr(self.forward, "X_pending", None)


def check_observed(call: Call, acq_function: AcquisitionFunction) -> Floats | None:
    """The points that `margin` and `max_distance` are measured from, or `None` if none are known.

    They have one row each, in the model's columns and before its input transform. `acq_function` is
    the call's function without any wrappers that fix columns.
    """
    observed = get_observed(acq_function)
    if observed is not None:
        return observed
    model = getattr(acq_function, "model", None)
    observed = observed_points(model)
    if observed is not None:
        values.finite_numbers("acq_function.model.train_inputs", observed)
    margin = values.whole_number("margin", call.margin, 0)
    measures_distances = margin > 0 or call.space.max_distance is not None
    if measures_distances and not knows_raw_inputs(model):
        raise InvalidArgumentError(
            "`margin` and `max_distance` are measured from the model's inputs before its input "
            "transform, and its record of those is stale, as after `set_train_data` in eval mode. "
            "Call `model.train()` before changing the data or the transform, or build a new model, "
            "or pass the observed points as `X_avoid` instead."
        )
    return observed
