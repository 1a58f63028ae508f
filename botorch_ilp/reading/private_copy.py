"""Evaluate an acquisition function without changing the caller's objects."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any, TypeVar

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction
from gpytorch.models import ExactGP
from gpytorch.settings import min_variance
from gpytorch.utils.warnings import GPInputWarning, NumericalWarning
from torch import Tensor
from torch.nn import Module, Parameter

from botorch_ilp.clock import Work, note_work
from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.locks import ForkSafeLock
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.unreadable import NoGradientError
from botorch_ilp.quiet import ignoring
from botorch_ilp.reading.autograd import autograd_vjp
from botorch_ilp.reading.held import held_pending
from botorch_ilp.reading.matching import to_numpy
from botorch_ilp.reading.observations import has_stale_inputs, members

AnyModule = TypeVar("AnyModule", bound=Module)
# Parts of the caller's function, each with the attributes that stand in for its own.
States = list[tuple[Module, dict[str, Any]]]

# BoTorch copies the training inputs for each point of a batch. This many numbers take 64 MB.
_MOST_COPIED = 2**23

# GPyTorch's settings are global, and threads may share a function, so evaluations take turns.
_lock = ForkSafeLock()


@contextmanager
def quietly() -> Iterator[None]:
    """For points of our choosing, about whose variance nobody needs a warning."""
    with _lock, ignoring(NumericalWarning, GPInputWarning):
        yield


def copy_state(module: Module) -> dict[str, Any]:
    """A module's attributes, with its own parameters, buffers and caches, and the same children."""
    state = dict(vars(module))
    state["_parameters"] = {
        name: None if value is None else Parameter(value.detach().clone(), value.requires_grad)
        for name, value in module._parameters.items()
    }
    state["_buffers"] = {
        name: None if value is None else value.detach().clone()
        for name, value in module._buffers.items()
    }
    state["_modules"] = dict(module._modules)
    if "_memoize_cache" in state:
        state["_memoize_cache"] = dict(state["_memoize_cache"])
    if isinstance(module, ExactGP) and module.prediction_strategy is not None:
        state["prediction_strategy"] = strategy = copy.copy(module.prediction_strategy)
        strategy._memoize_cache = dict(getattr(strategy, "_memoize_cache", {}))
    return state


def copy_module(module: AnyModule, copies: dict[int, Module] | None = None) -> AnyModule:
    """Copy the tree of modules with its parameters and buffers, and share all else.

    This is far quicker than `deepcopy`, and works on models that cache non-leaf tensors.
    """
    copies = {} if copies is None else copies
    if isinstance(module, torch.jit.ScriptModule):
        return copy.deepcopy(module)
    if id(module) not in copies:
        copies[id(module)] = twin = object.__new__(type(module))
        vars(twin).update(copy_state(module))
        for name, child in module._modules.items():
            twin._modules[name] = None if child is None else copy_module(child, copies)
    return copies[id(module)]  # type: ignore[return-value]


def leading_tensor(acq_function: Module) -> Tensor | None:
    """A tensor with the model's dtype and device, if the model has any."""
    model = getattr(acq_function, "model", None)
    tensors = chain(model.parameters(), model.buffers()) if isinstance(model, Module) else ()
    return next((tensor for tensor in tensors if tensor.is_floating_point()), None)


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
        leading = leading_tensor(acq_function)
        is_cast = leading is not None and leading.dtype != dtype
        with _lock:
            self._make_private(acq_function, is_cast)
        if is_cast:
            with self.isolated():
                self._cast()

    def _make_private(self, original: Module, is_cast: bool) -> None:
        self.acq_function: Any = copy_module(original)
        self._states: States = [(original, vars(self.acq_function))]

    @contextmanager
    def isolated(self) -> Iterator[None]:
        """The only place in which `acq_function` may be called or changed."""
        floor = min_variance(double_value=min_variance.value(self.native_dtype))
        with _lock, floor, torch.no_grad():
            yield

    def branch(self) -> "PrivateCopy":
        """A copy of this copy, which can be changed apart from it."""
        branch = copy.copy(self)
        branch.acq_function = copy_module(self.acq_function)
        branch._states = [(self._states[0][0], vars(branch.acq_function))]
        return branch

    def add_pending(self, X: Tensor) -> None:
        """Add `n x d` points to those that the function holds. Call it while `isolated`."""
        if (earlier := held_pending(self.acq_function)) is not None:
            X = torch.cat([earlier, X], dim=-2)
        if hasattr(self.acq_function, "_full_X_baseline"):
            self.acq_function.X_pending = None  # A wrapper sets it, and it would count twice.
        self.acq_function.set_X_pending(X)

    def give_back(self) -> None:
        """A true copy has nothing to undo."""

    def tensor(self, X: Floats | Tensor) -> Tensor:
        return torch.as_tensor(X).to(self.device, self.dtype)

    def values(self, X: Floats | Tensor) -> Tensor:
        """The acquisition value of each of `n x d` points, or of `n x q x d` batches."""
        note_work(Work.FUNCTION, len(X))
        batches = self._batches(X)
        with self.isolated():
            values = torch.cat([self.acq_function(self.tensor(b)).reshape(-1) for b in batches])
        self._share_samplers()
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
        note_work(Work.FUNCTION_GRADIENT, len(X))
        values, gradients = [], []
        for batch in self._batches(X):
            points = self.tensor(batch).clone().requires_grad_()
            with quietly(), self.isolated(), torch.enable_grad():
                try:
                    own = self.acq_function(points.clone()).reshape(-1)
                except RuntimeError:  # If it is the function's own, it comes again without these.
                    raise NoGradientError from None
                gradients += autograd_vjp([own], [np.ones(len(own))], points)
            values.append(to_numpy(own))
        return np.concatenate(values), np.vstack(gradients).reshape(X.shape)

    def _share_samplers(self) -> None:
        """A function that has no sampler draws a seed at its first call. The caller's gets it too.

        Otherwise it would draw another, and the result would be about samples that nobody has.
        """
        with _lock:
            for part, state in self._states:
                sampler = state["_modules"].get("sampler")
                if sampler is not None and vars(part).get("sampler", sampler) is None:
                    part.sampler = _before_first_use(sampler)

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


def _before_first_use(sampler: Module) -> Module:
    """A copy with the same seed, which will draw the same base samples when it needs them."""
    sampler = copy_module(sampler)
    for part in sampler.modules():
        if "base_samples" in part._buffers:
            part._buffers["base_samples"] = None
    return sampler
