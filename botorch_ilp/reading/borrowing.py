"""Evaluate a function of a class that we do not know, on the caller's own object.

A copy of such a function need not behave as the function does: its bound methods, closures and
lists would still point to the original. So, as BoTorch does, we call the caller's object and give
it the pending points through its own `set_X_pending`.

That method cannot always be undone. BoTorch's noisy functions, for example, prune their baseline in
it. So each set of pending points has its own *state* for every part of the function: a dict of
attributes, which replaces the part's `__dict__` for the length of one evaluation.
"""

import copy
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.jit import ScriptModule
from torch.nn import Module

from botorch_ilp.interrupts import ctrl_c_deferred
from botorch_ilp.reading.held import declared_pending, pending_in_baseline
from botorch_ilp.reading.parts import model_parts, parts_of
from botorch_ilp.reading.private_copy import PrivateCopy, States, copy_state


@dataclass(eq=False)
class _Loan:
    """What all the branches of one borrowed function share.

    Attributes:
        pending: The points that `set_X_pending` was last given, or `None` for the caller's own.
        callers_pending: The function's `X_pending` when it was borrowed.
        in_baselines: The parts that keep pending points in their baseline, and those points.
    """

    pending: Tensor | None
    callers_pending: Tensor | None
    in_baselines: list[tuple[Any, Tensor]]


class BorrowedFunction(PrivateCopy):
    """Serves as a private copy. Call `give_back` when the work is done, also after an error.

    Without pending points of ours, only the models have private states. The function then keeps
    whatever it draws or learns at its first call, as it does under BoTorch.
    """

    def _make_private(self, original: Module, is_cast: bool) -> None:
        self.acq_function = original
        self._states = _copied_states(parts_of(original) if is_cast else model_parts(original))
        self._pending: Tensor | None = None
        held = [(part, pending_in_baseline(part)) for part in parts_of(original)]
        in_baselines = [(part, points) for part, points in held if points is not None]
        self._loan = _Loan(None, declared_pending(original), in_baselines)

    @contextmanager
    def isolated(self) -> Iterator[None]:
        with super().isolated(), _swapped_in(self._states):
            self._renew_outside_state()
            yield

    def branch(self) -> "BorrowedFunction":
        branch = copy.copy(self)
        with super().isolated(), _swapped_in(self._states):
            branch._states = _copied_states(parts_of(self.acq_function))
        return branch

    def add_pending(self, X: Tensor) -> None:
        if (earlier := self._all_pending) is not None:
            X = torch.cat([earlier.to(X), X], dim=-2)
        self._pending = self._loan.pending = X
        self.acq_function.set_X_pending(X)
        for part, held in self._loan.in_baselines:
            _keep_in_baseline(part, held.to(X))

    def give_back(self) -> None:
        """Put the caller's own pending points back, from a copy that has no others."""
        with self.isolated():
            assert self._pending is None

    def _renew_outside_state(self) -> None:
        """A function may keep its pending points where no state reaches, as in a closure's dict.

        So it is told again whenever another branch was the last to tell it. Its parts are right
        already, and get disposable states for that.
        """
        if self._loan.pending is not self._pending:
            self._loan.pending = self._pending
            with _swapped_in(_copied_states(parts_of(self.acq_function))):
                self.acq_function.set_X_pending(self._all_pending)

    @property
    def _all_pending(self) -> Tensor | None:
        return self._loan.callers_pending if self._pending is None else self._pending


def _keep_in_baseline(function: Any, held: Tensor) -> None:
    """Noisy EI does not report its `held` points as `X_pending`, so new ones may replace them."""
    now = pending_in_baseline(function)
    now = held[:0] if now is None else now
    is_lost = ~(held[:, None] == now).all(dim=-1).any(dim=-1)
    if is_lost.any():
        function.set_X_pending(torch.cat([held[is_lost], now], dim=-2))


def _copied_states(parts: Iterable[Module]) -> States:
    states = []
    for part in parts:
        state = copy_state(part)
        for name, child in part._modules.items():
            if isinstance(child, ScriptModule):
                state["_modules"][name] = copy.deepcopy(child)
        states.append((part, state))
    return states


@contextmanager
def _swapped_in(states: States) -> Iterator[None]:
    earlier = [(part, vars(part)) for part, _ in states]
    try:
        _install(states)
        yield
    finally:
        with ctrl_c_deferred():
            _install(earlier)


def _install(states: States) -> None:
    for part, state in states:
        object.__setattr__(part, "__dict__", state)
