"""An upper bound on a Monte Carlo function at each of many points, without calling it.

Shapes have `C` outputs, `S` samples, and `Q` points sampled together: one, and those pending.
"""

import math

import numpy as np

from botorch_ilp.problem.acquisitions.sampled import Sampled
from botorch_ilp.problem.arrays import Floats, chunks_of
from botorch_ilp.problem.gp.sampler import Sampler
from botorch_ilp.settings import Settings
from botorch_ilp.solvers.lists.compiled import hooks, hypervolume, improvement, leaders, optimism

# Importing these registers their answers with the hooks.
FAMILIES = (hypervolume, improvement, leaders, optimism)

# Samples in one chunk: few enough to stay in the processor's cache.
_CHUNK_ENTRIES = 2**16
# A chunk's points are a multiple of this, for the compiled code's vectors.
_CHUNK_MULTIPLE = 32
# Chunks are this many times as long for outcomes that torch must compute.
_CALLED_CHUNK_FACTOR = 4


def upper_bounds_at(
    function: Sampled, moments: Floats, X: Floats, slack: float, settings: Settings
) -> Floats:
    """For `n` points, raised by the share `slack`. They hold where the sampler is not unsure."""
    if settings.uses_leaders:
        shortcut = hooks.bounds_from_moments(function, moments, slack)
        if shortcut is not None:
            return shortcut
    sampler = function.sampler
    # The compiled code runs along the points, so their axis comes last.
    weights = sampler.weights_from(moments).transpose(0, 2, 3, 1)
    base = sampler.base_with_constant.swapaxes(1, 2)[:, None]
    size = _CHUNK_MULTIPLE * max(1, _CHUNK_ENTRIES // sampler.samples_per_set // _CHUNK_MULTIPLE)
    if not function.is_affine:
        size *= _CALLED_CHUNK_FACTOR
    bounds = np.empty(len(X))
    for rows in chunks_of(len(X), size):
        outcomes = function.outcomes.apply(base @ weights[..., rows].copy(), X[rows])
        bounds[rows] = hooks.upper_bounds(function, outcomes, outcomes, slack)
        if not function.is_affine:  # Compiled code takes every number to be finite.
            bounds[rows][~np.isfinite(outcomes).all(axis=(0, 1, 2))] = math.inf
    return bounds


def upper_bound_over(function: Sampled, least: Floats, most: Floats, slack: float) -> float:
    """One bound for all the points whose quantities lie in the ranges, for affine outcomes."""
    matrix = function.outcomes.matrix
    assert matrix is not None
    centres, radii = _sample_ranges(function.sampler, least, most)
    middle = function.outcomes.apply(centres[..., None], np.empty(0))
    radius = np.tensordot(np.abs(matrix[:, :-1]), radii[..., None], 1)
    return float(hooks.upper_bounds(function, middle - radius, middle + radius, slack)[0])


def _sample_ranges(sampler: Sampler, least: Floats, most: Floats) -> tuple[Floats, Floats]:
    """The `C x Q x S` centres and radii of the samples, from the ranges of the quantities.

    The point's sample is linear in its mean, its loadings on the baseline and its deviation. A
    pending point's row of the factor keeps its length whatever the point is, so Cauchy and Schwarz
    bound its sample.
    """
    num_outputs = len(sampler.base)
    before = sampler.num_before
    known = 1 + before  # The mean and the loadings on the baseline.
    low = least[:-num_outputs].reshape(num_outputs, -1)[:, :known]
    high = most[:-num_outputs].reshape(num_outputs, -1)[:, :known]
    sigmas = np.maximum(most[-num_outputs:], sampler.jitter_sigmas)
    centres = np.empty((num_outputs, 1 + sampler.num_after, sampler.base.shape[-1]))
    radii = np.empty(centres.shape)
    for c, base in enumerate(sampler.base_with_constant):
        centres[c, 0] = np.append(low[c] + high[c], sigmas[c]) / 2 @ base[: known + 1]
        radii[c, 0] = np.append(high[c] - low[c], sigmas[c]) / 2 @ np.abs(base[: known + 1])
        centres[c, 1:] = sampler.pending_weights[c] @ base[:known]
        for j in range(sampler.num_after):
            length = np.linalg.norm(sampler.factors[c, before + j, before:])
            moving = base[known : known + j + 2]
            radii[c, j + 1] = (length + sampler.jitter_sigmas[c]) * np.linalg.norm(moving, axis=0)
    return centres, radii
