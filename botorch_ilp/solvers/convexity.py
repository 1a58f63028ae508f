"""Write a kernel's profile as a difference of convex ones, which chords and tangents can bound.

A *profile* `f(q)` is the kernel's value at the distance `q`. A convex profile lies below its chords
and above its tangents, so `c f(q)` has a linear upper bound whatever the sign of the weight `c`.
Any other profile is `(f + M q^2) - M q^2`, in which both parts are convex if `M` is large enough.
"""

import math
from dataclasses import replace

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.tables.expansion import Term

# Where distances need not be whole, the profile is sampled this often for each doubling of `q`.
_SAMPLES_PER_OCTAVE = 64
# The samples end at this multiple of the largest distance, so that they enclose it.
_OVERSHOOT = 1.001
# Convexity is also tested on subsets of the samples that have about so many intervals.
_COARSE_INTERVAL_COUNTS = (64, 8)
# `M` is this multiple of what the samples need, to allow for the profile's shape between them.
_SAFETY_FACTOR = 2
# The rounding error in a profile's values may be this fraction of the largest one.
_PROFILE_ROUNDING = 2e-13


def convex_parts(term: Term) -> list[Term]:
    """One or two terms with convex profiles, which add up to `term`.

    They are the term itself if its profile `f` is convex. Otherwise they are `f + M q^2` with the
    term's loadings, and `M q^2` with the opposite ones.

    Where all distances are whole, convexity is tested at every one. Elsewhere it is tested on
    samples, so a concave stretch that is narrower than 1% of its `q` can go unseen.
    """
    is_exponential = term.rate is not None
    if is_exponential and term.profile(np.zeros(1)) >= 0:
        return [term]
    q, heights = _profile_samples(term)
    # A slight concavity is lost in the rounding between close samples, so several scales are tried.
    strides = {1, *(max(1, len(q) // count) for count in _COARSE_INTERVAL_COUNTS)}
    needed = max(_needed_curvature(q[::stride], heights[::stride]) for stride in strides)
    curvature = _SAFETY_FACTOR * needed  # M
    if curvature == 0:
        return [term]
    return [
        replace(term, profile=lambda q: term.profile(q) + curvature * q**2, rate=None),
        replace(term, profile=lambda q: curvature * q**2, rate=None, loadings=-term.loadings),
    ]


def _profile_samples(term: Term) -> tuple[Floats, Floats]:
    """Rising distances that span the term's whole range, and the profile at each."""
    if term.is_lattice:
        return np.arange(term.max_distance + 1), term.heights
    octaves = math.log2(term.max_distance / term.smallest_step)
    count = 2 + int(_SAMPLES_PER_OCTAVE * octaves)
    q = np.append(0.0, np.geomspace(term.smallest_step, _OVERSHOOT * term.max_distance, count))
    return q, term.profile(q)


def _needed_curvature(q: Floats, heights: Floats) -> float:
    """The smallest `M >= 0` that makes `heights + M q^2` convex, to within rounding.

    Samples are convex if none lies above the chord between its two neighbours. Where those are
    `left` and `right` away, `M q^2` lies `M * left * right` below its chord.
    """
    left = q[1:-1] - q[:-2]
    right = q[2:] - q[1:-1]
    chord_heights = (heights[:-2] * right + heights[2:] * left) / (left + right)
    above_chord = heights[1:-1] - chord_heights
    exceeds_rounding = above_chord > _PROFILE_ROUNDING * np.abs(heights).max()
    return float((above_chord / (left * right)).max(initial=0.0, where=exceeds_rounding))
