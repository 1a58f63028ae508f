"""One call's grid, and the problems that its picks pose on it."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from botorch_ilp.arguments.search_space import SearchSpace
from botorch_ilp.arguments.values import MAX_TABLE, require_table_fits
from botorch_ilp.problem.acquisitions.formula import Formula
from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.encoding import Source
from botorch_ilp.problem.expander import Expander
from botorch_ilp.problem.problem import Domain, Objective, Problem, WideObjective, WideProblem
from botorch_ilp.problem.quantities import Quantities
from botorch_ilp.problem.ranges import prior_ranges
from botorch_ilp.problem.region import Region
from botorch_ilp.problem.skeleton import WIDE, Skeleton, find_skeleton
from botorch_ilp.problem.space import Space
from botorch_ilp.problem.sparse_constraints import sparse_constraints
from botorch_ilp.problem.unreadable import UnreadableError

_RANDOM_PROBES = 3
# Beside this many bits in narrow columns, shells gain more than intervals, up to this many levels.
_MANY_BITS, _MANY_LEVELS = 16, 2048


class Grid:
    def __init__(self, search_space: SearchSpace, space: Space) -> None:
        self.search_space, self.space, self.expander = search_space, space, Expander(space)
        self.probe = space.values[space.sample(1, np.random.default_rng(0))]

    def domain(self, region: Region) -> Domain:
        require_table_fits(self.space.num_levels, len(region))
        return Domain(self.space, region.tabulate(self.space), self.search_space.accepts)

    def hints(self, pending: Floats) -> Ints:
        """Good points lie near the latest ones."""
        observed = self.search_space.restrictions.observed
        return self.space.nearest(np.vstack([pending, observed])[::-1])

    def obstacle(self, quantities: Quantities) -> str | None:
        """The part of the model that cannot be tabulated here, if there is one."""
        region = Region(self.search_space.restrictions.constraints)
        try:
            for g, gp in enumerate(quantities.processes):
                if quantities.is_used(g):
                    self.expander.entries(gp)
        except UnreadableError as error:
            return str(error)
        for group in _one_hot_groups(quantities):
            if not region.forces_one_hot(self.space, group):
                return (
                    f"an input transform of the one-hot columns {list(group)}, unless they are "
                    "bits that `equality_constraints` make sum to 1"
                )
        return None

    def fits(self, formula: Formula, region: Region) -> bool:
        return (
            self.space.num_levels * (_num_features(formula.quantities) + len(region)) <= MAX_TABLE
        )

    def wide_problem(
        self,
        formula: Formula,
        region: Region,
        own_value: Callable[[Ints], float],
        may_give_up: bool,
    ) -> WideProblem | None:
        """`None` where a table for each level does better, or is the only way."""
        space, quantities = self.space, formula.quantities
        is_wide = space.sizes > WIDE
        has_many_bits = np.log2(space.sizes[~is_wide]).sum() > _MANY_BITS
        if not is_wide.any() or (has_many_bits and space.num_levels <= _MANY_LEVELS):
            return None
        if self.obstacle(quantities) or not (skeleton := find_skeleton(self.expander, quantities)):
            return None
        require_table_fits(skeleton.space.num_levels, _num_features(quantities))
        expander = Expander(skeleton.space)
        expansion = expander.expand(quantities)
        if any(term.is_lattice and _varies(skeleton, term.table) for term in expansion.terms):
            return None
        ranges = prior_ranges(quantities, expander)
        objective = WideObjective(expansion, formula, *ranges, own_value, skeleton)
        constraints, accepts = sparse_constraints(region, space), self.search_space.accepts
        return WideProblem(space, constraints, accepts, objective, may_give_up)

    def problem(
        self,
        formula: Formula,
        region: Region,
        pending: Floats,
        own_value: Callable[[Ints], float] = lambda _: math.nan,
        may_give_up: bool = False,
    ) -> Problem:
        quantities = formula.quantities
        if obstacle := self.obstacle(quantities):
            raise UnreadableError(obstacle)
        require_table_fits(self.space.num_levels, _num_features(quantities) + len(region))
        ranges = prior_ranges(quantities, self.expander)
        objective = Objective(self.expander.expand(quantities), formula, *ranges, own_value)
        return Problem(self.domain(region), objective, partial(self.hints, pending), may_give_up)

    def first_point(self, formula: Formula) -> Ints:
        """A point at which the tables are valid."""
        point = self.space.starts[:-1].copy()
        for group in _one_hot_groups(formula.quantities):
            if not self.space.values[point[list(group)]].any():
                point[next(i for i in group if self.space.sizes[i] > 1)] += 1
        return point

    def with_probes(self, point: Ints, formula: Formula) -> Ints:
        """The point, one near an observation, and some random ones. One-hot groups stay valid."""
        space, observed = self.space, self.search_space.restrictions.observed
        random = space.sample(_RANDOM_PROBES, np.random.default_rng(0))
        points = np.vstack([point, space.nearest(observed[-1:]), random])
        for group in _one_hot_groups(formula.quantities):
            is_invalid = space.values[points[:, group]].sum(axis=1) != 1
            points[np.ix_(is_invalid, group)] = point[list(group)]
        return points


def _varies(skeleton: Skeleton, table: Floats) -> bool:
    return any(skeleton.quadratic(table, column)[1:].any() for column in skeleton.knots)


def _one_hot_groups(quantities: Quantities) -> set[Source]:
    used = [gp for g, gp in enumerate(quantities.processes) if quantities.is_used(g)]
    return {group for gp in used for group in gp.encoding.one_hot_groups}


def _num_features(quantities: Quantities) -> int:
    used = [gp for g, gp in enumerate(quantities.processes) if quantities.is_used(g)]
    return sum(len(gp.structure.terms) * (len(gp.inputs) + len(quantities.anchors)) for gp in used)
