"""How far BoTorch's posterior may differ from ours through rounding alone.

These are generous estimates, not proved bounds. A larger difference is taken as a sign that the
model was misread. Throughout, a `precision` is the machine epsilon of the dtype that BoTorch
computes in, and a process's `spread` is the standard deviation of its targets.
"""

from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.arrays import EPSILON
from botorch_ilp.problem.gp.prior import KernelPrior
from botorch_ilp.problem.gp.process import GaussianProcess

# Two float64 computations of a posterior mean may differ by this fraction of the spread.
MEAN_ROUNDING = 2e-7
# Two float64 computations of a posterior variance may differ by this fraction of the largest
# variance that enters them.
VARIANCE_ROUNDING = 1e-8
# The cap on `distance_error` in float64, as a fraction of the spread, or of its square.
MAX_DISTANCE_ERROR = 1e-5

# A squared distance may be off by this many epsilons of the largest one between observations.
_DISTANCE_EPSILONS = 8
# The fraction of the cap that is assumed in float64 for a kernel whose structure is unknown.
_UNKNOWN_KERNEL_FRACTION = 1e-2
# The error in a posterior variance at an observed point, in errors of one kernel value.
_KERNEL_ERRORS_PER_VARIANCE = 4


class MomentErrors(NamedTuple):
    """Absolute errors in a posterior mean and in a posterior variance."""

    mean: float
    variance: float


def distance_error(gp: GaussianProcess, precision: float) -> MomentErrors:
    """The errors that GPyTorch's way of computing distances causes at an observed point.

    It expands `|x - y|^2` as `|x|^2 - 2 x.y + |y|^2`, so a distance of zero comes out as a rounding
    error. The square root in Matérn 1/2 magnifies that to about 1e-8 in float64, and to more for
    short lengthscales.
    """
    cap = MAX_DISTANCE_ERROR * (precision / EPSILON) ** 0.25
    if isinstance(gp.prior, KernelPrior):
        squared_ranges = np.ptp(gp.inputs, axis=0) ** 2
        kernel_error = 0.0
        for term in gp.prior.terms:
            # The first row of a term's weights holds those of the squared differences.
            max_squared_distance = term.weights[0] @ squared_ranges
            rounded_zero = _DISTANCE_EPSILONS * precision * max_squared_distance
            exact, rounded = term.profile(np.array([0, rounded_zero]))
            kernel_error += abs(term.scale * (exact - rounded))
    elif precision == EPSILON:
        kernel_error = _UNKNOWN_KERNEL_FRACTION * cap
    else:
        kernel_error = cap

    # The posterior mean is a sum of kernel values times `gp.weights`.
    mean_error = kernel_error * np.abs(gp.weights).sum()
    variance_error = _KERNEL_ERRORS_PER_VARIANCE * kernel_error
    return MomentErrors(
        mean=min(mean_error, cap * gp.spread),
        variance=min(variance_error, cap * gp.spread**2),
    )
