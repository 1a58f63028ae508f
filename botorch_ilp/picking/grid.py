"""One call's grid or box, and the problems that its picks pose on it."""

import numpy as np

from botorch_ilp.arguments.request import Request
from botorch_ilp.arguments.values import excess_size
from botorch_ilp.lazy import cached_property
from botorch_ilp.picking.function import PickFunction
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
from botorch_ilp.problem.tables.definiteness import has_semidefinite_terms
from botorch_ilp.problem.tables.expander import Expander, variance_ranks
from botorch_ilp.problem.tables.intervals import WIDE, Intervals, find_intervals
from botorch_ilp.problem.tables.ranges import prior_ranges
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.solvers.lists.enumeration import list_points

# The tree has a root for each set of a mixture's ingredients, with each pattern: this many at most.
MAX_SUPPORTS = 2**16

# The random points at which each answer's reading is checked.
_NUM_RANDOM_PROBES = 3
# Beyond its baseline, a function may be asked about this many points of next to no variance.
_MAX_UNSURE_POINTS = 64
# A list of up to this many points is scored in one go, and sooner than a local search would end.
_CHUNK_POINTS = 2048
# The weights of all kernel values in all sums, at most. They grow as (processes x observations)^2.
_MAX_WEIGHTS = 2**24
# Columns of many values are best bounded by intervals. But beside more than this many bits in other
# columns, a table with a row for every level gains more,
_MANY_BITS = 16
# as long as there are at most this many levels.
_MAX_TABULATED_LEVELS = 2048


class Grid:
    """A space that is given column by column. Any of its columns may be continuous.

    Attributes:
        probe: One of its points, as `1 x d`.
    """

    def __init__(self, request: Request) -> None:
        space = request.space.domain
        assert isinstance(space, Space)
        self.space = space
        self.probe = self.some_points(1)
        self._request = request
        self._search_space = request.space
        # The program for HiGHS has a variable for each level.
        self._takes_intervals = request.options.solver != "highs"
        self._expanders: dict[tuple[GaussianProcess, ...], Expander] = {}

    @cached_property
    def listed(self) -> Listed | None:
        """The feasible points among others, if they are few enough to list."""
        domain = self._search_space.domain_after(self.probe[:0])
        X = list_points(domain, self._request.options.budget.settings.max_listed_points)
        if X is None:
            return None
        return Listed(len(X), X.__getitem__, _CHUNK_POINTS, self._request.q, nan_wins=False)

    def expander(self, quantities: Quantities) -> Expander:
        """What tabulates these quantities' processes on the space. The picks share it."""
        key = tuple(quantities.used)
        if key not in self._expanders:
            self._expanders[key] = Expander(self._intervals(quantities.used))
        return self._expanders[key]

    def unsupported_reason(self, quantities: Quantities) -> str:
        """The part of the model that cannot be tabulated here, if there is one."""
        region = Region(self._search_space.restrictions.constraints)
        try:
            for gp in quantities.used:
                self.expander(quantities).entries(gp)
        except UnreadableError as error:
            return str(error)
        if not has_semidefinite_terms(quantities, self.expander(quantities)):
            return "a fidelity kernel that is not positive semidefinite at so many fidelities"
        for group in _one_hot_groups(quantities):
            if not region.forces_one_hot(self.space, group):
                return (
                    f"an input transform of the one-hot columns {list(group)}, unless they are "
                    "bits that `equality_constraints` make sum to 1"
                )
        return ""

    def excess_size(self, formula: Formula, domain: Domain) -> str:
        """The part whose tables would pass a size limit, if there is one."""
        quantities = formula.quantities
        used = quantities.used
        # A feature is one term's kernel value at one observation or anchor.
        num_features = sum(
            (len(gp.inputs) + len(quantities.anchors)) * len(gp.structure.terms) for gp in used
        )
        num_levels = self.expander(quantities).space.num_levels
        num_sums = (
            quantities.num_linear + len(quantities.variances) + variance_ranks(quantities)[-1]
        )
        if len(used) > 1 and num_sums * num_features > _MAX_WEIGHTS:
            return (
                f"{len(used)} outputs or members, whose {num_sums * num_features:,} weights "
                f"are past the size limit of {_MAX_WEIGHTS:,}"
            )
        num_patterns = 1 if domain.patterns is None else len(domain.patterns)
        if domain.is_mixture and domain.supports.listed(MAX_SUPPORTS / num_patterns) is None:
            return (
                f"a mixture whose sets of ingredients are past the size limit of {MAX_SUPPORTS:,}"
            )
        return excess_size(num_levels, num_features + len(domain.region))

    def problem(self, function: PickFunction, domain: Domain) -> Problem:
        """What a solver takes, for a function that has a formula."""
        assert function.formula is not None
        formula = function.formula.on_principal_axes()
        quantities = formula.quantities
        values_by_point: dict[bytes, float] = {}
        max_asked = _MAX_UNSURE_POINTS + len(quantities.anchors)

        def callers_value(x: Floats) -> float:
            key = x.tobytes()
            if key not in values_by_point:
                if len(values_by_point) > max_asked and not self.space.continuous:
                    raise UnreadableError(
                        "a baseline that leaves next to no variance at many points"
                    )
                values_by_point[key] = float(function.values(x[None])[0])
            return values_by_point[key]

        expander = self.expander(quantities)
        expansion = expander.expand(quantities)
        least, most = prior_ranges(quantities, expander)
        return Problem(domain, Objective(expander, expansion, formula, least, most, callers_value))

    def first_point(self, formula: Formula) -> Floats:
        """A point at which the tables are valid: each one-hot group has one bit set."""
        x = self.space.bounds[0].copy()
        for group in _one_hot_groups(formula.quantities):
            if not x[list(group)].any():
                x[next(i for i in group if self.space.sizes[i] > 1)] = 1.0
        return x

    def some_points(self, count: int) -> Floats:
        """`count x d` random points, the same in every call. They need not be feasible."""
        return self.space.draw(count, np.random.default_rng(0))

    def with_probes(self, x: Floats, quantities: Quantities | None) -> Floats:
        """The point, one near an observation, and some random ones. One-hot groups stay valid."""
        near_observation = self.space.snapped(self._search_space.restrictions.observed[-1:])
        X = np.vstack([x, near_observation, self.some_points(_NUM_RANDOM_PROBES)])
        if quantities is not None:
            for group in _one_hot_groups(quantities):
                is_invalid = X[:, group].sum(axis=1) != 1
                X[np.ix_(is_invalid, group)] = x[list(group)]
        return X

    def _intervals(self, processes: list[GaussianProcess]) -> Intervals:
        """The columns that a proof bounds by intervals, and not level by level."""
        space = self.space
        if not self._takes_intervals:
            if space.continuous or self._search_space.patterns is not None:
                raise UnreadableError("continuous columns or `fixed_features_list` for HiGHS")
            return Intervals.none(space)
        is_wide = space.sizes > WIDE
        has_many_bits = np.log2(space.sizes[~is_wide]).sum() > _MANY_BITS
        levels_suffice = has_many_bits and space.num_levels <= _MAX_TABULATED_LEVELS
        if not space.continuous and (levels_suffice or not is_wide.any()):
            return Intervals.none(space)
        intervals = find_intervals(space, processes)
        if intervals is None and space.continuous:
            raise UnreadableError(
                "a continuous column that the kernel does not see as one ordered number, or that "
                "several outputs transform differently"
            )
        return intervals or Intervals.none(space)


def _one_hot_groups(quantities: Quantities) -> set[Source]:
    return {group for gp in quantities.used for group in gp.encoding.one_hot_groups}
