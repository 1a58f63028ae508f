"""Step just outside the small box around a point that may not be proposed again."""

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.domain.domain import Domain
from botorch_ilp.problem.domain.projection import projected

# The distances that are tried in turn, as multiples of the radius within which points are the same.
_MULTIPLES = 1.01 * 1.5 ** np.arange(12)


def nearest_distinct_points(domain: Domain, x: Floats) -> Floats:
    """For each free column and each direction, the first point tried that is no duplicate."""
    all_steps = np.eye(len(x))[domain.is_free(x[None])[0]] * domain.scale.duplicate_radii(x[None])
    distinct = []
    for sign in -1, 1:
        steps = all_steps
        for multiple in sign * _MULTIPLES:
            X = projected(domain, x + multiple * steps)
            is_duplicate = domain.is_duplicate(X)
            distinct.append(X[~is_duplicate])
            has_moved = (x != X).any(axis=1)
            steps = steps[is_duplicate & has_moved]
    return np.vstack(distinct)
