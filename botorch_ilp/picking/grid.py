"""One call's grid or box, and the problems that its picks pose on it."""

import numpy as np

from botorch_ilp.arguments.request import Request
from botorch_ilp.arguments.values import excess_size
from botorch_ilp.lazy import cached_property
from botorch_ilp.picking.evaluators import Evaluator
from botorch_ilp.picking.listed import Listed
from botorch_ilp.problem.acquisitions.formula import Formula
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.domain.domain import Domain
from botorch_ilp.problem.domain.region import Region
from botorch_ilp.problem.domain.space import Space
from botorch_ilp.problem.gp.encoding import Source
from botorch_ilp.problem.gp.process import GaussianProcess
from botorch_ilp.problem.gp.quantities import Quantities
from botorch_ilp.problem.problem import Objective, Problem
from botorch_ilp.problem.tables.expander import Expander, variance_ranks
from botorch_ilp.problem.tables.intervals import WIDE, Intervals, find_intervals
from botorch_ilp.problem.tables.ranges import prior_ranges
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.solvers.lists.enumeration import list_points

_RANDOM_PROBES = 3
# The tree has a root for each face of a mixture, with each pattern.
MAX_SUPPORTS = 2**16
# Beyond its anchors, a function may need to be asked about this many points.
_MOST_UNSURE = 64
# A list of up to this many points is scored in one go, and sooner than a local search would end.
_CHUNK = 2048
# The weights of all kernel values in all sums, which grow as (processes x observations)^2.
_MOST_LOADINGS = 2**24
# Beside this many bits in narrow columns, shells gain more than intervals, up to this many levels.
_MANY_BITS, _MANY_LEVELS = 16, 2048


class Grid:
    def __init__(self, request: Request) -> None:
        space = request.space.domain
        assert isinstance(space, Space)
        self.search_space, self.space, self.q = request.space, space, request.q
        # The program for HiGHS has a variable for each level.
        self.takes_intervals = request.options.solver != "highs"
        self.settings = request.options.budget.settings
        self.probe = self.some_points(1)
        self._expanders: dict[tuple[GaussianProcess, ...], Expander] = {}

    @cached_property
    def listed(self) -> Listed | None:
        """The feasible points among others, if they are few enough to list."""
        if (
            X := list_points(
                self.search_space.domain_after(self.probe[:0]), self.settings.max_listed_points
            )
        ) is None:
            return None
        return Listed(len(X), X.__getitem__, _CHUNK, self.q, nan_wins=False)

    def expander(self, quantities: Quantities) -> Expander:
        if (key := tuple(quantities.used)) not in self._expanders:
            self._expanders[key] = Expander(self._intervals(quantities.used))
        return self._expanders[key]

    def unsupported_reason(self, quantities: Quantities) -> str:
        """The part of the model that cannot be tabulated here, if there is one."""
        region = Region(self.search_space.restrictions.constraints)
        try:
            for gp in quantities.used:
                self.expander(quantities).entries(gp)
        except UnreadableError as error:
            return str(error)
        for group in _one_hot_groups(quantities):
            if not region.forces_one_hot(self.space, group):
                return (
                    f"an input transform of the one-hot columns {list(group)}, unless they are "
                    "bits that `equality_constraints` make sum to 1"
                )
        return ""

    def excess_size(self, formula: Formula, domain: Domain) -> str:
        quantities = formula.quantities
        centres = [len(gp.inputs) + len(quantities.anchors) for gp in quantities.used]
        features = np.dot(centres, [len(gp.structure.terms) for gp in quantities.used])
        levels = self.expander(quantities).space.num_levels
        sums = quantities.num_linear + len(quantities.variances) + variance_ranks(quantities)[-1]
        if len(quantities.used) > 1 and sums * features > _MOST_LOADINGS:
            return (
                f"{len(quantities.used)} outputs or members, whose {sums * features:,} weights "
                f"are past the size limit of {_MOST_LOADINGS:,}"
            )
        patterns = 1 if domain.patterns is None else len(domain.patterns)
        if domain.is_mixture and domain.supports.listed(MAX_SUPPORTS / patterns) is None:
            return (
                f"a mixture whose sets of ingredients are past the size limit of {MAX_SUPPORTS:,}"
            )
        return excess_size(levels, int(features) + len(domain.region))

    def problem(self, evaluator: Evaluator, domain: Domain) -> Problem:
        assert evaluator.formula is not None
        formula, known = evaluator.formula.on_principal_axes(), dict[bytes, float]()
        quantities = formula.quantities

        def callers_value(x: Floats) -> float:
            if (key := x.tobytes()) not in known:
                if (
                    len(known) > _MOST_UNSURE + len(quantities.anchors)
                    and not self.space.continuous
                ):
                    raise UnreadableError(
                        "a baseline that leaves next to no variance at many points"
                    )
                known[key] = float(evaluator.values(x[None])[0])
            return known[key]

        expander = self.expander(quantities)
        expansion, ranges = expander.expand(quantities), prior_ranges(quantities, expander)
        return Problem(domain, Objective(expander, expansion, formula, *ranges, callers_value))

    def first_point(self, formula: Formula) -> Floats:
        """A point at which the tables are valid."""
        x = self.space.bounds[0].copy()
        for group in _one_hot_groups(formula.quantities):
            if not x[list(group)].any():
                x[next(i for i in group if self.space.sizes[i] > 1)] = 1.0
        return x

    def some_points(self, count: int) -> Floats:
        return self.space.draw(count, np.random.default_rng(0))

    def with_probes(self, x: Floats, quantities: Quantities | None) -> Floats:
        """The point, one near an observation, and some random ones. One-hot groups stay valid."""
        space, observed = self.space, self.search_space.restrictions.observed
        X = np.vstack([x, space.snapped(observed[-1:]), self.some_points(_RANDOM_PROBES)])
        for group in _one_hot_groups(quantities) if quantities else set():
            X[np.ix_(X[:, group].sum(axis=1) != 1, group)] = x[list(group)]
        return X

    def _intervals(self, processes: list[GaussianProcess]) -> Intervals:
        space, is_wide = self.space, self.space.sizes > WIDE
        has_many_bits = np.log2(space.sizes[~is_wide]).sum() > _MANY_BITS
        prefers_levels = not is_wide.any() or (has_many_bits and space.num_levels <= _MANY_LEVELS)
        if not self.takes_intervals and (
            space.continuous or self.search_space.patterns is not None
        ):
            raise UnreadableError("continuous columns or `fixed_features_list` for HiGHS")
        if not space.continuous and (prefers_levels or not self.takes_intervals):
            return Intervals.none(space)
        if (found := find_intervals(space, processes)) is None and space.continuous:
            raise UnreadableError(
                "a continuous column that the kernel does not see as one ordered number, or that "
                "several outputs transform differently"
            )
        return found or Intervals.none(space)


def _one_hot_groups(quantities: Quantities) -> set[Source]:
    return {group for gp in quantities.used for group in gp.encoding.one_hot_groups}
