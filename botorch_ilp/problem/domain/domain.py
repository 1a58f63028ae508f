"""The points that one pick may take.

Solvers prune by tables and arrays that are derived from the `Domain`, and that may admit a little
too much. Only the `Domain` decides whether a point is feasible.

Throughout, `X` is `n x d` points, given by their values, and there are `M` linear constraints,
or *rows*. A row's *allowance* at a point is the violation that rounding can explain.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import Bools, Floats, chunks_of
from botorch_ilp.problem.domain.constraints import Constraints
from botorch_ilp.problem.domain.patterns import PatternIndex
from botorch_ilp.problem.domain.region import USED_UP, LinearRows, Region
from botorch_ilp.problem.domain.rounding import uncertainty
from botorch_ilp.problem.domain.rules import Rules, rules_on
from botorch_ilp.problem.domain.scale import Duplicates, Scale
from botorch_ilp.problem.domain.space import Space
from botorch_ilp.problem.domain.sparsity import CountRows, GapRows
from botorch_ilp.problem.domain.supports import Supports

# Points are checked in chunks, so that an intermediate array holds about this many numbers.
_NUMBERS_PER_CHUNK = 2**20
# The smallest number by which it is safe to divide.
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Domain:
    """The points of `space` that are in `region`, match a pattern and satisfy `nonlinear`.

    A point of the space is feasible if the domain both `keeps_explicit` and `keeps_nonlinear` it.

    Attributes:
        space: The values that each column may take.
        region: The constraints whose structure is known.
        scale: Says which points are duplicates of those that the region excludes.
        nonlinear: Maps one point to numbers that are all at least zero if it is feasible. It may be
            slow, so it is called only for a point that would be the best so far, or is polished.
        patterns: The dicts of `fixed_features_list`, as `P x d` values that are infinite where a
            dict sets nothing. A point must equal one of them wherever that one is finite.
        is_overdue: Says whether the call's time is up. Projections then finish only a few points.
    """

    space: Space
    region: Region
    scale: Scale
    nonlinear: Callable[[Floats], Floats] | None = None
    patterns: Floats | None = None
    is_overdue: Callable[[], bool] = lambda: False

    # The region's constraints, by kind and in the solvers' forms.

    @cached_property
    def linear(self) -> LinearRows:
        """All the linear constraints."""
        groups = [group for group in self.region.groups if isinstance(group, LinearRows)]
        return LinearRows.join(groups, self.space.d)

    @cached_property
    def has_continuous_rows(self) -> bool:
        """Whether a linear constraint involves a continuous column."""
        return bool(self.linear.coefficients[:, self.space.is_continuous].any())

    @cached_property
    def counts(self) -> CountRows:
        """All the cardinality constraints."""
        groups = [group for group in self.region.groups if isinstance(group, CountRows)]
        return CountRows.join(groups, self.space.d)

    @cached_property
    def gaps(self) -> GapRows:
        """The gaps beside zero of all the semicontinuous columns."""
        doses = [group.doses for group in self.region.groups if isinstance(group, GapRows)]
        return GapRows("", sum(doses, np.zeros(self.space.d)))

    @cached_property
    def supports(self) -> Supports:
        """The choices of which columns are not zero, under the `counts` and the `gaps`."""
        return Supports(self.space, self.counts, self.gaps.doses)

    @cached_property
    def is_mixture(self) -> bool:
        """Whether the `counts` or the `gaps` involve a continuous column."""
        return bool(len(self.counts) + len(self.gaps) and self.supports.is_switch.any())

    @cached_property
    def rules(self) -> Rules:
        """The region as flat arrays, for compiled code."""
        return rules_on(
            self.space, self.region, self.scale, self.linear, self.counts, self._relative_errors
        )

    @cached_property
    def constraints(self) -> Constraints:
        """The region as bounds on sums from a table, with a row for each value of each column.

        A table cannot exclude single points from a continuous space, so there it admits them.
        """
        groups = self.region.groups
        if self.space.continuous:
            groups = tuple(group for group in groups if group.cause != USED_UP)
        return Region(groups).tabulate(self.space)

    @cached_property
    def steps(self) -> Floats:
        """`M`: the largest change that one column can make in each row's sum, or 1 if none can."""
        changes = np.abs(self.linear.coefficients) * np.ptp(self.space.bounds, axis=0)
        return np.where(changes.any(axis=1), changes.max(axis=1), 1.0)

    # Whether points are feasible.

    def keeps_explicit(self, X: Floats) -> Bools:
        """Whether each point satisfies everything but the nonlinear constraints."""
        return self.excess(X) == 0

    def keeps_nonlinear(self, x: Floats) -> bool:
        """Whether one point satisfies the nonlinear constraints."""
        return self.nonlinear is None or bool((self.nonlinear(x) >= 0).all())

    def excess(self, X: Floats) -> Floats:
        """For each point, roughly how many columns must change to keep the explicit constraints."""
        rules = self.rules
        excess = np.zeros(len(X))
        num_discrete_checks = len(rules.centres) + len(rules.listed_values)
        chunk_size = 1 + _NUMBERS_PER_CHUNK // (1 + num_discrete_checks + len(self.linear))
        for chunk in chunks_of(len(X), chunk_size):
            if num_discrete_checks:
                excess[chunk] += rules.discrete_excess(X[chunk])
            if len(self.linear):
                excess[chunk] += (self.violations(X[chunk]) / self.steps).sum(axis=1)
        if len(self.counts):
            excess += self.counts.excess(X)
        if len(self.gaps):
            excess += self.gaps.excess(X)
        if len(rules.avoided):
            excess += self.is_duplicate(X)
        if self.patterns is not None:
            excess += self._pattern_index.loosest(X) < 0
        return excess

    def keeps_linear_rows(self, X: Floats) -> Bools:
        """Whether a gradient ascent may step to each point. It may pass through duplicates."""
        if not len(self.linear):
            return np.full(len(X), True)
        return self.violations(X).sum(axis=1) == 0

    def is_duplicate(self, X: Floats) -> Bools:
        """Whether each point is the same as one that the region excludes."""
        if not len(self.rules.avoided):
            return np.zeros(len(X), dtype=bool)
        return self._duplicates.contains(X)

    def violations(self, X: Floats) -> Floats:
        """`n x M`: by how much each point violates each row, or zero within the allowance."""
        violations = self.linear.violations(X)
        # The allowances are costly, so they are computed only for the points where they may matter.
        is_small = (violations > 0) & (violations <= self.largest_allowances)
        close = np.flatnonzero(is_small.any(axis=1))
        if len(close):
            violations[close] *= violations[close] > self.allowances(X[close])
        return violations

    def allowances(self, X: Floats) -> Floats:
        """`n x M`: the violation of each row that rounding can explain at each point.

        A value that the caller wrote, such as a bound or a discrete value, has its `uncertainty`.
        One that a solver computed has only the rounding to the caller's dtype.
        """
        low, high = self.bounds_at(X)
        is_computed = self.is_free(X) & (low < X) & (high > X)
        errors = np.where(is_computed, 0.0, uncertainty(X))
        rounding = self.scale.precision / 2 * np.abs(X) * self.space.is_continuous
        return self.linear.allowances(X, np.maximum(errors, rounding))

    @cached_property
    def largest_allowances(self) -> Floats:
        """`M` upper bounds on the `allowances` of any point."""
        magnitudes = np.abs(self.space.bounds).max(axis=0)
        return self.linear.allowances(magnitudes, magnitudes * self._relative_errors)

    # How points may move.

    def bounds_at(self, X: Floats) -> Floats:
        """`2 x n x d`: the bounds on each value, while its point keeps the same support."""
        if self.is_mixture:
            return self.supports.bounds_at(X != 0)
        return np.broadcast_to(self.space.bounds[:, None], (2, *X.shape))

    def is_free(self, X: Floats) -> Bools:
        """`n x d`: the continuous values that neither a pattern nor the point's support holds."""
        is_unset = self.is_unset(X)
        if not self.is_mixture:
            return is_unset
        is_switched_off = self.supports.is_switch & (X == 0)
        return is_unset & ~is_switched_off

    def is_unset(self, X: Floats) -> Bools:
        """`n x d`: the continuous values that no pattern holds.

        Of the patterns that a point matches, the one that sets the fewest of them counts.
        """
        is_unset = np.tile(self.space.is_continuous, (len(X), 1))
        if self.patterns is not None:
            loosest = self._pattern_index.loosest(X)
            has_match = loosest >= 0
            is_unset[has_match] &= ~self._pattern_index.is_set[loosest[has_match]]
        return is_unset

    # Smaller domains.

    def parts(self) -> Iterator["Domain"]:
        """Domains without patterns, whose union is this one."""
        if self.patterns is None:
            yield self
            return
        for pattern in self.patterns:
            yield self.within_pattern(pattern)

    @cached_property
    def pattern_sets(self) -> list[Floats]:
        """Some `P x d` sets of patterns. A point must match one pattern of each set."""
        return [] if self.patterns is None else [self.patterns]

    def within_pattern(self, pattern: Floats) -> "Domain":
        """The domain with each column fixed that the pattern sets, and with no patterns."""
        columns = [
            np.array([value]) if value < np.inf else values
            for value, values in zip(pattern, self.space.columns, strict=True)
        ]
        return self.within(columns)

    def within(self, columns: list[Floats]) -> "Domain":
        """The domain with these values, or ends, for its columns, and with no patterns."""
        return replace(self, space=Space.of(columns, self.space.continuous), patterns=None)

    @cached_property
    def _duplicates(self) -> Duplicates:
        return Duplicates(self.rules.avoided, self.rules.duplicate_radii)

    @cached_property
    def _relative_errors(self) -> Floats:
        """`d`: the largest error that `allowances` grants a value, as a fraction of that value."""
        space = self.space
        if not len(self.linear):
            return np.zeros(space.d)
        errors = [
            space.column_max(_relative_uncertainty(space.values)),
            np.where(space.is_continuous, self.scale.precision / 2, 0.0),
        ]
        if self.patterns is not None:
            pattern_values = np.nan_to_num(self.patterns, posinf=0.0)
            errors.append(_relative_uncertainty(pattern_values).max(axis=0))
        return np.max(errors, axis=0)

    @cached_property
    def _pattern_index(self) -> PatternIndex:
        assert self.patterns is not None
        return PatternIndex(self.patterns, self.space.is_continuous)


def _relative_uncertainty(values: Floats) -> Floats:
    return uncertainty(values) / np.maximum(np.abs(values), _TINY)
