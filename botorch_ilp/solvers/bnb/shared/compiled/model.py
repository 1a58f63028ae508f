"""The problem, as the flat arrays that the compiled search reads. The search never changes them.

A *level* is one allowed value of one column. The levels of all the columns are numbered in one
sequence, and a point is given by one level of each column. A *row* `r` is a sum with one table
entry for each column:

    q_r(x) = sum_i T_ir[x_i]

Most rows are the kernel's distance to one observation. The kernel's value there is the row's
*feature* `f_r(q_r)`, and the function `f_r` is its *profile*. The other rows are constraints.

An acquisition function depends on a point through a few *quantities*: `N` that are linear in the
features, of which the objective's mean is the first, and then `V` standard deviations. They follow
from the `N + V + J` *sums* `loadings @ features`:

    linear quantity j = constants[j] + sums[j]
    sigma_v^2 = constants[N + v] + sums[N + v] - |W_v k|^2

The first two terms of a variance are its prior variance `k(x, x)`. The vector `W_v k` is its part
of the last `J` sums, which are called *whitened*. The mean also has a *linear part*, which adds one
number for each level. `problem/tables/expansion.py` has the same model in plain NumPy.

The shapes in this folder use these letters:

    d  columns                      N  linear quantities
    L  levels, of all the columns   V  standard deviations
    R  rows, padding included       J  whitened sums, of all the variances
    M  constraints of the problem   S  sums: N + V + J, padded to a multiple of 4

Shells and patches both use `Features`. The other tuples serve shells only.
"""

from typing import NamedTuple

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.bnb.shared.compiled.profiles import Profiles


class Features(NamedTuple):
    """How the quantities follow from the `R` sums `q`. Every profile is convex.

    Attributes:
        profiles: The profile of each row that has a feature. Those rows come first.
        is_lattice: Whether `q` is a whole number in every row that has a feature.
        error: `R`, by how much each row's computed feature may differ from the true one.
        loadings: `S x R`, the features' weights in the sums. The padding is zero.
        spans: `S / 4 x 2`, unsigned. For each group of four sums, the start and the end of the
            range of `r` outside which their loadings are zero.
        linear: `L`, what each level adds to the mean's linear part.
        constants: `N + V`, the constant of each linear quantity and of each prior variance.
        ranks: `V + 1` offsets. Variance `v` has the whitened sums `ranks[v]:ranks[v + 1]`.
        least_sigmas: `V`, the floor that BoTorch puts under each standard deviation.
    """

    profiles: Profiles
    is_lattice: bool
    error: Floats
    loadings: Floats
    spans: Ints
    linear: Floats
    constants: Floats
    ranks: Ints
    least_sigmas: Floats


class Rows(NamedTuple):
    """The tables of the `R` sums `q`, and the range that each must lie in.

    The rows come in this order: features, linear constraints, distance constraints such as margins,
    and padding, which is zero. A trust region counts as a linear constraint.

    Attributes:
        reference: `d`, one level of each column. The search works with differences from it.
        table: `L x R`, what each level adds to each `q`. A feature's entries are never negative.
        steps: `L x R`, the same, less what the reference level of its column adds.
        lower: `R`, a lower bound on `q` at every feasible point. It may be minus infinity.
        upper: `R`, an upper bound on `q` at every feasible point. It may be infinity.
        widest: `R`, the most that a change in one column can move `q`.
        sizes: `R`, an upper bound on `sum_i |T_ir[x_i]|`. Rounding in `q` is relative to it.
        drift: `R`, how far rounding may have moved `q`, or a bound on it, in any node.
        is_whole: `R`, 1 where `q` is a whole number at every point, and 0 elsewhere.
        first_constraint: The first row after the features.
        first_distance: The first row after the linear constraints.
        end: The first row of the padding.
    """

    reference: Ints
    table: Floats
    steps: Floats
    lower: Floats
    upper: Floats
    widest: Floats
    sizes: Floats
    drift: Floats
    is_whole: Floats
    first_constraint: int
    first_distance: int
    end: int


class Cell(NamedTuple):
    """A part of the space, and the distance `rho` from an origin that slices it into *shells*.

    `rho` is a sum over the columns too. A row's *residual* `q - rho_slope * rho` varies much less
    than `q` does, so in a thin shell each `q` has a short range.

    Attributes:
        rho_steps: `L`, what each level adds to `rho`. It is never negative.
        widest: The most that a change in one column can move `rho`.
        drift: How far rounding may have moved `rho`. It is 0 if `rho` is a whole number.
        rho_slope: `R`, about how much `q` changes for a unit change in `rho`. It is never negative.
        stride: `R`, the gap, 1 or 2, between the values that a whole `q` can take at one `rho`.
        spread: `d x R`, the most that a change in each column can move each residual.
        clearance: `R`. The cell holds the points with `q >= rho + clearance` in every row. It is
            minus infinity in the rows that do not limit the cell.
        has_parabolas: Whether the cell's nodes are bounded by parabolas, in place of chords.
    """

    rho_steps: Floats
    widest: float
    drift: float
    rho_slope: Floats
    stride: Floats
    spread: Floats
    clearance: Floats
    has_parabolas: bool


class Checks(NamedTuple):
    """The problem's `M` constraints, which a point must pass to be reported.

    `Rows` does not suffice for that, because it leaves out constraints that cannot prune a node.

    Attributes:
        table: `M x L`, what each level adds to each constraint's sum.
        lower: `M`, the smallest sum that is allowed.
        upper: `M`, the largest sum that is allowed.
    """

    table: Floats
    lower: Floats
    upper: Floats


class Model(NamedTuple):
    """What a search over shells knows of the problem, whichever cell it is in.

    Attributes:
        starts: `d + 1` offsets. Column `i` has the levels `starts[i]:starts[i + 1]`.
        rows: How the sums `q` follow from a point's levels.
        features: How the quantities follow from the sums `q`.
        checks: The constraints that a reported point must pass.
    """

    starts: Ints
    rows: Rows
    features: Features
    checks: Checks
