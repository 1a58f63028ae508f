"""Read qEI, qNEI, their logarithms, qPI, qLogNParEGO and qLogProbabilityOfFeasibility.

All are read as a `SampledImprovement`: the mean over the samples of the largest feasible
`(objective - threshold)+` in a batch. If that is given several objectives, it takes the smallest,
which serves for ParEGO. If it is given none, each feasible sample counts as 1, which serves for the
two probabilities.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from botorch.acquisition import logei, monte_carlo
from botorch.acquisition.multi_objective.parego import qLogNParEGO
from botorch.utils.transforms import normalize

from botorch_ilp.problem.acquisitions.improvement import SampledImprovement
from botorch_ilp.problem.acquisitions.outcomes import Outcomes
from botorch_ilp.problem.acquisitions.smoothing import Smoothing
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.acquisitions.smoothing import read_etas, read_tau_max
from botorch_ilp.reading.inspection import Inspection
from botorch_ilp.reading.matching import read_scalar, to_numpy
from botorch_ilp.reading.outcomes import OutcomeReader
from botorch_ilp.reading.samples import SampledCopy
from botorch_ilp.reading.tracing import apply_affine, reproduces

# The functions that sample at a baseline, whose best value in each sample is the threshold.
_NOISY = (monte_carlo.qNoisyExpectedImprovement, logei.qLogNoisyExpectedImprovement, qLogNParEGO)
CLASSES = (
    monte_carlo.qExpectedImprovement,
    monte_carlo.qProbabilityOfImprovement,
    logei.qLogExpectedImprovement,
    logei.qLogProbabilityOfFeasibility,
    *_NOISY,
)
# The weight of the sum in the augmented Chebyshev scalarisation: BoTorch's default `alpha`.
_CHEBYSHEV_ALPHA = 0.05
# The smallest temperature of qPI's sigmoid that is read. It must be positive, as it is a divisor.
_MIN_TAU = 1e-300


def read(cls: type, inspection: Inspection, pending: Floats) -> SampledImprovement:
    """Read a function that behaves as `cls`, given `p x d` further pending points."""
    sampled = SampledCopy(inspection, pending, has_baseline=cls in _NOISY)
    function = sampled.function
    reader = OutcomeReader(sampled)
    constraints = function._constraints or []
    has_objective = cls is not logei.qLogProbabilityOfFeasibility
    smoothing = Smoothing(
        tau=read_scalar(function, "tau_relu") if function._log and has_objective else 0.0,
        tau_max=read_tau_max(function),
        etas=read_etas(function._eta, function._fat, len(constraints)),
        is_fat=function._fat,
        is_logarithm=function._log,
    )

    outcomes = reader.read(function.objective if has_objective else None, constraints)
    if cls is qLogNParEGO:
        affine_outcomes = _read_chebyshev(function, reader, constraints)
        if affine_outcomes is not None:
            outcomes = affine_outcomes
    elif has_objective and outcomes.num_objectives != 1:
        raise UnreadableError("an objective with several values")

    if cls is monte_carlo.qProbabilityOfImprovement:
        # Improving on `best_f` is one more constraint, whose sigmoid has the temperature `tau`.
        outcomes = outcomes.with_objective_as_slack(read_scalar(function, "best_f"))
        tau = read_scalar(function, "tau", minimum=_MIN_TAU)
        smoothing = replace(smoothing, etas=(tau, *smoothing.etas))

    if cls in _NOISY:
        thresholds = _best_of_baseline(inspection, sampled)
    elif outcomes.num_objectives > 0:
        thresholds = np.full(sampled.num_samples, read_scalar(function, "best_f"))
    else:
        thresholds = np.zeros(sampled.num_samples)
    return SampledImprovement(
        sampler=sampled.sampler, outcomes=outcomes, smoothing=smoothing, thresholds=thresholds
    )


def _best_of_baseline(inspection: Inspection, sampled: SampledCopy) -> Floats:
    """For each of the `S` samples, the best feasible objective value in the baseline."""
    function = sampled.function
    if function._cache_root:
        best = inspection.select_member(function._baseline_best_f, dim=-1)
    else:
        at_baseline = sampled.sampler.baseline_samples()[..., None]
        samples = sampled.to_botorch_samples(at_baseline)[:, 0]  # `S x baseline x m`
        with sampled.private.isolated():
            objective = function.objective(samples, X=function.X_baseline)
            best = to_numpy(function._compute_best_feasible_objective(samples, objective))
            repeated = to_numpy(function._compute_best_feasible_objective(samples, objective))
        # If a sample has no feasible point, BoTorch takes a random lower bound at every call.
        if not np.array_equal(best, repeated):
            raise UnreadableError("a baseline that is infeasible, without `cache_root`")
    if best.shape != (sampled.num_samples,) or not np.isfinite(best).all():
        raise UnreadableError("a baseline whose best values are batched or not finite")
    return best


def _read_chebyshev(
    function: Any, reader: OutcomeReader, constraints: list[Any]
) -> Outcomes | None:
    """ParEGO's scalarised objective as the minimum of affine functions, and then the constraints.

    Returns `None` if the objectives that it scalarises are not affine, or if it is not the
    scalarisation that `qLogNParEGO` builds.
    """
    scalarization = getattr(function.objective, "objective", None)
    is_default = getattr(scalarization, "__qualname__", "").startswith("qLogNParEGO.__init__")
    unscalarized = reader.read(function._org_objective, constraints)
    if unscalarized.matrix is None or not is_default or not len(function.Y_baseline):
        return None
    num_objectives = unscalarized.num_objectives
    objective_rows = unscalarized.matrix[:num_objectives]
    constraint_rows = unscalarized.matrix[num_objectives:]
    pieces = _chebyshev_pieces(function, objective_rows)

    def minimum_of_pieces(samples: Floats) -> Floats:
        return apply_affine(pieces, samples).min(axis=1)

    values = function.objective(reader.test_samples.clone())
    if not reproduces(minimum_of_pieces, reader.test_samples, values):
        return None
    return Outcomes.affine(np.vstack([pieces, constraint_rows]), num_objectives)


def _chebyshev_pieces(function: Any, objectives: Floats) -> Floats:
    """The `k` affine functions whose minimum is the scalarisation of `k` affine objectives.

    Both are `k x (m + 1)`: weights on the model's `m` outputs, and then an offset.

    BoTorch's `get_chebyshev_scalarization` normalises each cost `-y[i]` to [0, 1] over the
    baseline, subtracts 1 if its weight is negative, and multiplies by the weight to get a term
    `t[i]`. The objective is `-(max(t) + alpha * sum(t))`, which is the minimum over `i` of
    `-t[i] - alpha * sum(t)`.
    """
    weights = to_numpy(function.scalarization_weights)
    costs = -function.Y_baseline.double()
    cost_bounds = torch.stack(costs.aminmax(dim=0))
    # Normalising is affine, so the cost `-y` becomes `at_zero + (at_zero - at_one) * y`.
    zero_and_one = torch.arange(2.0).to(cost_bounds)[:, None]
    at_zero, at_one = to_numpy(normalize(zero_and_one, cost_bounds))

    terms = (weights * (at_zero - at_one))[:, None] * objectives
    terms[:, -1] += weights * (at_zero - (weights < 0))
    return -terms - _CHEBYSHEV_ALPHA * terms.sum(axis=0)
