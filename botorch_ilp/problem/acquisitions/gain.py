"""What further points add to a batch, under many samples of our own that stay as the batch grows.

BoTorch draws new samples for each size of batch, and their noise soon exceeds a point's gain. Here
every earlier point joins the baseline, and only its best utility in each sample is kept.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from botorch_ilp.problem.acquisitions.sampled import Sampled, Utilities
from botorch_ilp.problem.arrays import Floats, ValueAndGrad

# Added to each baseline point's variance, as a share of the prior's, so that points may repeat.
_JITTER = 1e-9


@dataclass(frozen=True, eq=False)
class Gain(Sampled):
    """The marginal gain under `function`.

    Attributes:
        function: Under BoTorch's samples. It says what a sample's utilities are.
        to_beat: `D x S`, the best feasible utilities of the baseline and the earlier points.
    """

    function: Sampled
    to_beat: Floats

    @classmethod
    def of(cls, function: Sampled, num_samples: int) -> "Gain":
        """Given the function's baseline and pending points."""
        sampler = function.sampler
        without_anchors = replace(
            sampler,
            anchors=sampler.anchors[:0],
            num_after=0,
            means=sampler.means[:, :0],
            factors=sampler.factors[:, :0, :0],
            base=_base_samples(len(sampler.base), 1, num_samples, seed=0),
        )
        empty = cls(
            sampler=without_anchors,
            outcomes=function.outcomes,
            smoothing=replace(function.smoothing, tau=0.0, is_fat=True),
            function=function,
            to_beat=function.empty_batch_utilities(num_samples),
        )
        return empty.with_points(sampler.anchors)

    def with_points(self, X: Floats) -> "Gain":
        """The gain once these `n x d` points are in the batch too."""
        if not len(X):
            return self
        known = len(self.sampler.anchors)
        sampler = self.sampler.with_baseline(X, self._further_base(len(X)), _JITTER)
        samples = sampler.baseline_samples(first=known)
        to_beat = self.to_beat
        for i, x in enumerate(X):
            outcomes = self.outcomes.apply(samples[:, i, None, :, None], x[None])
            is_feasible = (outcomes[self.outcomes.num_objectives :] > 0).all(axis=0)
            utilities = np.where(is_feasible, self.utilities(outcomes)[0], -np.inf)
            to_beat = np.fmax(to_beat, utilities[0, ..., 0])
        return replace(self, sampler=sampler, to_beat=to_beat)

    def for_sets(self, q: int) -> "Gain":
        """The gain of `q` further points together."""
        base = np.concatenate([self.sampler.base[:, :-1], self._further_base(q)], axis=1)
        return replace(self, sampler=replace(self.sampler, base=base))

    def evaluate(self, outcomes: Floats) -> ValueAndGrad:
        if not self.has_log_scores:
            return self.function.evaluate(outcomes)
        return self.log_improvement_over(outcomes, self.to_beat)

    def value(self, score: float) -> float:
        """As in BoTorch: the gain for a function with a baseline, and else the batch's value."""
        if not self.has_log_scores:
            return self.function.value(score)
        total = np.exp(score)
        if not self.function.sampler.num_before:
            at_first = np.nan_to_num(self.empty_batch_utilities(self.to_beat.shape[1]), neginf=0)
            total += (self.to_beat - at_first).mean()
        return float(np.log(total) if self.smoothing.is_logarithm else total)

    def utilities(self, outcomes: Floats) -> Utilities:
        return self.function.utilities(outcomes)

    def empty_batch_utilities(self, num_samples: int) -> Floats:
        return self.function.empty_batch_utilities(num_samples)

    @property
    def unit(self) -> float:
        return self.function.unit

    @property
    def has_log_scores(self) -> bool:
        """False while there is nothing to gain on, as for a confidence bound's first point."""
        return bool(self.to_beat[0, 0] > -np.inf)

    def _further_base(self, count: int) -> Floats:
        num_outputs, _, num_samples = self.sampler.base.shape
        return _base_samples(num_outputs, count, num_samples, seed=len(self.sampler.anchors) + 1)


def _base_samples(num_outputs: int, count: int, num_samples: int, seed: int) -> Floats:
    """`num_outputs x count x S`: a Latin hypercube of the standard normal's quantiles."""
    quantiles = ndtri((np.arange(num_samples) + 0.5) / num_samples)
    return np.random.default_rng(seed).permuted(np.tile(quantiles, (num_outputs, count, 1)), axis=2)
