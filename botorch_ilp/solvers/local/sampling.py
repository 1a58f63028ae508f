"""Draw a feasible point."""

import itertools
import math
from dataclasses import replace

import numpy as np

from botorch_ilp.problem.constraints import Constraints
from botorch_ilp.problem.problem import Domain, Solution
from botorch_ilp.problem.space import Space
from botorch_ilp.solvers.ilp.feasibility import find_feasible_point
from botorch_ilp.solvers.local.moves import Moves
from botorch_ilp.solvers.pool.enumeration import list_points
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


def random_accepted_point(domain: Domain, rng: np.random.Generator, settings: Settings) -> Solution:
    """Draws until `domain` accepts one. After some failures, a small space is tried in full."""
    for attempt in itertools.count(1):
        found = random_point(domain.space, domain.constraints, rng, settings)
        if found.point is None or domain.is_accepted(found.point):
            return found
        points = list_points(domain.space, domain.constraints) if attempt == _DRAWS // 8 else None
        for point in () if points is None else rng.permutation(points):
            if domain.is_accepted(point):
                return replace(found, point=point)
            if not settings.seconds_left:
                break
        if not settings.seconds_left or points is not None:
            break
    return replace(found, point=None, bound=-math.inf if settings.seconds_left else math.inf)
