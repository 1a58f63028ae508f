"""Write a problem on a grid as the flat arrays that the compiled search over shells reads.

A *level* is one value of one column. After merging, the `d` columns have `L` levels in all. A *row*
is a sum `q` with one entry for each of a point's levels. The `R` rows come in this order:

1. For each term of the kernel, the distances `q_k` to the observations. A *feature* is the term's
   profile at one of those, `f(q_k)`.
2. The linear constraints, and any trust region.
3. The other distance constraints, such as margins that are not bounds on some `q_k`.
4. Rows of zeros, up to a whole number of vector instructions.
"""

from dataclasses import dataclass, replace

import numpy as np

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import Bools, Floats
from botorch_ilp.problem.domain.constraints import Constraints
from botorch_ilp.problem.domain.space import Space
from botorch_ilp.problem.problem import Problem
from botorch_ilp.solvers.bnb.shared.compiled.model import Checks, Model, Rows
from botorch_ilp.solvers.bnb.shared.compiled.rounding import drift
from botorch_ilp.solvers.bnb.shared.features import lay_out_features, padded, padded_width
from botorch_ilp.solvers.bnb.shared.profile_fit import Fit, fit_profile
from botorch_ilp.solvers.bnb.shells.columns import MergedSpace, merge_columns
from botorch_ilp.solvers.convexity import convex_parts
from botorch_ilp.solvers.distance_rows import BoundedTerm, fold_distances, merge_duplicates
from botorch_ilp.solvers.shell_geometry import most_curved

# A loop over the rows takes as long as if it had this many more.
_OVERHEAD_ROWS = 64
# Apart from its matrix, a node with parabolas costs as much as this many nodes with chords.
_MIN_PARABOLA_COST_RATIO = 2
# The multiplications for that matrix are counted as this many times faster than a node's others.
_MATRIX_SPEEDUP = 7


@dataclass(frozen=True, eq=False)
class Layout:
    """A problem as the search over shells sees it. All its trees of shells can share one.

    Attributes:
        model: The arrays, over the merged levels.
        merged: The merged space, and the way back to the problem's own levels.
        leading: The rows of the *leading term*, which is the one whose distance the shells measure.
    """

    model: Model
    merged: MergedSpace
    leading: slice

    @property
    def table(self) -> Floats:
        """`L x R`: what each level adds to each row."""
        return self.model.rows.table

    @property
    def space(self) -> Space:
        """The merged space."""
        return self.merged.space

    @property
    def takes_parabolas(self) -> bool:
        """Whether parabolas can bound it. They need bits, and distances that are whole numbers."""
        return self.model.features.is_lattice and self.space.sizes.max() <= 2

    @cached_property
    def node_cost(self) -> int:
        """About the multiplications in bounding a node by chords.

        There is one loop over the rows for each level, and two for each weighted sum of features.
        """
        num_levels, num_rows = self.table.shape
        features = self.model.features
        num_sums = len(features.constants) + int(features.ranks[-1])
        return (num_levels + 2 * num_sums) * (num_rows + _OVERHEAD_ROWS)

    @cached_property
    def parabola_node_cost(self) -> int:
        """Likewise for parabolas, which also build and factorise a `d x d` matrix."""
        d = self.space.d
        num_rows = self.table.shape[1]
        matrix_cost = d * d * (num_rows + d)
        cost_ratio = _MIN_PARABOLA_COST_RATIO + matrix_cost // (_MATRIX_SPEEDUP * self.node_cost)
        return cost_ratio * self.node_cost


