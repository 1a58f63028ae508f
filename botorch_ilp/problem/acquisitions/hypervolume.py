"""Monte Carlo hypervolume improvement: qEHVI, qNEHVI and their logarithms.

Shapes have `M` objectives, `B` boxes, `S` samples, and `n` batches of `Q` points.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.acquisitions.hypervolume_formula import HypervolumeFormula
from botorch_ilp.problem.acquisitions.sampled import DEFAULT_TAU, Sampled, Utilities
from botorch_ilp.problem.acquisitions.smoothing import FAT_TAIL
from botorch_ilp.problem.arrays import Floats, ValueAndGrad

# The rays along which each sample's volume is measured.
_NUM_RAYS = 4
# With more objectives, a sample has too many cells for a proof.
_MAX_PROVED_OBJECTIVES = 3


class _Overlap(NamedTuple):
    """The region that all the points of one subset of a batch dominate.

    Attributes:
        corner: `M x S x n`, its upper corner.
        weights: `S x n`, its sign in the sum, times the subset's smoothed feasibility.
        volumes: `S x n`, within the boxes.
        volumes_grad: Gives their gradient in the corner.
    """

    corner: Floats
    weights: Floats
    volumes: Floats
    volumes_grad: Callable[[], Floats]


@dataclass(frozen=True, eq=False)
class SampledHypervolume(Sampled):
    """The mean over the samples of the volume that a batch dominates within boxes.

    `evaluate` adds it up by inclusion and exclusion, as BoTorch does (Daulton et al., 2020). That
    doubles its cost with each point, so long batches use `utilities`. A dominated volume is a
    constant times the mean, over rays from the reference point, of the `M`-th power of how far the
    ray stays dominated (Golovin and Zhang, 2020). Those powers are the utilities.

    Attributes:
        boxes: `2 x S x B x M`, the lower and upper corners of those that nothing dominates yet.
        earlier: The improvement of the pending points, where the function includes it.
    """

    boxes: Floats
    earlier: float

    @property
    def costs_double_per_point(self) -> bool:
        return True

    @property
    def is_quicker_than_formula(self) -> bool:
        """The formula takes several logarithms for each side of each box."""
        return self.is_sharp

    @property
    def unproved_part(self) -> str:
        if self.smoothing.etas:
            return "outcome constraints"
        if self.outcomes.num_objectives > _MAX_PROVED_OBJECTIVES:
            return f"more than {_MAX_PROVED_OBJECTIVES} objectives"
        return ""

    def formula(self, tolerance: float) -> HypervolumeFormula | None:
        if not self.is_affine or self.sampler.num_after or self.unproved_part:
            return None
        lower, upper = self.boxes.transpose(0, 3, 1, 2)
        return HypervolumeFormula.of(
            self,
            tolerance,
            lower=np.ascontiguousarray(lower),
            widths=np.ascontiguousarray(upper - lower).clip(min=0),
            earlier=self.earlier,
        )

    def evaluate(self, outcomes: Floats) -> ValueAndGrad:
        num_objectives = self.outcomes.num_objectives
        objectives = outcomes[:num_objectives]
        slacks = outcomes[num_objectives:]
        _, num_points, num_samples, _ = outcomes.shape
        subsets = [
            list(subset)
            for size in range(1, num_points + 1)
            for subset in itertools.combinations(range(num_points), size)
        ]
        log_feasibility = self.smoothing.log_feasibility(slacks) if len(slacks) else None

        def overlap_of(subset: list[int]) -> _Overlap:
            corner = objectives[:, subset].min(axis=1)
            weights = np.ones(1)
            if log_feasibility is not None:
                weights = np.exp(log_feasibility[subset].sum(axis=0))
            signed = weights if len(subset) % 2 else -weights
            return _Overlap(corner, signed, *self._dominated(corner))

        # All the overlaps at once would fill the memory, so the gradient finds the others again.
        first = overlap_of(subsets[0])
        overlaps = itertools.chain([first], map(overlap_of, subsets[1:]))
        totals = sum((overlap.weights * overlap.volumes).sum(axis=0) for overlap in overlaps)
        totals = np.maximum(totals + self.earlier * num_samples, 1e-300)

        def grad() -> Floats:
            grad_outcomes = np.zeros_like(outcomes)
            feasibility_grad = self.smoothing.log_feasibility_grad(slacks)
            for subset in subsets:
                overlap = first if subset is subsets[0] else overlap_of(subset)
                is_lowest = objectives[:, subset] == overlap.corner[:, None]
                grad_corner = overlap.weights * overlap.volumes_grad()
                grad_outcomes[:num_objectives, subset] += is_lowest * grad_corner[:, None]
                terms = overlap.weights * overlap.volumes
                grad_outcomes[num_objectives:, subset] += terms * feasibility_grad[:, subset]
            return grad_outcomes / totals

        return np.log(totals / num_samples), grad

    def _dominated(self, corner: Floats) -> ValueAndGrad:
        """`S x n`: the volume in the boxes below an `M x S x n` corner."""
        lower, widths = self._lower_ends_and_widths
        tau = self.smoothing.tau or DEFAULT_TAU * float(self._spans.min())
        excess = corner[:, None] - lower  # M x B x S x n
        tails = FAT_TAIL * tau**3 / (excess * excess + tau * tau)  # Those of `fatplus`.
        sides = np.minimum(np.maximum(excess, tails), widths)
        volumes = sides.prod(axis=0)

        def grad() -> Floats:
            tail_derivatives = -2 / FAT_TAIL * excess * tails * tails / tau**3
            side_derivatives = np.where(excess > tails, 1.0, tail_derivatives)
            # A side that fills its box no longer grows.
            growing_sides = np.where(sides < widths, sides, np.inf)
            return (volumes * side_derivatives / growing_sides).sum(axis=1)

        return volumes.sum(axis=0), grad

    def utilities(self, outcomes: Floats) -> Utilities:
        reference = self._lower_corners.min(axis=0)
        m = len(reference)
        excess = outcomes[:m] - reference[:, None, None, None]
        lengths_per_unit = self._lengths_per_unit(outcomes.shape[2])[:, None, ..., None]
        lengths_by_objective = excess[:, :, None] * lengths_per_unit  # M x Q x rays x S x n
        lengths = lengths_by_objective.min(axis=0)

        def vjp(grad_utilities: Floats) -> Floats:
            grad_lengths = grad_utilities * m * self.unit * np.abs(lengths) ** (m - 1)
            is_shortest = lengths_by_objective == lengths
            grad_outcomes = np.zeros_like(outcomes)
            grad_outcomes[:m] = (is_shortest * lengths_per_unit * grad_lengths).sum(axis=2)
            return grad_outcomes

        return self._volumes(lengths), vjp

    def empty_batch_utilities(self, num_samples: int) -> Floats:
        """A baseline's samples raise them. Without one, a ray ends at the first box it meets."""
        if self.sampler.num_before:
            return np.zeros((_NUM_RAYS, num_samples))
        lengths = np.full((_NUM_RAYS, num_samples), np.inf)
        for corner in self._lower_corners - self._lower_corners.min(axis=0):
            entry_lengths = (corner[:, None, None] * self._lengths_per_unit(num_samples)).max(0)
            lengths = np.minimum(lengths, entry_lengths)
        return self._volumes(lengths)

    @cached_property
    def unit(self) -> float:
        """The volume that rays of length one enclose: one orthant of an ellipsoid."""
        m = len(self._spans)
        return math.pi ** (m / 2) / math.gamma(m / 2 + 1) / 2**m * float(self._spans.prod())

    @cached_property
    def _lower_ends_and_widths(self) -> tuple[Floats, Floats]:
        """Those of the boxes, both `M x B x S x 1`."""
        lower, upper = np.ascontiguousarray(self.boxes.transpose(0, 3, 2, 1))[..., None]
        return lower, (upper - lower).clip(min=0)

    @cached_property
    def _lower_corners(self) -> Floats:
        """Those of the first sample's boxes that are not empty, as rows."""
        lower, upper = self.boxes[:, 0]
        return lower[(lower < upper).all(axis=1)]

    @cached_property
    def _spans(self) -> Floats:
        """The front's extent in each objective, so that the rays spread evenly over it."""
        spans = np.ptp(self._lower_corners, axis=0)
        return np.where(spans > 0, spans, self.sampler.posterior.spreads.mean())

    @cached_property
    def _rays_by_num_samples(self) -> dict[int, Floats]:
        return {}

    def _lengths_per_unit(self, num_samples: int) -> Floats:
        """`M x rays x S`: the length of each ray that one unit of each objective covers."""
        known = self._rays_by_num_samples
        if num_samples not in known:
            uniform = qmc.Sobol(len(self._spans), seed=0).random(_NUM_RAYS * num_samples)
            half_normal = ndtri((1 + uniform.clip(1e-6, 1 - 1e-6)) / 2)
            rays = self._spans * half_normal / np.linalg.norm(half_normal, axis=1, keepdims=True)
            known[num_samples] = (1 / rays).reshape(num_samples, _NUM_RAYS, -1).T.copy()
        return known[num_samples]

    def _volumes(self, lengths: Floats) -> Floats:
        """The `M`-th power keeps its sign, so that a point below the reference can climb."""
        return self.unit * lengths * np.abs(lengths) ** (len(self._spans) - 1)
