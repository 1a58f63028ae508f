"""Evaluate an acquisition function without changing the caller's objects.

Calling a BoTorch function changes it: models switch to eval mode and fill their caches, and setting
pending points may prune a baseline. So we work on a copy. The *state* of a torch module, here, is
its `__dict__`, which holds its parameters, buffers, children and plain attributes.
"""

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
from botorch_ilp.reading.observations import has_stale_inputs, submodels

AnyModule = TypeVar("AnyModule", bound=Module)
# Modules of the caller's function, each with the private state that stands in for its real one.
States = list[tuple[Module, dict[str, Any]]]

# BoTorch copies the training inputs for each point that it evaluates. One call may copy this many
# numbers, which take 64 MB in float64.
_MAX_COPIED_NUMBERS = 2**23

# GPyTorch's settings are global, and threads may share a function, so evaluations take turns.
_lock = ForkSafeLock()


@contextmanager
def quietly() -> Iterator[None]:
    """Silence GPyTorch's warnings, for evaluations at points that the user did not ask about."""
    with _lock, ignoring(NumericalWarning, GPInputWarning):
        yield


def copy_state(module: Module) -> dict[str, Any]:
    """A module's state, with copies of its parameters, buffers and caches but the same children."""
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
        strategy = copy.copy(module.prediction_strategy)
        strategy._memoize_cache = dict(getattr(strategy, "_memoize_cache", {}))
        state["prediction_strategy"] = strategy
    return state


def copy_module(module: AnyModule, copies: dict[int, Module] | None = None) -> AnyModule:
    """Copy a tree of modules with its parameters and buffers, and share all else.

    This is far faster than `deepcopy`, and works on models that cache non-leaf tensors. `copies`
    holds the copies made so far by the ids of their originals, so that shared modules stay shared.
    """
    if isinstance(module, torch.jit.ScriptModule):
        return copy.deepcopy(module)  # It keeps its state outside Python.
    if copies is None:
        copies = {}
    if id(module) not in copies:
        duplicate = object.__new__(type(module))
        copies[id(module)] = duplicate
        vars(duplicate).update(copy_state(module))
        for name, child in module._modules.items():
            duplicate._modules[name] = None if child is None else copy_module(child, copies)
    return copies[id(module)]  # type: ignore[return-value]


def first_model_tensor(acq_function: Module) -> Tensor | None:
    """The model's first floating-point parameter or buffer, which tells its dtype and device."""
    model = getattr(acq_function, "model", None)
    if not isinstance(model, Module):
        return None
    tensors = chain(model.parameters(), model.buffers())
    return next((tensor for tensor in tensors if tensor.is_floating_point()), None)


