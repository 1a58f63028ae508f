"""Read the analytic functions of one posterior mean and one standard deviation.

BoTorch's analytic functions take no pending points. We treat those as observed at their posterior
mean, which lowers the variance and leaves the mean as it is.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from botorch.acquisition import analytic
from gpytorch.settings import min_variance

from botorch_ilp.problem.acquisitions.analytic import (
    ExpectedImprovement,
    Linear,
    ProbabilityOfImprovement,
)
from botorch_ilp.problem.acquisitions.formula import Formula
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.gp.quantities import Quantities
from botorch_ilp.reading.inspection import Inspection
from botorch_ilp.reading.matching import read_scalar
from botorch_ilp.reading.transforms import with_posterior_transform

# For each function of the improvement on `best_f`: its formula, and whether it is a logarithm.
_IMPROVEMENTS = {
    analytic.ExpectedImprovement: (ExpectedImprovement, False),
    analytic.LogExpectedImprovement: (ExpectedImprovement, True),
    analytic.ProbabilityOfImprovement: (ProbabilityOfImprovement, False),
    analytic.LogProbabilityOfImprovement: (ProbabilityOfImprovement, True),
}
CLASSES = (
    analytic.PosteriorMean,
    analytic.ScalarizedPosteriorMean,
    analytic.PosteriorStandardDeviation,
    analytic.UpperConfidenceBound,
    *_IMPROVEMENTS,
)
# The floor that BoTorch's analytic functions put under the posterior variance.
_MIN_ANALYTIC_VARIANCE = 1e-12


def min_sigma(inspection: Inspection) -> float:
    """The smallest standard deviation that passes both GPyTorch's floor and BoTorch's."""
    return math.sqrt(max(min_variance.value(inspection.dtype), _MIN_ANALYTIC_VARIANCE))


def read(cls: type, inspection: Inspection, pending: Floats) -> Formula:
    """The formula of a function that behaves as `cls`, given `p x d` further pending points."""
    function = inspection.original
    outcome_weight, sigma_weight = _read_weights(cls, function)
    posterior = with_posterior_transform(inspection.posterior, function.posterior_transform)
    posterior = posterior.mixed(np.full((1, 1), outcome_weight), np.zeros(1))

    if sigma_weight != 0 or cls in _IMPROVEMENTS:
        quantities = Quantities.marginal(posterior, pending)
    else:
        # Only the mean matters, and pending points do not change it.
        quantities = replace(Quantities.marginal(posterior, pending[:0]), variances=())
    if cls is analytic.PosteriorStandardDeviation:
        # Replace the mean by zero.
        quantities = quantities.mixed(np.zeros((1, 1)), 0.0, quantities.variances)

    min_sigmas = np.full(len(quantities.variances), min_sigma(inspection))
    spread = float(posterior.spreads[0])
    if cls not in _IMPROVEMENTS:
        return Linear(
            quantities=quantities,
            least_sigmas=min_sigmas,
            spread=spread,
            relative_tolerance=inspection.tolerance,
            slope=sigma_weight,
        )
    formula_class, is_logarithm = _IMPROVEMENTS[cls]
    return formula_class(
        quantities=quantities,
        least_sigmas=min_sigmas,
        spread=spread,
        relative_tolerance=inspection.tolerance,
        is_logarithm=is_logarithm,
        best=outcome_weight * read_scalar(function, "best_f"),
    )


def _read_weights(cls: type, function: Any) -> tuple[float, float]:
    """The factor on the outcome, and the weight of the standard deviation that is added to it.

    Formulas always maximise, so a function that minimises gets a negative factor.
    """
    sign = 1.0 if getattr(function, "maximize", True) else -1.0
    if cls is analytic.UpperConfidenceBound:
        return sign, math.sqrt(read_scalar(function, "beta", minimum=0.0))
    if cls is analytic.PosteriorStandardDeviation:
        return 1.0, sign
    if cls is analytic.ScalarizedPosteriorMean:
        return read_scalar(function, "weights"), 0.0
    return sign, 0.0
