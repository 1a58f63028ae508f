"""Write any profile as a difference of convex ones, which chords and tangents can bound."""

import math
from dataclasses import replace

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.tables.expansion import Term

_SAMPLES_PER_OCTAVE = 64
# A profile's own evaluation may be this noisy, relative to its largest value.
_NOISE = 2e-13


def convex_parts(term: Term) -> list[Term]:
    """The term itself if its profile `f` is convex, or else `f + m q^2` and `-m q^2`."""
    if term.rate is not None and term.profile(np.zeros(1)) >= 0:
        return [term]
    if term.is_lattice:
        q, heights = np.arange(term.max_distance + 1), term.heights
    else:
        count = 2 + int(_SAMPLES_PER_OCTAVE * math.log2(term.max_distance / term.smallest_step))
        q = np.append(0.0, np.geomspace(term.smallest_step, 1.001 * term.max_distance, count))
        heights = term.profile(q)
    # A gentle bend is lost in the noise between close samples, so look at several scales.
    strides = {1, max(1, len(q) // 64), max(1, len(q) // 8)}
    bend = 2 * max(_concavity(q[::stride], heights[::stride]) for stride in strides)
    if bend == 0:
        return [term]
    return [
        replace(term, profile=lambda q: term.profile(q) + bend * q**2, rate=None),
        replace(term, profile=lambda q: bend * q**2, rate=None, loadings=-term.loadings),
    ]


def _concavity(q: Floats, heights: Floats) -> float:
    """The least `m` that makes `heights + m q^2` convex."""
    left, right = q[1:-1] - q[:-2], q[2:] - q[1:-1]
    bulge = heights[1:-1] - (heights[:-2] * right + heights[2:] * left) / (left + right)
    is_real = bulge > _NOISE * np.abs(heights).max()
    return float((bulge / (left * right)).max(initial=0.0, where=is_real))
