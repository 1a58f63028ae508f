"""Read an acquisition function as a posterior and a formula."""

import math
from dataclasses import dataclass
from typing import Any

import torch
from botorch.acquisition import analytic
from gpytorch.settings import min_variance

from botorch_ilp.problem.acquisitions.analytic import Acquisition, Kind
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.gp import Posterior
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.matching import known_class, to_numpy
from botorch_ilp.reading.model import read_posterior
from botorch_ilp.reading.transforms import read_posterior_transform

# The formula of each, and whether its value is a logarithm.
_FORMULAS = {
    analytic.PosteriorMean: (Kind.LINEAR, False),
    analytic.ScalarizedPosteriorMean: (Kind.LINEAR, False),
    analytic.PosteriorStandardDeviation: (Kind.LINEAR, False),
    analytic.UpperConfidenceBound: (Kind.LINEAR, False),
    analytic.ExpectedImprovement: (Kind.IMPROVEMENT, False),
    analytic.LogExpectedImprovement: (Kind.IMPROVEMENT, True),
    analytic.ProbabilityOfImprovement: (Kind.PROBABILITY, False),
    analytic.LogProbabilityOfImprovement: (Kind.PROBABILITY, True),
}
_LEAST_ANALYTIC_VARIANCE = 1e-12


@dataclass(frozen=True, eq=False)
class Reading:
    """What an acquisition function computes. The posterior is negated if it minimises."""

    posterior: Posterior
    acquisition: Acquisition

    def with_pending(self, pending: Floats) -> "Reading":
        if not (len(pending) and self.acquisition.needs_variance):
            return self
        return Reading(self.posterior.with_pending(pending), self.acquisition)

    def moments(self, X: Floats) -> tuple[Floats, Floats]:
        return self.posterior.predict(X, self.acquisition.needs_variance)

    def scores(self, X: Floats) -> Floats:
        mean, variance = self.moments(X)
        return self.acquisition.scores(mean, self.acquisition.sigma(variance))


def read_acquisition(acq_function: Any, tolerance: float) -> Reading:
    """Raises `UnreadableError` if any part is unknown. Puts the model in eval mode."""
    cls = known_class(acq_function, _FORMULAS, "acquisition function")
    kind, is_logarithm = _FORMULAS[cls]
    sign, parameter = 1.0 if getattr(acq_function, "maximize", True) else -1.0, 0.0
    if kind is not Kind.LINEAR:
        parameter = sign * _scalar(acq_function, "best_f")
    elif cls is analytic.UpperConfidenceBound:
        parameter = math.sqrt(_scalar(acq_function, "beta", least=0.0))
    elif cls is analytic.PosteriorStandardDeviation:
        sign, parameter = 1.0, sign
    elif cls is analytic.ScalarizedPosteriorMean:
        sign = _scalar(acq_function, "weights")

    weights, offset = read_posterior_transform(acq_function.posterior_transform)
    posterior = read_posterior(acq_function.model, sign * weights, sign * offset)
    if cls is analytic.PosteriorStandardDeviation:
        posterior = posterior.without_mean()
    least_sigma = math.sqrt(max(min_variance.value(torch.float64), _LEAST_ANALYTIC_VARIANCE))
    formula = Acquisition(kind, parameter, is_logarithm, least_sigma, posterior.spread, tolerance)
    return Reading(posterior, formula)


def _scalar(acq_function: Any, name: str, least: float = -math.inf) -> float:
    values = to_numpy(torch.as_tensor(getattr(acq_function, name))).ravel()
    if len(values) != 1 or not math.isfinite(values[0]) or values[0] < least:
        raise UnreadableError(f"{type(acq_function).__name__} with `{name}` = {values}")
    return float(values[0])
