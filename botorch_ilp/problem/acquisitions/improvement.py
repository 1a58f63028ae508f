"""Monte Carlo improvement: qEI, qNEI, their logarithms, ParEGO and the chance of feasibility."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import log_ndtr

from botorch_ilp.problem.acquisitions.affine_samples import AffineFormula
from botorch_ilp.problem.acquisitions.analytic import log_improvement
from botorch_ilp.problem.acquisitions.ball import length_steps
from botorch_ilp.problem.acquisitions.mean_improvement import Improvement, log_mean_improvement
from botorch_ilp.problem.acquisitions.sampled import Sampled, Utilities
from botorch_ilp.problem.acquisitions.smoothing import Ramp
from botorch_ilp.problem.arrays import Floats, ValueAndGrad
from botorch_ilp.problem.tables.expander import linear_loadings
from botorch_ilp.problem.tables.ranges import centres_covariance

# Added to a standard deviation that may be zero, as a share of the outcome's.
_MIN_SIGMA_SHARE = 1e-9


@dataclass(frozen=True, eq=False)
class SampledImprovement(Sampled):
    """The mean over the samples of the best feasible `(objective - threshold)+` in a batch.

    Of several objectives the lowest counts, and with none the improvement is 1.

    Attributes:
        thresholds: `S`, the value to beat in each sample.
    """

    thresholds: Floats

    @property
    def unit(self) -> float:
        return super().unit if self.outcomes.num_objectives else 1.0

    def evaluate(self, outcomes: Floats) -> ValueAndGrad:
        return self.log_improvement_over(outcomes, self.thresholds[None])

    def utilities(self, outcomes: Floats) -> Utilities:
        objectives = outcomes[: self.outcomes.num_objectives]
        if len(objectives) == 1:
            lowest = objectives[0]
        else:
            lowest = objectives.min(axis=0) if len(objectives) else np.ones(outcomes.shape[1:])

        def vjp(grad_utilities: Floats) -> Floats:
            grad_outcomes = np.zeros_like(outcomes)
            grad_outcomes[: len(objectives)] = grad_utilities[:, 0]
            if len(objectives) > 1:
                grad_outcomes[: len(objectives)] *= objectives == lowest
            return grad_outcomes

        return lowest[:, None], vjp

    def empty_batch_utilities(self, num_samples: int) -> Floats:
        return np.full((1, num_samples), self.thresholds.min())

    def formula(self, tolerance: float) -> "ImprovementFormula | None":
        if not self.is_affine or self.sampler.num_after or self.outcomes.num_objectives != 1:
            return None
        return ImprovementFormula.of(self, tolerance, thresholds=self.thresholds)


@dataclass(frozen=True, eq=False)
class ImprovementFormula(AffineFormula):
    """The formula of a `SampledImprovement`. The first outcome is the objective."""

    thresholds: Floats

    @property
    def num_slacks(self) -> int:
        return len(self.draws) - 1

    @property
    def has_concave_threshold(self) -> bool:
        return True

    def without_loadings(self) -> "BallFormula | None":
        """The bound on the ball, which `ball.py` derives. It takes one outcome with loadings."""
        quantities = self.quantities
        if self.num_slacks or quantities.num_linear == 1 or not quantities.has_only_loadings:
            return None
        (variance,) = quantities.variances
        whole_variance = replace(variance, explained=variance.explained[:0])
        draws = self.draws[0, 1:].T  # S x (loadings and the deviation)
        jitter = self.least_sigmas[0] * np.abs(draws[:, -1])
        relaxation = replace(
            self,
            quantities=quantities.mixed(np.eye(1, quantities.num_linear), 0.0, [whole_variance]),
            draws=np.array([[np.ones(len(draws)), length_steps(draws)]]),
            thresholds=np.sort(self.thresholds - jitter),
        )
        return BallFormula(**vars(relaxation))

    def evaluate(self, linear: Floats, sigmas: Floats) -> ValueAndGrad:
        scores, improvement_grad = self._of_samples(np.hstack([linear, sigmas]) @ self.draws)

        def grad() -> Floats:
            grad_excess, grad_slacks = improvement_grad()
            grad_moments = grad_excess[0, 0].T @ self.draws[0].T
            for grad_slack, draws in zip(grad_slacks, self.draws[1:], strict=True):
                grad_moments += grad_slack[0].T @ draws.T
            return grad_moments

        return scores, grad

    def start_ranks(self, X: Floats) -> Floats:
        """The log value if each point's excess and slacks were normal, with their samples' moments.

        Late in a loop no sample improves at a random point. Its score then says only how near the
        best sample comes. That favours points beside the incumbent, whose tiny variance leaves
        them no chance, over those that are few standard deviations short of a peak of their own.
        """
        moments = self.quantities.moments(X)
        linear = moments[:, : self.quantities.num_linear]
        weights = np.column_stack([linear, self.sigmas(moments), np.ones(len(X))])
        ranks = np.zeros(len(X))
        for outcome, draws in enumerate(self.draws):
            rows = np.vstack([draws, -self.thresholds * (outcome == 0)])  # (N + V + 1) x S
            means = weights @ rows.mean(axis=1)
            variances = np.einsum("nk,nk->n", weights @ np.cov(rows, bias=True), weights)
            sigmas = np.sqrt(variances.clip(min=0)) + _MIN_SIGMA_SHARE * self.spreads[outcome]
            ranks += log_ndtr(means / sigmas) if outcome else log_improvement(means, sigmas)[0]
        return ranks

    def score_bound(self, least: Floats, most: Floats) -> float:
        return float(self._of_samples(self.highest_samples(least, most))[0][0])

    def on_principal_axes(self) -> Self:
        """The loadings become orthogonal in the kernel's space, where most are then short."""
        quantities = self.quantities
        count = quantities.num_linear
        if count < 3 or self.num_slacks or not quantities.has_only_loadings:
            return self
        products = np.zeros((count, count))
        for g in quantities.in_use:
            weights = linear_loadings(quantities, g)
            products += weights @ centres_covariance(quantities, g) @ weights.T
        # The mean comes first and the deviation last. Both stay as they are.
        rotation = np.eye(count + 1)
        rotation[1:-1, 1:-1] = np.linalg.eigh(products[1:, 1:])[1].T
        rotated = quantities.mixed(rotation[:-1, :-1], 0.0, [])
        variance = replace(quantities.variances[0], explained=rotated.loadings[1:])
        rotated = replace(rotated, variances=[variance])
        return replace(self, quantities=rotated, draws=rotation @ self.draws)

    def _of_samples(self, samples: Floats) -> Improvement:
        """From `outcomes x n x S` samples, which it overwrites."""
        samples[0] -= self.thresholds
        as_batches = samples.swapaxes(1, 2)[:, None]  # outcomes x 1 x S x n
        ramp = Ramp(self.smoothing.tau, self.smoothing.is_fat)
        return log_mean_improvement(as_batches[:1], as_batches[1:], ramp, self.smoothing)


class BallFormula(ImprovementFormula):
    """The result of `ImprovementFormula.without_loadings`."""

    @property
    def is_relaxation(self) -> bool:
        return True