class PrivateCopy:
    """A private copy of an acquisition function, with methods that evaluate it on NumPy arrays.

    Args:
        acq_function: The caller's function.
        dtype: The dtype that the copy computes in.
        native_dtype: The dtype that the caller works in. GPyTorch's floor under variances depends
            on the dtype, and the copy keeps the floor of this one.
        device: The device of the caller's function.
        max_batch_size: The largest number of points to evaluate in one call of the function.
    """

    def __init__(
        self,
        acq_function: AcquisitionFunction,
        dtype: torch.dtype,
        native_dtype: torch.dtype,
        device: torch.device,
        max_batch_size: int,
    ) -> None:
        self.dtype = dtype
        self.native_dtype = native_dtype
        self.device = device
        self.max_batch_size = min(max_batch_size, _max_points_in_memory(acq_function))
        model_tensor = first_model_tensor(acq_function)
        needs_cast = model_tensor is not None and model_tensor.dtype != dtype
        with _lock:
            self._make_private(acq_function, needs_cast)
        if needs_cast:
            with self.isolated():
                self._cast()

    def _make_private(self, original: Module, needs_cast: bool) -> None:
        """Set `acq_function` and `_states`. A subclass may do so without making a copy."""
        self.acq_function: Any = copy_module(original)
        self._states: States = [(original, vars(self.acq_function))]

    @contextmanager
    def isolated(self) -> Iterator[None]:
        """The only context in which `acq_function` may be called or changed. Gradients are off."""
        variance_floor = min_variance(double_value=min_variance.value(self.native_dtype))
        with _lock, variance_floor, torch.no_grad():
            yield

    def branch(self) -> "PrivateCopy":
        """A copy of this copy, which can be changed independently of it."""
        original, _ = self._states[0]
        branch = copy.copy(self)
        branch.acq_function = copy_module(self.acq_function)
        branch._states = [(original, vars(branch.acq_function))]
        return branch

    def add_pending(self, X: Tensor) -> None:
        """Add `n x d` points to the function's pending points. Call it inside `isolated`."""
        earlier = held_pending(self.acq_function)
        if earlier is not None:
            X = torch.cat([earlier, X], dim=-2)
        if hasattr(self.acq_function, "_full_X_baseline"):
            # Incremental noisy EI puts pending points in its baseline. Any that a wrapper has
            # assigned to `X_pending` are now in `X`, and would count twice.
            self.acq_function.X_pending = None
        self.acq_function.set_X_pending(X)

    def give_back(self) -> None:
        """Undo any change to the caller's function. A true copy has made none."""

    def tensor(self, X: Floats | Tensor) -> Tensor:
        """`X` in the copy's dtype and on its device."""
        return torch.as_tensor(X).to(self.device, self.dtype)

    def values(self, X: Floats | Tensor) -> Tensor:
        """The `n` acquisition values of `n x d` points, or of `n x q x d` batches."""
        note_work(Work.FUNCTION, len(X))
        chunks = self._chunks(X)
        with self.isolated():
            chunk_values = [self.acq_function(self.tensor(chunk)).reshape(-1) for chunk in chunks]
            values = torch.cat(chunk_values)
        self._share_samplers()
        if len(values) != len(X):
            raise InvalidArgumentError(
                f"`acq_function` gave {len(values)} values for {len(X)} points. It must give one "
                "for each: combine several outputs with a `ScalarizedPosteriorTransform`."
            )
        return values

    def quiet_values(self, X: Floats) -> Floats:
        """`values` as a NumPy array, without GPyTorch's warnings."""
        with quietly():
            return to_numpy(self.values(X))

    def can_evaluate(self, X: Floats) -> bool:
        """Whether the function gives one value for each of these points or batches."""
        try:
            self.quiet_values(X)
        except Exception:
            return False
        return True

    def value_and_grad(self, X: Floats) -> tuple[Floats, Floats]:
        """The `n` values of `n x d` points or `n x q x d` batches, and gradients shaped like `X`.

        Raises `NoGradientError` if autograd cannot differentiate the function.
        """
        note_work(Work.FUNCTION_GRADIENT, len(X))
        values = []
        gradients = []
        for chunk in self._chunks(X):
            points = self.tensor(chunk).clone().requires_grad_()
            with quietly(), self.isolated(), torch.enable_grad():
                try:
                    # The function gets a clone, since it may write to its argument.
                    chunk_values = self.acq_function(points.clone()).reshape(-1)
                except RuntimeError:
                    # An error that autograd did not cause comes up again in `values`.
                    raise NoGradientError from None
                gradients += autograd_vjp([chunk_values], [np.ones(len(chunk_values))], points)
            values.append(to_numpy(chunk_values))
        return np.concatenate(values), np.vstack(gradients).reshape(X.shape)

    def _share_samplers(self) -> None:
        """Give the caller's function any sampler that the copy has made for itself.

        A Monte Carlo function without a sampler makes one, with a random seed, at its first call.
        The caller's function would draw another seed, and so not reproduce the values we report.
        """
        with _lock:
            for module, state in self._states:
                sampler = state["_modules"].get("sampler")
                # A sampler of `None` is a plain attribute, whereas a real one is a child module.
                lacks_sampler = "sampler" in vars(module) and vars(module)["sampler"] is None
                if sampler is not None and lacks_sampler:
                    module.sampler = _without_base_samples(sampler)

    def _chunks(self, X: Floats | Tensor) -> tuple[Tensor, ...]:
        """`X` as `b x q x d` tensors, each of one batch or of at most `max_batch_size` points."""
        batches = torch.as_tensor(X if X.ndim == 3 else X[:, None])
        q = batches.shape[1]
        return batches.split(max(1, self.max_batch_size // q))

    def _cast(self) -> None:
        """Convert the copy to `dtype`, and drop what its models computed in the earlier dtype."""
        for module in self.acq_function.modules():
            # The training inputs will be transformed again, in the new dtype. A candidate that
            # equals one of them then still equals it after the transform.
            if getattr(module, "_has_transformed_inputs", False) and not has_stale_inputs(module):
                module._revert_to_original_inputs()
            if isinstance(module, ExactGP):
                module.prediction_strategy = None
        self.acq_function.to(self.dtype)
        # `Module.to` misses the tensors that are plain attributes.
        for module in self.acq_function.modules():
            for name, value in vars(module).items():
                if isinstance(value, Tensor) and value.is_floating_point():
                    vars(module)[name] = value.to(self.dtype)


def _max_points_in_memory(acq_function: Module) -> int:
    """The number of points that one call can take within `_MAX_COPIED_NUMBERS`."""
    models = submodels(getattr(acq_function, "model", None))
    numbers_per_point = 1 + sum(model.train_inputs[0].numel() for model in models)
    return max(1, _MAX_COPIED_NUMBERS // numbers_per_point)


def _without_base_samples(sampler: Module) -> Module:
    """A copy with the same seed, which will draw the same base samples when it needs them."""
    sampler = copy_module(sampler)
    for module in sampler.modules():
        if "base_samples" in module._buffers:
            module._buffers["base_samples"] = None
    return sampler
