"""What the search asks of an acquisition function. Each family answers for its own `Goal`.

The search is compiled once for each type of goal, with that type's answers.
"""

from collections.abc import Callable
from functools import singledispatch
from typing import Any, TypeVar

import numpy as np
from numba.extending import overload

from botorch_ilp.problem.acquisitions.formula import Formula
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.compiled.node import HIGH, LOW
from botorch_ilp.solvers.jit.decorators import OPTIONS, compiled

# A named tuple, with at least the score to beat as `target`, and the `stakes` of `plan_renewals`.
Goal = Any
Function = TypeVar("Function", bound=Callable[..., Any])


@singledispatch
def goal_for(formula: Formula) -> Goal:
    """A goal for one thread, with no target yet."""
    raise NotImplementedError(type(formula))


def score(goal: Goal, quantities: Floats) -> float:
    """At least the score of a point."""
    raise NotImplementedError


def aim(goal: Goal, head: Floats, box: Floats) -> None:
    """Set the slopes and the cutoff, so that a point in the box must pass it to beat the target.

    The first slope is 1, and no deviation's is negative. Also blames the ranges.
    """
    raise NotImplementedError


def ceiling(goal: Goal, head: Floats, box: Floats, bound: float) -> float:
    """A score that no point in the box exceeds, if its line is at most `bound`."""
    raise NotImplementedError


def blame(goal: Goal, head: Floats, box: Floats, visited: Floats) -> None:
    """Blame each side, for a cut between its top and its value at the line's maximiser."""
    raise NotImplementedError


@compiled
def side_cut(side: Floats, visited: float, sigma: float) -> float:
    """Where to cut a side's range, or infinity for nowhere. `side` is its slots of the box.

    Just below zero, each cut would gain as much as the last, and the halving would never end.
    """
    low, top = max(visited, side[LOW]), min(side[HIGH], 0.0)
    return (low + top) / 2 if low < min(top, -sigma / 4) else np.inf


def answers(hook: Callable[..., Any], *goal_types: type) -> Callable[[Function], Function]:
    def register(function: Function) -> Function:
        @overload(hook, strict=False, jit_options={"no_cfunc_wrapper": True, **OPTIONS})
        def choose(goal: Any, *_: Any) -> Function | None:
            return function if goal.instance_class in goal_types else None

        return function

    return register


def blame_nothing(goal: Goal, head: Floats, box: Floats, visited: Floats) -> None:
    """For the families that have no sides."""
