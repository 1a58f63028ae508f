"""A model's outcomes, as mixtures of independent processes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.gp.process import GaussianProcess
from botorch_ilp.problem.unreadable import UnreadableError


@dataclass(frozen=True, eq=False)
class Posterior:
    """`C` outcomes, each `offsets[c] + scales[c] @ processes`, of `G` independent processes.

    Attributes:
        scales: `C x G`.
        offsets: `C`.
    """

    processes: Sequence[GaussianProcess]
    scales: Floats
    offsets: Floats

    def __len__(self) -> int:
        return len(self.offsets)

    def mixed(self, weights: Floats, offsets: Floats) -> "Posterior":
        """The outcomes `offsets + weights @ outcomes`, of the processes that they still need."""
        if weights.shape[1] != len(self):
            raise UnreadableError(
                f"a model with {len(self)} outputs and {weights.shape[1]} weights"
            )
        scales = weights @ self.scales
        used = np.flatnonzero(scales.any(axis=0)) if scales.any() else np.arange(1)
        processes = [self.processes[g] for g in used.tolist()]
        return Posterior(processes, scales[:, used], offsets + weights @ self.offsets)

    def at_anchors(self, points: Floats) -> tuple[Floats, Floats]:
        """The `C x E` means and the `C x E x E` covariances at `E x d` points."""
        parts = [gp.at_anchors(points) for gp in self.processes]
        means = self.offsets[:, None] + self.scales @ [part.mean for part in parts]
        return means, np.tensordot(self.scales**2, [part.covariance for part in parts], 1)

    @cached_property
    def spreads(self) -> Floats:
        """Each outcome's standard deviation in the data, which sets the tolerance."""
        spreads = self.scales * [gp.spread for gp in self.processes]
        return np.array([math.hypot(*row) or 1.0 for row in spreads])

    @property
    def typical_variances(self) -> Floats:
        """Each outcome's prior variance, which sets the size of rounding errors."""
        return self.scales**2 @ [gp.typical_variance for gp in self.processes]
