"""Bound the remainder of a damped expansion, and with it the variance.

Write an exponential kernel as `<phi(x), phi(x')>`. A point differs from the patch's centre by
taking some other levels `a`, and `y_a` is 1 for those and else 0. Level `a` adds `r_a` to its
squared distance `r` from the centre. `expansion.py` writes `exp(r) phi = T + R`, a polynomial `T`
in `y` plus a remainder. A standard deviation is `|P phi|`, for a map `P` that lengthens no vector
by more than the outcome's `scale`.

Let `u_a = exp(2 r_a) - 1`. The orders are orthogonal. Relative to the prior variance,
order `j` has the squared length `e_j`, which is the sum of all products of `j` different `u_a`
among the levels that the point takes. `R1` is the sum of the orders above the first, and `R2` of
those above the second. `remainders.py` describes the coefficients that bound them.
"""

import math

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.patches.compiled.expansion import Expanded, matrix
from botorch_ilp.solvers.bnb.patches.compiled.loadings import max_over_levels
from botorch_ilp.solvers.bnb.patches.compiled.patch import Patch
from botorch_ilp.solvers.bnb.patches.compiled.process import Smooth
from botorch_ilp.solvers.bnb.patches.compiled.remainders import Remainders
from botorch_ilp.solvers.bnb.patches.compiled.tangents import typical_fraction
from botorch_ilp.solvers.bnb.shared.compiled.node import MAX_CHANGES
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import add_multiple, assign

# Keeps a denominator positive.
_TINY = 1e-300
# The smallest `t` that `bound_variance` chooses.
_MIN_BALANCE = 1e-3
# The shares of a bound's maximiser add up to about this fraction of the most that any point's do.
_TYPICAL_FRACTION = 0.8


@compiled
def bound_damped_remainders(
    smooth: Smooth, patch: Patch, expanded: Expanded, remainders: Remainders, top_gains: Floats
) -> float:
    """Set `of_mean`, `after_first` and the rounding factor, which allows for long directions.

    The radius must have been measured, and the mean projected. `top_gains` is working space.

    Let a point make at most `m` changes, whose `u_a` add up to `U`. Maclaurin's inequality gives

        e_j <= binomial(m, j) (U / m)^j

    The resulting bounds on `|R1|` and `|R2|` are convex in `U`, and zero at zero. So they lie below
    their chords from zero to the largest `U` in the patch, and those are linear in the `u_a`. That
    `U` takes the `m` largest of the columns' largest `r_a`, which `farthest` holds in order.
    With `mean_norm >= |<mu, R2>| / |R2|`, the results are such that

        |<mu, R2>| <= sum_a of_mean[a] y_a,    scale |R1| <= sum_a after_first[a] y_a

    Returns:
        A factor `F` with `(scale |R1|)^2 <= F sum_{a < b} c_a c_b y_a y_b`, where the `c_a` are
        `after_first`. That sum is a multiple of `e_2`. By Newton's inequalities, `e_j / e_2` is
        largest where all `m` of the `u_a` are equal and `U` is largest, and `F` is taken there.
    """
    max_changes = int(patch.head[MAX_CHANGES])
    max_total = _TINY  # The largest `U`.
    rounding_factor = 1.0
    for distance in remainders.farthest[:max_changes]:
        squared_length = math.expm1(2 * distance)
        max_total += squared_length
        rounding_factor += math.sqrt(max(squared_length, 1.0))
    remainders.rounding_factor[0] = rounding_factor

    # The bounds on `e_j`, on `e_2`, and on the sum of the later ones.
    order = max_total
    second_order = 0.0
    later_orders = 0.0
    for j in range(2, max_changes + 1):
        order *= max_total / max_changes * (max_changes - j + 1) / j
        if j == 2:
            second_order = order
        else:
            later_orders += order

    chord_factor = math.sqrt(smooth.variances[0]) / max_total
    for a in range(expanded.num_directions[0]):
        along_chord = math.expm1(2 * expanded.distances[0, a]) * chord_factor
        remainders.of_mean[a] = along_chord * math.sqrt(later_orders) * remainders.mean_norm[0]
        remainders.after_first[a] = (
            along_chord * math.sqrt(second_order + later_orders) * smooth.scale
        )
    max_squared_length = smooth.variances[0] * later_orders
    apply_mean_shares(patch, expanded, remainders, max_total, max_squared_length, top_gains)
    return max_total * max_total / second_order if second_order else 0.0


