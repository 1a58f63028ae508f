"""Spread a run's starting points evenly over each column, as a Latin hypercube does.

Each column is cut into *strata*. The next point takes the strata that the known points have used
least, as far as the constraints allow. That needs no state, so points that were told count too.
"""

import numpy as np

from botorch_ilp.loop.plan import Plan
from botorch_ilp.problem.arrays import Floats, Ints


class Coverage:
    """How often the `known` points have used each stratum.

    A category is a stratum. So is a level of an ordered column, unless that has more levels than
    there are starting points. Such a column, like a continuous one, has a stratum for each point.
    """

    def __init__(self, plan: Plan, known: Floats) -> None:
        self.grid, self.bounds = plan.grid, plan.bounds
        most = max(plan.n_initial, 1)
        is_categorical = np.isin(np.arange(plan.d), plan.categorical)
        sizes = np.where(is_categorical, self.grid.sizes, np.minimum(self.grid.sizes, most))
        self.sizes = np.where(self.grid.is_continuous, most, sizes)
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.counts = np.bincount(self._strata(known).ravel(), minlength=self.sizes.sum())

    def novelty(self, X: Floats) -> Floats:
        """For each of `n x d` points, minus the uses of its strata, each over its fair share.

        So where constraints force a choice, a column of many values is the last to repeat one.
        """
        return -(self.counts[self._strata(X)] * self.sizes).sum(axis=1).astype(float)

    def ideal_point(self, rng: np.random.Generator) -> Floats:
        """A random point of the highest novelty, which need not be feasible."""
        keys = self.counts + rng.random(len(self.counts))
        chosen = np.array([own.argmin() for own in np.split(keys, self.starts[1:])])
        offsets = rng.random(len(chosen))
        low, high = self.bounds
        continuous = low + (high - low) * (chosen + offsets) / self.sizes
        # Stratum `k` of `s` has the levels from `ceil(k L / s)` up to the next stratum's first.
        first, end = -(-np.array([chosen, chosen + 1]) * self.grid.sizes // self.sizes)
        levels = self.grid.starts[:-1] + np.minimum(
            first + (offsets * (end - first)).astype(np.int64), self.grid.sizes - 1
        )
        return np.where(self.grid.is_continuous, continuous, self.grid.values[levels])

    def _strata(self, X: Floats) -> Ints:
        """`n x d` indices into `counts`."""
        low, high = self.bounds
        continuous = ((X.clip(low, high) - low) / (high - low) * self.sizes).astype(np.int64)
        discrete = (self.grid.nearest(X) - self.grid.starts[:-1]) * self.sizes // self.grid.sizes
        strata = np.where(self.grid.is_continuous, continuous, discrete)
        return self.starts + np.minimum(strata, self.sizes - 1)
