"""One call's private view of the caller's acquisition function, which the readers work from.

A *pick* is one point of a batch that is chosen greedily, with the earlier picks pending.
"""

import copy
from typing import Any, NamedTuple

import numpy as np
import torch

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.gp.posterior import Posterior
from botorch_ilp.reading.borrowing import BorrowedFunction
from botorch_ilp.reading.held import accepts_pending
from botorch_ilp.reading.matching import to_numpy
from botorch_ilp.reading.model import read_posterior
from botorch_ilp.reading.observations import ensemble_size
from botorch_ilp.reading.pending import with_pending
from botorch_ilp.reading.private_copy import PrivateCopy
from botorch_ilp.reading.thompson import thompson_samplers, with_draw

# The copies of the function for this many early picks are kept, besides the latest copy. A proof
# may replace any pick of a small batch, and the later picks then start again from an earlier copy.
_MAX_KEPT_COPIES = 8


class _PendingCopy(NamedTuple):
    """A copy of the function, and the `p x d` pending points that were added to it."""

    pending: Floats
    private: PrivateCopy


class Inspection:
    """Private copies of the function, and its model's posterior, each made when first needed.

    Attributes:
        original: The caller's function.
        is_borrowed: Whether a copy might behave differently, so that the caller's object is called
            itself, as a `BorrowedFunction`.
        probe: `1 x d`, one point at which the function can be evaluated.
        dtype: The dtype that the caller works in.
        device: The device of the caller's function.
        max_batch_size: The largest number of points to evaluate in one call of the function.
        tolerance: The relative gap to an upper bound within which a value counts as optimal.
        first_pick: If each pick is to follow a separate Thompson draw, the number of points that
            are pending at the first pick. Otherwise `None`.
        member: If this inspection shows just one member of an ensemble, its index.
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
        self.original = original
        self.is_borrowed = is_borrowed
        self.probe = probe
        self.dtype = dtype
        self.device = device
        self.max_batch_size = max_batch_size
        self.tolerance = tolerance
        self.first_pick = first_pick if thompson_samplers(original) else None
        self.member: int | None = None

        # The inspections in `members` share these two lists, so they are only changed in place.
        # For each pick so far, a copy with that pick's Thompson draw.
        self._thompson_copies: list[PrivateCopy] = []
        # The pending points of each of these copies begin with those of the one before.
        self._pending_copies: list[_PendingCopy] = []

    @property
    def name(self) -> str:
        return type(self.original).__name__

    @cached_property
    def native(self) -> PrivateCopy:
        """A copy that computes in the caller's dtype."""
        cls = BorrowedFunction if self.is_borrowed else PrivateCopy
        return cls(
            self.original,
            dtype=self.dtype,
            native_dtype=self.dtype,
            device=self.device,
            max_batch_size=self.max_batch_size,
        )

    @cached_property
    def precise(self) -> PrivateCopy:
        """A copy that computes in float64."""
        if self.dtype == torch.float64:
            return self.native
        return PrivateCopy(
            self.original,
            dtype=torch.float64,
            native_dtype=self.dtype,
            device=self.device,
            max_batch_size=self.max_batch_size,
        )

    def close(self) -> None:
        """Leave the caller's function with the pending points that it came with."""
        if self.is_borrowed:
            self.native.give_back()

    @cached_property
    def posterior(self) -> Posterior:
        """The posterior of the outcomes. Raises `UnreadableError` if the model cannot be read."""
        return self._read_posterior(is_latent=False)

    @cached_property
    def latent_posterior(self) -> Posterior:
        """The posterior of the transformed outcomes, which the model was trained on."""
        return self._read_posterior(is_latent=True)

    @cached_property
    def members(self) -> list["Inspection"]:
        """One inspection for each member of an ensemble, or none for any other model."""
        num_members = ensemble_size(self.original.model)
        members = []
        for index in range(num_members):
            # The whole posterior lists every member of the first output, then of the second...
            selection = np.eye(len(self.posterior))[index::num_members]
            member = copy.copy(self)
            member.member = index
            member.posterior = self.posterior.mixed(selection, np.zeros(len(selection)))
            members.append(member)
        return members

    def select_member(self, tensor: torch.Tensor, dim: int) -> Floats:
        """This member's slice of `tensor` along `dim`, or all of it if there is no ensemble."""
        if self.member is None:
            return to_numpy(tensor)
        return to_numpy(tensor.select(dim, self.member))

    def with_pending(self, pending: Floats) -> PrivateCopy:
        """A copy in the caller's dtype, to which the `p x d` points `pending` have been added."""
        if self.first_pick is not None:
            pick = len(pending) - self.first_pick
            return with_pending(self._thompson_copy(pick), pending)
        if accepts_pending(self.original):
            return self._with_pending_incrementally(pending)
        return with_pending(self.native, pending)

    def _thompson_copy(self, pick: int) -> PrivateCopy:
        """The copy with the Thompson draw for the pick of this index."""
        copies = self._thompson_copies
        while len(copies) <= pick:
            copies.append(with_draw(self.native, len(copies)))
        return copies[pick]

    def _with_pending_incrementally(self, pending: Floats) -> PrivateCopy:
        """Add the new points to the latest copy whose pending points `pending` begins with.

        BoTorch's optimisers change one function from pick to pick, and it may prune its baseline
        each time. We take the same steps, so as to arrive at the same function.
        """
        copies = self._pending_copies
        while copies and not _begins_with(pending, copies[-1].pending):
            copies.pop()
        latest = copies[-1] if copies else _PendingCopy(pending[:0], self.native)
        new_points = pending[len(latest.pending) :]
        if not len(new_points):
            return latest.private

        private = with_pending(latest.private, new_points)
        del copies[_MAX_KEPT_COPIES:]
        copies.append(_PendingCopy(pending, private))
        return private

    def _read_posterior(self, is_latent: bool) -> Posterior:
        model = self.precise.acq_function.model
        native_model = self.native.acq_function.model
        with self.precise.isolated():
            return read_posterior(model, native_model, self.probe, is_latent)


def _begins_with(points: Floats, prefix: Floats) -> bool:
    return np.array_equal(prefix, points[: len(prefix)])
