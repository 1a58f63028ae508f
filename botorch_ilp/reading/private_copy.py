"""Evaluate an acquisition function without touching the caller's objects or random state."""

import copy
import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from itertools import chain
from typing import TypeVar

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction, AnalyticAcquisitionFunction, GenericMCObjective
from gpytorch.models import ExactGP
from gpytorch.settings import min_variance
from gpytorch.utils.warnings import GPInputWarning, NumericalWarning
from torch import Tensor
from torch.nn import Module, Parameter

from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.unreadable import NoGradientError
from botorch_ilp.reading.autograd import pulled_back
from botorch_ilp.reading.matching import to_numpy
from botorch_ilp.reading.observations import has_stale_inputs, members
from botorch_ilp.reading.random_stream import RandomStream

AnyModule = TypeVar("AnyModule", bound=Module)

_LIBRARIES = ("botorch.", "botorch_ilp.", "gpytorch.", "torch.nn.modules.container")
# BoTorch copies the training inputs for each point of a batch. This many numbers take 64 MB.
_MOST_COPIED = 2**23

# The random state and GPyTorch's settings are global, so evaluations take turns.
_lock = threading.RLock()


def _renew_lock() -> None:
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


@contextmanager
def quietly() -> Iterator[None]:
    """For points of our choosing, about whose variance nobody needs a warning."""
    with _lock, warnings.catch_warnings():
        warnings.simplefilter("ignore", NumericalWarning)
        warnings.simplefilter("ignore", GPInputWarning)
        yield


def copy_module(module: AnyModule, copies: dict[int, Module] | None = None) -> AnyModule:
    """Copy the tree of modules with its parameters and buffers, and share all else.

    This is far quicker than `deepcopy`, and works on models that cache non-leaf tensors.
    """
    copies = {} if copies is None else copies
    if isinstance(module, torch.jit.ScriptModule):
        return copy.deepcopy(module)
    if id(module) not in copies:
        copies[id(module)] = object.__new__(type(module))
        state = vars(copies[id(module)])
        state.update(vars(module))
        state["_parameters"] = {
            name: None if value is None else Parameter(value.detach().clone(), value.requires_grad)
            for name, value in module._parameters.items()
        }
        state["_buffers"] = {
            name: None if value is None else value.detach().clone()
            for name, value in module._buffers.items()
        }
        state["_modules"] = {
            name: None if child is None else copy_module(child, copies)
            for name, child in module._modules.items()
        }
        if "_memoize_cache" in state:
            state["_memoize_cache"] = dict(state["_memoize_cache"])
        if isinstance(module, ExactGP) and module.prediction_strategy is not None:
            state["prediction_strategy"] = strategy = copy.copy(module.prediction_strategy)
            strategy._memoize_cache = dict(getattr(strategy, "_memoize_cache", {}))
    return copies[id(module)]  # type: ignore[return-value]


def leading_tensor(acq_function: Module) -> Tensor | None:
    """A tensor with the model's dtype and device, if the model has any."""
    model = getattr(acq_function, "model", None)
    tensors = chain(model.parameters(), model.buffers()) if isinstance(model, Module) else ()
    return next((tensor for tensor in tensors if tensor.is_floating_point()), None)


def may_draw(acq_function: Module) -> bool:
    """False for BoTorch's own analytic and Monte Carlo functions, once they have a sampler."""
    has_seed = getattr(acq_function, "sampler", None) is not None
    if not (has_seed or isinstance(acq_function, AnalyticAcquisitionFunction)):
        return True
    return bool(getattr(acq_function, "_constraints", None)) or any(
        isinstance(part, GenericMCObjective) or not type(part).__module__.startswith(_LIBRARIES)
        for part in acq_function.modules()
    )


