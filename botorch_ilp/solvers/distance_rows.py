"""Prepare a kernel's terms for a solver: merge equal observations, and bound the distances.

A `Term` has `K` *features* `f(q_k)`, where `q_k` is the kernel's distance to observation `k`. Its
`L x K` table says what each *level*, which is one value of one column, adds to each distance.

A *distance constraint*, such as a margin, bounds the number of columns in which a point differs
from a given one. If that one is observation `k`, the constraint also bounds `q_k`. It is *folded*
into the term if it says no more than those bounds do, and then needs no row in a solver.
"""

from dataclasses import dataclass, replace

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.domain.constraints import Constraints
from botorch_ilp.problem.domain.space import Space
from botorch_ilp.problem.problem import Problem
from botorch_ilp.problem.tables.expansion import Term


@dataclass(frozen=True, eq=False)
class BoundedTerm:
    """A term, and `K` bounds such that `lower[k] <= q_k <= upper[k]` at every feasible point.

    A lower bound is infinite if no point can keep its margin.
    """

    term: Term
    lower: Floats
    upper: Floats


def merge_duplicates(term: Term) -> Term:
    """The same sum of features, with one for each distinct observation.

    The loadings of equal observations are added up. They often cancel, which tightens the bounds.
    """
    group_of_key: dict[bytes, int] = {}
    keys = _column_keys(np.vstack([term.table, *term.curves]))
    groups = [group_of_key.setdefault(key, len(group_of_key)) for key in keys]
    num_groups = len(group_of_key)
    if num_groups == len(groups):
        return term
    membership = np.eye(num_groups)[groups]  # K x groups
    first_members = membership.argmax(axis=0)
    return replace(
        term,
        table=term.table[:, first_members],
        curves=term.curves[..., first_members],
        loadings=term.loadings @ membership,
    )


def fold_distances(problem: Problem, terms: list[Term]) -> tuple[list[BoundedTerm], Constraints]:
    """Turn distance constraints into bounds on the distances of the terms.

    A constraint *matches* `q_k` if the same levels add something to both. A point that differs in
    at least `m` columns then adds a positive entry to `q_k` in each of those, which bounds `q_k`
    from below. If the two tables are equal, both of the constraint's bounds are bounds on `q_k`,
    and it is folded.

    Returns:
        Each term with its bounds, and the constraints that were not folded. A solver must enforce
        both. The bounds are sums of the table's entries, with no allowance for rounding.
    """
    space = problem.space
    constraints = problem.constraints
    rows_by_pattern = _distance_rows_by_pattern(constraints)
    is_folded = np.zeros(len(constraints), dtype=bool)
    bounded_terms = []
    for term in terms:
        lower = space.column_min(term.table).sum(0)
        upper = space.column_max(term.table).sum(0)
        features, rows = _matching_pairs(term, rows_by_pattern)
        table = term.table[:, features]  # L x pairs
        np.maximum.at(lower, features, _min_distances(space, table, constraints.lower[rows]))
        is_equal = (table == constraints.table[:, rows]).all(axis=0)
        np.minimum.at(upper, features[is_equal], constraints.upper[rows[is_equal]])
        is_folded[rows[is_equal]] = True
        bounded_terms.append(BoundedTerm(term, lower, upper))
    return bounded_terms, constraints.select(~is_folded)


def _column_keys(table: np.ndarray) -> list[bytes]:
    """A dictionary key for each column of a matrix. Identical columns have the same key."""
    return [column.tobytes() for column in np.ascontiguousarray(table.T)]


def _distance_rows_by_pattern(constraints: Constraints) -> dict[bytes, list[int]]:
    """The indices of the distance constraints, grouped by which levels add something to them."""
    rows = np.flatnonzero(constraints.is_distance)
    patterns = _column_keys(constraints.table[:, rows] > 0)
    rows_by_pattern: dict[bytes, list[int]] = {}
    for row, pattern in zip(rows, patterns, strict=True):
        rows_by_pattern.setdefault(pattern, []).append(int(row))
    return rows_by_pattern


def _matching_pairs(term: Term, rows_by_pattern: dict[bytes, list[int]]) -> tuple[Ints, Ints]:
    """Each pair of a feature and a constraint that matches it, as two arrays of indices."""
    pairs = [
        (feature, row)
        for feature, pattern in enumerate(_column_keys(term.table > 0))
        for row in rows_by_pattern.get(pattern, ())
    ]
    features, rows = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    return features, rows


def _min_distances(space: Space, table: Floats, margins: Floats) -> Floats:
    """Lower bounds on the `P` distances of an `L x P` table, given a margin for each.

    A point that takes positive entries in at least `m` columns has a distance of at least the sum
    of the `m` smallest of the columns' smallest positive entries. That is infinite if fewer than
    `m` columns have any.
    """
    count = len(margins)
    smallest_positive = space.column_min(np.where(table > 0, table, np.inf))  # d x P
    partial_sums = np.sort(smallest_positive, axis=0).cumsum(0)
    # Row `m` has the bounds for a margin of `m`, from 0 to `d + 1`.
    by_margin = np.vstack([np.zeros(count), partial_sums, np.full(count, np.inf)])
    whole_margins: Ints = margins.clip(0, space.d + 1).astype(np.int64)
    return by_margin[whole_margins, np.arange(count)]
