"""The geometry of shells, which the branch and bound and the program for HiGHS share.

A *shell* is the part of the space at one distance `rho` from an *origin* among the observations, or
in one range of such distances. There the triangle inequality holds the distance `q_k` to each of
the `K` observations to a short range, over which a chord is close to the kernel.

A *level* is one value of one column, and there are `L` of them. A point is given by its `d` levels.
Both `rho` and each `q_k` are sums with one entry for each of those: `rho_steps` holds the `L`
entries of `rho`, and an `L x K` *table* holds those of the `q_k`.

The solvers find the range of `q_k` from the identity `q_k = (q_k -+ s_k rho) +- s_k rho`, which
holds for any *slope* `s_k`. So the origin, `rho` and the slopes affect only how tight a bound is.
"""

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.domain.space import Space
from botorch_ilp.problem.tables.expansion import Term

# Added to the size of each weight, so that terms can be ranked even if the mean has no weights.
_MIN_WEIGHT = 1e-9
# A floor under a denominator that may be zero.
_TINY = 1e-300


def most_curved(terms: list[Term]) -> int:
    """The index of the term that lies furthest from its chords. Shells measure its distance."""
    if len(terms) <= 1:
        return 0
    return int(np.argmax([_weighted_chord_error(term) for term in terms]))


def _weighted_chord_error(term: Term) -> float:
    """Twice the profile's gap to its chord at half the largest distance, times the total weight."""
    low, middle, high = term.features(np.array([0, term.max_distance / 2, term.max_distance]))
    return abs(low + high - 2 * middle) * (np.abs(term.weights) + _MIN_WEIGHT).sum()


def origin_and_rho_steps(space: Space, table: Floats) -> tuple[Ints, Floats]:
    """The `d` levels of the point whose distances have the smallest sum, and its `L` `rho_steps`.

    On bits, that origin takes the majority of the observations in each column.
    """
    origin = space.argmin(table.sum(axis=1))
    return origin, rho_steps_from(origin, space, table)


def rho_steps_from(origin: Ints, space: Space, table: Floats) -> Floats:
    """`L`: what each level adds to the distance from the point with the `d` levels `origin`.

    The table holds only distances to observations. So in each column, the observation that is
    nearest to the origin there stands in for it. The origin's levels add zero.
    """
    nearest_by_column = table[origin].argmin(axis=1)  # d
    nearest = nearest_by_column[space.column]  # L
    at_level = table[np.arange(len(table)), nearest]
    at_origin = table[origin[space.column], nearest]
    return np.abs(at_level - at_origin)


def rho_slopes(steps: Floats, rho_steps: Floats) -> Floats:
    """`K` slopes, none negative: about how much each `q_k` changes for a unit change in `rho`.

    `steps` is the `L x K` table less the origin's entries. Slope `k` is the least-squares fit of
    `|steps[:, k]| = s_k * rho_steps` over the levels that change `q_k`. It is 1 for the Hamming
    distance on bits.
    """
    squared_lengths = rho_steps**2 @ (steps != 0)
    return (rho_steps @ np.abs(steps)) / np.maximum(squared_lengths, _TINY)


def strides(residual: Floats, rho_slope: Floats) -> Floats:
    """`K`: the spacing, 1 or 2, of the values that a whole `q_k` can take at one whole `rho`.

    `residual` is the `L x K` table of `q_k - s_k rho`, less the origin's entries, and `rho_slope`
    holds the `s_k`. If all its entries are even, `q_k - s_k rho` has one parity everywhere. If
    `s_k` is whole too, then `rho` decides the parity of `q_k`, as it does on bits.
    """
    has_even_entries = (residual / 2 == np.rint(residual / 2)).all(axis=0)
    has_whole_slope = rho_slope == np.rint(rho_slope)
    return 1.0 + (has_even_entries & has_whole_slope)
