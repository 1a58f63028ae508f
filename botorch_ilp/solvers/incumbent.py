"""The best feasible point so far."""

import logging
import math
import time
from collections.abc import Callable

from botorch_ilp.problem.arrays import Ints
from botorch_ilp.problem.problem import EncodedObjective, Problem, Solution

logger = logging.getLogger("botorch_ilp")

_SECONDS_BETWEEN_REPORTS = 2.0


class Incumbent:
    """Checks and scores each offered point itself, so a solver's tolerances cannot leak out."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.point: Ints | None = None
        self.score = self.target = -math.inf  # Only a score above the target is worth finding.
        self._reported = time.perf_counter()

    def offer(self, point: Ints | None) -> None:
        if point is None or not self.problem.constraints.allow(point[None])[0]:
            return
        score = float(self.problem.objective.scores(point[None])[0])
        if self.point is None or score > self.score:
            self.point, self.score = point, score
            if isinstance(self.problem.objective, EncodedObjective):
                self.target = self.problem.objective.acquisition.target(score)

    def report(self, open_bound: Callable[[], float], nodes: int) -> None:
        """Log the state of a long solve."""
        if time.perf_counter() - self._reported < _SECONDS_BETWEEN_REPORTS:
            return
        self._reported = time.perf_counter()
        value_of = self.problem.encoded.acquisition.value
        value, bound = value_of(self.score), value_of(max(open_bound(), self.target))
        logger.info(
            "%d nodes: incumbent %.8g, bound %.8g, gap %.3g", nodes, value, bound, bound - value
        )

    def solution(self, open_bound: float, nodes: int, solver: str) -> Solution:
        """The outcome of a search that has ruled out all but scores up to `open_bound`."""
        bound = self.problem.encoded.allow_for_rounding(max(open_bound, self.target))
        return Solution(self.point, self.score, bound, nodes, solver)
