"""Score a Monte Carlo function on an ensemble, as the mean over its members."""

from collections.abc import Callable, Sequence
from functools import cache, partial

from botorch_ilp.picking.evaluators import (
    Checked,
    Evaluator,
    Moments,
    SampledEvaluator,
    checked_by_ceilings,
)
from botorch_ilp.problem.arrays import Floats, mean_of
from botorch_ilp.problem.expander import Expander
from botorch_ilp.problem.gains import EnsembleGains, Gains, SampledGains
from botorch_ilp.problem.predictions import moments_at
from botorch_ilp.problem.quantities import Quantities
from botorch_ilp.solvers.local.scorer import Scorer


class EnsembleEvaluator(Evaluator):
    is_exact = False

    def __init__(self, members: Sequence[SampledEvaluator]) -> None:
        first, self.members = members[0], members
        super().__init__(first.inspection, first.pending, f"{first.obstacle} on an ensemble")
        self.opaque_part = first.opaque_part
        # Only to name the processes. With loadings, they would grow as (members x anchors)^2.
        posteriors = [own.function.sampler.posterior for own in members]
        self.quantities = Quantities.joined(
            [Quantities.marginal(own, first.pending[:0]) for own in posteriors]
        )

    @property
    def scorer(self) -> Scorer:
        def scores(X: Floats) -> Floats:
            moments = partial(moments_at, X=X)
            return self._mean([member.estimates(lambda: X, moments) for member in self.members])

        return Scorer(scores)

    def ceilings(self, points: Callable[[], Floats], moments: Moments) -> Floats:
        points = cache(points)
        return self._mean([member.ceilings(points, moments) for member in self.members])

    def checked(self, X: Floats, moments: Floats | None = None) -> Checked:
        return checked_by_ceilings(self, X, self.values(X))

    def bound_over(self, expander: Expander) -> float:
        return float(self._mean([member.bound_over(expander) for member in self.members]))

    def gains(self) -> Gains | None:
        return EnsembleGains([SampledGains(member.function) for member in self.members])

    def _mean(self, values: Sequence[Floats | float]) -> Floats:
        return mean_of(values, self.members[0].function.smoothing.is_logarithm)
