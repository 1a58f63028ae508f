"""Give the compiled search its cutoff rule, and a problem its relaxation on the ball."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from botorch_ilp.problem.problem import Objective, Problem
from botorch_ilp.solvers.bnb.cutoffs.compiled.ball import BallRule
from botorch_ilp.solvers.bnb.cutoffs.compiled.hooks import CutoffRule, cutoff_rule_for
from botorch_ilp.solvers.bnb.cutoffs.needed_mean import NeededMean

# About the multiplications in drawing a line from a table of needed means.
_TABLE_RULE_COST = 500.0


def cutoff_rules_for(objective: Objective) -> Callable[[float], CutoffRule]:
    """A function that gives the rule for each target. It is for one thread."""
    if not objective.formula.is_relaxation:
        rule = cutoff_rule_for(objective.formula)
        return lambda target: rule._replace(target=target)

    @lru_cache(1)
    def from_table(target: float) -> CutoffRule:
        needed = NeededMean.of(objective, target)
        return BallRule(target, _TABLE_RULE_COST, np.zeros(0), needed.sigmas, needed.means)

    return from_table


def on_ball(problem: Problem) -> Problem | None:
    """A problem whose score is nowhere lower and has no loadings, if its formula offers one.

    Its tables keep the anchors' rows, so that it tells apart the same points.
    """
    objective = problem.objective
    relaxation = objective.formula.without_loadings()
    if relaxation is None:
        return None
    mean_and_deviation = [0, -1]
    relaxed = replace(
        objective,
        expansion=objective.expander.expand(relaxation.quantities),
        formula=relaxation,
        least=objective.least[mean_and_deviation],
        most=objective.most[mean_and_deviation],
    )
    return replace(problem, objective=relaxed)
