"""Shrink a node that could not be pruned, and split it in two."""

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.bound import dot, measure_sags
from botorch_ilp.solvers.bnb.compiled import compiled
from botorch_ilp.solvers.bnb.knapsack import best_level
from botorch_ilp.solvers.bnb.model import Model
from botorch_ilp.solvers.bnb.node import (
    AIMED_AT,
    SHARE,
    SHELL_HIGH,
    SHELL_LOW,
    SIGMA_HIGH,
    SIGMA_LOW,
    SLIVER,
    Node,
    Work,
    view,
)
from botorch_ilp.solvers.bnb.profiles import evaluate_profiles
from botorch_ilp.solvers.bnb.ranges import count_column, extremes


@compiled
def fix_by_reduced_cost(model: Model, node: Node, work: Work, excess: float) -> None:
    """Remove each level that would lower the bound by `excess`, down to the cutoff."""
    for column in range(len(work.point)):
        hopeless = work.gains[best_level(model, work, column)] - excess
        is_changing = False
        for level in range(model.starts[column], model.starts[column + 1]):
            if (
                node.allowed[level]
                and work.gains[level] <= hopeless
                and level != work.point[column]
            ):
                if not is_changing:
                    count_column(model, node, work, column, -1.0)
                node.allowed[level], is_changing = 0.0, True
        if is_changing:
            count_column(model, node, work, column, 1.0)


@compiled
def is_free(model: Model, node: Node, column: int) -> bool:
    remaining = 0.0
    for level in range(model.starts[column], model.starts[column + 1]):
        remaining += node.allowed[level]
    return remaining > 1


@compiled
def choose_column(model: Model, node: Node, work: Work) -> int:
    """The free column that most narrows the rows with the largest errors, or -1 if none is free."""
    for r in range(len(work.low)):
        work.left[r], work.right[r] = work.low[r], work.high[r]
    evaluate_profiles(model.features.profiles, work.left, work.at_left)
    evaluate_profiles(model.features.profiles, work.right, work.at_right)
    measure_sags(model, work)
    urgency = work.slopes
    for r in range(len(urgency)):
        weight, width = work.weights[r], work.high[r] - work.low[r]
        error = (weight if weight > 0 else -model.tune[0] * weight) * work.at_middle[r]
        urgency[r] = error / width if width > 0 else 0.0
    chosen, most = -1, -1.0
    for column in range(len(work.point)):
        if is_free(model, node, column):
            merit = dot(model.shells.spread[column], urgency)
            if chosen < 0 or merit > most:
                chosen, most = column, merit
    return chosen


@compiled
def split_column(model: Model, first: Node, second: Node, work: Work, column: int) -> None:
    """Part the near levels from the far ones, or else the maximiser's from the rest."""
    ruler, chosen = model.shells.ruler, work.point[column]
    near, far = extremes(model, first, ruler, column)
    middle = (near + far) / 2
    count_column(model, first, work, column, -1.0)
    count_column(model, second, work, column, -1.0)
    for level in range(model.starts[column], model.starts[column + 1]):
        is_beside = (ruler[level] <= middle) == (ruler[chosen] <= middle)
        goes_first = is_beside if middle < far else level == chosen
        (second if goes_first else first).allowed[level] = 0.0
    count_column(model, first, work, column, 1.0)
    count_column(model, second, work, column, 1.0)


@compiled
def split_shell(model: Model, first: Node, second: Node, work: Work) -> None:
    rho = 0.0
    for level in work.point:
        rho += model.shells.ruler[level]
    middle = (first.head[SHELL_LOW] + first.head[SHELL_HIGH]) / 2
    inner, outer = (first, second) if rho <= middle else (second, first)
    is_whole = model.shells.drift == 0
    inner.head[SHELL_HIGH] = np.floor(middle) if is_whole else middle
    outer.head[SHELL_LOW] = np.floor(middle) + 1 if is_whole else middle


@compiled
def split_sigma(first: Node, second: Node) -> None:
    middle = (first.head[SIGMA_LOW] + first.head[SIGMA_HIGH]) / 2
    first.head[SIGMA_LOW] = second.head[SIGMA_HIGH] = middle
    first.head[AIMED_AT] = second.head[AIMED_AT] = np.nan


@compiled
def branch(model: Model, storage: Floats, spare: Floats, work: Work, excess: float) -> bool:
    """Split the node. The half to search first goes to `spare`. False if it is a single point."""
    second, first = view(model, storage), view(model, spare)
    fix_by_reduced_cost(model, second, work, excess)
    column = choose_column(model, second, work)
    if column < 0:
        return False
    head = second.head
    head[SHARE] /= 2
    for i in range(len(storage)):
        spare[i] = storage[i]
    near, far = extremes(model, second, model.shells.ruler, column)
    thickness = head[SHELL_HIGH] - head[SHELL_LOW]
    factor = model.tune[1] if model.shells.drift else 0.9
    if head[SLIVER] > model.tune[2] * excess and head[SIGMA_HIGH] > 1.0001 * head[SIGMA_LOW]:
        split_sigma(first, second)
    elif (far > near and thickness > factor * (far - near) + 1e4 * model.shells.drift) or (
        model.shells.drift == 0
        and far == near
        and thickness > model.shells.ruler[work.point[column]]
    ):
        split_shell(model, first, second, work)
    else:
        split_column(model, first, second, work, column)
    return True
