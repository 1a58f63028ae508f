"""The problem as the flat arrays that the compiled search reads."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.constraints import Constraints
from botorch_ilp.problem.problem import Problem
from botorch_ilp.problem.space import Space
from botorch_ilp.solvers.blocks import Block, fold_distances, merge_duplicates
from botorch_ilp.solvers.bnb.columns import MergedSpace, merge_columns
from botorch_ilp.solvers.bnb.compiled.profiles import Fit, Profiles, fit_profile
from botorch_ilp.solvers.convexity import convex_parts
from botorch_ilp.solvers.shells import most_curved

# Sums are updated along a path of the tree, so their rounding builds up to about this share.
DRIFT = 2e-13
# Loops over rows vectorise in groups of this many.
_LANES = 16


class Rows(NamedTuple):
    """`R` sums `q` over the columns: features first, then constraints, then padding."""

    reference: Ints  # d: one level of each column
    steps: Floats  # L x R: what each level adds, less what its column's reference does
    floor: Floats
    ceiling: Floats
    drift: Floats  # how far rounding may have moved q
    is_whole: Floats  # 1 where q is a whole number
    first_constraint: int
    first_distance: int
    end: int


class Features(NamedTuple):
    """The `Expansion`, with a convex profile on every row."""

    profiles: Profiles
    is_lattice: bool  # whether every feature's q is a whole number
    error: Floats  # of each row's profile
    weights: Floats
    prior: Floats
    whitening: Floats  # J x R
    linear: Floats  # L
    offset: float
    base_variance: float


class Cell(NamedTuple):
    """A part of the space, and the distance `rho` from an anchor that slices it into shells."""

    rho_steps: Floats  # L: what each level adds to rho
    drift: float  # 0 if rho is a whole number
    rho_slope: Floats  # R: the multiple of rho that best follows q
    stride: Floats  # R: the step in which a whole q moves while rho stays
    spread: Floats  # d x R: how far each column can move q while rho stays
    clearance: Floats  # R: the cell holds the points with q >= rho + clearance
    is_curved: bool  # whether it is bounded by parabolas, and not by chords


class Checks(NamedTuple):
    """The problem's own constraints, which a point must pass to be reported."""

    table: Floats  # M x L
    lower: Floats
    upper: Floats


class Model(NamedTuple):
    starts: Ints
    rows: Rows
    features: Features
    checks: Checks


@dataclass(frozen=True, eq=False)
class Layout:
    """The model, its `L x R` table, and the rows of the term whose distance the shells use."""

    model: Model
    merged: MergedSpace
    table: Floats
    leading: slice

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
        levels, rows = self.table.shape
        return (levels + 2 * len(self.model.features.whitening)) * (rows + 64)

    @cached_property
    def curved_effort(self) -> int:
        """How many such nodes take as long as one that is bounded by parabolas."""
        d, rows = self.space.d, self.table.shape[1]
        return 2 + d * d * (rows + d) // (7 * self.node_cost)


def lay_out(problem: Problem) -> Layout:
    expansion, constraints = problem.encoded.expansion, problem.constraints
    terms = [part for term in expansion.terms for part in convex_parts(merge_duplicates(term))]
    blocks, side = fold_distances(problem, terms)
    everything = [*(block.term.table for block in blocks), constraints.table, expansion.linear]
    merged = merge_columns(problem.space, np.column_stack(everything), constraints)
    space = merged.space

    parts = [(block, fit_profile(block.term)) for block in blocks]
    side = Constraints(merged.matrix @ side.table, side.lower, side.upper, side.is_distance)
    rows, table = _rows(merged, parts, _binding(space, side))
    width = len(rows.floor)

    def per_row(name: str) -> Floats:
        return _padded([fit.amplitude * getattr(block.term, name) for block, fit in parts], width)

    sizes = [len(block.floor) for block, _ in parts]
    profiles = Profiles(
        forms=np.array([fit.form for _, fit in parts]),
        rows=np.cumsum([0, *sizes]),
        offsets=np.cumsum([0, *(len(fit.coefficients) for _, fit in parts)]),
        coefficients=np.concatenate([fit.coefficients for _, fit in parts]),
    )
    features = Features(
        profiles=profiles,
        is_lattice=all(block.term.is_lattice for block in blocks),
        error=_padded([np.repeat([fit.error for _, fit in parts], sizes)], width),
        weights=per_row("weights"),
        prior=per_row("prior"),
        whitening=per_row("whitening"),
        linear=merged.matrix @ expansion.linear,
        offset=float(expansion.offset),
        base_variance=float(expansion.base_variance),
    )
    leading = most_curved(terms)
    checked = np.ascontiguousarray((merged.matrix @ constraints.table).T)
    model = Model(
        space.starts, rows, features, Checks(checked, constraints.lower, constraints.upper)
    )
    return Layout(model, merged, table, slice(*profiles.rows[leading : leading + 2]))


def _padded(pieces: list[Floats], width: int) -> Floats:
    joined = np.concatenate(pieces, axis=-1)
    padded = np.zeros((*joined.shape[:-1], width))
    padded[..., : joined.shape[-1]] = joined
    return padded


def _binding(space: Space, side: Constraints) -> Constraints:
    """The constraints that can prune, the linear ones first.

    One that rules out a single point cannot, and is left to the `Checks`.
    """
    lower = np.where(side.is_distance & (side.lower <= 1), -np.inf, side.lower)
    least, most = space.least(side.table).sum(axis=0), space.greatest(side.table).sum(axis=0)
    binds = (least < lower) | (most > side.upper)
    order = np.argsort(side.is_distance, kind="stable")
    return side.select(order[binds[order]])


def _rows(
    merged: MergedSpace, parts: list[tuple[Block, Fit]], side: Constraints
) -> tuple[Rows, Floats]:
    first_constraint = sum(len(block.floor) for block, _ in parts)
    end = first_constraint + len(side)
    width = -(-end // _LANES) * _LANES
    tables = [merged.matrix @ (fit.stretch * block.term.table) for block, fit in parts]
    table = _padded([*tables, side.table], width)
    is_whole = [np.full(len(block.floor), block.term.is_lattice) for block, _ in parts]
    is_whole.append((side.table == np.rint(side.table)).all(axis=0))
    reference = merged.space.argmin(table[:, :first_constraint].sum(axis=1))
    rows = Rows(
        reference=reference,
        steps=table - table[reference[merged.space.column]],
        floor=_padded([*(fit.stretch * block.floor for block, fit in parts), side.lower], width),
        ceiling=_padded([*(fit.stretch * b.ceiling for b, fit in parts), side.upper], width),
        drift=DRIFT * merged.space.greatest(np.abs(table)).sum(axis=0),
        is_whole=_padded(is_whole, width),
        first_constraint=first_constraint,
        first_distance=end - int(side.is_distance.sum()),
        end=end,
    )
    return rows, table
