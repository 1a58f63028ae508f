"""The batches that a call may take, as the points of one larger domain.

Its columns are the batch's *variables*. A column that some points must share is one variable.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import Bools, Floats, Ints
from botorch_ilp.problem.domain.constraints import Constraints
from botorch_ilp.problem.domain.domain import Domain
from botorch_ilp.problem.domain.region import LinearRows, Region
from botorch_ilp.problem.domain.scale import Scale
from botorch_ilp.problem.domain.space import Space
from botorch_ilp.problem.domain.sparsity import CountRows, GapRows


@dataclass(frozen=True, eq=False, kw_only=True)
class BatchDomain(Domain):
    """Its own region holds all the linear rows, the counts and the gaps.

    Attributes:
        each: What else binds each point.
        places: `q x d`, the variable at each place of the batch.
        across: The rows that span the batch, apart from those that make a variable shared.
        apart: The fewest discrete columns in which two points differ.
        is_unique: Whether no two points may be the same.
    """

    each: Domain
    places: Ints
    across: LinearRows
    apart: int
    is_unique: bool

    @classmethod
    def of(
        cls,
        one: Domain,
        q: int,
        rows: LinearRows,
        slacks: Callable[[Floats], Floats] | None,
        apart: int,
        is_unique: bool,
    ) -> "BatchDomain":
        """`rows` are on the `q d` values, point by point, and `slacks` take `q x d` ones."""
        space, (places, is_shared) = one.space, _shared_variables(rows, q, one.space.d)
        columns = np.unique(places, return_index=True)[1] % space.d
        gather, own = np.eye(len(columns))[places.ravel()], one.linear
        across = replace(rows := rows.select(~is_shared), coefficients=rows.coefficients @ gather)
        each = [replace(own, coefficients=own.coefficients @ part) for part in np.split(gather, q)]
        curves = {
            v: one.scale.curves[i] for v, i in enumerate(columns.tolist()) if i in one.scale.curves
        }

        def nonlinear(x: Floats) -> Floats:
            parts = [one.nonlinear(point) for point in x[places]] if one.nonlinear else []
            return np.concatenate([*parts, slacks(x[places])] if slacks else parts)

        counts = [one.counts.mapped(partial(np.dot, b=part)) for part in np.split(gather, q)]
        others = tuple(
            group
            for group in one.region.groups
            if not isinstance(group, LinearRows | CountRows | GapRows)
        )
        return cls(
            Space.of(
                [space.columns[i] for i in columns],
                np.flatnonzero(space.is_continuous[columns]).tolist(),
            ),
            Region((*each, *counts, replace(one.gaps, doses=one.gaps.doses[columns]), across)),
            Scale(one.scale.widths[columns], one.scale.doses[columns], one.scale.precision, curves),
            nonlinear if slacks or one.nonlinear else None,
            is_overdue=one.is_overdue,
            each=replace(one, region=Region(others)),
            places=places,
            across=across,
            apart=apart,
            is_unique=is_unique,
        )

    def variables(self, batch: Floats, leader: int = 0) -> Floats:
        """Where points disagree on a shared one, the first from the `leader` on decides."""
        x = np.empty(self.space.d)
        for i in np.roll(np.arange(len(batch)), -leader)[::-1]:
            x[self.places[i]] = batch[i]
        return x

    def for_point(self, one: Domain, x: Floats, i: int) -> Domain:
        """What is left of `one` for point `i`, while the others stay as they are in `x`."""
        own, across, slacks = self.places[i], self.across, self.nonlinear
        is_shared = np.bincount(self.places.ravel())[own] > 1
        rest = across.coefficients @ x - across.coefficients[:, own] @ x[own]
        rows = replace(across, coefficients=across.coefficients[:, own], rhs=across.rhs - rest)
        pairs = zip(x[own], is_shared, one.space.columns, strict=True)
        columns = [np.array([value]) if is_held else values for value, is_held, values in pairs]
        if (patterns := one.patterns) is not None:
            patterns = patterns[
                (np.isinf(patterns) | (patterns == x[own]))[:, is_shared].all(axis=1)
            ]
        return replace(
            one.within(columns),
            region=Region(
                (
                    *one.region.groups,
                    rows.select(np.count_nonzero(rows.coefficients[:, ~is_shared], axis=1) > 0),
                )
            ),
            nonlinear=slacks and (lambda point: slacks(self.with_point(x, i, point))),
            patterns=patterns,
        )

    def with_point(self, x: Floats, i: int, points: Floats) -> Floats:
        """The variables `x` with each of `points` for point `i`."""
        X = np.tile(x, (*points.shape[:-1], 1))
        X[..., self.places[i]] = points
        return X

    @property
    def is_crowded(self) -> bool:
        """Whether some points that share their variables have too few values left to differ."""
        space, is_shared = self.space, np.bincount(self.places.ravel())[self.places] > 1
        for own, shared in zip(self.places, is_shared, strict=True):
            alike, free = (self.places[:, shared] == own[shared]).all(axis=1).sum(), own[~shared]
            if (
                not space.is_continuous[free].any()
                and math.prod(space.sizes[free].tolist()) < alike
            ):
                return self.is_unique or self.apart > 0
        return False

    def excess(self, X: Floats) -> Floats:
        batches = X[:, self.places]
        of_points = self.each.excess(batches.reshape(-1, batches.shape[2])).reshape(
            batches.shape[:2]
        )
        return super().excess(X) + of_points.sum(axis=1) + self._crowding(batches)

    def keeps_linear_rows(self, X: Floats) -> Bools:
        """Copies have no exits here, so an ascent stays out of them."""
        return self.allows(X)

    def is_unset(self, X: Floats) -> Bools:
        is_free = np.tile(self.space.is_continuous, (len(X), 1))
        for own in self.places if self.each.patterns is not None else ():
            is_free[:, own] &= self.each.is_unset(X[:, own])
        return is_free

    def parts(self) -> Iterator[Domain]:
        """One for each way to give every point a pattern."""
        if self.each.patterns is None:
            yield self
            return
        for chosen in itertools.product(*self.pattern_sets):
            values = np.min(chosen, axis=0)
            if (np.isinf(chosen) | (values == chosen)).all():
                yield self.within_pattern(values)

    @cached_property
    def pattern_sets(self) -> list[Floats]:
        nothing, patterns = np.full(self.space.d, np.inf), self.each.patterns
        return (
            []
            if patterns is None
            else [self.with_point(nothing, i, patterns) for i in range(len(self.places))]
        )

    @cached_property
    def constraints(self) -> Constraints:
        """Whether two points differ is no sum over the variables, so the table admits repeats."""
        space, parts = self.space, [self.region.tabulate(self.space)]
        for own in self.places:
            point = self.each.within([space.columns[v] for v in own]).constraints
            table = np.zeros((space.num_levels, len(point)))
            table[np.concatenate([np.arange(*space.starts[v : v + 2]) for v in own])] = point.table
            parts.append(replace(point, table=table))
        return Constraints.join(parts, space.num_levels)

    def crowded_pairs(self, x: Floats) -> list[tuple[Ints, Ints]]:
        """The pairs of points that must differ in more discrete columns than they do in `x`.

        Each is given by the two points' variables, in the discrete columns that they do not share.
        """
        pairs = []
        for first, second in itertools.combinations(self.places, 2):
            is_continuous = self.space.is_continuous[first]
            is_separate = first != second
            if not self.apart and (not self.is_unique or (is_separate & is_continuous).any()):
                continue
            first, second = (
                first[is_separate & ~is_continuous],
                second[is_separate & ~is_continuous],
            )
            if np.count_nonzero(x[first] != x[second]) < max(self.apart, 1):
                pairs.append((first, second))
        return pairs

    def _crowding(self, batches: Floats) -> Floats:
        excess, each = np.zeros(len(batches)), self.each
        for i in range(1, batches.shape[1]) if self.apart or self.is_unique else ():
            gaps = np.abs(batches[:, :i] - batches[:, [i]])
            if self.apart:
                distances = np.count_nonzero(gaps[..., ~each.space.is_continuous], axis=2)
                excess += (self.apart - distances).clip(min=0).sum(axis=1)
            else:
                excess += (
                    (gaps <= each.scale.duplicate_radii(batches[:, i])[:, None])
                    .all(axis=2)
                    .sum(axis=1)
                )
        return excess


def _shared_variables(rows: LinearRows, q: int, d: int) -> tuple[Ints, Bools]:
    """The variable at each place, and which rows only make two points agree in a column."""
    is_pair = (
        rows.is_equality & (rows.rhs == 0) & (np.count_nonzero(rows.coefficients, axis=1) == 2)
    )
    is_pair &= rows.coefficients.sum(axis=1) == 0
    firsts, seconds = np.nonzero(rows.coefficients[is_pair])[1].reshape(-1, 2).T
    is_pair[is_pair] = is_alike = firsts % d == seconds % d
    links = coo_array(
        (np.ones(is_alike.sum()), (firsts[is_alike], seconds[is_alike])), shape=(q * d,) * 2
    )
    return connected_components(links, directed=False)[1].reshape(q, d).astype(np.int64), is_pair
