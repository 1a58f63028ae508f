"""A model may hold a batch of GPs, such as one for each output. This selects one *member*."""

from dataclasses import dataclass

import numpy as np
from torch import Tensor

from botorch_ilp.fitting.hyperparameters import Hyperparameters
from botorch_ilp.fitting.objective import Member
from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.reading.matching import to_numpy


@dataclass(frozen=True, eq=False)
class MemberView:
    """Below, `ndim` is the number of a tensor's dimensions that follow its batch dimensions."""

    hyperparameters: Hyperparameters
    batch_shape: tuple[int, ...]
    member: Member

    def of_data(self, tensor: Tensor, ndim: int) -> Floats:
        return self._select(to_numpy(tensor, is_shared=True), ndim)

    def positions(self, raw: Tensor, ndim: int) -> Ints:
        """Where the member's entries of a parameter stand among the hyperparameters."""
        return self._select(self.hyperparameters.positions(raw), ndim)

    def position(self, raw: Tensor, ndim: int) -> int:
        """The same for a parameter of which each member has one entry."""
        return self.positions(raw, ndim).item()

    def _select(self, array: np.ndarray, ndim: int) -> np.ndarray:
        if array.ndim == ndim:
            return array
        own_shape = array.shape[array.ndim - ndim :]
        return np.broadcast_to(array, (*self.batch_shape, *own_shape))[self.member]
