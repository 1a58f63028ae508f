"""Tabulate how fast the standard deviations can fall along an interval.

`compiled/continuity.py` states the bound that these tables serve. The kernel is written as
`<phi(x), phi(x')>`, and there are `V` deviations and `I` intervals.
"""

from itertools import pairwise

import numpy as np

from botorch_ilp.problem.arrays import EPSILON, Floats
from botorch_ilp.problem.problem import Objective
from botorch_ilp.solvers.bnb.patches.compiled.continuity import NUM_STEP_SIZES, Continuity
from botorch_ilp.solvers.bnb.patches.compiled.patch import CURVATURES
from botorch_ilp.solvers.bnb.shared.compiled.model import Features

# The number of steps at which a profile is evaluated, from one tabulated step down to the next.
_SAMPLES_PER_HALVING = 8
# The squared distance for a term that is not stationary. It is so large that it gives no bound.
_UNBOUNDED = 1e200
# The relative rounding error in the difference of two values of a profile.
_PROFILE_ROUNDING = 4 * EPSILON
# The rounding error in a sum of features, relative to the sum of its weights' sizes.
_SUM_ROUNDING = 16 * EPSILON
# The rounding error in subtracting the whitened sums' squares, relative to the largest variance.
_VARIANCE_ROUNDING = 1e-12


def lay_out_continuity(objective: Objective, features: Features) -> Continuity:
    return Continuity(
        distances=_step_distances(objective),
        roundings=_variance_roundings(objective, features),
    )


def _step_distances(objective: Objective) -> Floats:
    """`V x I x NUM_STEP_SIZES`: how far `phi` moves in a step of up to 1, 1/2, 1/4 and so on.

    A stationary term has `|phi(x) - phi(x')|^2 = 2 (k(x, x) - k(x, x'))`. These squares add up over
    the terms, and over the processes with the squares of their scales in each deviation.
    """
    quantities = objective.formula.quantities
    expander = objective.expander
    steps = 2.0 ** -(np.arange(_SAMPLES_PER_HALVING * NUM_STEP_SIZES) / _SAMPLES_PER_HALVING)
    squares = np.zeros((len(quantities.variances), len(expander.intervals.columns), len(steps)))
    for g, gp in enumerate(quantities.processes):
        squared_scales = np.array([variance.scales[g] ** 2 for variance in quantities.variances])
        if not squared_scales.any():
            continue
        is_affected = squared_scales > 0
        any_point = expander.entries(gp).first
        for term in gp.structure.terms:
            _, curves = expander.distances(gp, term, gp.inputs[:1])
            at_zero = term.profile(np.zeros(1))
            at_steps = term.profile(curves[CURVATURES] * steps**2)  # I x steps
            falls = np.abs(at_zero - at_steps) + _PROFILE_ROUNDING * np.abs(at_zero)
            amplitude = term.scale * term.pair_factors(any_point, any_point)
            term_squares = 2 * np.abs(amplitude) * falls if term.is_stationary else _UNBOUNDED
            squares[is_affected] += squared_scales[is_affected, None, None] * term_squares

    # A profile need not be monotone, so each step takes the largest value among the shorter ones.
    squares = np.flip(np.maximum.accumulate(np.flip(squares, axis=2), axis=2), axis=2)
    return np.ascontiguousarray(np.sqrt(squares[..., ::_SAMPLES_PER_HALVING]))


def _variance_roundings(objective: Objective, features: Features) -> Floats:
    """`V`: the error in each variance that is computed from `features`.

    A variance is the prior's, less the squared length of its whitened sums. If that length is at
    most `m`, and their error has the length `e`, then its square is off by at most `(2 m + e) e`.
    """
    num_linear = objective.formula.quantities.num_linear
    num_quantities = len(features.constants)
    errors = np.abs(features.loadings) @ (features.error + _SUM_ROUNDING)
    in_priors = errors[num_linear:num_quantities]
    whitened_errors = errors[num_quantities:]
    in_whitened = np.array(
        [np.linalg.norm(whitened_errors[start:end]) for start, end in pairwise(features.ranks)]
    )
    max_sigmas = objective.most[num_linear:]
    in_squares = (2 * max_sigmas + in_whitened) * in_whitened
    return in_priors + in_squares + _VARIANCE_ROUNDING * max_sigmas**2
