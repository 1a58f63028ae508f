"""Upper bounds on a Monte Carlo acquisition function, without calling it.

Under fixed base samples, a point's posterior samples follow from a few *quantities* of the model.
For each output those are its mean, its *loadings* on the base samples of the baseline and pending
points, and the variance that those leave. Their values at a point are its *moments*. This module
finds the samples, or ranges for them, and the function's family in `compiled/` bounds its value.

Shapes have `C` outputs, `S` samples, `B` baseline points and `P` pending points. Each point is
sampled together with the pending ones, which makes `Q = 1 + P`.
"""

import math

import numpy as np

from botorch_ilp.problem.acquisitions.sampled import Sampled
from botorch_ilp.problem.arrays import Floats, chunks_of
from botorch_ilp.problem.gp.sampler import Sampler
from botorch_ilp.settings import Settings
from botorch_ilp.solvers.lists.compiled import hooks, hypervolume, improvement, leaders, optimism

# Importing these modules registers their bounds with the hooks.
FAMILIES = (hypervolume, improvement, leaders, optimism)

# The number of samples in one chunk of points: few enough to stay in the processor's cache.
_CHUNK_ENTRIES = 2**16
# The number of points in a chunk is a multiple of this, to fill the vector instructions.
_CHUNK_MULTIPLE = 32
# Chunks are this many times as long where torch computes the outcomes, at a fixed cost per call.
_TORCH_CHUNK_FACTOR = 4


def upper_bounds_at(
    function: Sampled, moments: Floats, X: Floats, slack: float, settings: Settings
) -> Floats:
    """An upper bound on the function's value at each of `n` points.

    A bound does not hold where `Sampler.is_unsure`: there the variance is so small that rounding
    decides whether BoTorch adds jitter.

    Args:
        moments: `n x quantities`, the values of `function.quantities`.
        X: The `n x d` points. Only outcomes that are not affine in the samples look at them.
        slack: The fraction by which a bound is raised, for the rounding in BoTorch's samples.
    """
    if settings.uses_leaders:
        bounds = hooks.bounds_from_moments(function, moments, slack)
        if bounds is not None:
            return bounds

    sampler = function.sampler
    # The compiled loops run along the points, so their axis comes last.
    weights = sampler.weights_from(moments).transpose(0, 2, 3, 1)  # C x Q x (1 + B + Q) x n
    base = sampler.base_with_constant.swapaxes(1, 2)[:, None]  # C x 1 x S x (1 + B + Q)
    matrix = function.outcomes.matrix
    is_folded = matrix is not None and len(base) == 1
    if matrix is not None and is_folded:
        # Each outcome is a multiple of the one output plus an offset, and so has its own weights.
        weights = matrix[:, 0, None, None, None] * weights
        weights[:, :, 0] += matrix[:, 1, None, None]
    bounds = np.empty(len(X))
    for rows in chunks_of(len(X), _points_per_chunk(function)):
        samples = base @ weights[..., rows].copy()  # C x Q x S x the chunk's points
        outcomes = samples if is_folded else function.outcomes.apply(samples, X[rows])
        bounds[rows] = hooks.upper_bounds(function, outcomes, outcomes, slack)
        if not function.is_affine:
            # The caller's objective may give infinities or NaN, for which the bounds do not hold.
            is_finite = np.isfinite(outcomes).all(axis=(0, 1, 2))
            bounds[rows][~is_finite] = math.inf
    return bounds


def _points_per_chunk(function: Sampled) -> int:
    points_in_cache = _CHUNK_ENTRIES // function.sampler.samples_per_set
    size = _CHUNK_MULTIPLE * max(1, points_in_cache // _CHUNK_MULTIPLE)
    return size if function.is_affine else _TORCH_CHUNK_FACTOR * size


def upper_bound_over(function: Sampled, least: Floats, most: Floats, slack: float) -> float:
    """One upper bound for all the points whose quantities lie in some ranges.

    The outcomes must be affine in the samples. If the samples are within `radii` of `centres`, then
    the outcomes `A samples + b` are within `|A| radii` of `A centres + b`.

    Args:
        least: Lower bounds on each output's mean and loadings, and then on `C` standard deviations.
        most: The matching upper bounds. Those on the deviations must hold given the baseline alone,
            without the pending points, as the prior's do.
        slack: The fraction by which the bound is raised, for the rounding in BoTorch's samples.
    """
    matrix = function.outcomes.matrix
    assert matrix is not None
    centres, radii = _sample_ranges(function.sampler, least, most)
    # The ranges are passed as those of a single point, on a last axis of length one.
    outcome_centres = function.outcomes.apply(centres[..., None], np.empty(0))
    outcome_radii = np.tensordot(np.abs(matrix[:, :-1]), radii[..., None], 1)
    low = outcome_centres - outcome_radii
    high = outcome_centres + outcome_radii
    return float(hooks.upper_bounds(function, low, high, slack)[0])


def _sample_ranges(sampler: Sampler, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The `C x Q x S` centres and radii of the samples, given bounds on the quantities.

    Let `z` be the baseline's base samples, `z_0` the point's, and `z_1, z_2, ...` those of the
    pending points. With its loadings `a` on the baseline, the point's sample is

        mu + a . z + sigma z_0.

    That is linear in `(mu, a, sigma)`, so it is bounded term by term. `sigma` lies between zero and
    its upper bound, or what BoTorch's jitter can make of it. The sample of pending point `j` is

        mu_j + a_j . z + f . (z_0, ..., z_j).

    Only `f` depends on the point, and its length does not: that is the pending point's deviation
    given the baseline, which jitter may raise. By the Cauchy-Schwarz inequality, the last term is
    at most `|f| |(z_0, ..., z_j)|` in size.
    """
    num_outputs = len(sampler.base)
    num_baseline = sampler.num_before
    num_linear = 1 + num_baseline  # The mean and the loadings on the baseline.
    low = lower[:-num_outputs].reshape(num_outputs, -1)[:, :num_linear]
    high = upper[:-num_outputs].reshape(num_outputs, -1)[:, :num_linear]
    max_sigmas = np.maximum(upper[-num_outputs:], sampler.jitter_sigmas)

    centres = np.empty((num_outputs, 1 + sampler.num_after, sampler.base.shape[-1]))
    radii = np.empty(centres.shape)
    for c, base in enumerate(sampler.base_with_constant):
        point_base = base[: num_linear + 1]  # Ones, `z` and `z_0`.
        centres[c, 0] = np.append(low[c] + high[c], max_sigmas[c]) / 2 @ point_base
        radii[c, 0] = np.append(high[c] - low[c], max_sigmas[c]) / 2 @ np.abs(point_base)
        centres[c, 1:] = sampler.pending_weights[c] @ base[:num_linear]
        for j in range(1, 1 + sampler.num_after):
            deviation = np.linalg.norm(sampler.factors[c, num_baseline + j - 1, num_baseline:])
            base_lengths = np.linalg.norm(base[num_linear : num_linear + j + 1], axis=0)
            radii[c, j] = (deviation + sampler.jitter_sigmas[c]) * base_lengths
    return centres, radii
