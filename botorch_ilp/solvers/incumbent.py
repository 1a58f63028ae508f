"""The best feasible point so far."""

import logging
import math
import time
from collections.abc import Callable
from typing import Generic, TypeVar

from botorch_ilp.problem.arrays import Ints
from botorch_ilp.problem.problem import Problem, Solution, WideProblem
from botorch_ilp.solvers.settings import Settings

logger = logging.getLogger("botorch_ilp")

AnyProblem = TypeVar("AnyProblem", Problem, WideProblem)
_SECONDS_BETWEEN_REPORTS = 2.0
_REMEMBERED_POINTS = 2**16


class Incumbent(Generic[AnyProblem]):
    """Checks and scores each offered point itself, so a solver's tolerances cannot leak out.

    Only a score above `target` is worth finding.
    """

    def __init__(self, problem: AnyProblem, settings: Settings, target: float = -math.inf) -> None:
        self.problem: AnyProblem = problem
        self.settings = settings
        self.point: Ints | None = None
        self.score, self.target = -math.inf, target
        self._rejected: set[bytes] = set()
        self._reported = time.perf_counter()

    @property
    def is_overdue(self) -> bool:
        """A callable that rejects points may be slow, so a round cannot be left to finish."""
        return len(self._rejected) > 1 and not self.settings.seconds_left

    def offer(self, point: Ints | None) -> None:
        problem = self.problem
        if point is None or point.tobytes() in self._rejected:
            return
        if self.point is not None and (point == self.point).all():
            return
        if not problem.constraints.allow(point[None])[0]:
            return
        score = problem.objective.exact_score(point)
        if self.point is not None and not score > self.score:
            return
        if problem.is_accepted(point):
            self._take(point, score)
        elif len(self._rejected) < _REMEMBERED_POINTS:
            self._rejected.add(point.tobytes())

    def adopt(self, other: "Incumbent") -> None:
        if other.point is not None and (self.point is None or other.score > self.score):
            self._take(other.point, other.score)

    def _take(self, point: Ints, score: float) -> None:
        self.point, self.score = point, score
        self.target = max(self.target, self.problem.objective.formula.target(score))

    def report(self, open_bound: Callable[[], float], nodes: int) -> None:
        """Log the state of a long solve."""
        if time.perf_counter() - self._reported < _SECONDS_BETWEEN_REPORTS:
            return
        self._reported = time.perf_counter()
        value_of = self.problem.objective.formula.value
        value, bound = value_of(self.score), value_of(max(open_bound(), self.target))
        logger.info(
            "%d nodes: incumbent %.8g, bound %.8g, gap %.3g", nodes, value, bound, bound - value
        )

    def solution(self, open_bound: float, nodes: int, solver: str) -> Solution:
        """The outcome of a search that has ruled out all but scores up to `open_bound`."""
        objective = self.problem.objective
        rounding = objective.formula.rounding(objective.expansion.rounding)
        return Solution(
            self.point, self.score, max(open_bound, self.target) + rounding, nodes, solver
        )
