"""The bound by chords: put a function that adds up over the columns above a node's line.

The *line* `g . v` is a weighted sum of the quantities. With `m(x)` for the mean's linear part, two
steps give, at every point `x` of the node,

    g . v <= g_0 m(x) + A + sum_r c_r f_r(q_r)                        (`linearise`)
          <= g_0 m(x) + A + B + sum_r slopes_r (q_r - base_r)         (`overestimate`)

The first replaces each standard deviation by a tangent. The second replaces each feature by a
chord, given the range of its `q_r` in the node. Both `m` and each `q_r` are sums over the columns,
so the result is a constant plus one *gain* for each column (`collect_gains`). The tree maximises
that over the node.

`model.py` defines the symbols, and `node.py` the arrays.
"""

import math

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.bnb.shared.compiled.model import Features, Rows
from botorch_ilp.solvers.bnb.shared.compiled.node import SLOPE, SLOTS, Choice, Chords, Node
from botorch_ilp.solvers.bnb.shared.compiled.products import mix_loadings
from botorch_ilp.solvers.bnb.shared.compiled.profiles import Profiles, evaluate_profiles
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import add_multiple, dot, fill

# Where `q` need not be whole, a short chord spans one of this many equal parts of its range.
_SHORT_CHORDS_PER_RANGE = 32
# Extending such a chord over the whole range magnifies the errors at its ends at most this much.
ERROR_MAGNIFICATION = 2 * _SHORT_CHORDS_PER_RANGE
# A floor under a chord's width, so that a chord with equal ends gets the slope zero.
MIN_WIDTH = 1e-300


@compiled
def linearise(
    features: Features, box: Floats, variance_tangent: Floats, factors: Floats, weights: Floats
) -> float:
    """Find weights `c` and a constant `A` with `g . v <= g_0 m(x) + A + sum_r c_r f_r(q_r)`.

    This holds at every point of the space. The linear quantities have that form already. For a
    standard deviation, `|W k - z|^2 >= 0` and `(sigma - s)^2 >= 0` give, for any `z` and `s > 0`,

        sigma <= s / 2 + sigma^2 / (2 s) <= (s + |z|^2 / s) / 2 + k(x, x) / (2 s) - z . W k / s

    The right side is linear in the sums `k(x, x)` and `W k`, and so in the features. It is tight at
    the point of linearisation, whose whitened sums are `z` and whose deviation is `s`. If `s` is
    less than twice BoTorch's floor under `sigma` it is raised to that, so that the right side lies
    above the floor too.

    Nothing is added for rounding here. `z` and `s` need not be exact. The rounding in `c` and `A`
    has only the allowance that `overestimate` makes in proportion to each `|c_r|`.

    Args:
        features: The model.
        box: It holds the line's slopes `g`. No standard deviation's slope may be negative.
        variance_tangent: `V + J`, the point of linearisation: prior variances, then whitened sums.
        factors: `S`, working space. It is set to the weight of each sum.
        weights: `R`, set to `c`.

    Returns:
        The constant `A`.
    """
    num_quantities = len(features.constants)
    num_deviations = len(features.least_sigmas)
    first_deviation = num_quantities - num_deviations
    constant = 0.0
    fill(factors, 0.0)
    for j in range(num_quantities):
        slope = box[SLOTS * j + SLOPE]
        factor = slope
        if slope != 0 and j >= first_deviation:
            v = j - first_deviation
            start = features.ranks[v]
            end = features.ranks[v + 1]
            z = variance_tangent[num_deviations + start : num_deviations + end]
            z_squared = dot(z, z)
            tangent_sigma = math.sqrt(max(variance_tangent[v] - z_squared, 0.0))
            s = max(tangent_sigma, 2 * features.least_sigmas[v])
            add_multiple(factors[num_quantities + start :], -slope / s, z)
            constant += slope * (s + z_squared / s) / 2
            factor = slope / (2 * s)  # It multiplies the prior variance.
        factors[j] = factor
        constant += factor * features.constants[j]
    mix_loadings(features, factors, weights)
    return constant


