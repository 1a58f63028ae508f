"""Choose the cutoff rule for an objective, and relax a problem to the bound on the ball.

A *cutoff rule* tells the compiled search which linear test a point must pass to beat the target.
`compiled/hooks.py` describes it. The *bound on the ball* is an upper bound on a Monte Carlo
improvement that depends on a point's mean and standard deviation alone.
`problem/acquisitions/ball.py` derives it.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from botorch_ilp.problem.problem import Objective, Problem
from botorch_ilp.solvers.bnb.cutoffs.compiled.ball import BallRule
from botorch_ilp.solvers.bnb.cutoffs.compiled.hooks import CutoffRule, cutoff_rule_for
from botorch_ilp.solvers.bnb.cutoffs.needed_mean import NeededMean

# About the number of multiplications in drawing a line from a table of needed means.
_TABLE_RULE_COST = 500.0


def cutoff_rules_for(objective: Objective) -> Callable[[float], CutoffRule]:
    """A function from a target to its cutoff rule.

    The rules that it returns may share buffers, so each thread needs a function of its own.
    """
    if not objective.formula.is_relaxation:
        rule = cutoff_rule_for(objective.formula)
        return lambda target: rule._replace(target=target)

    # A table serves one target, and is kept until the target changes.
    @lru_cache(maxsize=1)
    def ball_rule(target: float) -> CutoffRule:
        table = NeededMean.of(objective, target)
        return BallRule(
            target=target,
            cost=_TABLE_RULE_COST,
            priorities=np.zeros(0),
            sigmas=table.sigmas,
            means=table.means,
        )

    return ball_rule


def on_ball(problem: Problem) -> Problem | None:
    """The problem with the bound on the ball as its score, or `None` if its formula has none.

    That score is nowhere lower than the problem's, and depends on no loadings. The tables still
    have the distances to the anchors, so both problems tell the same points apart.
    """
    objective = problem.objective
    relaxation = objective.formula.without_loadings()
    if relaxation is None:
        return None
    mean_and_deviation = [0, -1]
    relaxed_objective = replace(
        objective,
        expansion=objective.expander.expand(relaxation.quantities),
        formula=relaxation,
        least=objective.least[mean_and_deviation],
        most=objective.most[mean_and_deviation],
    )
    return replace(problem, objective=relaxed_objective)