def lay_out(problem: Problem) -> Layout:
    """The layout of a problem whose columns all have listed values."""
    expansion = problem.objective.expansion
    constraints = problem.constraints
    terms = [part for term in expansion.terms for part in convex_parts(merge_duplicates(term))]
    bounded_terms, unfolded = fold_distances(problem, terms)
    merged = _merge_equivalent_points(problem, bounded_terms)

    fitted_terms = [(bounded, fit_profile(bounded.term)) for bounded in bounded_terms]
    unfolded = replace(unfolded, table=merged.matrix @ unfolded.table)
    rows = _lay_out_rows(merged, fitted_terms, _pruning_constraints(merged.space, unfolded))
    features = lay_out_features(
        expansion,
        problem.objective.formula.least_sigmas,
        [(bounded.term, fit) for bounded, fit in fitted_terms],
        len(rows.lower),
    )
    features = features._replace(linear=merged.matrix @ expansion.linear)
    checks = Checks(
        table=np.ascontiguousarray((merged.matrix @ constraints.table).T),
        lower=constraints.lower,
        upper=constraints.upper,
    )
    model = Model(starts=merged.space.starts, rows=rows, features=features, checks=checks)

    leading_term = most_curved(terms)
    term_starts = features.profiles.rows
    return Layout(model, merged, slice(term_starts[leading_term], term_starts[leading_term + 1]))


def is_trust_region(space: Space, constraints: Constraints) -> Bools:
    """Which constraints let fewer than half of a point's columns differ from their centre."""
    return constraints.is_distance & (constraints.upper < space.d / 2)


def _merge_equivalent_points(problem: Problem, bounded_terms: list[BoundedTerm]) -> MergedSpace:
    if problem.domain.nonlinear:
        # A nonlinear constraint may tell apart points that have the same sums.
        return merge_columns(problem.space, None, problem.constraints)
    tables = [bounded.term.table for bounded in bounded_terms]
    tables += [problem.constraints.table, problem.objective.expansion.linear]
    return merge_columns(problem.space, np.column_stack(tables), problem.constraints)


def _pruning_constraints(space: Space, constraints: Constraints) -> Constraints:
    """The constraints that are worth a row, the linear ones first. A trust region counts as linear.

    That leaves out those that every point satisfies, and margins of 1, which each exclude a single
    point. Leaving one out only relaxes the nodes, and a point must still pass the `Checks`.
    """
    excludes_one_point = constraints.is_distance & (constraints.lower <= 1)
    lower = np.where(excludes_one_point, -np.inf, constraints.lower)
    min_sums = space.column_min(constraints.table).sum(axis=0)
    max_sums = space.column_max(constraints.table).sum(axis=0)
    can_prune = (min_sums < lower) | (max_sums > constraints.upper)

    is_distance = constraints.is_distance & ~is_trust_region(space, constraints)
    order = np.argsort(is_distance, kind="stable")
    return replace(constraints, is_distance=is_distance).select(order[can_prune[order]])


def _lay_out_rows(
    merged: MergedSpace, fitted_terms: list[tuple[BoundedTerm, Fit]], constraints: Constraints
) -> Rows:
    """The rows of the terms, and then those of the constraints, whose table is merged already.

    A term's distances are multiplied by its fit's `stretch`, as its compiled profile expects.
    """
    space = merged.space
    first_constraint = sum(len(bounded.lower) for bounded, _ in fitted_terms)
    end = first_constraint + len(constraints)
    num_rows = padded_width(end)

    tables = [merged.matrix @ (fit.stretch * bounded.term.table) for bounded, fit in fitted_terms]
    lowers = [fit.stretch * bounded.lower for bounded, fit in fitted_terms]
    uppers = [fit.stretch * bounded.upper for bounded, fit in fitted_terms]
    is_whole = [np.full(len(bounded.lower), bounded.term.is_lattice) for bounded, _ in fitted_terms]
    is_whole.append((constraints.table == np.rint(constraints.table)).all(axis=0))

    table = padded([*tables, constraints.table], num_rows)
    # The reference is the point with the smallest sum of distances to the observations.
    reference = space.argmin(table[:, :first_constraint].sum(axis=1))
    sizes = space.column_max(np.abs(table)).sum(axis=0)
    return Rows(
        reference=reference,
        table=table,
        steps=table - table[reference[space.column]],
        lower=padded([*lowers, constraints.lower], num_rows),
        upper=padded([*uppers, constraints.upper], num_rows),
        widest=(space.column_max(table) - space.column_min(table)).max(axis=0),
        sizes=sizes,
        drift=drift(space.num_levels) * sizes,
        is_whole=padded(is_whole, num_rows),
        first_constraint=first_constraint,
        first_distance=end - int(constraints.is_distance.sum()),
        end=end,
    )