@compiled
def overestimate(
    features: Features,
    sizes: Floats,
    rounding_share: float,
    base: Floats,
    tangent: Floats,
    chords: Chords,
    has_parabolas: bool,
) -> float:
    """Find slopes and a constant `B` with `sum_r c_r f_r(q_r) <= B + slopes . (q - base)`.

    This holds for all the values that each `q_r` can take from `chords.low` to `chords.high`. A
    convex `f` lies below a chord between the chord's ends, and above it elsewhere. So:

    - If `c >= 0`, the chord spans the whole range, and `c f <= c chord`.
    - If `c < 0`, a short chord stands in for a tangent, and needs no derivative. Outside its ends,
      `c f <= c chord`. A whole `q` takes no value between them. For any other `q`, the gap
      `chord - f` is concave and zero at both ends, so it is at most twice the chord error in the
      middle, and `c f <= c chord + 2 |c| (chord error)`.

    `B` includes two allowances for rounding in each row:

    - The chord's ends are off by up to `features.error`. A chord that is extended to `n` times its
      width is then off by less than `2 n` times that. The allowance is `|c|` times this, for
      `n = _SHORT_CHORDS_PER_RANGE`. A whole `q` with a longer range than that gets no more: there
      the profile's own values are looked up, and they are taken to be convex.
    - `q` is off by up to `rounding_share * sizes`, which moves the chord by `|slope|` times that.

    Args:
        features: The model.
        sizes: `R`, what the rounding in each `q` is relative to.
        rounding_share: The fraction of `sizes` by which `q` may be off.
        base: `R`, the `q` from which the caller measures its gains.
        tangent: `R`, the `q` at which to put each short chord. Any value gives a valid bound.
        chords: Its ranges, spacings and weights `c` are read, and its chords and slopes are set.
        has_parabolas: If set, all the chords are short. The inequality then holds only once the
            caller has added the curvature that makes them parabolas.

    Returns:
        The constant `B`.
    """
    weights = chords.weights
    slopes = chords.slopes
    constant = 0.0
    draw_chords(features.profiles, tangent, chords, has_parabolas)
    if not features.is_lattice:
        measure_chord_errors(features.profiles, chords)
        for r in range(len(weights)):
            error_in_middle = 0.0 if chords.spacing[r] else chords.chord_errors[r]
            constant -= 2 * min(weights[r], 0.0) * error_in_middle

    for r in range(len(weights)):
        width = max(chords.right[r] - chords.left[r], MIN_WIDTH)
        slopes[r] = weights[r] * (chords.at_right[r] - chords.at_left[r]) / width
    for r in range(len(weights)):
        at_base = weights[r] * chords.at_left[r] + slopes[r] * (base[r] - chords.left[r])
        profile_rounding = ERROR_MAGNIFICATION * features.error[r] * abs(weights[r])
        distance_rounding = rounding_share * sizes[r] * abs(slopes[r])
        constant += at_base + profile_rounding + distance_rounding
    return constant


@compiled
def draw_chords(profiles: Profiles, tangent: Floats, chords: Chords, has_parabolas: bool) -> None:
    """Set the two ends of each row's chord, and the profile's values there.

    A chord spans the whole range of `q`, unless its weight is negative or `has_parabolas` is set.
    Then it is *short*, and lies as near to `tangent` as the range allows. A short chord joins two
    neighbouring values of a whole `q`, and spans a fixed fraction of any other range.
    """
    low = chords.low
    high = chords.high
    spacing = chords.spacing
    weights = chords.weights
    short_below_weight = np.inf if has_parabolas else 0.0

    # Each loop writes only one array, which helps the compiler to vectorise it.
    for r in range(len(low)):
        short_width = spacing[r] if spacing[r] else (high[r] - low[r]) / _SHORT_CHORDS_PER_RANGE
        tangent_offset = tangent[r] - low[r]
        inverse_spacing = 0.5 if spacing[r] == 2 else 1.0
        rounded_down = spacing[r] * np.floor(tangent_offset * inverse_spacing)
        left_offset = rounded_down if spacing[r] else tangent_offset - short_width / 2
        short_left = max(low[r], min(low[r] + left_offset, high[r] - short_width))
        chords.left[r] = short_left if weights[r] < short_below_weight else low[r]
    for r in range(len(low)):
        short_width = spacing[r] if spacing[r] else (high[r] - low[r]) / _SHORT_CHORDS_PER_RANGE
        short_right = min(chords.left[r] + short_width, high[r])
        chords.right[r] = short_right if weights[r] < short_below_weight else high[r]
    evaluate_profiles(profiles, chords.left, chords.at_left)
    evaluate_profiles(profiles, chords.right, chords.at_right)


@compiled
def measure_chord_errors(profiles: Profiles, chords: Chords) -> None:
    """Set each chord's middle, and its *chord error* `chord(middle) - f(middle)`."""
    left = chords.left
    right = chords.right
    middle = chords.middle
    errors = chords.chord_errors
    for r in range(len(left)):
        half_width = (right[r] - left[r]) / 2
        middle[r] = left[r] + (np.floor(half_width) if chords.spacing[r] else half_width)
    evaluate_profiles(profiles, middle, errors)  # The next loop turns these values into errors.
    for r in range(len(left)):
        profile_at_middle = errors[r]
        fraction = (middle[r] - left[r]) / max(right[r] - left[r], MIN_WIDTH)
        chord_at_middle = chords.at_left[r] + fraction * (chords.at_right[r] - chords.at_left[r])
        errors[r] = max(chord_at_middle - profile_at_middle, 0.0)


@compiled
def collect_gains(
    starts: Ints, rows: Rows, linear: Floats, node: Node, slopes: Floats, choice: Choice
) -> None:
    """Set `choice.gains` to what each level of a free column adds to the bound on the line.

    That is `g_0 linear[level] + slopes . steps[level]`, or minus infinity if it is not allowed.

    Args:
        starts: `d + 1` offsets that divide the levels among the columns.
        rows: Its `steps` are measured from the reference levels, as `node.base` is.
        linear: `L`, what each level adds to the mean's linear part.
        node: It gives the allowed levels, and the mean's slope `g_0`.
        slopes: `R`, the slopes from `overestimate`.
        choice: It lists the free columns. The gains of other columns are left as they are.
    """
    allowed = node.allowed
    for column in choice.free:
        for level in range(starts[column], starts[column + 1]):
            gain = node.box[SLOPE] * linear[level] if allowed[level] else -np.inf
            if allowed[level] and level != rows.reference[column]:  # A reference's steps are zero.
                gain += dot(slopes, rows.steps[level])
            choice.gains[level] = gain
