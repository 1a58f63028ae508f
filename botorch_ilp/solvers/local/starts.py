"""Choose where a local search begins: beside known good points, and at the best random ones."""

import math

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.domain.projection import projected
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.local import sampling
from botorch_ilp.solvers.local.neighbours import MAX_ENTRIES
from botorch_ilp.solvers.local.state import SearchState

# The share of the random starts that is worth trying in a trust region, after its beam search.
_EFFORT_AFTER_A_BEAM = 0.2
# The share of the random points that may have values on their bounds. The variance peaks on a box's
# faces and corners, and late in a loop those peaks are too thin for any uniform point to show them.
_SHARE_ON_BOUNDS = 1 / 3


class Starts:
    """The starts of one exploration. Each method returns `n x d` points.

    Args:
        warm_starts: Points to start beside, feasible or not, the most promising first.
        effort: The share of the usual numbers of points.

    Attributes:
        centre: On a grid, the centre of a small trust region, as one row. Otherwise it has none.
    """

    def __init__(
        self, state: SearchState, warm_starts: Floats, effort: float, budget: Budget
    ) -> None:
        self._state = state
        self._warm_starts = warm_starts
        self._budget = budget
        space = state.domain.space
        settings = budget.settings
        self.centre = sampling.trust_region_of(state.moves)[0][: 0 if space.continuous else 1]
        self._num_warm = math.ceil(effort * settings.warm_starts)
        if len(self.centre):
            effort *= _EFFORT_AFTER_A_BEAM
        self._num_draws = min(int(effort * settings.random_draws), MAX_ENTRIES // space.d)
        self._num_random = math.ceil(effort * settings.random_starts)

    def leading(self) -> Floats:
        """The best point so far, and the first warm starts whether or not they are feasible."""
        first = self._warm_starts[: math.ceil(self._num_warm / 2)]
        return np.vstack([self._state.archive.best(1)[0], projected(self._state.domain, first)])

    def best_warm(self) -> Floats:
        """The best feasible warm starts."""
        return self._state.archive.best_of(self._warm_starts, self._num_warm, self._budget)

    def best_perturbed(self) -> Floats:
        return self._state.archive.best_of(self.perturbed(), 2 * self._num_warm, self._budget)

    def perturbed(self) -> Floats:
        """Small random steps from the first warm starts. Late peaks lie there."""
        state = self._state
        if not len(self._warm_starts):
            return self._warm_starts
        steps_each = math.ceil(self._num_draws / 4 / self._num_warm)
        X = np.repeat(self._warm_starts[: self._num_warm], steps_each, axis=0)
        return sampling.perturbed(state.domain, X, state.gradients.units(X), state.rng)

    def draws(self) -> Floats:
        """Random points. With continuous columns, the perturbed ones take the place of some."""
        state = self._state
        if not state.domain.space.continuous:
            return sampling.draw(state.moves, self._num_draws, state.rng)
        return sampling.draw(state.moves, self._num_draws // 2, state.rng, _SHARE_ON_BOUNDS)

    def best_random(self, draws: Floats, count: int | None = None) -> Floats:
        """The `count` most promising feasible draws, or else the usual number."""
        state = self._state
        count = count or self._num_random
        if state.domain.space.continuous:
            draws = draws[state.domain.keeps_explicit(draws)]
            ranks = state.scorer.start_ranks(draws) if len(draws) else None
            if ranks is not None:
                draws = draws[np.argsort(-ranks, kind="stable")[:count]]
        return state.archive.best_of(draws, count, self._budget)

    def repaired_if_few(self, draws: Floats, num_feasible: int) -> Floats:
        """Repaired points, where too few of the `draws` were feasible as they came."""
        state = self._state
        if num_feasible >= (1 if state.domain.is_mixture else self._num_random):
            return draws[:0]
        X = np.vstack([self._warm_starts[:2], draws[: self._num_random]])
        return sampling.repaired(state.moves, X, state.rng, self._budget)
