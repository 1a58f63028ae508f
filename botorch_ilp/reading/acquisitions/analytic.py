"""Read the analytic functions of one mean and one standard deviation."""

import math
from dataclasses import replace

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
from botorch_ilp.reading.matching import scalar
from botorch_ilp.reading.transforms import with_posterior_transform

# The formula of each, and whether its value is a logarithm.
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
_LEAST_ANALYTIC_VARIANCE = 1e-12


def least_sigma(inspection: Inspection) -> float:
    return math.sqrt(max(min_variance.value(inspection.dtype), _LEAST_ANALYTIC_VARIANCE))


def read(cls: type, inspection: Inspection, pending: Floats) -> Formula:
    function = inspection.original
    sign, slope = 1.0 if getattr(function, "maximize", True) else -1.0, 0.0
    if cls is analytic.UpperConfidenceBound:
        slope = math.sqrt(scalar(function, "beta", least=0.0))
    elif cls is analytic.PosteriorStandardDeviation:
        sign, slope = 1.0, sign
    elif cls is analytic.ScalarizedPosteriorMean:
        sign = scalar(function, "weights")
    posterior = with_posterior_transform(inspection.posterior, function.posterior_transform)
    posterior = posterior.mixed(np.full((1, 1), sign), np.zeros(1))
    needs_variance = bool(slope) or cls in _IMPROVEMENTS
    quantities = Quantities.marginal(posterior, pending if needs_variance else pending[:0])
    if cls is analytic.PosteriorStandardDeviation:
        quantities = quantities.mixed(np.zeros((1, 1)), 0.0, quantities.variances)
    if not needs_variance:
        quantities = replace(quantities, variances=())
    floors = np.full(len(quantities.variances), least_sigma(inspection))
    shared = quantities, floors, float(posterior.spreads[0]), inspection.tolerance
    if cls not in _IMPROVEMENTS:
        return Linear(*shared, slope)
    formula, is_logarithm = _IMPROVEMENTS[cls]
    return formula(*shared, is_logarithm, sign * scalar(function, "best_f"))
