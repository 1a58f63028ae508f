"""Moves from one face of a mixture to the next: drop an ingredient, add one, or swap two."""

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.domain.domain import Domain
from botorch_ilp.problem.domain.projection import projected

# An ingredient that needs no dose is added at this share of its range.
_TRACE = 0.02


def other_faces(domain: Domain, x: Floats, most: int, rng: np.random.Generator) -> Floats:
    """Up to `most` points beside `x`. In a swap, the new ingredient takes the old one's amount."""
    supports, (low, high) = domain.supports, domain.supports.ends
    is_switch = supports.is_switch & supports.has_zero & domain.is_unset(x[None])[0]
    used, unused = np.flatnonzero(is_switch & (x != 0)), is_switch & (x == 0)
    ups, downs = np.flatnonzero(unused & (high > 0)), np.flatnonzero(unused & (low < 0))
    # A last column that is dropped again stands for no ingredient.
    added, signs = (
        np.concatenate([ups, downs, [-1]]),
        np.repeat([1, -1, 0], [len(ups), len(downs), 1]),
    )
    pairs = rng.permutation((len(used) + 1) * len(added) - 1)[:most]
    leaving, entering = np.append(used, -1)[pairs // len(added)], pairs % len(added)

    rows, columns, widths = np.arange(len(pairs)), added[entering], np.append(high - low, 0.0)
    X = np.tile(np.append(x, 0.0), (len(pairs), 1))
    amounts = np.where(leaving < 0, _TRACE * widths[columns], np.abs(X[rows, leaving]))
    X[rows, leaving] = 0.0
    X[rows, columns] = (signs[entering] * amounts).clip(low[columns], high[columns])
    return projected(domain, X[:, :-1])