@compiled
def apply_mean_shares(
    patch: Patch,
    expanded: Expanded,
    remainders: Remainders,
    max_total: float,
    max_squared_length: float,
    top_gains: Floats,
) -> None:
    """Replace `of_mean`, if the shares of a point's levels typically add up to less than the whole.

    Let `A = sum_a mean_shares[a] y_a`. For any `t > 0`,

        |<mu, R2>| <= sqrt(A) |R2| <= (A / t + t |R2|^2) / 2

    The bound on `|R2|^2` is convex in `U` too, so it lies below its chord, which reaches
    `max_squared_length` at `max_total`. We choose the `t` that is best for a typical `A` there.
    """
    shares = remainders.mean_shares
    typical_sum = _TYPICAL_FRACTION * max_over_levels(patch, expanded, shares, 1.0, top_gains)
    if not (_TINY < typical_sum < remainders.mean_norm[0] ** 2 and max_squared_length > _TINY):
        return
    t = math.sqrt(typical_sum) / math.sqrt(max_squared_length)
    for a in range(expanded.num_directions[0]):
        along_chord = math.expm1(2 * expanded.distances[0, a]) / max_total
        remainders.of_mean[a] = (shares[a] / t + t * max_squared_length * along_chord) / 2


@compiled
def bound_variance(
    patch: Patch, expanded: Expanded, remainders: Remainders, pair_factor: float
) -> None:
    """Set `variance_bound`. `pair_factor` is the result of `bound_damped_remainders`.

    `projection.py` shows that `exp(2 r) sigma^2 <= |P T|^2 + |R1|^2 + 2 |R1| sqrt(g)`, in the
    deviation's units, where `g` is the quadratic form of `predictor_gram`. For any `t > 0`, the
    last term is at most `g / t + t |R1|^2`. So

        exp(2 r) sigma^2 <= |P T|^2 + g / t + (1 + t) |R1|^2

    and each of the three is at most a quadratic form in `(1, y)`. We choose the `t` that is best
    at a typical point. The form of `|P T|^2` is `expanded.covariance`, whose rounding is allowed
    for where the bound is used. `predictor_gram` has been raised by its own already.
    """
    n = expanded.num_directions[0]
    coefficients = remainders.after_first
    variance_bound = matrix(remainders.variance_bound, 1 + n, 1 + n)
    predictor_gram = matrix(remainders.predictor_gram, 1 + n, 1 + n)

    fraction = typical_fraction(patch, expanded)
    typical_g = predictor_gram[0, 0]
    typical_remainder = 0.0
    for a in range(n):
        typical_g += fraction * predictor_gram[1 + a, 1 + a]
        typical_remainder += fraction * coefficients[a]

    assign(remainders.variance_bound, expanded.covariance[: (1 + n) ** 2])
    if not typical_remainder:  # Then the patch allows no change, or every coefficient is zero.
        return
    t = max(math.sqrt(max(typical_g, 0.0)) / typical_remainder, _MIN_BALANCE)
    add_multiple(remainders.variance_bound, 1 / t, remainders.predictor_gram[: (1 + n) ** 2])
    for a in range(n):
        diagonal = variance_bound[1 + a, 1 + a]
        row_factor = (1 + t) * pair_factor * coefficients[a] / 2
        add_multiple(variance_bound[1 + a, 1:], row_factor, coefficients[:n])
        variance_bound[1 + a, 1 + a] = diagonal  # No level makes a pair with itself.
