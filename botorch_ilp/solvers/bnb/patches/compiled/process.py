"""A Gaussian process with a smooth kernel, as the arrays from which a patch's expansion is made.

The kernel `k(x, x') = <phi(x), phi(x')>` is a sum of terms, each a multiple of a profile `f(q)` of
a squared distance `q`. The `K` *data points* are the observations, followed by the anchors.

The acquisition function depends on `N` *linear quantities*, which are the mean and then the
loadings, and on at most one standard deviation. Its variance is the prior's, less the squares of
`J` *whitened sums*. Each of those `N + J` *sums* is `sum_k weight_k k(x, x_k)` over the data
points. Shapes also use `L` for the levels and `I` for the interval columns.
"""

from typing import NamedTuple

from botorch_ilp.problem.arrays import Floats, Ints

# The forms of a profile.
EXPONENTIAL = 0  # `f(q) = exp(-q)`
MATERN = 1  # `f(q) = (1 + sqrt(q) + q / 3) exp(-sqrt(q))`

# For the exponential, `-f'(0)` and `f''(0)` are 1. For Matérn 5/2, they are 1 over these.
MATERN_FIRST_DIVISOR = 6
MATERN_SECOND_DIVISOR = 12


class Smooth(NamedTuple):
    """If it has no terms, the model cannot be expanded, and patches are bounded by chords alone."""

    forms: Ints  # terms: `EXPONENTIAL` or `MATERN`
    # Whether the expansion is the damped one, and not Taylor's. `expansion.py` defines both.
    is_damped: bool

    # At coordinate `t`, an interval adds `curvature (t - vertex)^2` to the `q` of a data point.
    tables: Floats  # terms x L x K: what each level adds to the `q` of each data point
    curvatures: Floats  # terms x I
    vertices: Floats  # I x K
    between: Floats  # terms x L x L: the `q` between two levels of one column

    amplitudes: Floats  # terms x K: the covariance with each data point, were `q` zero
    variances: Floats  # terms: the prior variance
    weights: Floats  # (N + J) x K: of the linear quantities, and then of the whitened sums
    num_linear: int  # N
    num_observed: int  # The first so many whitened sums are the observations'.

    # How far a vector `v` in the space of `phi` can move the quantities:
    mean_norms: Floats  # terms: at least the length of the mean in each term
    scale: float  # The loadings and the deviation together move by at most `scale |v|`.
    axes: Floats  # N - 1: the loadings move within the ellipsoid with semi-axes `axes scale |v|`

    linear_roundings: Floats  # N: the rounding error in each linear quantity at one point
    variance_rounding: float  # That in the variance, apart from the loadings' squares.
    floored_below: float  # BoTorch's floor changes no deviation that is larger than this.
