"""Pairs of moves, for where one alone would break an equality or leave a trust region."""

from collections.abc import Iterator

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.local.moves import Moves

_MOST_CENTRES, _MOST_PAIRED, _MOST_ROWS = 8, 512, 16


def has_swaps(moves: Moves) -> bool:
    domain = moves.domain
    return len(domain.linear) + len(domain.counts) > 0 or bool(
        (domain.rules.distance_bounds[:, 1] < np.inf).any()
    )


def swaps(
    moves: Moves,
    X: Floats,
    rivals: Floats,
    owners: Ints,
    singles: Ints,
    gains: Floats,
    most: int,
    rng: np.random.Generator,
) -> Iterator[tuple[Ints, Floats]]:
    """For each row of `X` that has blocked moves, that row and its most promising pairs' points.

    `rivals` are the points after the moves `singles` from the rows `owners`. Sums add up over two
    moves in different slots, so the pairs that keep the rows are found without building them.
    """
    if not has_swaps(moves):
        return
    rules = moves.domain.rules
    centres = np.flatnonzero(rules.distance_bounds[:, 1] < np.inf)[:_MOST_CENTRES]
    limits = np.column_stack(moves.domain.linear.limits(moves.domain.largest_allowances))
    counted, *counts = moves.domain.counts.as_sums()
    lower, upper = np.vstack([limits, np.transpose(counts), rules.distance_bounds[centres]]).T

    def sums_at(points: Floats) -> Floats:
        return np.hstack(
            [
                points @ rules.coefficients.T,
                (points != 0) @ counted.T,
                rules.distances(points, centres),
            ]
        )

    sums, before = sums_at(rivals), sums_at(X)
    is_broken = (sums < lower) | (sums > upper)
    known = gains[np.isfinite(gains)]
    hopes = np.where(np.isfinite(gains), gains, known.mean() if len(known) else 0.0)
    for row in np.unique(owners[is_broken.any(axis=1)]).tolist():
        own = np.flatnonzero(owners == row)
        blocked = rng.permutation(own[is_broken[own].any(axis=1)])[:_MOST_PAIRED]
        tight = np.flatnonzero(is_broken[blocked].any(axis=0))[:_MOST_ROWS]
        partners = _partners(moves, X[row], singles[own], centres, rng)
        after = moves.apply(np.tile(X[row], (len(partners), 1)), partners)
        changes = (sums_at(after) - before[row])[:, tight]
        partners, changes = partners[changes.any(axis=1)], changes[changes.any(axis=1)]
        totals = sums[blocked][:, None, tight] + changes
        is_fine = ((lower[tight] <= totals) & (totals <= upper[tight])).all(axis=2)
        firsts, seconds = np.nonzero(
            is_fine & (moves.slots[singles[blocked], None] != moves.slots[partners])
        )
        merits = hopes[row, singles[blocked[firsts]]] + hopes[row, partners[seconds]]
        best = np.argsort(-merits, kind="stable")[:most]
        yield (
            np.full(len(best), row),
            moves.apply(rivals[blocked[firsts[best]]], partners[seconds[best]]),
        )


def _partners(
    moves: Moves, x: Floats, tried: Ints, centres: Ints, rng: np.random.Generator
) -> Ints:
    """The moves back towards a centre, and some of those that were tried."""
    points = moves.space.snapped(moves.domain.rules.centres[centres])
    is_back = moves.changing(x[None])[0] & ~moves.changing(points).all(axis=0)
    others = rng.permutation(tried)[
        : _MOST_PAIRED if len(moves.domain.linear) + len(moves.domain.counts) else 0
    ]
    return np.union1d(np.flatnonzero(is_back), others).astype(np.int64)
