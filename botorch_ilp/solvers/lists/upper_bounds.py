"""A ceiling on a Monte Carlo function at each of many points, without calling it."""

import math

import numpy as np

from botorch_ilp.problem.acquisitions.improvement import SampledImprovement
from botorch_ilp.problem.acquisitions.sampled import Sampled
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.lists.compiled import hooks, hypervolume, improvement, leaders, optimism

FAMILIES = (hypervolume, improvement, optimism)

# Samples in one chunk: few enough to stay in the processor's cache.
_CHUNK_ENTRIES = 2**16
_LEAST_CHUNK = 32


def upper_bounds_at(function: Sampled, moments: Floats, X: Floats, slack: float) -> Floats:
    """They hold wherever the sampler is sure of its samples."""
    if isinstance(function, SampledImprovement) and leaders.has_leaders(function):
        return leaders.leader_ceilings(function, moments, slack)
    sampler = function.sampler
    own, following = sampler.coefficients(moments)
    size = _CHUNK_ENTRIES // (sampler.base[:, 0].size * (1 + sampler.num_after))
    size = max(_LEAST_CHUNK, size // _LEAST_CHUNK * _LEAST_CHUNK) * (1 if function.is_affine else 4)
    ceilings = np.empty(len(X))
    for first in range(0, len(X), size):
        chunk = slice(first, first + size)
        samples = sampler.samples(own[..., chunk], following[..., chunk])
        outcomes = function.outcomes.apply(samples, X[chunk])
        ceilings[chunk] = hooks.ceilings(function, outcomes, outcomes, slack)
        if not function.is_affine:  # Compiled code takes every number to be finite.
            ceilings[chunk][~np.isfinite(outcomes).all(axis=(0, 1, 2))] = math.inf
    return ceilings


def upper_bound_over(function: Sampled, least: Floats, most: Floats, slack: float) -> float:
    """A ceiling for all the points whose quantities lie in the ranges, for affine outcomes."""
    matrix = function.outcomes.matrix
    assert matrix is not None
    low, high = function.sampler.extremes(least, most)
    middle = function.outcomes.apply((low + high) / 2, np.empty(0))
    radius = np.tensordot(np.abs(matrix[:, :-1]), (high - low) / 2, 1)
    return float(hooks.ceilings(function, middle - radius, middle + radius, slack)[0])
