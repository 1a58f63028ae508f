"""Monte Carlo hypervolume improvement: qEHVI, qNEHVI and their logarithms."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.acquisitions.sampled import Sampled
from botorch_ilp.problem.arrays import Floats

# The rays along which each sample's volume is measured.
_RAYS = 8


@dataclass(frozen=True, eq=False)
class SampledHypervolume(Sampled):
    """The mean over the samples of the volume that a batch dominates within boxes.

    A dominated volume is also a constant times the mean, over rays from the reference point, of the
    `M`-th power of how far each stays dominated. Those powers are the utilities.

    Attributes:
        boxes: `2 x S x B x M`, the lower and upper corners of those that nothing dominates yet.
        earlier: The improvement of the pending points, where the function includes it.
    """

    boxes: Floats
    earlier: float

    def utilities(self, outcomes: Floats, means: Floats) -> Floats:
        reference, count = self._corners.min(axis=0), outcomes.shape[1]
        above = outcomes[: len(reference)] - reference[:, None, None].astype(outcomes.dtype)
        lengths = (above[:, None] * self._per_length(count)[..., None]).min(axis=0)
        return self._volumes(lengths).reshape(_RAYS * count, -1)

    def least_utilities(self, count: int) -> Floats:
        """A baseline's samples raise them. Without one, a ray ends at the first box it meets."""
        if self.sampler.num_before:
            return np.zeros(_RAYS * count)
        above, lengths = self._corners - self._corners.min(axis=0), np.inf
        for corner in above:
            lengths = np.minimum(lengths, (corner[:, None, None] * self._per_length(count)).max(0))
        return self._volumes(np.ravel(lengths))

    @cached_property
    def _corners(self) -> Floats:
        lower, upper = self.boxes[:, 0]
        return lower[(lower < upper).all(axis=1)]

    @cached_property
    def _spans(self) -> Floats:
        """The front's extent, so that the rays spread evenly over it."""
        spans = np.ptp(self._corners, axis=0)
        return np.where(spans > 0, spans, self.sampler.posterior.spreads.mean())

    @cached_property
    def _rays(self) -> dict[int, Floats]:
        return {}

    def _per_length(self, count: int) -> Floats:
        """`M x rays x count`: how far along each ray one unit of each objective reaches."""
        if count not in self._rays:
            uniform = qmc.Sobol(len(self._spans), seed=0).random(_RAYS * count)
            normal = ndtri((1 + uniform.clip(1e-6, 1 - 1e-6)) / 2)
            rays = self._spans * normal / np.linalg.norm(normal, axis=1, keepdims=True)
            self._rays[count] = (1 / rays).reshape(count, _RAYS, -1).T.astype(np.float32, order="C")
        return self._rays[count]

    def _volumes(self, lengths: Floats) -> Floats:
        m = len(self._spans)
        orthant = math.pi ** (m / 2) / math.gamma(m / 2 + 1) / 2**m * float(self._spans.prod())
        return orthant * lengths * np.abs(lengths) ** (m - 1)
