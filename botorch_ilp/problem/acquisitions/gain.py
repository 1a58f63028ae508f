"""What further points add to a batch, under many samples of our own that stay as the batch grows.

BoTorch draws new samples for each size of batch, and their noise soon exceeds a point's gain.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from botorch_ilp.problem.acquisitions.sampled import Sampled, Utilities
from botorch_ilp.problem.arrays import Floats, ValueAndGrad

_SAMPLES = 2048
# Added to each anchor's variance, as a share of the prior's, so that anchors may repeat.
_JITTER = 1e-9


@dataclass(frozen=True, eq=False)
class Gain(Sampled):
    """All anchors of its sampler come before the point. `floors` are their best utilities."""

    function: Sampled
    floors: Floats

    @classmethod
    def of(cls, function: Sampled) -> "Gain":
        known = function.sampler
        none = replace(known, anchors=known.anchors[:0], num_after=0, means=known.means[:, :0])
        none = replace(none, factors=known.factors[:, :0, :0], base=draws(len(known.base), 0, 1))
        smoothing = replace(function.smoothing, tau=0.0, is_fat=True)
        empty = cls(
            none, function.outcomes, smoothing, function, function.least_utilities(_SAMPLES)
        )
        return empty.with_points(known.anchors)

    def with_points(self, X: Floats) -> "Gain":
        if not len(X):
            return self
        count, floors = len(self.sampler.anchors), self.floors
        sampler = self.sampler.with_anchors(
            X, draws(len(self.sampler.base), count + 1, len(X)), _JITTER
        )
        samples = sampler.means[:, count:, None] + sampler.factors[:, count:] @ sampler.base[:, :-1]
        for x, own in zip(X, samples.transpose(1, 0, 2), strict=True):
            outcomes = self.outcomes.apply(own[:, None, :, None], x[None])
            is_feasible = (outcomes[self.outcomes.num_objectives :] > 0).all(axis=0)
            utilities = np.where(is_feasible, self.utilities(outcomes)[0], -np.inf)
            floors = np.fmax(floors, utilities[0, ..., 0])
        return replace(self, sampler=sampler, floors=floors)

    def worth(self, outcomes: Floats) -> ValueAndGrad:
        if not self.has_log_scores:
            return self.function.worth(outcomes)
        return self.log_gain(outcomes, self.floors)

    def value(self, score: float) -> float:
        """A function with a baseline gives the gain, and any other the whole batch's worth."""
        if not self.has_log_scores:
            return self.function.value(score)
        total = np.exp(score)
        if not self.function.sampler.num_before:
            total += (self.floors - np.nan_to_num(self.least_utilities(_SAMPLES), neginf=0)).mean()
        return float(np.log(total) if self.smoothing.is_logarithm else total)

    def utilities(self, outcomes: Floats) -> Utilities:
        return self.function.utilities(outcomes)

    def least_utilities(self, count: int) -> Floats:
        return self.function.least_utilities(count)

    @property
    def unit(self) -> float:
        return self.function.unit

    @property
    def has_log_scores(self) -> bool:
        """False while there is nothing to gain on, as for a confidence bound's first point."""
        return bool(self.floors[0, 0] > -np.inf)


def draws(channels: int, first: int, count: int) -> Floats:
    """`channels x count x S` base samples for some anchors: normal quantiles in a random order."""
    quantiles = np.tile(ndtri((np.arange(_SAMPLES) + 0.5) / _SAMPLES), (channels, count, 1))
    return np.random.default_rng(first).permuted(quantiles, axis=2)
