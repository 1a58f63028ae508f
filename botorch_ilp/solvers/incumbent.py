"""The best feasible point so far."""

import math
from collections.abc import Callable

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.problem import Problem, Solution
from botorch_ilp.problem.status import Status
from botorch_ilp.solvers.budget import Budget


class Incumbent:
    """Checks and scores each offered point itself, so a solver's tolerances cannot leak out.

    Only a score above `target` is worth finding.
    """

    def __init__(self, problem: Problem, budget: Budget, target: float = -math.inf) -> None:
        self.problem, self.budget = problem, budget
        self.x: Floats | None = None
        self.score, self.target = -math.inf, target
        self._rejections = 0

    @property
    def is_overdue(self) -> bool:
        """A callable that rejects points may be slow, so a round cannot be left to finish."""
        return self._rejections > 1 and not self.budget.seconds_left

    def offer(self, x: Floats | None) -> None:
        domain = self.problem.domain
        if x is None or (self.x is not None and (x == self.x).all()):
            return
        if not domain.keeps_explicit(x[None])[0]:
            return
        score = self.problem.objective.exact_score(x)
        if self.x is not None and not score > self.score:
            return
        if domain.keeps_nonlinear(x):
            self._take(x, score)
        else:
            self._rejections += 1

    def adopt(self, other: "Incumbent") -> None:
        if other.x is not None and (self.x is None or other.score > self.score):
            self._take(other.x, other.score)

    def _take(self, x: Floats, score: float) -> None:
        self.x, self.score = x, score
        self.target = max(self.target, self.problem.objective.formula.target(score))

    def report(self, open_bound: Callable[[], float], nodes: int) -> None:
        def describe() -> str:
            value_of = self.problem.objective.formula.value
            value, bound = value_of(self.score), value_of(max(open_bound(), self.target))
            return (
                f"{nodes} nodes: incumbent {value:.8g}, bound {bound:.8g}, gap {bound - value:.3g}"
            )

        self.budget.report(describe)

    def solution(self, open_bound: float, nodes: int, solver: str, ending: Status) -> Solution:
        """The outcome of a search that has ruled out all but scores up to `open_bound`."""
        objective = self.problem.objective
        bound = max(open_bound, self.target) + objective.formula.rounding(
            objective.expansion.rounding
        )
        return Solution(self.x, self.score, bound, nodes, solver, ending)
