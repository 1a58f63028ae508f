"""Shells: slices of the space at one distance `rho` from an anchor among the observations.

Inside a shell, the triangle inequality holds each `q` to a short range, so chords are tight.
"""

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.expansion import Term
from botorch_ilp.problem.space import Space


def most_curved(terms: list[Term]) -> int:
    """The term that lies furthest from its chord. Shells measure distance as it does."""

    def sag(term: Term) -> float:
        low, middle, high = term.features(np.array([0, term.reach / 2, term.reach]))
        return abs(low + high - 2 * middle) * (np.abs(term.weights) + 1e-9).sum()

    return int(np.argmax([sag(term) for term in terms])) if len(terms) > 1 else 0


def anchor_and_ruler(space: Space, table: Floats) -> tuple[Ints, Floats]:
    """The point nearest to the observations, and what each level adds to the distance from it.

    On bits the anchor is the observations' majority.
    """
    anchor = space.argmin(table.sum(axis=1))
    nearest = table[anchor].argmin(axis=1)[space.column]
    ruler = table[np.arange(len(table)), nearest] - table[anchor[space.column], nearest]
    return anchor, np.abs(ruler)


def paces(steps: Floats, ruler: Floats) -> Floats:
    """How fast each `q` follows `rho`. `steps` is a table less the anchor's entries."""
    return (ruler @ np.abs(steps)) / np.maximum(ruler**2 @ (steps != 0), 1e-300)


def strides(residual: Floats, pace: Floats) -> Floats:
    """2 where `q - pace * rho`, whose table is `residual`, keeps its parity, and otherwise 1."""
    return 1.0 + ((residual / 2 == np.rint(residual / 2)).all(axis=0) & (pace == np.rint(pace)))
