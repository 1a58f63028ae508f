"""A quadratic in a patch's directions that lies above the line, and the arrays for maximising it.

The *line* is the weighted sum of the quantities that a patch must bound. Its weights are in the
`SLOPE` slots of the patch's box. A *direction* is an interval or a level, and `y_a` is how far a
point goes in direction `a`, as in `expansion.py`. The quadratic is

    height + sum_a (slope_a y_a + curvature_a y_a^2) + sum_{a < b} pair_ab y_a y_b

`start_quadratic` begins it with the part of the line that is outside the kernel. `first_order.py`
or `second_order.py` then adds the kernel's part. Heights are returned, and not stored.
"""

import math
from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.bnb.patches.compiled.expansion import Expanded
from botorch_ilp.solvers.bnb.patches.compiled.patch import Columns, Patch
from botorch_ilp.solvers.bnb.shared.compiled.model import Features
from botorch_ilp.solvers.bnb.shared.compiled.node import SLOPE, SLOTS
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import LANES, dot

# The index in a box of the mean's weight in the line.
MEAN_WEIGHT = SLOPE
# The index of the last quantity's weight. That is the deviation's, if the function has one.
LAST_WEIGHT = SLOPE - SLOTS

# The entries of `Quadratic.pair_weights`.
OF_MEAN = 0  # The weight of `Expanded.mean_pairs`.
OF_VARIANCE = 1  # The weight of `Remainders.variance_bound`.

# The entries of `Quadratic.tangent_points`.
SIGMA = 0  # The deviation at which the square root of the variance is replaced by its tangent.
DISTANCE = 1  # The `r` at which a damped expansion replaces `exp(r)` by its tangent.


class Quadratic(NamedTuple):
    """There are `n` directions and `d` columns. A point with `m` changes takes `m` levels."""

    slopes: Floats  # n
    curvatures: Floats  # n
    pair_weights: Floats  # 2: the pairs are the sum of two matrices with these weights
    tangent_points: Floats  # 2: see `tangents.py`

    # What `maximise.py` finds:
    shell_bounds: Floats  # d + 1: a bound for the points with each number of changes
    level_bounds: Floats  # n: a bound for the points that take each level
    maximiser: Floats  # n: the `y` at which the highest bound is reached

    # Its working space:
    allowed_directions: Ints  # n: those of the levels that the patch still allows
    column_pairs: Floats  # n: each direction's largest pair with a level of one column
    pair_shares: Floats  # (d + 1) x n: row `j` has half the sum of the `j` largest of those pairs
    gains: Floats  # n: at least what each level adds, among `m` changes
    column_gains: Floats  # d: the largest gain in each column
    top_gains: Floats  # d: the `m` largest of those, in falling order


def new_quadratic(max_directions: int, d: int) -> Quadratic:
    n = max_directions + -max_directions % LANES  # Padded to whole vectors.
    return Quadratic(
        slopes=np.zeros(n),
        curvatures=np.zeros(n),
        pair_weights=np.zeros(2),
        tangent_points=np.zeros(2),
        shell_bounds=np.zeros(d + 1),
        level_bounds=np.zeros(n),
        maximiser=np.zeros(n),
        allowed_directions=np.zeros(n, dtype=np.int64),
        column_pairs=np.zeros(n),
        pair_shares=np.zeros((d + 1, n)),
        gains=np.zeros(n),
        column_gains=np.zeros(d),
        top_gains=np.zeros(d),
    )


@compiled
def start_quadratic(
    features: Features,
    columns: Columns,
    patch: Patch,
    middles: Floats,
    expanded: Expanded,
    quadratic: Quadratic,
) -> float:
    """Set the slopes to those of the prior mean's part of the line, which is linear in `y`.

    Returns the height of that part at the centre, plus that of the linear quantities' constants.
    """
    mean_weight = patch.box[MEAN_WEIGHT]
    num_linear = len(features.constants) - len(features.least_sigmas)
    height = mean_weight * dot(middles, columns.trend)
    for j in range(num_linear):
        height += patch.box[SLOTS * j + SLOPE] * features.constants[j]
    for level in patch.centre:
        height += mean_weight * columns.linear[int(level)]

    for i in range(len(middles)):
        quadratic.slopes[i] = mean_weight * columns.trend[i]
    for a in range(len(middles), expanded.num_directions[0]):
        centre = int(patch.centre[expanded.columns[a]])
        rise = columns.linear[expanded.levels[a]] - columns.linear[centre]
        quadratic.slopes[a] = mean_weight * rise
    return height


@compiled
def loadings_sensitivity(axes: Floats, box: Floats) -> float:
    """The most that the line gains if the loadings move within the ellipsoid with these semi-axes.

    For the loadings' weights `g`, that is `sqrt(sum_j (g_j axis_j)^2)`.
    """
    squared = 0.0
    for j, axis in enumerate(axes):
        squared += (box[SLOTS * (1 + j) + SLOPE] * axis) ** 2
    return math.sqrt(squared)
