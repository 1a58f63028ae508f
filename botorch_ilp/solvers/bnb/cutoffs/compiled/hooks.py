"""What the search asks of an acquisition function. Each family answers for its own `CutoffRule`.

The search is compiled once for each type of goal, with that type's answers.
"""

from collections.abc import Callable
from functools import singledispatch
from typing import Any, Protocol, Self, TypeVar

import numpy as np
from numba.extending import overload

from botorch_ilp.problem.acquisitions.formula import Formula
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.shared.compiled.node import HIGH, LOW
from botorch_ilp.solvers.jit.decorators import INNER_OPTIONS, compiled


class CutoffRule(Protocol):
    """A named tuple of numbers and arrays. A family adds what its own answers need."""

    @property
    def target(self) -> float:
        """The score to beat."""

    @property
    def cost(self) -> float:
        """About the multiplications in drawing a line."""

    @property
    def priorities(self) -> Floats:
        """Those of `plan_tightening`."""

    def _replace(self, *, target: float) -> Self: ...


Function = TypeVar("Function", bound=Callable[..., Any])


@singledispatch
def cutoff_rule_for(formula: Formula) -> CutoffRule:
    """A goal for one thread, with no target yet."""
    raise NotImplementedError(type(formula))


def rule_name(cutoff_rule: CutoffRule) -> str:
    return type(cutoff_rule).__name__.removesuffix("Rule").lower()


@singledispatch
def score(cutoff_rule: CutoffRule, quantities: Floats) -> float:
    """At least the score of a point."""
    raise NotImplementedError


@singledispatch
def draw_line(cutoff_rule: CutoffRule, head: Floats, box: Floats) -> None:
    """Set the slopes and the cutoff, so that a point in the box must pass it to beat the target.

    The first slope is 1, and no deviation's is negative. May set the branching scores.
    """
    raise NotImplementedError


@singledispatch
def dual_bound(cutoff_rule: CutoffRule, head: Floats, box: Floats, bound: float) -> float:
    """A score that no point in the box exceeds, if its line is at most `bound`."""
    raise NotImplementedError


@singledispatch
def score_cuts(cutoff_rule: CutoffRule, head: Floats, box: Floats, visited: Floats) -> None:
    """For an open node, set the branching scores that the line has not.

    A slack's is for a split between its top and its visited value.
    """
    raise NotImplementedError


@compiled
def slack_split(slack: Floats, visited: float, sigma: float) -> float:
    """Where to cut a slack's range, or infinity for nowhere. `slack` is its slots of the box.

    Just below zero, each cut would gain as much as the last, and the halving would never end.
    """
    low, top = max(visited, slack[LOW]), min(slack[HIGH], 0.0)
    return (low + top) / 2 if low < min(top, -sigma / 4) else np.inf


def answers(hook: Any, rule_type: type) -> Callable[[Function], Function]:
    """Registers the answer with Numba, and with Python for when `NUMBA_DISABLE_JIT` is set."""

    def register(function: Function) -> Function:
        @overload(hook, strict=False, jit_options=INNER_OPTIONS)
        def choose(cutoff_rule: Any, *_: Any) -> Function | None:
            return function if cutoff_rule.instance_class is rule_type else None

        return hook.register(rule_type, function)

    return register


def has_scored_cuts(cutoff_rule: CutoffRule, head: Floats, box: Floats, visited: Floats) -> None:
    """For the families whose line sets all the branching scores."""
