"""Shells: slices of the space at one distance `rho` from an origin among the observations.

Inside a shell, the triangle inequality holds each `q` to a short range, so chords are tight.
"""

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.domain.space import Space
from botorch_ilp.problem.tables.expansion import Term


def most_curved(terms: list[Term]) -> int:
    """The term that lies furthest from its chord. Shells measure distance as it does."""

    def sag(term: Term) -> float:
        low, middle, high = term.features(np.array([0, term.max_distance / 2, term.max_distance]))
        return abs(low + high - 2 * middle) * (np.abs(term.weights) + 1e-9).sum()

    return int(np.argmax([sag(term) for term in terms])) if len(terms) > 1 else 0


def origin_and_rho_steps(space: Space, table: Floats) -> tuple[Ints, Floats]:
    """The point nearest to the observations, and what each level adds to the distance from it.

    On bits the origin is the observations' majority.
    """
    origin = space.argmin(table.sum(axis=1))
    return origin, rho_steps_from(origin, space, table)


def rho_steps_from(origin: Ints, space: Space, table: Floats) -> Floats:
    nearest = table[origin].argmin(axis=1)[space.column]
    rho_steps = table[np.arange(len(table)), nearest] - table[origin[space.column], nearest]
    return np.abs(rho_steps)


def rho_slopes(steps: Floats, rho_steps: Floats) -> Floats:
    """How fast each `q` follows `rho`. `steps` is a table less the origin's entries."""
    return (rho_steps @ np.abs(steps)) / np.maximum(rho_steps**2 @ (steps != 0), 1e-300)


def strides(residual: Floats, rho_slope: Floats) -> Floats:
    """2 where `q - rho_slope * rho`, tabulated in `residual`, keeps its parity. Otherwise 1."""
    return 1.0 + (
        (residual / 2 == np.rint(residual / 2)).all(axis=0) & (rho_slope == np.rint(rho_slope))
    )
