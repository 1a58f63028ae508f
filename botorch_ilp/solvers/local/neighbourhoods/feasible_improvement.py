"""Keep and improve the best point that the nonlinear constraints accept.

Those constraints are the caller's functions, and may be slow. So the other neighbourhoods ignore
them, and they are asked only about points that would be the best so far.
"""

import itertools
import math

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.local.neighbourhoods.base import Neighbourhood, Scored
from botorch_ilp.solvers.local.slsqp import constrained_optima
from botorch_ilp.solvers.local.state import SearchState

# The rejected local optima from which SLSQP starts.
_NUM_REJECTED_STARTS = 8
# The accepted random points from which it starts too.
_NUM_ACCEPTED_STARTS = 4
# The best random points among which those are sought.
_MAX_DRAWS_ASKED = 192


class FeasibleImprovement(Neighbourhood):
    """Without nonlinear constraints, every point is accepted.

    Attributes:
        x: The best accepted point. It is kept here, since rejected ones may fill the archive.
        score: Its score.
    """

    def __init__(self, state: SearchState, shuffles_ties: bool) -> None:
        super().__init__(state)
        self.x: Floats | None = None
        self.score = -math.inf
        self._shuffles_ties = shuffles_ties

    def offer(self, X: Floats, scores: Floats, budget: Budget, floor: float = -math.inf) -> None:
        """Take the best accepted one of the points that beat both `floor` and the best so far."""
        rows = np.flatnonzero(scores > max(floor, self.score))
        if self._shuffles_ties:
            rows = self.state.rng.permutation(rows)
        for num_rejected, row in enumerate(rows[np.argsort(-scores[rows], kind="stable")]):
            if self.state.domain.keeps_nonlinear(X[row]):
                self.x = X[row]
                self.score = float(scores[row])
                return
            if num_rejected and not budget.seconds_left:
                return

    def step(self, X: Floats, scores: Floats, budget: Budget) -> Scored:
        """From one accepted point: SLSQP, and then every move."""
        state = self.state
        if len(self.visit(X, scores)[0]) and len(state.moves):
            self._run_slsqp(X[0], budget)
            points, new_scores, _ = state.neighbours.of(
                X, scores, state.neighbours.max_moves, budget, with_continuous=True
            )
            self.offer(points, new_scores, budget)
        if self.x is not None and self.score > scores[0] + state.min_gain:
            return self.x[None], np.array([self.score])
        return X[:0], scores[:0]

    def multistart(self, optima: list[tuple[float, Floats]], draws: Floats, budget: Budget) -> None:
        """If any of the scored `optima` is rejected, run SLSQP from those and from some `draws`."""
        state = self.state
        self.offer(*state.archive.best(), budget.share(budget.settings.nonlinear_stage_share))
        rejected: list[Floats] = []
        for score, x in optima:
            if score > self.score and all(state.is_on_another_peak(x, y) for y in rejected):
                rejected.append(x)
        best_draws = state.archive.best_of(draws, _MAX_DRAWS_ASKED if rejected else 0, budget)
        accepted = itertools.islice(
            filter(state.domain.keeps_nonlinear, best_draws), _NUM_ACCEPTED_STARTS
        )
        for x in itertools.chain(rejected[:_NUM_REJECTED_STARTS], accepted):
            self._run_slsqp(x, budget)
            if not budget.seconds_left:
                return

    def _run_slsqp(self, x: Floats, budget: Budget) -> None:
        X = constrained_optima(self.state.gradients, x, self.state.spread, budget)
        self.offer(X, self.state.archive.scores(X, budget), budget)
