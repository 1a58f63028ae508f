"""The points that one pick may take. Solvers prune by tables of their own, but this decides."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import Bools, Floats
from botorch_ilp.problem.domain.constraints import Constraints
from botorch_ilp.problem.domain.patterns import PatternIndex
from botorch_ilp.problem.domain.region import USED_UP, LinearRows, Region, uncertainty
from botorch_ilp.problem.domain.rules import Rules, rules_on
from botorch_ilp.problem.domain.scale import Duplicates, Scale
from botorch_ilp.problem.domain.space import Space
from botorch_ilp.problem.domain.sparsity import CountRows, GapRows
from botorch_ilp.problem.domain.supports import Supports

_SUMS_AT_ONCE = 2**20


@dataclass(frozen=True, eq=False)
class Domain:
    """The points of `space` in `region`, as rows of values.

    Attributes:
        scale: Says which points are copies of those that the region excludes.
        nonlinear: Gives numbers that are all at least zero at a feasible point. It may be slow, so
            it is asked only about a point that would be the best so far, or that is polished.
        patterns: If given, a point must equal one of these rows wherever that row is finite.
        is_overdue: Says whether the call's time is up. Projections then finish a few points only.
    """

    space: Space
    region: Region
    scale: Scale
    nonlinear: Callable[[Floats], Floats] | None = None
    patterns: Floats | None = None
    is_overdue: Callable[[], bool] = lambda: False

    @cached_property
    def linear(self) -> LinearRows:
        groups = [group for group in self.region.groups if isinstance(group, LinearRows)]
        return LinearRows.join(groups, self.space.d)

    @cached_property
    def has_continuous_rows(self) -> bool:
        return bool(self.linear.coefficients[:, self.space.is_continuous].any())

    @cached_property
    def counts(self) -> CountRows:
        return CountRows.join(
            [g for g in self.region.groups if isinstance(g, CountRows)], self.space.d
        )

    @cached_property
    def gaps(self) -> GapRows:
        doses = [group.doses for group in self.region.groups if isinstance(group, GapRows)]
        return GapRows("", sum(doses, np.zeros(self.space.d)))

    @cached_property
    def supports(self) -> Supports:
        return Supports(self.space, self.counts, self.gaps.doses)

    @cached_property
    def is_mixture(self) -> bool:
        """Whether a rule may hold some continuous column at zero."""
        return bool(len(self.counts) + len(self.gaps) and self.supports.is_switch.any())

    def bounds_at(self, X: Floats) -> Floats:
        """`2 x n x d`: how far each value may move on its point's face."""
        if self.is_mixture:
            return self.supports.bounds_at(X != 0)
        return np.broadcast_to(self.space.bounds[:, None], (2, *X.shape))

    @cached_property
    def rules(self) -> Rules:
        return rules_on(
            self.space, self.region, self.scale, self.linear, self.counts, self._relative_errors
        )

    @cached_property
    def constraints(self) -> Constraints:
        """The region as a table. Copies cannot be cut out of a continuum, so those stay in."""
        groups = [g for g in self.region.groups if g.cause != USED_UP or not self.space.continuous]
        return Region(tuple(groups)).tabulate(self.space)

    @cached_property
    def steps(self) -> Floats:
        """The most that one column can move each linear row."""
        spans = np.abs(self.linear.coefficients) * np.ptp(self.space.bounds, axis=0)
        return np.where(spans.any(axis=1), spans.max(axis=1), 1.0)

    @cached_property
    def largest_allowances(self) -> Floats:
        """No point has larger ones."""
        largest = np.abs(self.space.bounds).max(axis=0)
        return self.linear.allowances(largest, largest * self._relative_errors)

    def excess(self, X: Floats) -> Floats:
        """About how many moves each point is from feasible. The nonlinear rows do not count."""
        rules, excess = self.rules, np.zeros(len(X))
        count = len(rules.centres) + len(rules.listed_values)
        size = 1 + _SUMS_AT_ONCE // (1 + count + len(self.linear))
        for first in range(0, len(X), size):
            chunk = slice(first, first + size)
            if count:
                excess[chunk] += rules.discrete_excess(X[chunk])
            if len(self.linear):
                excess[chunk] += (self.violations(X[chunk]) / self.steps).sum(axis=1)
        for group in self.counts, self.gaps:
            excess += group.excess(X) if len(group) else 0.0
        if len(rules.avoided):
            excess += self.is_duplicate(X)
        if self.patterns is not None:
            excess += self._pattern_index.loosest(X) < 0
        return excess

    def allows(self, X: Floats) -> Bools:
        return self.excess(X) == 0

    def keeps_linear_rows(self, X: Floats) -> Bools:
        """Where an ascent of the continuous values may go. It may pass through copies."""
        return self.violations(X).sum(axis=1) == 0 if len(self.linear) else np.full(len(X), True)

    def accepts(self, x: Floats) -> bool:
        return self.nonlinear is None or bool((self.nonlinear(x) >= 0).all())

    def violations(self, X: Floats) -> Floats:
        """`n x M`: by how much each point misses each linear row, unless rounding explains it."""
        violations = self.linear.violations(X)
        close = np.flatnonzero(
            ((violations > 0) & (violations <= self.largest_allowances)).any(axis=1)
        )
        if len(close):
            violations[close] *= violations[close] > self.allowances(X[close])
        return violations

    def allowances(self, X: Floats) -> Floats:
        """A value that the caller wrote is as uncertain as it looks. Ours are only rounded."""
        low, high = self.bounds_at(X)
        is_ours = self.is_free(X) & (low < X) & (high > X)
        errors = np.where(is_ours, 0.0, uncertainty(X))
        rounding = self.scale.precision / 2 * np.abs(X) * self.space.is_continuous
        return self.linear.allowances(X, np.maximum(errors, rounding))

    def is_duplicate(self, X: Floats) -> Bools:
        """Whether each point is the same as one that is avoided."""
        return self._copies.contains(X) if len(self.rules.avoided) else np.zeros(len(X), dtype=bool)

    def is_free(self, X: Floats) -> Bools:
        """`n x d`: the values that may move a little."""
        is_free = self.is_unset(X)
        return is_free & ~(self.supports.is_switch & (X == 0)) if self.is_mixture else is_free

    def is_unset(self, X: Floats) -> Bools:
        """`n x d`: the continuous values that a point's loosest pattern leaves open."""
        is_free = np.tile(self.space.is_continuous, (len(X), 1))
        if self.patterns is not None:
            loosest = self._pattern_index.loosest(X)
            is_free[loosest >= 0] &= ~self._pattern_index.is_set[loosest[loosest >= 0]]
        return is_free

    def parts(self) -> Iterator["Domain"]:
        """Domains without patterns, which make up this one."""
        if self.patterns is None:
            yield self
            return
        for pattern in self.patterns:
            yield self.within_pattern(pattern)

    @cached_property
    def pattern_sets(self) -> list[Floats]:
        """A point must match one row of each."""
        return [] if self.patterns is None else [self.patterns]

    def within_pattern(self, pattern: Floats) -> "Domain":
        pairs = zip(pattern, self.space.columns, strict=True)
        return self.within([np.array([x]) if x < np.inf else own for x, own in pairs])

    def within(self, columns: list[Floats]) -> "Domain":
        """The part that has these values, or ends, whatever the patterns."""
        return replace(self, space=Space.of(columns, self.space.continuous), patterns=None)

    @cached_property
    def _copies(self) -> Duplicates:
        return Duplicates(self.rules.avoided, self.rules.duplicate_radii)

    @cached_property
    def _relative_errors(self) -> Floats:
        space = self.space
        if not len(self.linear):
            return np.zeros(space.d)
        shares = [space.greatest(_relative_uncertainty(space.values))]
        shares.append(np.where(space.is_continuous, self.scale.precision / 2, 0.0))
        if self.patterns is not None:
            shares.append(
                _relative_uncertainty(np.nan_to_num(self.patterns, posinf=0.0)).max(axis=0)
            )
        return np.max(shares, axis=0)

    @cached_property
    def _pattern_index(self) -> PatternIndex:
        assert self.patterns is not None
        return PatternIndex(self.patterns, self.space.is_continuous)


def _relative_uncertainty(values: Floats) -> Floats:
    return uncertainty(values) / np.maximum(np.abs(values), 1e-300)
