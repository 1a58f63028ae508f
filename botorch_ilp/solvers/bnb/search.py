"""The depth-first search, compiled once per machine."""

import hashlib
import logging
from collections.abc import Callable
from functools import cache
from importlib.resources import files

import numba
import numpy as np
from numba.core import event

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.bound import linearise_sigma, overestimate
from botorch_ilp.solvers.bnb.branch import branch
from botorch_ilp.solvers.bnb.compiled import OPTIONS, compiled
from botorch_ilp.solvers.bnb.goal import Goal, aim
from botorch_ilp.solvers.bnb.knapsack import maximise
from botorch_ilp.solvers.bnb.model import Model
from botorch_ilp.solvers.bnb.node import BOUND, BOUND_SLOPE, CUTOFF, SLOPE, Node, Work, view
from botorch_ilp.solvers.bnb.ranges import distance_ranges, propagate_constraints
from botorch_ilp.solvers.bnb.visit import visit

logger = logging.getLogger("botorch_ilp")

Search = Callable[[Model, Goal, Floats, int, Work, int], tuple[int, int]]


@compiled
def bound_node(model: Model, goal: Goal, node: Node, work: Work) -> float:
    """By how much the node's bound exceeds its cutoff. Not positive if it can be pruned."""
    if not (propagate_constraints(model, node, work) and distance_ranges(model, node, work)):
        return 0.0
    head, excess = node.head, np.inf
    aim(goal, head)
    for _ in range(int(model.tune[3])):
        bound = linearise_sigma(model, goal, node, work)
        bound += overestimate(model, node, work)
        bound += maximise(model, node, work)
        if bound <= head[CUTOFF]:
            return 0.0
        if bound < head[BOUND] or head[BOUND_SLOPE] != head[SLOPE]:
            head[BOUND], head[BOUND_SLOPE] = bound, head[SLOPE]
        visit(model, goal, node, work, model.tune[4])
        excess = bound - head[CUTOFF]
    return excess if excess > 0 else np.inf


@compiled
def search(
    model: Model, goal: Goal, stack: Floats, size: int, work: Work, budget: int
) -> tuple[int, int]:
    """Search until `budget` nodes are done, a better point turns up, or the stack is full.

    Returns the stack's new size and the number of nodes done.
    """
    nodes, best = 0, work.best_score[0]
    while 0 < size < len(stack) and nodes < budget and work.best_score[0] == best:
        nodes += 1
        excess = bound_node(model, goal, view(model, stack[size - 1]), work)
        is_split = excess > 0 and branch(model, stack[size - 1], stack[size], work, excess)
        size += 1 if is_split else -1
    return size, nodes


class _Announcer(event.Listener):
    def __init__(self, dispatcher: object) -> None:
        self.dispatcher = dispatcher

    def on_start(self, started: event.Event) -> None:
        if started.data["dispatcher"] is self.dispatcher:
            logger.warning("botorch_ilp is compiling its search, once for this machine.")

    def on_end(self, ended: event.Event) -> None:
        """Nothing to add."""


@cache
def compiled_search() -> Search:
    """The search, which loads from Numba's cache or compiles when it is first called."""
    # Numba renews its cache when this file or a closed-over value changes, but not when a called
    # function does.
    sources = sorted(files(__package__).iterdir(), key=str)
    text = b"".join(path.read_bytes() for path in sources if path.name.endswith(".py"))
    digest = int(hashlib.sha256(text).hexdigest()[:15], 16)

    def entry(
        model: Model, goal: Goal, stack: Floats, size: int, work: Work, budget: int
    ) -> tuple[int, int]:
        _ = digest
        return search(model, goal, stack, size, work, budget)

    try:
        dispatcher = numba.njit(cache=True, nogil=True, **OPTIONS)(entry)
    except RuntimeError:  # No folder is writable.
        dispatcher = numba.njit(nogil=True, **OPTIONS)(entry)
    event.register("numba:compile", _Announcer(dispatcher))
    return dispatcher
