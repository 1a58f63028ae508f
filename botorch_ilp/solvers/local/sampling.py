"""Draw feasible points."""

import itertools
import math

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.domain.domain import Domain
from botorch_ilp.problem.domain.projection import projected
from botorch_ilp.problem.problem import Solution
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.ilp.feasibility import find_feasible_point, is_relaxation_empty
from botorch_ilp.solvers.lists.enumeration import list_points
from botorch_ilp.solvers.local.moves import Moves

_DRAWS = 256
_REPAIRS = 8
# A repair tries so many moves at each step, and pairs of so many, and gives up after so many steps.
_SINGLES, _PAIRED, _PATIENCE = 1024, 48, 20


def region_centre(moves: Moves) -> tuple[Floats, int]:
    """The centre, as no row or one, and the radius of a trust region that few points lie in."""
    space, rules = moves.space, moves.domain.rules
    rows = np.flatnonzero(rules.distance_bounds[:, 1] < space.d / 2)[:1]
    return space.snapped(rules.centres[rows]), int(rules.distance_bounds[rows, 1].sum())


def draw(moves: Moves, count: int, rng: np.random.Generator) -> Floats:
    """Uniform points that keep their blocks, and lie in a trust region if there is one."""
    space = moves.space
    X = space.draw(count, rng)
    if len(moves.domain.counts) + len(moves.domain.gaps):
        X = moves.domain.supports.thinned(X, rng)
    first_block = len(moves.columns)
    for slot in np.unique(moves.slots[first_block:]):
        X = moves.apply(X, rng.choice(np.flatnonzero(moves.slots == slot), size=count))
    centre, radius = region_centre(moves)
    if len(centre):
        radius //= 2 if len(moves.blocks) else 1  # A one-hot move changes two bits.
        X = np.where(space.is_continuous, X, centre)
        X = moves.scattered(X, np.full(count, radius), rng)
    return projected(moves.domain, X)


def around(moves: Moves, X: Floats, units: Floats, rng: np.random.Generator) -> Floats:
    """Each point with its continuous values moved by a hundredth to a half of their `units`."""
    distances = np.geomspace(0.01, 0.5, 16)[rng.integers(16, size=(len(X), 1))]
    steps = (
        rng.standard_normal(X.shape) / np.sqrt(np.count_nonzero(units, axis=1).clip(min=1))[:, None]
    )
    return projected(moves.domain, X + distances * steps * units)


def is_plainly_empty(moves: Moves, budget: Budget) -> bool:
    """Repairs of continuous values are slow to fail, so a program comes before them."""
    domain = moves.domain
    if not (domain.has_continuous_rows or domain.is_mixture):
        return False
    if domain.allows(draw(moves, _REPAIRS, np.random.default_rng(0))).any():
        return False
    if domain.is_mixture:  # Its relaxation says little.
        return find_feasible_point(domain, budget).is_infeasible
    return is_relaxation_empty(domain, budget)


def repaired(moves: Moves, X: Floats, rng: np.random.Generator, budget: Budget) -> Floats:
    """Those of the points that can be made feasible in time."""
    found = [repair(moves, x, rng, budget) for x in X if budget.seconds_left]
    return np.vstack([X[:0], *(x for x in found if x is not None)])


def repair(moves: Moves, x: Floats, rng: np.random.Generator, budget: Budget) -> Floats | None:
    """Take the moves that most lower the excess, until it is gone or stops falling."""
    domain, least, patience = moves.domain, math.inf, _PATIENCE

    def after(*steps: np.ndarray) -> tuple[Floats, Floats]:
        X = np.tile(x, (len(steps[0]), 1))
        for step in steps:
            X = moves.apply(X, step)
        X = projected(moves.domain, X)
        return X, domain.excess(X)

    x = projected(moves.domain, x[None])[0]
    while not domain.allows(x[None])[0]:
        singles = rng.permutation(np.flatnonzero(moves.changing(x[None])))[:_SINGLES]
        if not (len(singles) and patience and budget.seconds_left):
            return None
        X, excess = after(singles)
        if excess.min() >= least and len(singles) > 1:
            X, excess = after(*singles[np.array(np.tril_indices(min(len(singles), _PAIRED), -1))])
        patience -= excess.min() > 0.999 * least
        least, x = min(least, excess.min()), X[excess.argmin()]
    return x


def random_point(moves: Moves, rng: np.random.Generator, budget: Budget) -> Solution:
    """Uniform where feasible points are common. Otherwise a repaired draw, or any that exists."""
    if is_plainly_empty(moves, budget):
        return Solution.of_any_point(None)
    draws, repairing = draw(moves, _DRAWS, rng), budget.with_grace()
    for start in draws[np.argsort(~moves.domain.allows(draws), kind="stable")[:_REPAIRS]]:
        if (x := repair(moves, start, rng, repairing)) is not None:
            return Solution.of_any_point(x)
    return find_feasible_point(moves.domain, budget)


def random_accepted_point(domain: Domain, rng: np.random.Generator, budget: Budget) -> Solution:
    """Draws until `domain` accepts one. After some failures, a small space is tried in full."""
    moves = Moves(domain)
    for attempt in itertools.count(1):
        found = random_point(moves, rng, budget)
        if found.x is None or domain.accepts(found.x):
            return found
        if not budget.seconds_left:
            break
        if (
            attempt == _DRAWS // 8
            and (X := list_points(domain, budget.settings.max_listed_points)) is not None
        ):
            for x in rng.permutation(X[domain.allows(X)]):
                if domain.accepts(x):
                    return Solution.of_any_point(x)
                if not budget.seconds_left:
                    break
            break
    return Solution.of_any_point(None, is_finished=bool(budget.seconds_left))
