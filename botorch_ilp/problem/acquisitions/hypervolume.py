"""Monte Carlo hypervolume improvement: qEHVI, qNEHVI and their logarithms."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.acquisitions.sampled import Sampled, Utilities
from botorch_ilp.problem.arrays import Floats, ValueAndGrad

# The rays along which each sample's volume is measured.
_RAYS = 4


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

    def worth(self, outcomes: Floats) -> ValueAndGrad:
        """By inclusion and exclusion over the batch's subsets."""
        count, points = self.outcomes.num_objectives, range(outcomes.shape[1])
        subsets = [list(own) for k in points for own in itertools.combinations(points, k + 1)]
        logs = self.smoothing.log_chances(outcomes[count:]) if self.smoothing.etas else None

        def term(subset: list[int]) -> tuple[Floats, Floats, Floats, Callable[[], Floats]]:
            corner = outcomes[:count, subset].min(axis=1)
            weights = np.ones(1) if logs is None else np.exp(logs[subset].sum(axis=0))
            return corner, weights if len(subset) % 2 else -weights, *self._dominated(corner)

        first, earlier = term(subsets[0]), self.earlier * outcomes.shape[2]
        terms = itertools.chain([first], map(term, subsets[1:]))
        totals = sum((weights * volumes).sum(axis=0) for _, weights, volumes, _ in terms)
        totals = np.maximum(totals + earlier, 1e-300)

        def slopes() -> Floats:
            found, in_slacks = (
                np.zeros_like(outcomes),
                self.smoothing.log_chance_slopes(outcomes[count:]),
            )
            for subset in subsets:
                corner, weights, volumes, own = first if subset is subsets[0] else term(subset)
                is_lowest = outcomes[:count, subset] == corner[:, None]
                found[:count, subset] += is_lowest * (weights * own())[:, None]
                found[count:, subset] += weights * volumes * in_slacks[:, subset]
            return found / totals

        return np.log(totals / outcomes.shape[2]), slopes

    def _dominated(self, corner: Floats) -> ValueAndGrad:
        """`S x n`: the volume in the boxes below an `M x S x n` corner."""
        lower, widths = self._sides
        tau = self.smoothing.tau or 1e-6 * float(self._spans.min())
        above = corner[:, None] - lower
        tails = 0.1 * tau**3 / (above * above + tau * tau)  # Those of `fatplus`.
        sides = np.minimum(np.maximum(above, tails), widths)
        volumes = sides.prod(axis=0)

        def slopes() -> Floats:
            rates = np.where(above > tails, 1.0, -20 * above * tails * tails / tau**3)
            return (volumes * rates / np.where(sides < widths, sides, np.inf)).sum(axis=1)

        return volumes.sum(axis=0), slopes

    def utilities(self, outcomes: Floats) -> Utilities:
        reference, count = self._corners.min(axis=0), outcomes.shape[2]
        above = outcomes[: len(reference)] - reference[:, None, None, None]
        rates = self._per_length(count)[:, None, ..., None]
        reaches = above[:, :, None] * rates
        lengths = reaches.min(axis=0)

        def vjp(slopes: Floats) -> Floats:
            found, m = np.zeros_like(outcomes), len(reference)
            in_lengths = slopes * m * self.unit * np.abs(lengths) ** (m - 1)
            found[:m] = ((reaches == lengths) * rates * in_lengths).sum(axis=2)
            return found

        return self._volumes(lengths), vjp

    def least_utilities(self, count: int) -> Floats:
        """A baseline's samples raise them. Without one, a ray ends at the first box it meets."""
        if self.sampler.num_before:
            return np.zeros((_RAYS, count))
        above, lengths = self._corners - self._corners.min(axis=0), np.full((_RAYS, count), np.inf)
        for corner in above:
            lengths = np.minimum(lengths, (corner[:, None, None] * self._per_length(count)).max(0))
        return self._volumes(lengths)

    @cached_property
    def unit(self) -> float:
        """The volume that rays of length one enclose."""
        m = len(self._spans)
        return math.pi ** (m / 2) / math.gamma(m / 2 + 1) / 2**m * float(self._spans.prod())

    @cached_property
    def _sides(self) -> tuple[Floats, Floats]:
        """`M x B x S x 1`: the boxes' lower ends and widths."""
        lower, upper = np.ascontiguousarray(self.boxes.transpose(0, 3, 2, 1))[..., None]
        return lower, (upper - lower).clip(min=0)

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
            self._rays[count] = (1 / rays).reshape(count, _RAYS, -1).T.copy()
        return self._rays[count]

    def _volumes(self, lengths: Floats) -> Floats:
        return self.unit * lengths * np.abs(lengths) ** (len(self._spans) - 1)
