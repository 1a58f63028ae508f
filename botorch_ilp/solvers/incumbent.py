"""The incumbent of a proof: the best feasible point that it has found so far.

Solvers compare *scores*, which rise with the acquisition value but do not underflow.
"""

import math
from collections.abc import Callable

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.problem import Problem, Solution
from botorch_ilp.problem.status import Status
from botorch_ilp.solvers.budget import Budget


class Incumbent:
    """Keeps the best of the points that a solver offers.

    It checks and scores each point itself, so a solver's tolerances cannot affect the result.

    Attributes:
        x: The `d` values of the best feasible point, or `None` while there is none.
        score: Its score.
        target: A solver may discard every point whose score is no higher than this. It is the
            incumbent's score plus half the tolerance, or the initial `target` if that is higher.
    """

    def __init__(self, problem: Problem, budget: Budget, target: float = -math.inf) -> None:
        self.problem = problem
        self.budget = budget
        self.x: Floats | None = None
        self.score = -math.inf
        self.target = target
        self._num_nonlinear_rejections = 0

    @property
    def is_overdue(self) -> bool:
        """Whether a search must stop now, without finishing its round.

        That is so if the time is up and the nonlinear constraints keep rejecting points. They are
        the caller's functions and may be slow, so such a round could run far past the deadline.
        """
        return self._num_nonlinear_rejections > 1 and not self.budget.seconds_left

    def offer(self, x: Floats | None) -> None:
        """Take the point with the `d` values `x` if it is feasible and beats the incumbent."""
        if x is None:
            return
        if self.x is not None and (x == self.x).all():
            return
        domain = self.problem.domain
        if not domain.keeps_explicit(x[None])[0]:
            return
        score = self.problem.objective.exact_score(x)
        is_better = self.x is None or score > self.score
        if not is_better:
            return
        # The nonlinear constraints come last, since they may be slow.
        if domain.keeps_nonlinear(x):
            self._take(x, score)
        else:
            self._num_nonlinear_rejections += 1

    def adopt(self, other: "Incumbent") -> None:
        """Take the point of another incumbent for the same problem if it is better, unchecked."""
        if other.x is not None and (self.x is None or other.score > self.score):
            self._take(other.x, other.score)

    def _take(self, x: Floats, score: float) -> None:
        self.x = x
        self.score = score
        self.target = max(self.target, self.problem.objective.formula.target(score))

    def report(self, open_bound: Callable[[], float], nodes: int) -> None:
        """Tell the budget of the search's progress.

        `open_bound` gives an upper bound on the scores that are not yet ruled out. It is called
        only if the progress is described.
        """

        def describe() -> str:
            formula = self.problem.objective.formula
            value = formula.value(self.score)
            bound = formula.value(max(open_bound(), self.target))
            return (
                f"{nodes} nodes: incumbent {value:.8g}, bound {bound:.8g}, gap {bound - value:.3g}"
            )

        self.budget.report(describe)

    def solution(self, open_bound: float, nodes: int, solver: str, ending: Status) -> Solution:
        """The result of a search in whose remaining nodes no score exceeds `open_bound`.

        A point that was discarded has a score of at most the target, so every feasible point has

            score <= max(open_bound, target) + rounding.

        The last term allows for the rounding in the posterior mean, whose weights may cancel.
        """
        objective = self.problem.objective
        rounding = objective.formula.rounding(objective.expansion.rounding)
        return Solution(
            x=self.x,
            score=self.score,
            bound=max(open_bound, self.target) + rounding,
            nodes=nodes,
            solver=solver,
            ending=ending,
        )
