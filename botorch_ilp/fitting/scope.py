"""Which fits go to BoTorch at once, by the classes of the model and by the arguments."""

from collections.abc import Mapping
from typing import Any

import torch
from botorch.exceptions import UnsupportedError
from gpytorch import settings
from gpytorch.mlls import ExactMarginalLogLikelihood
from gpytorch.models import ExactGP

from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.matching import known_class
from botorch_ilp.reading.noise import likelihood_class

# The keys of `optimizer_kwargs["options"]` that mean to our L-BFGS-B what they mean to BoTorch's.
_OPTIONS = {"ftol", "gtol", "maxcor", "maxfun", "maxiter", "maxls"}
# We fit a batch's members in turn, and BoTorch all at once. That draws level where the batch has
# about this many more members than each has observations.
_MAX_EXCESS_MEMBERS = 16


def refuse_unserved_fit(mll: Any, optimizer_kwargs: Mapping[str, Any]) -> None:
    """Raises `UnsupportedError`, with the reason, unless this is a plain fit of an exact GP."""
    model = mll.model
    try:
        known_class(mll, [ExactMarginalLogLikelihood], "loss")
        likelihood_class(mll.likelihood)
    except UnreadableError as error:
        raise UnsupportedError(f"It has {error}.") from None
    if hasattr(mll, "compute_custom_loss") or hasattr(model, "compute_custom_loss"):
        raise UnsupportedError("It has a `compute_custom_loss`.")
    if not isinstance(model, ExactGP) or getattr(model, "_is_fully_bayesian", False):
        raise UnsupportedError(f"Its model is a {type(model).__name__}.")
    _refuse_unserved_data(model.train_targets)
    _refuse_unserved_arguments(optimizer_kwargs)


def _refuse_unserved_data(targets: torch.Tensor | None) -> None:
    if targets is None or not targets.numel():
        raise UnsupportedError("Its model has no observations.")
    if not targets.is_cpu or targets.dtype not in (torch.float32, torch.float64):
        raise UnsupportedError(f"Its model is in {targets.dtype} on {targets.device}.")
    if targets.shape[:-1].numel() > targets.shape[-1] + _MAX_EXCESS_MEMBERS:
        raise UnsupportedError(
            "Its model is a large batch of small GPs, which BoTorch fits as fast."
        )
    is_large = targets.shape[-1] > settings.max_cholesky_size.value()
    if is_large and settings.fast_computations.log_prob.on():
        raise UnsupportedError("GPyTorch is set to approximate a likelihood of this size.")


def _refuse_unserved_arguments(optimizer_kwargs: Mapping[str, Any]) -> None:
    names = set(optimizer_kwargs) - {"options", "timeout_sec"}
    if names:
        raise UnsupportedError(f"It has the `optimizer_kwargs` {sorted(names)}.")
    names = set(optimizer_kwargs.get("options") or {}) - _OPTIONS
    if names:
        raise UnsupportedError(f"It has the `options` {sorted(names)}.")