def _fitting_batch(acq_function: Module) -> int:
    inputs = [model.train_inputs[0] for model in members(getattr(acq_function, "model", None))]
    return max(1, _MOST_COPIED // (1 + sum(X.numel() for X in inputs)))


class PrivateCopy:
    """A private copy of an acquisition function, which computes in `dtype`.

    Whatever that is, it keeps the variance floor of `native_dtype`, in which the caller works.
    """

    def __init__(
        self,
        acq_function: AcquisitionFunction,
        dtype: torch.dtype,
        native_dtype: torch.dtype,
        device: torch.device,
        max_batch_size: int,
    ) -> None:
        self.native_dtype = native_dtype
        self.dtype, self.device = dtype, device
        self.max_batch_size = min(max_batch_size, _fitting_batch(acq_function))
        self.acq_function = copy_module(acq_function)
        with _lock:
            self._stream = RandomStream()
        if (own := leading_tensor(acq_function)) is not None and own.dtype != dtype:
            self._cast()

    @contextmanager
    def isolated(self, keeps_stream: bool = True, draws: bool = True) -> Iterator[None]:
        """Leave the caller's random state as it was. Watching for `draws` slows torch down."""
        watch: AbstractContextManager[None] = nullcontext()
        if draws:
            watch = self._stream.drawn_from(self.device, keeps_stream)
        floor = min_variance(double_value=min_variance.value(self.native_dtype))
        with _lock, watch, floor, torch.no_grad():
            yield

    def branch(self) -> "PrivateCopy":
        """A copy that can be changed, and that draws from the same random stream."""
        branch = copy.copy(self)
        branch.acq_function = copy_module(self.acq_function)
        return branch

    def tensor(self, X: Floats | Tensor) -> Tensor:
        return torch.as_tensor(X).to(self.device, self.dtype)

    def values(self, X: Floats | Tensor) -> Tensor:
        """The acquisition value of each of `n x d` points, or of `n x q x d` batches."""
        batches = self._batches(X)
        with self.isolated(draws=may_draw(self.acq_function)):
            values = torch.cat([self.acq_function(self.tensor(b)).reshape(-1) for b in batches])
        if len(values) != len(X):
            raise InvalidArgumentError(
                f"`acq_function` gave {len(values)} values for {len(X)} points. It must give one "
                "for each: combine several outputs with a `ScalarizedPosteriorTransform`."
            )
        return values

    def quiet_values(self, X: Floats) -> Floats:
        """`values`, without the warnings."""
        with quietly():
            return to_numpy(self.values(X))

    def takes(self, X: Floats) -> bool:
        """Whether the function gives one value for each of these points or batches."""
        try:
            self.quiet_values(X)
        except Exception:
            return False
        return True

    def gradients(self, X: Floats) -> tuple[Floats, Floats]:
        """The values and their gradients. Raises `NoGradientError` if autograd finds none."""
        values, gradients = [], []
        for batch in self._batches(X):
            points = self.tensor(batch).clone().requires_grad_()
            with quietly(), self.isolated(draws=may_draw(self.acq_function)), torch.enable_grad():
                try:
                    own = self.acq_function(points.clone()).reshape(-1)
                except RuntimeError:  # If it is the function's own, it comes again without these.
                    raise NoGradientError from None
                gradients += pulled_back([own], [np.ones(len(own))], points)
            values.append(to_numpy(own))
        return np.concatenate(values), np.vstack(gradients).reshape(X.shape)

    def _batches(self, X: Floats | Tensor) -> tuple[Tensor, ...]:
        batches = torch.as_tensor(X if X.ndim == 3 else X[:, None])
        return batches.split(max(1, self.max_batch_size // batches.shape[1]))

    def _cast(self) -> None:
        for module in self.acq_function.modules():
            # Inputs are transformed anew, so that equal values stay equal.
            if getattr(module, "_has_transformed_inputs", False) and not has_stale_inputs(module):
                module._revert_to_original_inputs()
            if isinstance(module, ExactGP):
                module.prediction_strategy = None
        self.acq_function.to(self.dtype)
        for module in self.acq_function.modules():
            for name, value in vars(module).items():
                if isinstance(value, Tensor) and value.is_floating_point():
                    vars(module)[name] = value.to(self.dtype)
