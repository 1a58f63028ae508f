"""Read the analytic functions with outcome constraints: constrained EI and feasibility.

Both depend on *margins* of the form `sign * (mean - limit)`. A constraint has one for each finite
limit, which is positive on the feasible side. The improvement on `best_f` is one as well.
"""

from typing import Any, NamedTuple

import numpy as np
from botorch.acquisition import analytic

from botorch_ilp.problem.acquisitions.constrained import Feasibility
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.gp.quantities import Quantities
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.acquisitions.analytic import min_sigma
from botorch_ilp.reading.inspection import Inspection
from botorch_ilp.reading.matching import read_scalar, to_numpy

CLASSES = (analytic.LogConstrainedExpectedImprovement, analytic.LogProbabilityOfFeasibility)


class _Margin(NamedTuple):
    """`sign * (mean - limit)` for the output of this index, which may count from the end."""

    output: int
    sign: float
    limit: float


def read(cls: type, inspection: Inspection, pending: Floats) -> Feasibility:
    """The formula of a function that behaves as `cls`, given `p x d` further pending points."""
    function = inspection.original
    posterior = inspection.posterior
    num_outputs = len(posterior)

    # `Feasibility` takes the improvement first. Without one, it takes the first constraint twice.
    constraint_margins = _read_constraints(function)
    has_improvement = cls is analytic.LogConstrainedExpectedImprovement
    if has_improvement:
        sign = 1.0 if function.maximize else -1.0
        improvement = _Margin(function.objective_index, sign, read_scalar(function, "best_f"))
        margins = [improvement, *constraint_margins]
    else:
        margins = constraint_margins[:1] + constraint_margins

    outputs, signs, limits = np.array(margins).reshape(-1, 3).T
    is_valid = (-num_outputs <= outputs) & (outputs < num_outputs) & np.isfinite(limits)
    if not (margins and is_valid.all()) or function.posterior_transform is not None:
        raise UnreadableError(f"{cls.__name__} with the constraints {function.constraints}")

    # Keep only the outputs that are used, in the order of their first use.
    output_indices = (outputs % num_outputs).astype(np.int64).tolist()
    used_outputs = list(dict.fromkeys(output_indices))
    num_used = len(used_outputs)
    posterior = posterior.mixed(np.eye(num_outputs)[used_outputs], np.zeros(num_used))
    # For each margin, the place of its output among those that were kept.
    positions = np.array([used_outputs.index(output) for output in output_indices])

    marginal = Quantities.marginal(posterior, pending)
    weights = signs[:, None] * np.eye(num_used)[positions]
    return Feasibility(
        quantities=marginal.mixed(weights, -signs * limits, marginal.variances),
        least_sigmas=np.full(num_used, min_sigma(inspection)),
        spread=float(posterior.spreads[0]),
        relative_tolerance=inspection.tolerance,
        is_logarithm=True,
        deviations=positions[1:],
        has_improvement=has_improvement,
    )


def _read_constraints(function: Any) -> list[_Margin]:
    """A margin for each limit that can be violated.

    They are read from the buffers that BoTorch computes with, not from `function.constraints`.
    """
    two_sided_lower, two_sided_upper = to_numpy(function.con_both).reshape(-1, 2).T
    groups = (
        (function.con_lower_inds, 1.0, to_numpy(function.con_lower)),
        (function.con_upper_inds, -1.0, to_numpy(function.con_upper)),
        (function.con_both_inds, 1.0, two_sided_lower),
        (function.con_both_inds, -1.0, two_sided_upper),
    )
    margins = []
    for outputs, sign, limits in groups:
        for output, limit in zip(outputs, limits, strict=True):
            if sign * limit > -np.inf:
                margins.append(_Margin(int(output), sign, limit))
    return margins
