"""Lay a problem out for the compiled search."""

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
from botorch_ilp.solvers.distance_rows import Block, fold_distances, merge_duplicates
from botorch_ilp.solvers.shell_geometry import most_curved


@dataclass(frozen=True, eq=False)
class Layout:
    """The model, and the rows of the term whose distance the shells use."""

    model: Model
    merged: MergedSpace
    leading: slice

    @property
    def table(self) -> Floats:
        return self.model.rows.table

    @property
    def space(self) -> Space:
        return self.merged.space

    @property
    def takes_parabolas(self) -> bool:
        """They need bits, and distances that are whole numbers."""
        return self.model.features.is_lattice and self.space.sizes.max() <= 2

    @cached_property
    def node_cost(self) -> int:
        """About the multiplications in bounding a node by chords."""
        (levels, rows), features = self.table.shape, self.model.features
        return (levels + 2 * (len(features.constants) + int(features.ranks[-1]))) * (rows + 64)

    @cached_property
    def curved_effort(self) -> int:
        """How many such nodes take as long as one that is bounded by parabolas."""
        d, rows = self.space.d, self.table.shape[1]
        return 2 + d * d * (rows + d) // (7 * self.node_cost)


def lay_out(problem: Problem) -> Layout:
    expansion, constraints = problem.objective.expansion, problem.constraints
    terms = [part for term in expansion.terms for part in convex_parts(merge_duplicates(term))]
    blocks, others = fold_distances(problem, terms)
    everything = [*(block.term.table for block in blocks), constraints.table, expansion.linear]
    # A callable may tell apart the points that all the tables take for one.
    table = None if problem.domain.nonlinear else np.column_stack(everything)
    merged = merge_columns(problem.space, table, constraints)
    space = merged.space

    parts = [(block, fit_profile(block.term)) for block in blocks]
    others = Constraints(
        merged.matrix @ others.table, others.lower, others.upper, others.is_distance
    )
    rows = _rows(merged, parts, _binding(space, others))

    floors = problem.objective.formula.least_sigmas
    features = lay_out_features(
        expansion, floors, [(b.term, fit) for b, fit in parts], len(rows.lower)
    )
    features = features._replace(linear=merged.matrix @ expansion.linear)
    leading = most_curved(terms)
    checked = np.ascontiguousarray((merged.matrix @ constraints.table).T)
    model = Model(
        space.starts, rows, features, Checks(checked, constraints.lower, constraints.upper)
    )
    return Layout(model, merged, slice(*features.profiles.rows[leading : leading + 2]))


def is_trust_region(space: Space, constraints: Constraints) -> Bools:
    """Which rows keep a point within less than half of the columns of their centre."""
    return constraints.is_distance & (constraints.upper < space.d / 2)


def _binding(space: Space, others: Constraints) -> Constraints:
    """The constraints that can prune, the linear ones first. A trust region counts as linear.

    One that rules out a single point cannot, and is left to the `Checks`.
    """
    lower = np.where(others.is_distance & (others.lower <= 1), -np.inf, others.lower)
    least, most = (
        space.column_min(others.table).sum(axis=0),
        space.column_max(others.table).sum(axis=0),
    )
    binds = (least < lower) | (most > others.upper)
    others = replace(others, is_distance=others.is_distance & ~is_trust_region(space, others))
    order = np.argsort(others.is_distance, kind="stable")
    return others.select(order[binds[order]])


def _rows(merged: MergedSpace, parts: list[tuple[Block, Fit]], others: Constraints) -> Rows:
    first_constraint = sum(len(block.lower) for block, _ in parts)
    end = first_constraint + len(others)
    width = padded_width(end)
    tables = [merged.matrix @ (fit.stretch * block.term.table) for block, fit in parts]
    table = padded([*tables, others.table], width)
    is_whole = [np.full(len(block.lower), block.term.is_lattice) for block, _ in parts]
    is_whole.append((others.table == np.rint(others.table)).all(axis=0))
    reference = merged.space.argmin(table[:, :first_constraint].sum(axis=1))
    sizes = merged.space.column_max(np.abs(table)).sum(axis=0)
    return Rows(
        reference=reference,
        table=table,
        steps=table - table[reference[merged.space.column]],
        lower=padded([*(fit.stretch * block.lower for block, fit in parts), others.lower], width),
        upper=padded([*(fit.stretch * b.upper for b, fit in parts), others.upper], width),
        widest=(merged.space.column_max(table) - merged.space.column_min(table)).max(axis=0),
        sizes=sizes,
        drift=drift(merged.space.num_levels) * sizes,
        is_whole=padded(is_whole, width),
        first_constraint=first_constraint,
        first_distance=end - int(others.is_distance.sum()),
        end=end,
    )
