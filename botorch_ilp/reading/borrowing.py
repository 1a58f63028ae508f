"""Evaluate an acquisition function of an unknown class, on the caller's object itself.

A copy of such a function need not behave as the function does: its bound methods, closures and
lists would still point to the original. So we *borrow* it. As BoTorch does, we call the caller's
object, and give it the pending points through its `set_X_pending`.

That method cannot always be undone. BoTorch's noisy functions, for example, prune their baseline in
it. So each set of pending points gets a *branch*, with a private *state* for every torch module in
the function: a dict of attributes, which replaces the module's `__dict__` during an evaluation.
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
class _SharedRecord:
    """What all the branches of one borrowed function share.

    Attributes:
        last_pending: The points that `set_X_pending` was last given, or `None` for the caller's.
        callers_pending: The function's `X_pending` when it was borrowed.
        baseline_pending: The modules that then had pending points in their baseline, each with
            those points.
    """

    last_pending: Tensor | None
    callers_pending: Tensor | None
    baseline_pending: list[tuple[Any, Tensor]]


class BorrowedFunction(PrivateCopy):
    """Serves as a private copy. Call `give_back` when the work is done, also after an error.

    Until it is branched, only the models have private states. The function then keeps whatever it
    draws or learns at its first call, as it does under BoTorch's optimisers.
    """

    def _make_private(self, original: Module, needs_cast: bool) -> None:
        self.acq_function = original
        private_modules = parts_of(original) if needs_cast else model_parts(original)
        self._states = _copied_states(private_modules)
        # All the pending points of this branch, or `None` if it has only the caller's.
        self._pending: Tensor | None = None

        baseline_pending = []
        for module in parts_of(original):
            points = pending_in_baseline(module)
            if points is not None:
                baseline_pending.append((module, points))
        self._shared = _SharedRecord(
            last_pending=None,
            callers_pending=declared_pending(original),
            baseline_pending=baseline_pending,
        )

    @contextmanager
    def isolated(self) -> Iterator[None]:
        with super().isolated(), _swapped_in(self._states):
            self._resend_pending()
            yield

    def branch(self) -> "BorrowedFunction":
        branch = copy.copy(self)
        with super().isolated(), _swapped_in(self._states):
            branch._states = _copied_states(parts_of(self.acq_function))
        return branch

    def add_pending(self, X: Tensor) -> None:
        earlier = self._all_pending
        if earlier is not None:
            X = torch.cat([earlier.to(X), X], dim=-2)
        self._pending = X
        self._shared.last_pending = X
        self.acq_function.set_X_pending(X)
        for module, points in self._shared.baseline_pending:
            _keep_in_baseline(module, points.to(X))

    def give_back(self) -> None:
        """Restore the caller's pending points. Call it on a branch to which none were added."""
        # Entering `isolated` sends this branch's pending points to the function.
        with self.isolated():
            assert self._pending is None

    def _resend_pending(self) -> None:
        """Call `set_X_pending` with this branch's points, if another branch called it last.

        A function may keep its pending points outside every module, as in a closure's dict, where
        swapping states does not restore them. The modules themselves are right already, so they get
        disposable states for this call.
        """
        if self._shared.last_pending is self._pending:
            return
        self._shared.last_pending = self._pending
        disposable_states = _copied_states(parts_of(self.acq_function))
        with _swapped_in(disposable_states):
            self.acq_function.set_X_pending(self._all_pending)

    @property
    def _all_pending(self) -> Tensor | None:
        return self._shared.callers_pending if self._pending is None else self._pending


def _keep_in_baseline(function: Any, points: Tensor) -> None:
    """Make sure that the `n x d` `points` are still pending in an incremental noisy EI.

    It does not report them as `X_pending`, so setting further points may have replaced them.
    """
    current = pending_in_baseline(function)
    if current is None:
        current = points[:0]
    is_kept = (points[:, None] == current).all(dim=-1).any(dim=-1)
    if not is_kept.all():
        function.set_X_pending(torch.cat([points[~is_kept], current], dim=-2))


def _copied_states(modules: Iterable[Module]) -> States:
    states = []
    for module in modules:
        state = copy_state(module)
        for name, child in module._modules.items():
            # A TorchScript module keeps its state outside Python, so it is copied whole.
            if isinstance(child, ScriptModule):
                state["_modules"][name] = copy.deepcopy(child)
        states.append((module, state))
    return states


@contextmanager
def _swapped_in(states: States) -> Iterator[None]:
    """Give each module its state from `states`, and restore its earlier one afterwards."""
    earlier_states = [(module, vars(module)) for module, _ in states]
    try:
        _install(states)
        yield
    finally:
        with ctrl_c_deferred():
            _install(earlier_states)


def _install(states: States) -> None:
    for module, state in states:
        object.__setattr__(module, "__dict__", state)
