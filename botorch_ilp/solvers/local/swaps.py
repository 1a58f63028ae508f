"""Pairs of moves, for where one alone would break a constraint or leave a trust region.

The linear constraints, the counts of non-zero columns and the distances from centres are all
*sums* over the columns. Two moves in different columns change them independently, so the pairs
that keep their limits are found without building the points.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.domain.projection import projected
from botorch_ilp.solvers.local.moves import Moves

# The centres whose largest distances count.
_MAX_CENTRES = 8
# The blocked moves of one point that get a partner, and the partners that each is tried with.
_MAX_PAIRED_MOVES = 512
# The broken sums that a pair is checked against.
_MAX_BROKEN_SUMS = 16


class SingleMoves(NamedTuple):
    """`m` moves that have been tried: their `m x d` results, their parents' rows, their numbers."""

    points: Floats
    parents: Ints
    moves: Ints


def has_swaps(moves: Moves) -> bool:
    domain = moves.domain
    has_largest_distance = bool((domain.rules.distance_bounds[:, 1] < np.inf).any())
    return len(domain.linear) + len(domain.counts) > 0 or has_largest_distance


def swaps(
    moves: Moves, X: Floats, tried: SingleMoves, gains: Floats, count: int, rng: np.random.Generator
) -> Iterator[tuple[Ints, Floats]]:
    """The `count` most promising pairs for each row of `X` from which some move is blocked.

    `gains` are `n x moves` estimates, which are infinite where nothing is known. Each result is
    the parent's row, repeated, and the points after its pairs.
    """
    if not has_swaps(moves):
        return
    sums = _Sums(moves)
    sums_after = sums.at(tried.points)
    sums_before = sums.at(X)
    is_broken = (sums_after < sums.lower) | (sums_after > sums.upper)
    known_gains = gains[np.isfinite(gains)]
    gains = np.where(np.isfinite(gains), gains, known_gains.mean() if len(known_gains) else 0.0)
    for parent in np.unique(tried.parents[is_broken.any(axis=1)]).tolist():
        children = np.flatnonzero(tried.parents == parent)
        blocked = rng.permutation(children[is_broken[children].any(axis=1)])[:_MAX_PAIRED_MOVES]
        broken = np.flatnonzero(is_broken[blocked].any(axis=0))[:_MAX_BROKEN_SUMS]

        partners = _partners(moves, X[parent], tried.moves[children], sums.centres, rng)
        after_partners = moves.apply(np.tile(X[parent], (len(partners), 1)), partners)
        changes = (sums.at(after_partners) - sums_before[parent])[:, broken]
        has_effect = changes.any(axis=1)
        partners = partners[has_effect]

        totals = sums_after[blocked][:, None, broken] + changes[has_effect]
        is_mended = ((sums.lower[broken] <= totals) & (totals <= sums.upper[broken])).all(axis=2)
        is_apart = moves.slots[tried.moves[blocked], None] != moves.slots[partners]
        firsts, seconds = np.nonzero(is_mended & is_apart)
        merits = gains[parent, tried.moves[blocked[firsts]]] + gains[parent, partners[seconds]]
        best = np.argsort(-merits, kind="stable")[:count]
        points = moves.apply(tried.points[blocked[firsts[best]]], partners[seconds[best]])
        yield np.full(len(best), parent), points


def value_exchanges(
    moves: Moves, X: Floats, count: int, rng: np.random.Generator
) -> Iterator[tuple[Ints, Floats]]:
    """Each row of `X` after two discrete columns have exchanged values, in `count` ways at most.

    Forbidden combinations and nonlinear constraints can demand an ordering, which no change of one
    column keeps. The results have the form of those of `swaps`.
    """
    domain = moves.domain
    space = moves.space
    if not (len(domain.rules.listed_sizes) or domain.nonlinear):
        return
    discrete = np.flatnonzero(~space.is_continuous)
    pairs = discrete[np.transpose(np.triu_indices(len(discrete), k=1))]
    for parent, x in enumerate(X):
        differing = np.flatnonzero(x[pairs[:, 0]] != x[pairs[:, 1]])
        firsts, seconds = pairs[rng.permutation(differing)[:count]].T
        points = np.tile(x, (len(firsts), 1))
        rows = np.arange(len(points))
        points[rows, firsts] = x[seconds]
        points[rows, seconds] = x[firsts]
        points = points[(space.snapped(points) == points).all(axis=1)]  # The columns may differ.
        yield np.full(len(points), parent), projected(domain, points)


class _Sums:
    """The sums that limit a point, with their `lower` and `upper` limits."""

    def __init__(self, moves: Moves) -> None:
        domain = moves.domain
        self._rules = rules = domain.rules
        self.centres = np.flatnonzero(rules.distance_bounds[:, 1] < np.inf)[:_MAX_CENTRES]
        self._counted, *count_limits = domain.counts.as_sums()
        limits = [
            np.column_stack(domain.linear.limits(domain.largest_allowances)),
            np.transpose(count_limits),
            rules.distance_bounds[self.centres],
        ]
        self.lower, self.upper = np.vstack(limits).T

    def at(self, X: Floats) -> Floats:
        """`n x sums`."""
        linear = X @ self._rules.coefficients.T
        counts = (X != 0) @ self._counted.T
        return np.hstack([linear, counts, self._rules.distances(X, self.centres)])


def _partners(
    moves: Moves, x: Floats, tried: Ints, centres: Ints, rng: np.random.Generator
) -> Ints:
    """The moves back towards a centre and, under other constraints, some that were tried."""
    domain = moves.domain
    centre_points = moves.space.snapped(domain.rules.centres[centres])
    leads_back = moves.changing(x[None])[0] & ~moves.changing(centre_points).all(axis=0)
    num_others = _MAX_PAIRED_MOVES if len(domain.linear) + len(domain.counts) else 0
    others = rng.permutation(tried)[:num_others]
    return np.union1d(np.flatnonzero(leads_back), others).astype(np.int64)
