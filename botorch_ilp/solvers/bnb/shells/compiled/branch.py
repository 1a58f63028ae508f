"""Shrink a node that could not be pruned, and choose how to split it."""

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.bnb.shared.compiled.bound import measure_chord_errors
from botorch_ilp.solvers.bnb.shared.compiled.levels import extremes
from botorch_ilp.solvers.bnb.shared.compiled.model import Cell
from botorch_ilp.solvers.bnb.shared.compiled.node import SHELL_HIGH, SHELL_LOW, Choice, Chords, Node
from botorch_ilp.solvers.bnb.shared.compiled.profiles import Profiles
from botorch_ilp.solvers.bnb.shells.compiled.knapsack import best_level
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import dot

_TIE_BREAK = 1e-9
_UNDECIDED = 0.1


@compiled
def fix_by_reduced_cost(starts: Ints, choice: Choice, keep: Floats, excess: float) -> None:
    """Clear each level that would lower the bound by `excess`, down to the cutoff."""
    for column in choice.free:
        hopeless = best_level(choice.gains, starts, column)[1] - excess
        for level in range(np.uint64(starts[column]), np.uint64(starts[column + 1])):
            keep[level] = choice.gains[level] > hopeless
        keep[choice.point[column]] = 1.0


@compiled
def measure_reliefs(profiles: Profiles, chords: Chords, reliefs: Floats) -> None:
    measure_chord_errors(profiles, chords)
    for r in range(len(reliefs)):
        width = max(chords.right[r] - chords.left[r], 1e-300)
        reliefs[r] = max(chords.weights[r], 0.0) * chords.sags[r] / width


@compiled
def choose_column(
    starts: Ints, cell: Cell, node: Node, reliefs: Floats, choice: Choice, keep: Floats
) -> int:
    """The column that lowers the product of its halves' bounds most, or -1 if none has a choice.

    Both halves gain from shorter chords. The one without the maximiser also loses a gain. With
    parabolas, both gain from a smaller eigenvalue, and one leaves the relaxed point.
    """
    chosen, most = -1, -1.0
    for column in choice.free:
        remaining = 0.0
        for level in range(np.uint64(starts[column]), np.uint64(starts[column + 1])):
            remaining += keep[level]
        if remaining > 1:
            worst, best = extremes(choice.gains, keep, starts, column)
            relief = dot(reliefs, cell.spread[column]) + _TIE_BREAK * (best - worst)
            merit = relief * (relief + best - worst)
            if cell.is_curved:
                merit = abs(node.direction[column]) * (_UNDECIDED + abs(node.relaxed[column] - 0.5))
            chosen, most = (column if merit > most else chosen), max(most, merit)
    return chosen


@compiled
def split_shell(drift: float, inner: Floats, outer: Floats, step: float) -> bool:
    """Halve the shell, if it is thicker than about `step`, and not yet thin for its radius."""
    low, high = inner[SHELL_LOW], inner[SHELL_HIGH]
    is_whole = drift == 0
    thinnest = 0.9 * step if is_whole else max(1.5 * step, high / 32, 1e4 * drift)
    if high - low <= thinnest:
        return False
    middle = (low + high) / 2
    inner[SHELL_HIGH] = np.floor(middle) if is_whole else middle
    outer[SHELL_LOW] = np.floor(middle) + 1 if is_whole else middle
    return True


@compiled
def first_half(starts: Ints, rho_steps: Floats, keep: Floats, column: int, chosen: int) -> None:
    """Keep the levels as near or as far as `chosen`, or that one alone if all are equally far."""
    near, far = extremes(rho_steps, keep, starts, column)
    middle = (near + far) / 2
    for level in range(starts[column], starts[column + 1]):
        is_beside = (rho_steps[level] <= middle) == (rho_steps[chosen] <= middle)
        keep[level] = is_beside if middle < far else level == chosen
