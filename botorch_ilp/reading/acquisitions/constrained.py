"""Read the analytic functions with limits on other outcomes."""

import numpy as np
from botorch.acquisition import analytic

from botorch_ilp.problem.acquisitions.constrained import Feasibility
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.gp.quantities import Quantities
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.acquisitions.analytic import least_sigma
from botorch_ilp.reading.inspection import Inspection
from botorch_ilp.reading.matching import scalar, to_numpy

CLASSES = (analytic.LogConstrainedExpectedImprovement, analytic.LogProbabilityOfFeasibility)


def read(cls: type, inspection: Inspection, pending: Floats) -> Feasibility:
    function, posterior = inspection.original, inspection.posterior
    both = to_numpy(function.con_both).reshape(-1, 2).T
    # Each is an output, a sign and a threshold. The buffers hold what BoTorch computes with.
    slacks = [
        (int(output), sign, limit)
        for outputs, sign, limits in (
            (function.con_lower_inds, 1.0, to_numpy(function.con_lower)),
            (function.con_upper_inds, -1.0, to_numpy(function.con_upper)),
            (function.con_both_inds, 1.0, both[0]),
            (function.con_both_inds, -1.0, both[1]),
        )
        for output, limit in zip(outputs, limits, strict=True)
        if sign * limit > -np.inf
    ]
    has_improvement = cls is analytic.LogConstrainedExpectedImprovement
    first = slacks[:1]
    if has_improvement:
        sign = 1.0 if function.maximize else -1.0
        first = [(function.objective_index, sign, scalar(function, "best_f"))]
    outputs, signs, limits = np.array(first + slacks).reshape(-1, 3).T
    is_known = (-len(posterior) <= outputs) & (outputs < len(posterior)) & np.isfinite(limits)
    if not (len(outputs) and is_known.all()) or function.posterior_transform is not None:
        raise UnreadableError(f"{cls.__name__} with the constraints {function.constraints}")

    # The first quantity's output comes first among the deviations.
    rows = (outputs % len(posterior)).astype(np.int64).tolist()
    used = list(dict.fromkeys(rows))
    deviations = np.array([used.index(row) for row in rows])
    posterior = posterior.mixed(np.eye(len(posterior))[used], np.zeros(len(used)))
    marginal = Quantities.marginal(posterior, pending)
    weights = signs[:, None] * np.eye(len(used))[deviations]
    return Feasibility(
        marginal.mixed(weights, -signs * limits, marginal.variances),
        np.full(len(used), least_sigma(inspection)),
        float(posterior.spreads[0]),
        inspection.tolerance,
        True,
        deviations[1:],
        has_improvement,
    )
