"""The driver of the local search. It finds good points on any space, and proves nothing.

It is a multistart variable neighbourhood search (Mladenović and Hansen, 1997): cheap climbs from
many starts, and then costlier neighbourhoods around the best point.

*Explicit* constraints are all those that are cheap to test. The *nonlinear* ones are the caller's
functions, and are tested last. A *mixture* is a space in which only some columns may be non-zero.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.domain.domain import Domain
from botorch_ilp.problem.domain.projection import projected
from botorch_ilp.problem.problem import Solution
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.lists.enumeration import list_points
from botorch_ilp.solvers.local import sampling
from botorch_ilp.solvers.local.lbfgs import FINE_TOLERANCE
from botorch_ilp.solvers.local.neighbourhoods.beam_search import BeamSearch
from botorch_ilp.solvers.local.neighbourhoods.best_improvement import BestImprovement
from botorch_ilp.solvers.local.neighbourhoods.feasible_improvement import FeasibleImprovement
from botorch_ilp.solvers.local.neighbourhoods.gradient_ascent import GradientAscent
from botorch_ilp.solvers.local.neighbourhoods.intensification import Intensification
from botorch_ilp.solvers.local.neighbourhoods.support_exchange import SupportExchange
from botorch_ilp.solvers.local.scorer import Scorer
from botorch_ilp.solvers.local.starts import Starts
from botorch_ilp.solvers.local.state import SearchState
from botorch_ilp.solvers.tally import tally

# The warm starts from which the branch and bound climbs, before any exploration.
_NUM_FIRST_WARM_STARTS = 4
# The random points that nonlinear constraints are asked about before the climbs, which may use up
# the time where those accept nothing.
_NUM_DRAWS_ASKED_FIRST = 32


class LocalSearch:
    """One search, which can be taken further in stages.

    Args:
        warm_starts: Gives `n x d` points to start beside, feasible or not, the best first.
        tolerance: How exactly the best point's continuous values are found.
        support_effort: The share of the usual work on changing a mixture's non-zero columns.
        seed: With one, the best point is a random one of equals, so that a loop on a flat function
            moves on. Without one, it is the first.

    Attributes:
        is_infeasible: Whether it has proved that the domain has no point.
    """

    def __init__(
        self,
        domain: Domain,
        scorer: Scorer,
        warm_starts: Callable[[], Floats],
        tolerance: float = FINE_TOLERANCE,
        support_effort: float = 1.0,
        seed: int | None = None,
    ) -> None:
        self.domain = domain
        self.state = state = SearchState(domain, scorer, seed or 0)
        self.archive = state.archive
        self.is_infeasible = False
        self._warm_starts = cache(warm_starts)
        self._has_explored = False
        self._ascent = GradientAscent(state, tolerance)
        self._best_improvement = BestImprovement(state, self._ascent)
        self._feasible = FeasibleImprovement(state, shuffles_ties=seed is not None)
        self._support_exchange = None
        if support_effort:
            self._support_exchange = SupportExchange(state, self._best_improvement, support_effort)

    def climb(self, starts: Floats, budget: Budget) -> None:
        """From `n x d` starts, which need not be feasible, until no move helps."""
        self._best_improvement.climb(projected(self.domain, starts), budget)
        if self.domain.is_mixture and self._support_exchange is not None:
            self._support_exchange.climb(self.archive.best(1)[0], budget)

    def first_warm_starts(self) -> Floats:
        return self._warm_starts()[:_NUM_FIRST_WARM_STARTS]

    def promising_points(self, count: int, budget: Budget) -> Floats:
        """Without any climb: `count` random points and `count` beside the warm starts, at most.

        They keep the explicit constraints, and the best comes first.
        """
        starts = Starts(self.state, self._warm_starts(), 1.0, budget)
        beside = self.archive.best_of(starts.perturbed(), count, budget)
        X = np.unique(np.vstack([beside, starts.best_random(starts.draws(), count)]), axis=0)
        return self.archive.best_of(X, len(X), budget)

    def explore(self, budget: Budget, effort: float = 1.0) -> None:
        """The whole search, once. Less `effort` means fewer starts, and no intensification."""
        if self._has_explored:
            return
        self._has_explored = True
        state = self.state
        if sampling.is_plainly_empty(state.moves, budget):
            self.is_infeasible = True
            return
        for_climbs = budget
        if self.domain.nonlinear:
            for_climbs = budget.share(budget.settings.nonlinear_stage_share)
        if self._scores_every_point(for_climbs):
            return
        draws = self._multistart(effort, for_climbs, budget)
        if not len(self.archive.best()[0]):
            drawn = sampling.random_point(state.moves, state.rng, budget)
            self.is_infeasible = drawn.is_infeasible
            if drawn.x is None:
                return
            self.climb(drawn.x[None], for_climbs)
        if effort >= 1:
            Intensification(state, self.climb).climb(self.archive.best(1)[0], for_climbs)
        if self.domain.nonlinear and self.domain.space.continuous:
            self._feasible.multistart(self._ascent.optima, draws, budget)

    def best(self, budget: Budget, floor: float = -math.inf) -> tuple[Floats | None, float]:
        """The best point that keeps every constraint, and its score, if that is above `floor`.

        Under nonlinear constraints it first improves that point, within them.
        """
        feasible = self._feasible
        feasible.offer(*self.archive.best(), budget, floor)
        if feasible.x is None or not feasible.score > floor:
            return None, floor
        if self.domain.nonlinear and budget.seconds_left:
            feasible.climb(feasible.x[None], budget)
        return feasible.x, feasible.score

    def solution(self, budget: Budget, for_any_point: Budget) -> Solution:
        """The best point so far. If there is none it explores, and then draws any feasible one.

        That last resort has the budget `for_any_point`.
        """
        for_nonlinear = budget.share(budget.settings.nonlinear_stage_share)
        if self.best(for_nonlinear)[0] is None:
            self.explore(budget)
            if self.best(for_nonlinear)[0] is None:
                if self.is_infeasible or not for_any_point.seconds_left:
                    return Solution.of_any_point(None, is_finished=self.is_infeasible)
                drawn = sampling.random_accepted_point(self.domain, self.state.rng, for_any_point)
                if drawn.x is None:
                    return drawn
                self._feasible.x = drawn.x
                self._feasible.score = self.archive.scores(drawn.x[None], budget)[0]
        x, score = self.best(budget)
        tally("found by", self.state.winner)
        return replace(Solution.of_any_point(x), score=score)

    def distinct_optima(self, count: int) -> Floats:
        """At most `count` feasible points that lie apart: the best, local optima, then others."""
        best = [] if self._feasible.x is None else [self._feasible.x]
        optima = [x for _, x in self._ascent.optima]
        remaining = np.vstack([*best, *optima, self.archive.best()[0]])
        remaining = remaining[self.domain.keeps_explicit(remaining)]
        chosen: list[Floats] = []
        while len(remaining) and len(chosen) < count:
            x = remaining[0]
            if self.domain.keeps_nonlinear(x):
                chosen.append(x)
            # Its neighbours go even if it is rejected, since the constraints may be slow to ask.
            remaining = remaining[self.state.is_on_another_peak(remaining, x)]
        return np.reshape(chosen, (-1, self.domain.space.d))

    def _scores_every_point(self, budget: Budget) -> bool:
        """Score a small grid in full. Returns whether it did, and met a feasible point."""
        settings = budget.settings
        is_small = self.domain.space.num_points <= settings.max_points_scored_in_full
        if not (is_small and budget.seconds_left):
            return False
        X = list_points(self.domain, settings.max_listed_points)
        if X is None:
            return False
        return bool(np.isfinite(self.archive.scores(self.state.rng.permutation(X), budget)).any())

    def _multistart(self, effort: float, budget: Budget, for_nonlinear: Budget) -> Floats:
        """Climb from all the starts. Returns the random points that it drew."""
        starts = Starts(self.state, self._warm_starts(), effort, budget)
        first_starts = starts.leading()
        if self.domain.space.continuous:
            first_starts = np.vstack([first_starts, starts.best_perturbed()])
        else:  # On a grid these climbs matter most, should the time run out.
            if len(self.state.moves) and budget.seconds_left:
                BeamSearch(self.state).climb(starts.centre, budget)
            self.climb(np.vstack([first_starts, starts.best_warm()]), budget)
        draws = starts.draws()
        random_starts = starts.best_random(draws)
        if self.domain.nonlinear:
            first_draws = draws[:_NUM_DRAWS_ASKED_FIRST]
            self._feasible.offer(
                first_draws, self.archive.scores(first_draws, budget), for_nonlinear
            )
        repaired = starts.repaired_if_few(draws, len(random_starts))
        # On a grid the first starts are visited already, and cost nothing here.
        self.climb(np.vstack([first_starts, random_starts, repaired]), budget)
        return draws
