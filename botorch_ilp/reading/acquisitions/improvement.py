"""Read qEI, qNEI, their logarithms, qPI, qLogNParEGO and qLogProbabilityOfFeasibility."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from botorch.acquisition import logei, monte_carlo
from botorch.acquisition.multi_objective.parego import qLogNParEGO
from botorch.utils.transforms import normalize

from botorch_ilp.problem.acquisitions.improvement import SampledImprovement
from botorch_ilp.problem.acquisitions.sampled import Outcomes
from botorch_ilp.problem.acquisitions.smoothing import Smoothing
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.inspection import Inspection
from botorch_ilp.reading.matching import scalar, to_numpy
from botorch_ilp.reading.outcomes import OutcomeReader
from botorch_ilp.reading.samples import SampledCopy, read_etas, read_reductions
from botorch_ilp.reading.tracing import reproduces

_NOISY = (monte_carlo.qNoisyExpectedImprovement, logei.qLogNoisyExpectedImprovement, qLogNParEGO)
CLASSES = (
    monte_carlo.qExpectedImprovement,
    monte_carlo.qProbabilityOfImprovement,
    logei.qLogExpectedImprovement,
    logei.qLogProbabilityOfFeasibility,
    *_NOISY,
)
_CHEBYSHEV_SUM_WEIGHT = 0.05


def read(cls: type, inspection: Inspection, pending: Floats) -> SampledImprovement:
    copy = SampledCopy(inspection, pending, has_baseline=cls in _NOISY)
    function, reader = copy.function, OutcomeReader(copy)
    constraints = function._constraints or []
    is_plain = cls is logei.qLogProbabilityOfFeasibility
    smoothing = Smoothing(
        tau=scalar(function, "tau_relu") if function._log and not is_plain else 0.0,
        tau_max=read_reductions(function),
        etas=read_etas(function._eta, function._fat, len(constraints)),
        is_fat=function._fat,
        is_logarithm=function._log,
    )
    outcomes = reader.read(None if is_plain else function.objective, constraints)
    if cls is qLogNParEGO:
        outcomes = _chebyshev(function, reader, constraints) or outcomes
    elif not is_plain and outcomes.num_objectives != 1:
        raise UnreadableError("an objective with several values")
    if cls is monte_carlo.qProbabilityOfImprovement:
        outcomes = outcomes.with_objective_as_slack(scalar(function, "best_f"))
        smoothing = replace(smoothing, etas=(scalar(function, "tau", 1e-300), *smoothing.etas))
    if cls in _NOISY:
        thresholds = _best_of_baseline(copy)
    elif outcomes.num_objectives:
        thresholds = np.full(copy.num_samples, scalar(function, "best_f"))
    else:  # A probability, to which each feasible sample adds 1.
        thresholds = np.zeros(copy.num_samples)
    return SampledImprovement(copy.sampler, outcomes, smoothing, thresholds)


def _best_of_baseline(copy: SampledCopy) -> Floats:
    function = copy.function
    if function._cache_root:
        best = copy.member_part(function._baseline_best_f, -1)
    else:
        samples = copy.as_objectives_take(copy.baseline_samples())[:, 0]
        with copy.private.isolated():
            objective = function.objective(samples, X=function.X_baseline)
            best, again = (
                to_numpy(function._compute_best_feasible_objective(samples, objective))
                for _ in range(2)
            )
        if not np.array_equal(best, again):
            raise UnreadableError("a baseline that is infeasible, without `cache_root`")
    if best.shape != (copy.num_samples,) or not np.isfinite(best).all():
        raise UnreadableError("a baseline whose best values are batched or not finite")
    return best


def _chebyshev(function: Any, reader: OutcomeReader, constraints: list[Any]) -> Outcomes | None:
    """ParEGO's objective as the lowest of several affine ones, where its own are affine."""
    source = getattr(getattr(function.objective, "objective", None), "__qualname__", "")
    inner = reader.read(function._org_objective, constraints)
    if inner.matrix is None or not source.startswith("qLogNParEGO.__init__"):
        return None
    count, costs = inner.num_objectives, -function.Y_baseline.double()
    if not len(costs):
        return None
    bounds, weights = torch.stack(costs.aminmax(dim=0)), to_numpy(function.scalarization_weights)
    origin, unit = to_numpy(normalize(torch.arange(2.0).to(bounds)[:, None], bounds))
    terms = (weights * (origin - unit))[:, None] * inner.matrix[:count]
    terms[:, -1] += weights * (origin - (weights < 0))
    pieces = -terms - _CHEBYSHEV_SUM_WEIGHT * terms.sum(axis=0)

    def lowest(samples: Floats) -> Floats:
        return (samples @ pieces[:, :-1].T + pieces[:, -1]).min(axis=1)

    if not reproduces(lowest, reader.samples, function.objective(reader.samples.clone())):
        return None
    return Outcomes.affine(np.vstack([pieces, inner.matrix[count:]]), count)
