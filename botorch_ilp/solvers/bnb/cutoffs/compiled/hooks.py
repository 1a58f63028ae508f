"""What the branch and bound asks of an acquisition function.

A point's *score* depends on `Q` *quantities* `v`. The objectives' means come first, then the means
of any outcome constraints (the *slacks*), then any loadings, and last the standard deviations. The
search looks for a score above the *target*, but it can only bound linear functions of `v`.

A *cutoff rule* bridges the two. Given a node's *box*, which is a range for each quantity, it draws
a *line* with slopes `g`, and finds a *cutoff*, such that for every `v` in the box

    score(v) > target    implies    g . v > cutoff

The search prunes the node if its upper bound on `g . v` does not exceed the cutoff.

Each family of functions has a type of rule, and registers for that type the four *hooks* `score`,
`draw_line`, `dual_bound` and `score_splits`. The search is compiled once for each type.

The hooks take two parts of a node, which `shared/compiled/node.py` lays out. `head` holds single
numbers, such as `head[CUTOFF]`. `box` holds `SLOTS` numbers for each quantity, so that the range of
quantity `j` is from `box[SLOTS * j + LOW]` to `box[SLOTS * j + HIGH]`.

Rounding is allowed for in the search's bound on `g . v`, where large weights cancel. A rule that
finds its cutoff by iteration stops on the safe side, but adds nothing for rounding in the cutoff's
last digits. A point that is lost in that way beats the target by no more than rounding, and the
target uses up only half of the tolerance.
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

# A slack's range is split only if the part to split starts this many deviations below zero.
# Nearer to zero each split would gain as much as the last, and the halving would never end.
_MIN_SPLIT_DEVIATIONS = 0.25

Function = TypeVar("Function", bound=Callable[..., Any])


class CutoffRule(Protocol):
    """A named tuple of numbers and arrays. A family adds the fields that its hooks need."""

    @property
    def target(self) -> float:
        """The score to beat."""

    @property
    def cost(self) -> float:
        """About the number of multiplications in drawing a line."""

    @property
    def priorities(self) -> Floats:
        """`Q`: how much it is worth to shorten each quantity's range, for each unit of its width.

        A range with an infinite priority has its top tightened at every node. One with zero is
        never tightened, and nor is any if the array is empty. See `shared/compiled/box.py`.
        """

    def _replace(self, *, target: float) -> Self: ...


@singledispatch
def cutoff_rule_for(formula: Formula) -> CutoffRule:
    """A new rule, whose target is minus infinity. It may hold buffers, so it serves one thread."""
    raise NotImplementedError(type(formula))


def rule_name(cutoff_rule: CutoffRule) -> str:
    """The family's name, such as "analytic", under which its compiled search is cached."""
    return type(cutoff_rule).__name__.removesuffix("Rule").lower()


@singledispatch
def score(cutoff_rule: CutoffRule, quantities: Floats) -> float:
    """An upper bound on the score of a point with these `Q` quantities."""
    raise NotImplementedError


@singledispatch
def draw_line(cutoff_rule: CutoffRule, head: Floats, box: Floats) -> None:
    """Set each quantity's `SLOPE` in the box, and `head[CUTOFF]`.

    The first mean's slope is not negative, and is 1 for a function of one objective. No standard
    deviation's slope is negative, because the search bounds those from above only. This hook may
    also do the work of `score_splits`.
    """
    raise NotImplementedError


@singledispatch
def dual_bound(cutoff_rule: CutoffRule, head: Floats, box: Floats, bound: float) -> float:
    """An upper bound on the score of every point in the box that has `g . v <= bound`.

    It may read the rule's buffers, so the last call of `draw_line` must have been for this node.
    """
    raise NotImplementedError


@singledispatch
def score_splits(cutoff_rule: CutoffRule, head: Floats, box: Floats, visited: Floats) -> None:
    """Set the quantities' `SPLIT_AT` and `BRANCH_SCORE`, for a node that was not pruned.

    A *branching score* estimates how much higher the cutoff could be if the range were split there.
    It steers the search, and no bound depends on it. `visited` holds the `Q` quantities of the
    point that the search last scored. As for `dual_bound`, the last line must be this node's.
    """
    raise NotImplementedError


def keep_split_scores(cutoff_rule: CutoffRule, head: Floats, box: Floats, visited: Floats) -> None:
    """The `score_splits` of a family whose `draw_line` has already set all the branching scores."""


@compiled
def slack_split(slack: Floats, visited: float, sigma: float) -> float:
    """Where to split a slack's range, or infinity if it should not be split.

    The split lies between the visited point's slack and zero, so the lower half holds that point,
    and has less chance of feasibility than the node was credited with.

    Args:
        slack: The box, from this quantity's slots on.
        visited: Its value at the point that the search last scored.
        sigma: The largest standard deviation of the constraint's outcome.
    """
    low = max(visited, slack[LOW])
    high = min(slack[HIGH], 0.0)
    if low < min(high, -_MIN_SPLIT_DEVIATIONS * sigma):
        return (low + high) / 2
    return np.inf


def implements(hook: Any, rule_type: type) -> Callable[[Function], Function]:
    """A decorator that makes a function the implementation of `hook` for rules of `rule_type`.

    It registers the function with Numba, and also for calls from plain Python.
    """

    def register(function: Function) -> Function:
        # Numba calls this with the arguments' types, and tries the next overload on `None`.
        @overload(hook, strict=False, jit_options=INNER_OPTIONS)
        def choose(cutoff_rule: Any, *_: Any) -> Function | None:
            return function if cutoff_rule.instance_class is rule_type else None

        return hook.register(rule_type, function)

    return register
