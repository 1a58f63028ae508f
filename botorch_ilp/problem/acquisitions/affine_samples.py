"""One point's samples as affine functions of its moments, which is the form that a proof needs.

This is the only form of the samples beside that of `gp/sampler.py`. A proof must hold for BoTorch's
exact base samples, and bounds the moments over whole regions. So it cannot draw samples point by
point, but needs each sample's weights on those moments.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from botorch_ilp.problem.acquisitions.formula import LogFormula
from botorch_ilp.problem.acquisitions.sampled import CHUNK_ENTRIES, Sampled
from botorch_ilp.problem.acquisitions.smoothing import Smoothing
from botorch_ilp.problem.arrays import Bools, Floats, chunks_of
from botorch_ilp.problem.gp.quantities import Quantities


@dataclass(frozen=True, eq=False)
class AffineSamples:
    """Sample `s` of outcome `i` is `v @ draws[i, :, s]`.

    Here `v` holds a point's linear quantities, and then the square roots of its variances.

    Attributes:
        quantities: The outcomes' means, and the loadings and variances of the outputs they use.
        draws: `outcomes x (N + V) x S`.
        spreads: The outcomes' standard deviations in the data.
        unsure_variances: As in `Sampler`, for the `V` outputs that are used.
        jitter_sigmas: Likewise.
    """

    quantities: Quantities
    draws: Floats
    spreads: Floats
    unsure_variances: Floats
    jitter_sigmas: Floats

    @classmethod
    def of(cls, function: Sampled) -> "AffineSamples":
        """For a function with affine outcomes, whose samples have no pending points."""
        sampler = function.sampler
        matrix = function.outcomes.matrix
        assert matrix is not None
        weights = matrix[:, :-1]
        num_outcomes = len(matrix)
        used = np.flatnonzero(weights.any(axis=0)) if weights.any() else np.arange(1)

        # For each output, the sampler has a mean and then its loadings: `width` quantities in all.
        num_outputs, width, num_samples = sampler.base.shape
        selectors = np.eye(num_outputs * width).reshape(num_outputs, width, -1)
        mixing = np.vstack([weights @ selectors[:, 0], *selectors[used, 1:]])
        num_loadings = len(mixing) - num_outcomes
        offsets = np.pad(matrix[:, -1], (0, num_loadings))
        variances = [sampler.quantities.variances[c] for c in used.tolist()]

        # The last base sample of each output is the point's own. The others are the baseline's.
        scaled_base = weights[:, used, None, None] * sampler.base[used]
        on_means = np.repeat(np.eye(num_outcomes)[:, :, None], num_samples, axis=2)
        on_loadings = scaled_base[:, :, :-1].reshape(num_outcomes, num_loadings, num_samples)
        on_deviations = scaled_base[:, :, -1]
        spreads = np.sqrt(weights**2 @ sampler.posterior.spreads**2)
        return cls(
            quantities=sampler.quantities.mixed(mixing, offsets, variances),
            draws=np.concatenate([on_means, on_loadings, on_deviations], axis=1),
            spreads=np.where(spreads > 0, spreads, 1.0),
            unsure_variances=sampler.unsure_variances[used],
            jitter_sigmas=sampler.jitter_sigmas[used],
        )


@dataclass(frozen=True, eq=False)
class AffineFormula(LogFormula):
    """BoTorch's exact value of a Monte Carlo function at one point, where the outcomes are affine.

    `least_sigmas` are the most that BoTorch's jitter makes of a variance below `unsure_variances`.
    `AffineSamples` explains `draws` and `spreads`.
    """

    draws: Floats
    unsure_variances: Floats
    spreads: Floats
    smoothing: Smoothing

    @classmethod
    def of(cls, function: Sampled, tolerance: float, **family_fields: Any) -> Self:
        """For a function that `AffineSamples` takes. `spread` is the product of the objectives'."""
        samples = AffineSamples.of(function)
        return cls(
            quantities=samples.quantities,
            least_sigmas=samples.jitter_sigmas,
            spread=float(samples.spreads[: function.outcomes.num_objectives].prod()),
            relative_tolerance=tolerance,
            is_logarithm=function.smoothing.is_logarithm,
            draws=samples.draws,
            unsure_variances=samples.unsure_variances,
            spreads=samples.spreads,
            smoothing=function.smoothing,
            **family_fields,
        )

    @property
    def smallest_sigmas(self) -> Floats:
        return 0 * self.least_sigmas

    @property
    def floored_below(self) -> Floats:
        return np.sqrt(2 * self.unsure_variances)

    @property
    def entries_per_point(self) -> int:
        """About the size of the arrays in `evaluate`, for each point."""
        return self.draws.shape[2]

    def is_unsure(self, moments: Floats) -> Bools:
        return np.any(moments[:, self.quantities.num_linear :] < self.unsure_variances, axis=1)

    def scores(self, moments: Floats) -> Floats:
        scores = np.empty(len(moments))
        for rows in chunks_of(len(moments), 1 + CHUNK_ENTRIES // self.entries_per_point):
            scores[rows] = super().scores(moments[rows])
        return scores

    def target(self, score: float) -> float:
        if self.is_logarithm:
            return super().target(score)
        # Without smoothing the value can be zero everywhere, and only a difference can prune.
        return math.log(self.value(score) + self.tolerance(self.value(score)) / 2)

    def highest_samples(self, least: Floats, most: Floats) -> Floats:
        """`outcomes x 1 x S`: each sample at its own best corner of the `N + V` ranges.

        Jitter may raise a deviation to `least_sigmas`.
        """
        most = np.maximum(most, np.append(most[: self.quantities.num_linear], self.least_sigmas))
        samples = (least + most) / 2 @ self.draws + (most - least) / 2 @ np.abs(self.draws)
        return samples[:, None]
