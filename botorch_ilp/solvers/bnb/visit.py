"""Evaluate the bound's maximiser: it may be the best point yet, and it shows where to touch."""

import math

from botorch_ilp.solvers.bnb.bound import dot
from botorch_ilp.solvers.bnb.compiled import compiled
from botorch_ilp.solvers.bnb.goal import Goal, score
from botorch_ilp.solvers.bnb.model import Model
from botorch_ilp.solvers.bnb.node import PRIOR, Node, Work
from botorch_ilp.solvers.bnb.profiles import evaluate_profiles
from botorch_ilp.solvers.bnb.ranges import add_multiple


@compiled
def is_feasible(model: Model, work: Work) -> bool:
    checks = model.checks
    for row in range(len(checks.lower)):
        total = 0.0
        for level in work.point:
            total += checks.table[row, level]
        if not checks.lower[row] <= total <= checks.upper[row]:
            return False
    return True


@compiled
def visit(model: Model, goal: Goal, node: Node, work: Work, pull: float) -> None:
    """Score `work.point`, and move the node's tangent point a share `pull` of the way to it."""
    features, q, heights = model.features, work.middle, work.at_middle
    for r in range(len(q)):
        q[r] = 0.0
    mean = features.offset
    for level in work.point:
        add_multiple(q, 1.0, model.rows.table[level])
        mean += features.linear[level]
    evaluate_profiles(features.profiles, q, heights)
    mean += dot(features.weights, heights)
    variance = features.base_variance + dot(features.prior, heights)
    node.head[PRIOR] += pull * (variance - node.head[PRIOR])
    for j in range(len(node.whitened)):
        whitened = dot(features.whitening[j], heights)
        variance -= whitened**2
        node.whitened[j] += pull * (whitened - node.whitened[j])
    for r in range(len(q)):
        node.tangent[r] += pull * (q[r] - node.tangent[r])

    found = score(goal, mean, max(math.sqrt(max(variance, 0.0)), goal.least_sigma))
    if found > max(goal.target, work.best_score[0]) and is_feasible(model, work):
        work.best_score[0] = found
        for column in range(len(work.point)):
            work.best_point[column] = work.point[column]
