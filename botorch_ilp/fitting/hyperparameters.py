"""A model's hyperparameters as one vector of values.

GPyTorch stores a *raw* parameter, and its constraint turns that into the *value* that the kernel
and the priors see. A constraint is *enforced* if it does so by a transform, such as the softplus.
Otherwise the raw parameter is the value, and only the optimiser's bounds keep it.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from botorch_ilp.problem.arrays import Bools, Floats, Ints
from botorch_ilp.reading.matching import to_numpy

# A transform reaches its bounds only at infinity. So a value stays this share of a bound's size
# away from it, which float32 still resolves.
_RELATIVE_MARGIN = 1e-6
# The margin at a bound of zero.
_SMALLEST_VALUE = 1e-18
# Without a prior, a descent can follow a faint slope until the kernel matrix is all rounding error.
# So a positive value with no upper bound grows at most this many times beyond its first value, 1
# and the outcomes' mean square. BoTorch's gradient tolerance of 1e-5 ends its own descent sooner.
_MAX_GROWTH = 1e5
# Likewise, a lengthscale shrinks at most to this share of its first value and of a column's range.
_MAX_SHRINKAGE = 1e-4


class _Entry(NamedTuple):
    """A raw parameter, its constraint if that is enforced, and its positions in its own shape."""

    name: str
    raw: Tensor
    constraint: Any
    positions: Ints


class Hyperparameters:
    """All the `p` scalars among the parameters of an `mll`, frozen ones included.

    Attributes:
        initial: Their `p` values before the fit.
        lower: The `p` lowest values that the fit may give them.
        upper: Likewise, the highest.
        is_enforced: Whether each one's constraint is enforced.
        is_noise: Whether each one is a variance of the noise.
        free: The raw parameters that require gradients.
        outcome_scale: The mean square of the outcomes that the model is trained on.
    """

    def __init__(self, mll: Any) -> None:
        self._entries: dict[Tensor, _Entry] = {}
        tables = []
        count = 0
        for name, raw, constraint in mll.named_parameters_and_constraints():
            positions = np.arange(count, count + raw.numel()).reshape(raw.shape)
            count += raw.numel()
            is_enforced = constraint is not None and constraint.enforced
            self._entries[raw] = _Entry(name, raw, constraint if is_enforced else None, positions)
            tables.append(_values_and_bounds(raw, constraint))
        self.initial, self.lower, self.upper = np.hstack(tables)
        self.is_enforced = self._mask(lambda entry: entry.constraint is not None)
        self.is_noise = self._mask(lambda entry: entry.name.endswith("raw_noise"))
        self.free = [raw for raw in self._entries if raw.requires_grad]
        self.outcome_scale = float(np.square(to_numpy(mll.model.train_targets)).mean())
        self._limit_growth()
        self._limit_shrinkage(mll.model.train_inputs[0])

    def _mask(self, is_wanted: Callable[[_Entry], bool]) -> Bools:
        entries = self._entries.values()
        sizes = [entry.positions.size for entry in entries]
        return np.repeat([is_wanted(entry) for entry in entries], sizes)

    def _limit_growth(self) -> None:
        is_limited = (self.lower > 0) & (self.upper == np.inf)
        sizes = self.initial[is_limited].clip(min=max(1.0, self.outcome_scale))
        self.upper[is_limited] = _MAX_GROWTH * sizes

    def _limit_shrinkage(self, inputs: Tensor) -> None:
        is_limited = self._mask(lambda entry: entry.name.endswith("raw_lengthscale"))
        ranges = np.ptp(to_numpy(inputs, is_shared=True), axis=-2)
        sizes = self.initial[is_limited].clip(max=ranges[ranges > 0].min(initial=1.0))
        self.lower[is_limited] = np.maximum(self.lower[is_limited], _MAX_SHRINKAGE * sizes)

    def positions(self, raw: Tensor) -> Ints:
        """Where a parameter's entries stand in the vector, in the parameter's shape."""
        return self._entries[raw].positions

    def write(self, values: Floats) -> None:
        """Give the model's free parameters these values."""
        with torch.no_grad():
            for raw in self.free:
                _, _, constraint, positions = self._entries[raw]
                value = torch.as_tensor(values[positions])
                raw.copy_(value if constraint is None else constraint.inverse_transform(value))

    def vjp(self, outputs: Sequence[Tensor], grad_outputs: Sequence[Tensor]) -> Floats:
        """From a loss's gradients in tensors that the model has computed to that in the values."""
        gradient = np.zeros(len(self.initial))
        pairs = [pair for pair in zip(outputs, grad_outputs, strict=True) if pair[0].requires_grad]
        if not pairs:
            return gradient
        outputs, grad_outputs = zip(*pairs, strict=True)
        raw_gradients = torch.autograd.grad(outputs, self.free, grad_outputs, allow_unused=True)
        for raw, raw_gradient in zip(self.free, raw_gradients, strict=True):
            if raw_gradient is None:
                continue
            entry = self._entries[raw]
            if entry.constraint is not None:
                (slopes,) = torch.autograd.grad(entry.constraint.transform(raw).sum(), raw)
                raw_gradient = raw_gradient / slopes
            gradient[entry.positions] = raw_gradient.numpy()
        return gradient


def _values_and_bounds(raw: Tensor, constraint: Any) -> Floats:
    """`3 x size`: the parameter's values, and their lower and upper bounds."""
    table = np.empty((3, *raw.shape))
    if constraint is None:
        table[0] = to_numpy(raw, is_shared=True)
        table[1] = -np.inf
        table[2] = np.inf
        return table.reshape(3, -1)
    table[0] = to_numpy(constraint.transform(raw.detach()), is_shared=True)
    lower = constraint.lower_bound.numpy().astype(float)
    upper = constraint.upper_bound.numpy().astype(float)
    if constraint.enforced:
        width = upper - lower
        lower = lower + _margin(lower, width)
        upper = upper - _margin(upper, width)
    table[1] = lower
    table[2] = upper
    return table.reshape(3, -1)


def _margin(bound: Floats, width: Floats) -> Floats:
    size = np.where(np.isfinite(bound), np.abs(bound), 0.0)
    return np.minimum(_RELATIVE_MARGIN * size + _SMALLEST_VALUE, width / 4)
