"""Kernel terms made ready for a solver: duplicates merged and margins folded in."""

from dataclasses import dataclass, replace

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.domain.constraints import Constraints
from botorch_ilp.problem.domain.space import Space
from botorch_ilp.problem.problem import Problem
from botorch_ilp.problem.tables.expansion import Term


@dataclass(frozen=True, eq=False)
class Block:
    """A term, with bounds that each of its `q` obeys at every feasible point."""

    term: Term
    lower: Floats
    upper: Floats


def column_keys(table: np.ndarray) -> list[bytes]:
    return [column.tobytes() for column in np.ascontiguousarray(table.T)]


def merge_duplicates(term: Term) -> Term:
    """One feature for each distinct observation. Their weights often cancel."""
    seen: dict[bytes, int] = {}
    group = [
        seen.setdefault(key, len(seen))
        for key in column_keys(np.vstack([term.table, *term.curves]))
    ]
    if len(seen) == len(group):
        return term
    members = np.eye(len(seen))[group]
    firsts = members.argmax(axis=0)
    table, curves = term.table[:, firsts], term.curves[..., firsts]
    return replace(term, table=table, curves=curves, loadings=term.loadings @ members)


def fold_distances(problem: Problem, terms: list[Term]) -> tuple[list[Block], Constraints]:
    """Turn distance constraints into bounds on `q`.

    Returns the blocks, and the constraints that are more than such a bound.
    """
    space, constraints = problem.space, problem.constraints
    distances = np.flatnonzero(constraints.is_distance)
    rows_like: dict[bytes, list[int]] = {}
    for row, key in zip(distances, column_keys(constraints.table[:, distances] > 0), strict=True):
        rows_like.setdefault(key, []).append(int(row))
    is_folded = np.zeros(len(constraints), dtype=bool)
    blocks = []
    for term in terms:
        lower, upper = space.column_min(term.table).sum(0), space.column_max(term.table).sum(0)
        keys = column_keys(term.table > 0)
        pairs = [(k, row) for k, key in enumerate(keys) for row in rows_like.get(key, ())]
        features, rows = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        table = term.table[:, features]
        is_same = (table == constraints.table[:, rows]).all(axis=0)
        np.maximum.at(lower, features, _least_sum(space, table, constraints.lower[rows]))
        np.minimum.at(upper, features[is_same], constraints.upper[rows[is_same]])
        is_folded[rows[is_same]] = True
        blocks.append(Block(term, lower, upper))
    return blocks, constraints.select(~is_folded)


def _least_sum(space: Space, table: Floats, margins: Floats) -> Floats:
    """The smallest `q` of a point that takes positive entries in `margins` columns."""
    cheapest = np.sort(space.column_min(np.where(table > 0, table, np.inf)), axis=0)
    sums = np.vstack([np.zeros(len(margins)), cheapest.cumsum(0), np.full(len(margins), np.inf)])
    counts: Ints = margins.clip(0, space.d + 1).astype(np.int64)
    return sums[counts, np.arange(len(margins))]
