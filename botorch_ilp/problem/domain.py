"""The points that one pick may take."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import Bools, Floats, row_keys
from botorch_ilp.problem.constraints import Constraints
from botorch_ilp.problem.region import USED_UP, Region
from botorch_ilp.problem.rules import Rules, rules_on
from botorch_ilp.problem.space import Space

_SUMS_AT_ONCE = 2**20


@dataclass(frozen=True, eq=False)
class Domain:
    """The points of `space` in `region`, as rows of values.

    Attributes:
        nonlinear: Gives numbers that are all at least zero at a feasible point. It may be slow, so
            it is asked only about a point that would be the best so far, or that is polished.
        patterns: If given, a point must equal one of these rows wherever that row is finite.
    """

    space: Space
    region: Region
    nonlinear: Callable[[Floats], Floats] | None = None
    patterns: Floats | None = None

    @cached_property
    def rules(self) -> Rules:
        return rules_on(self.space, self.region)

    @cached_property
    def constraints(self) -> Constraints:
        """The region as a table. One point cannot be cut out of a continuum, so those stay in."""
        groups = [g for g in self.region.groups if g.cause != USED_UP or not self.space.continuous]
        return Region(tuple(groups)).tabulate(self.space)

    @cached_property
    def steps(self) -> Floats:
        """The most that one column can move each linear row."""
        spans = np.abs(self.rules.coefficients) * np.ptp(self.space.bounds, axis=0)
        return np.where(spans.any(axis=1), spans.max(axis=1), 1.0)

    def excess(self, X: Floats) -> Floats:
        """About how many moves each point is from feasible. The nonlinear rows do not count."""
        rules, excess = self.rules, np.zeros(len(X))
        count = len(rules.coefficients) + len(rules.centres) + len(rules.listed_values)
        if count:
            size = 1 + _SUMS_AT_ONCE // count
            for first in range(0, len(X), size):
                excess[first : first + size] = rules.excess(X[first : first + size], self.steps)
        if len(rules.avoided):
            keys = self._keys(X)
            places = np.searchsorted(self._avoided_keys, keys) % len(self._avoided_keys)
            excess += self._avoided_keys[places] == keys
        if self.patterns is not None:
            is_matched = np.zeros(len(X), dtype=bool)
            for is_set, keys in self._pattern_keys:
                is_matched |= np.isin(row_keys(X[:, is_set]), keys)
            excess += ~is_matched
        return excess

    def allows(self, X: Floats) -> Bools:
        return self.excess(X) == 0

    def accepts(self, x: Floats) -> bool:
        return self.nonlinear is None or bool((self.nonlinear(x) >= 0).all())

    def parts(self) -> Iterator["Domain"]:
        """Domains without patterns, which make up this one."""
        if self.patterns is None:
            yield self
            return
        for pattern in self.patterns:
            pairs = zip(pattern, self.space.columns, strict=True)
            columns = [np.array([value]) if value < np.inf else own for value, own in pairs]
            space = Space.of(columns, self.space.continuous)
            yield replace(self, space=space, patterns=None)

    def _keys(self, X: Floats) -> np.ndarray:
        """Continuous values that one float32 stands for are the same."""
        if self.space.continuous:
            X = np.where(self.space.is_continuous, X.astype(np.float32), X)
        return row_keys(X)

    @cached_property
    def _avoided_keys(self) -> np.ndarray:
        return np.unique(self._keys(self.rules.avoided))

    @cached_property
    def _pattern_keys(self) -> list[tuple[Bools, np.ndarray]]:
        """For each set of columns that some patterns fix, the keys of those patterns."""
        assert self.patterns is not None
        kinds, kind_of = np.unique(np.isfinite(self.patterns), axis=0, return_inverse=True)
        return [
            (is_set, row_keys(self.patterns[kind_of.ravel() == kind][:, is_set]))
            for kind, is_set in enumerate(kinds)
        ]
