"""The batches of `q` points that a call may take, as the points of one larger domain.

This lets the solvers for one point optimise a whole batch under constraints between its points.
The larger domain's `D` columns are the batch's *variables*. Each of the batch's `q x d` values is
one variable, except that values which the constraints force to be equal are one *shared* variable.

Throughout, `x` is one batch, as `D` variables, and `X` is `n x D`.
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
from botorch_ilp.problem.arrays import Bools, Floats, Ints, chunks_of
from botorch_ilp.problem.domain.constraints import Constraints
from botorch_ilp.problem.domain.domain import Domain
from botorch_ilp.problem.domain.region import LinearRows, Region
from botorch_ilp.problem.domain.scale import Scale
from botorch_ilp.problem.domain.space import Space
from botorch_ilp.problem.domain.sparsity import CountRows, GapRows

# The pairs of points that are compared at once, for each point of a batch.
_PAIRS_PER_POINT = 4

# Nonlinear constraints: a function whose results are all at least zero where they are satisfied.
_Slacks = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False, kw_only=True)
class BatchDomain(Domain):
    """A domain whose points are batches.

    Its `region` holds the linear, cardinality and semicontinuity constraints of all the points, and
    the linear constraints between them.

    Attributes:
        point_domain: The domain of one point, with the constraints that `region` does not hold.
        places: `q x d`, the variable that gives each value of the batch.
        across: The linear constraints between points, on the variables. Those that only make a
            variable shared are left out.
        min_distance: The minimum number of discrete columns in which two points differ.
        is_unique: Whether no two points may be the same.
    """

    point_domain: Domain
    places: Ints
    across: LinearRows
    min_distance: int
    is_unique: bool

    @classmethod
    def of(
        cls,
        one: Domain,
        q: int,
        rows: LinearRows,
        slacks: _Slacks | None,
        min_distance: int,
        is_unique: bool,
    ) -> "BatchDomain":
        """The batches of `q` points from one domain.

        Args:
            one: The domain of each point.
            q: The number of points.
            rows: The linear constraints between points, on the `q d` values, point by point.
            slacks: The nonlinear constraints between points, which take `q x d` values.
            min_distance: As the attribute.
            is_unique: As the attribute.
        """
        d = one.space.d
        places, is_sharing_row = _shared_variables(rows, q, d)
        _, first_places = np.unique(places, return_index=True)
        columns = first_places % d  # D: the column of a point that each variable stands for

        def on_variables(coefficients: Floats, variables: Ints) -> Floats:
            """From `M x k` coefficients on the values that `k` variables give, to `M x D`."""
            result = np.zeros((len(coefficients), len(columns)))
            np.add.at(result.T, variables, coefficients.T)
            return result

        rows = rows.select(~is_sharing_row)
        across = replace(rows, coefficients=on_variables(rows.coefficients, places.ravel()))
        linear = []
        counts = []
        for variables in places:
            coefficients = on_variables(one.linear.coefficients, variables)
            linear.append(replace(one.linear, coefficients=coefficients))
            counts.append(one.counts.mapped(partial(on_variables, variables=variables)))
        gaps = replace(one.gaps, doses=one.gaps.doses[columns])
        other_groups = tuple(
            group
            for group in one.region.groups
            if not isinstance(group, LinearRows | CountRows | GapRows)
        )
        return cls(
            space=_space_of_variables(one.space, columns),
            region=Region((*linear, *counts, gaps, across)),
            scale=_scale_of_variables(one.scale, columns),
            nonlinear=_slacks_of_variables(one.nonlinear, slacks, places),
            is_overdue=one.is_overdue,
            point_domain=replace(one, region=Region(other_groups)),
            places=places,
            across=across,
            min_distance=min_distance,
            is_unique=is_unique,
        )

    def variables(self, batch: Floats, leader: int = 0) -> Floats:
        """The `D` variables of a `q x d` batch.

        If points disagree on a shared variable, the first of them decides, counting from point
        `leader` and wrapping around.
        """
        x = np.empty(self.space.d)
        precedence = np.roll(np.arange(len(batch)), -leader)
        for i in precedence[::-1]:
            x[self.places[i]] = batch[i]
        return x

    def with_point(self, x: Floats, i: int, points: Floats) -> Floats:
        """`... x D`: the batch `x`, with each of the `... x d` points in turn as its point `i`."""
        X = np.tile(x, (*points.shape[:-1], 1))
        X[..., self.places[i]] = points
        return X

    def for_point(self, one: Domain, x: Floats, i: int) -> Domain:
        """The part of the domain `one` that point `i` may take, while the others stay as in `x`."""
        variables = self.places[i]
        point = x[variables]
        is_shared = self._is_shared[i]
        columns = list(one.space.columns)
        for column in np.flatnonzero(is_shared).tolist():
            columns[column] = np.array([point[column]])

        # The other points' terms move to the right-hand sides of the constraints between points.
        coefficients = self.across.coefficients[:, variables]
        from_others = self.across.coefficients @ x - coefficients @ point
        rows = replace(self.across, coefficients=coefficients, rhs=self.across.rhs - from_others)
        rows = rows.select(np.count_nonzero(coefficients[:, ~is_shared], axis=1) > 0)

        patterns = one.patterns
        if patterns is not None:
            agrees = np.isinf(patterns) | (patterns == point)
            patterns = patterns[agrees[:, is_shared].all(axis=1)]

        def point_slacks(candidate: Floats) -> Floats:
            assert self.nonlinear is not None
            return self.nonlinear(self.with_point(x, i, candidate))

        return replace(
            one.within(columns),
            region=Region((*one.region.groups, rows)),
            nonlinear=None if self.nonlinear is None else point_slacks,
            patterns=patterns,
        )

    @property
    def is_crowded(self) -> bool:
        """Whether points must differ, but their shared variables leave them too few ways to."""
        space = self.space
        for variables, is_shared in zip(self.places, self._is_shared, strict=True):
            # This many points have all the shared variables of this one, itself included.
            num_alike = (self.places[:, is_shared] == variables[is_shared]).all(axis=1).sum()
            unshared = variables[~is_shared]
            if space.is_continuous[unshared].any():
                continue
            if math.prod(space.sizes[unshared].tolist()) < num_alike:
                return self.is_unique or self.min_distance > 0
        return False

    def crowded_pairs(self, x: Floats) -> list[tuple[Ints, Ints]]:
        """The pairs of points that must differ in more discrete columns than they do in `x`.

        Each is given by the two points' variables, in the discrete columns that they do not share.
        """
        pairs = []
        for first, second in itertools.combinations(self.places, 2):
            is_continuous = self.space.is_continuous[first]
            is_unshared = first != second
            # For uniqueness alone, a difference in a continuous column would do as well.
            is_unique_by_discrete = self.is_unique and not (is_unshared & is_continuous).any()
            if not (self.min_distance or is_unique_by_discrete):
                continue
            is_compared = is_unshared & ~is_continuous
            first_variables = first[is_compared]
            second_variables = second[is_compared]
            if np.count_nonzero(x[first_variables] != x[second_variables]) < max(
                self.min_distance, 1
            ):
                pairs.append((first_variables, second_variables))
        return pairs

    def excess(self, X: Floats) -> Floats:
        """For each batch, roughly how many variables must change before the domain allows it."""
        batches = X[:, self.places]
        n, q, d = batches.shape
        point_excess = self.point_domain.excess(batches.reshape(n * q, d)).reshape(n, q)
        return super().excess(X) + point_excess.sum(axis=1) + self._excess_of_pairs(batches)

    def keeps_linear_rows(self, X: Floats) -> Bools:
        """Whether a gradient ascent may step to each batch.

        No later step moves a batch off a duplicate, as it does a single point. So the ascent must
        stay feasible throughout.
        """
        return self.keeps_explicit(X)

    def is_unset(self, X: Floats) -> Bools:
        """`n x D`: the continuous variables that the pattern of no point holds."""
        is_unset = np.tile(self.space.is_continuous, (len(X), 1))
        if self.point_domain.patterns is not None:
            for variables in self.places:
                is_unset[:, variables] &= self.point_domain.is_unset(X[:, variables])
        return is_unset

    def parts(self) -> Iterator[Domain]:
        """One domain for each way to give every point a pattern of `fixed_features_list`."""
        if self.point_domain.patterns is None:
            yield self
            return
        for chosen in itertools.product(*self.pattern_sets):
            # A pattern is infinite where it sets nothing, so the minimum merges them.
            merged = np.min(chosen, axis=0)
            agree_on_shared = (np.isinf(chosen) | (merged == chosen)).all()
            if agree_on_shared:
                yield self.within_pattern(merged)

    @cached_property
    def pattern_sets(self) -> list[Floats]:
        """For each point, its `P` patterns as `P x D` patterns on the variables."""
        patterns = self.point_domain.patterns
        if patterns is None:
            return []
        nothing_set = np.full(self.space.d, np.inf)
        return [self.with_point(nothing_set, i, patterns) for i in range(len(self.places))]

    @cached_property
    def constraints(self) -> Constraints:
        """The constraints as bounds on sums from a table, with a row for each variable's values.

        Whether two points differ is not such a sum, so the table admits batches with repeats.
        """
        space = self.space
        parts = [self.region.tabulate(space)]
        for variables in self.places:
            of_point = self.point_domain.within([space.columns[v] for v in variables]).constraints
            levels = np.concatenate([np.arange(*space.starts[v : v + 2]) for v in variables])
            table = np.zeros((space.num_levels, len(of_point)))
            table[levels] = of_point.table
            parts.append(replace(of_point, table=table))
        return Constraints.join(parts, space.num_levels)

    @cached_property
    def _is_shared(self) -> Bools:
        """`q x d`: the values whose variable belongs to more than one point."""
        return np.bincount(self.places.ravel())[self.places] > 1

    def _excess_of_pairs(self, batches: Floats) -> Floats:
        """For `n x q x d` batches, by how much their pairs of points fall short of differing."""
        excess = np.zeros(len(batches))
        if not (self.min_distance or self.is_unique):
            return excess
        n, q, d = batches.shape
        is_discrete = ~self.point_domain.space.is_continuous
        radii = self.point_domain.scale.duplicate_radii(batches.reshape(n * q, d))
        radii = radii.reshape(n, q, d)
        later_points, earlier_points = self._pairs
        # So many pairs at a time that the memory stays linear in `q`.
        for pairs in chunks_of(len(later_points), _PAIRS_PER_POINT * q):
            later = later_points[pairs]
            differences = np.abs(batches[:, later] - batches[:, earlier_points[pairs]])
            if self.min_distance:
                distances = np.count_nonzero(differences[..., is_discrete], axis=2)
                excess += (self.min_distance - distances).clip(min=0).sum(axis=1)
            else:
                excess += (differences <= radii[:, later]).all(axis=2).sum(axis=1)
        return excess

    @cached_property
    def _pairs(self) -> tuple[Ints, Ints]:
        """The later and the earlier point of each pair."""
        return np.tril_indices(len(self.places), k=-1)


def _shared_variables(rows: LinearRows, q: int, d: int) -> tuple[Ints, Bools]:
    """The `q x d` variables, and which of the rows say only that two points agree in a column.

    Such a row is `c x[i, j] - c x[k, j] == 0`. The variables are the connected components of the
    graph in which these rows link the batch's values.
    """
    equates_two_values = (
        rows.is_equality
        & (rows.rhs == 0)
        & (np.count_nonzero(rows.coefficients, axis=1) == 2)
        & (rows.coefficients.sum(axis=1) == 0)
    )
    _, positions = np.nonzero(rows.coefficients[equates_two_values])
    firsts, seconds = positions.reshape(-1, 2).T
    is_same_column = firsts % d == seconds % d
    is_sharing_row = equates_two_values.copy()
    is_sharing_row[equates_two_values] = is_same_column

    edges = firsts[is_same_column], seconds[is_same_column]
    graph = coo_array((np.ones(is_same_column.sum()), edges), shape=(q * d, q * d))
    _, components = connected_components(graph, directed=False)
    return components.reshape(q, d).astype(np.int64), is_sharing_row


def _space_of_variables(space: Space, columns: Ints) -> Space:
    """The space in which variable `v` takes the values of the point's column `columns[v]`."""
    continuous = np.flatnonzero(space.is_continuous[columns]).tolist()
    return Space.of([space.columns[i] for i in columns], continuous)


def _scale_of_variables(scale: Scale, columns: Ints) -> Scale:
    """The scale in which variable `v` has the units of the point's column `columns[v]`."""
    return Scale(
        widths=scale.widths[columns],
        doses=scale.doses[columns],
        precision=scale.precision,
        curves={v: scale.curves[i] for v, i in enumerate(columns.tolist()) if i in scale.curves},
    )


def _slacks_of_variables(
    point_slacks: _Slacks | None, batch_slacks: _Slacks | None, places: Ints
) -> _Slacks | None:
    """The nonlinear constraints on each point and on the batch, as one function of `x`."""
    if point_slacks is None and batch_slacks is None:
        return None

    def slacks(x: Floats) -> Floats:
        parts = []
        if point_slacks is not None:
            parts += [point_slacks(point) for point in x[places]]
        if batch_slacks is not None:
            parts.append(batch_slacks(x[places]))
        return np.concatenate(parts)

    return slacks
