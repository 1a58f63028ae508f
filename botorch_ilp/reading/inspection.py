"""One call's private view of the caller's acquisition function, which the readers work from."""

import copy
from typing import Any

import numpy as np
import torch

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.gp.posterior import Posterior
from botorch_ilp.reading.borrowing import BorrowedFunction
from botorch_ilp.reading.held import holds_pending
from botorch_ilp.reading.matching import to_numpy
from botorch_ilp.reading.model import read_posterior
from botorch_ilp.reading.observations import ensemble_size
from botorch_ilp.reading.pending import with_pending
from botorch_ilp.reading.private_copy import PrivateCopy
from botorch_ilp.reading.thompson import samplers_in, with_draw

# A proof may change any pick of a small batch, so the copies before each are kept.
_KEPT_COPIES = 8


class Inspection:
    """Copies of the function, and its model's posterior, each made when it is first needed.

    Attributes:
        original: The caller's function.
        is_borrowed: Whether a copy might not behave as it does, so that it is called itself.
        probe: One point at which it can be evaluated.
        tolerance: The gap that counts as proved.
        first_pick: The number of pending points that are not picks, if each pick has a Thompson
            draw of its own.
        member: The one member of an ensemble that it shows, if any.
    """

    def __init__(
        self,
        original: Any,
        is_borrowed: bool,
        probe: Floats,
        dtype: torch.dtype,
        device: torch.device,
        max_batch_size: int,
        tolerance: float,
        first_pick: int | None,
    ) -> None:
        self.original, self.probe, self.tolerance = original, probe, tolerance
        self.is_borrowed = is_borrowed
        self.dtype, self.device, self.max_batch_size = dtype, device, max_batch_size
        self.first_pick = first_pick if samplers_in(original) else None
        self.member: int | None = None
        self._draws: list[PrivateCopy] = []
        # Copies with ever more pending points, shared with the members.
        self._chain: list[tuple[Floats, PrivateCopy]] = []

    @property
    def name(self) -> str:
        return type(self.original).__name__

    @cached_property
    def native(self) -> PrivateCopy:
        """In the caller's dtype."""
        kind = BorrowedFunction if self.is_borrowed else PrivateCopy
        return kind(self.original, self.dtype, self.dtype, self.device, self.max_batch_size)

    def close(self) -> None:
        """Leave the caller's function with its own pending points."""
        if self.is_borrowed:
            self.native.give_back()

    @cached_property
    def precise(self) -> PrivateCopy:
        """In float64."""
        if self.dtype == torch.float64:
            return self.native
        return PrivateCopy(
            self.original, torch.float64, self.dtype, self.device, self.max_batch_size
        )

    @cached_property
    def posterior(self) -> Posterior:
        return self._read_posterior(is_latent=False)

    @cached_property
    def latent_posterior(self) -> Posterior:
        """Before the outcome transform is undone."""
        return self._read_posterior(is_latent=True)

    @cached_property
    def members(self) -> list["Inspection"]:
        """The same function on each member alone, if the model is an ensemble."""
        count, members = ensemble_size(self.original.model), []
        for number in range(count):
            rows = np.eye(len(self.posterior))[number::count]
            members.append(member := copy.copy(self))
            member.member = number
            member.posterior = self.posterior.mixed(rows, np.zeros(len(rows)))
        return members

    def member_part(self, tensor: torch.Tensor, axis: int) -> Floats:
        """Of a tensor that has this axis for the members, if there are any."""
        return to_numpy(tensor if self.member is None else tensor.select(axis, self.member))

    def with_pending(self, pending: Floats) -> PrivateCopy:
        """The native copy, with `pending` added.

        BoTorch's optimisers change one function from pick to pick, and it may prune its baseline
        each time. We do the same to a copy, so as to arrive at the same function.
        """
        if self.first_pick is not None:
            while len(self._draws) <= len(pending) - self.first_pick:
                self._draws.append(with_draw(self.native, len(self._draws)))
            return with_pending(self._draws[len(pending) - self.first_pick], pending)
        if not holds_pending(self.original):
            return with_pending(self.native, pending)
        chain = self._chain
        while chain and not np.array_equal(chain[-1][0], pending[: len(chain[-1][0])]):
            chain.pop()
        known, private = chain[-1] if chain else (pending[:0], self.native)
        if len(pending) > len(known):
            private = with_pending(private, pending[len(known) :])
            chain[min(len(chain), _KEPT_COPIES) :] = [(pending, private)]
        return private

    def _read_posterior(self, is_latent: bool) -> Posterior:
        model, native = self.precise.acq_function.model, self.native.acq_function.model
        with self.precise.isolated():
            return read_posterior(model, native, self.probe, is_latent)
