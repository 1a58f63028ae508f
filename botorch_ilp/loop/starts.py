"""Spread a run's starting points evenly over each column, as a Latin hypercube does.

Each column is cut into *strata*. The next point takes the strata that the known points have used
least, as far as the constraints allow. That needs no state, so points that were told count too.

A *level* is one of a discrete column's values. Each level of a categorical column is a stratum. So
is each level of an ordered column, unless it has more levels than there are starting points. Such a
column, like a continuous one, has as many strata as there are starting points.
"""

import numpy as np

from botorch_ilp.loop.plan import Plan
from botorch_ilp.problem.arrays import Floats, Ints


class Coverage:
    """How often the `n x d` `known` points have used each stratum.

    Attributes:
        num_strata: The number of strata of each of the `d` columns.
        offsets: For each column, the index in `counts` of its first stratum.
        counts: The number of known points in each stratum, one column after another.
    """

    def __init__(self, plan: Plan, known: Floats) -> None:
        self.grid = plan.grid
        self.bounds = plan.bounds
        num_starts = max(plan.n_initial, 1)
        num_levels = self.grid.sizes
        is_categorical = np.isin(np.arange(plan.d), plan.categorical)
        if_discrete = np.where(is_categorical, num_levels, np.minimum(num_levels, num_starts))
        self.num_strata = np.where(self.grid.is_continuous, num_starts, if_discrete)
        self.offsets = np.cumsum(self.num_strata) - self.num_strata
        self.counts = np.bincount(self._strata(known).ravel(), minlength=self.num_strata.sum())

    def novelty(self, X: Floats) -> Floats:
        """Score each of `n x d` points by minus the number of earlier uses of its strata.

        A use is weighted by its column's number of strata. So where the constraints force some
        column to repeat a stratum, a column with many is the last to do so.
        """
        weighted_uses = self.counts[self._strata(X)] * self.num_strata  # n x d
        return -weighted_uses.sum(axis=1).astype(float)

    def ideal_point(self, rng: np.random.Generator) -> Floats:
        """Return the `d` values of a random point of the highest novelty, feasible or not."""
        # Adding a random fraction breaks the ties between strata that are used equally often.
        jittered_counts = self.counts + rng.random(len(self.counts))
        by_column = np.split(jittered_counts, self.offsets[1:])
        strata = np.array([counts.argmin() for counts in by_column])
        positions = rng.random(len(strata))  # Where the value lies within each stratum.

        low, high = self.bounds
        if_continuous = low + (high - low) * (strata + positions) / self.num_strata

        first_levels = self._first_levels(strata)
        stratum_sizes = self._first_levels(strata + 1) - first_levels
        levels = first_levels + (positions * stratum_sizes).astype(np.int64)
        levels = np.minimum(levels, self.grid.sizes - 1)
        if_discrete = self.grid.values[self.grid.starts[:-1] + levels]
        return np.where(self.grid.is_continuous, if_continuous, if_discrete)

    def _first_levels(self, strata: Ints) -> Ints:
        """For one stratum of each column, return `ceil(stratum * num_levels / num_strata)`."""
        return (strata * self.grid.sizes + self.num_strata - 1) // self.num_strata

    def _strata(self, X: Floats) -> Ints:
        """Return the strata of `n x d` points, as `n x d` indices into `counts`."""
        low, high = self.bounds
        fractions = (X.clip(low, high) - low) / (high - low)
        if_continuous = (fractions * self.num_strata).astype(np.int64)
        levels = self.grid.nearest(X) - self.grid.starts[:-1]  # Counted from 0 in each column.
        if_discrete = levels * self.num_strata // self.grid.sizes
        strata = np.where(self.grid.is_continuous, if_continuous, if_discrete)
        return self.offsets + np.minimum(strata, self.num_strata - 1)
