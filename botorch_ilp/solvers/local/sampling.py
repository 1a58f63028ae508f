"""Draw a feasible point."""

import math

import numpy as np

from botorch_ilp.problem.constraints import Constraints
from botorch_ilp.problem.problem import Solution
from botorch_ilp.problem.space import Space
from botorch_ilp.solvers.ilp.feasibility import find_feasible_point
from botorch_ilp.solvers.local.moves import Moves
from botorch_ilp.solvers.settings import Settings

_DRAWS = 256
_REPAIRS = 8


def random_point(
    space: Space, constraints: Constraints, rng: np.random.Generator, settings: Settings
) -> Solution:
    """Uniform where feasible points are common. Otherwise a repaired draw, or any that exists."""
    draws = space.sample(_DRAWS, rng)
    moves = Moves(space, constraints)
    for draw in draws[np.argsort(~constraints.allow(draws), kind="stable")[:_REPAIRS]]:
        if (point := moves.repair(draw, rng)) is not None:
            return Solution(point, -math.inf, math.inf, 0, "random")
    return find_feasible_point(space, constraints, settings)
