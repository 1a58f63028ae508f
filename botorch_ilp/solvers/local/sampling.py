"""Draw random points, and repair them until they are feasible."""

import itertools
import math

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.domain.domain import Domain
from botorch_ilp.problem.domain.projection import projected
from botorch_ilp.problem.problem import Solution
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.ilp.feasibility import find_feasible_point, is_relaxation_empty
from botorch_ilp.solvers.lists.enumeration import list_points
from botorch_ilp.solvers.local.moves import Moves

# Points that are drawn in the hope that one is feasible as it is.
_NUM_DRAWS = 256
# Draws that are repaired in turn, before HiGHS is asked for a point.
_NUM_REPAIRS = 8
# The moves that a repair tries at each step.
_REPAIR_MOVES = 1024
# If none of those helps, it tries all pairs of this many.
_REPAIR_PAIRED_MOVES = 48
# It gives up after this many steps that have hardly helped.
_REPAIR_PATIENCE = 20
# After nonlinear constraints have rejected this many draws, a small space is tried in full.
_REJECTIONS_BEFORE_LISTING = 32
# The distances by which a point is perturbed, in lengthscales.
_PERTURBATIONS = np.geomspace(0.01, 0.5, 16)


def trust_region_of(moves: Moves) -> tuple[Floats, int]:
    """The `1 x d` centre and the radius of a trust region that few points lie in, or no rows."""
    space = moves.space
    rules = moves.domain.rules
    rows = np.flatnonzero(rules.distance_bounds[:, 1] < space.d / 2)[:1]
    return space.snapped(rules.centres[rows]), int(rules.distance_bounds[rows, 1].sum())


def draw(moves: Moves, count: int, rng: np.random.Generator, share_on_bounds: float = 0) -> Floats:
    """`count x d` random points, which need not be feasible.

    They keep a mixture's counts, one-hot groups, fixed settings and a trust region, since uniform
    points hardly ever would. In the last `share_on_bounds` of them, about half of the continuous
    values lie on a bound.
    """
    space = moves.space
    domain = moves.domain
    X = space.draw(count, rng)
    last = X[count - int(share_on_bounds * count) :]
    stretched = (2 * last - space.bounds.mean(axis=0)).clip(*space.bounds)
    last[:, space.is_continuous] = stretched[:, space.is_continuous]
    if len(domain.counts) + len(domain.gaps):
        X = domain.supports.thinned(X, rng)
    for slot in np.unique(moves.slots[len(moves.columns) :]):
        X = moves.apply(X, rng.choice(np.flatnonzero(moves.slots == slot), size=count))
    centre, radius = trust_region_of(moves)
    if len(centre):
        if len(moves.groups):
            radius //= 2  # A one-hot move changes two bits.
        X = moves.random_walks(np.where(space.is_continuous, X, centre), radius, rng)
    return projected(domain, X)


def perturbed(domain: Domain, X: Floats, units: Floats, rng: np.random.Generator) -> Floats:
    """Each point after a small random step of its continuous values, in `n x d` `units`."""
    distances = _PERTURBATIONS[rng.integers(len(_PERTURBATIONS), size=(len(X), 1))]
    num_free = np.count_nonzero(units, axis=1).clip(min=1)
    directions = rng.standard_normal(X.shape) / np.sqrt(num_free)[:, None]
    return projected(domain, X + distances * directions * units)


def is_plainly_empty(moves: Moves, budget: Budget) -> bool:
    """Whether HiGHS shows that no point is feasible, where repairs would be slow to fail."""
    domain = moves.domain
    if not (domain.has_continuous_rows or domain.is_mixture):
        return False
    if domain.keeps_explicit(draw(moves, _NUM_REPAIRS, np.random.default_rng(0))).any():
        return False
    if domain.is_mixture:  # Its relaxation says little.
        return find_feasible_point(domain, budget).is_infeasible
    return is_relaxation_empty(domain, budget)


def repaired(moves: Moves, X: Floats, rng: np.random.Generator, budget: Budget) -> Floats:
    """Those of the points that can be made feasible in time, after their repair."""
    results = [_repair(moves, x, rng, budget) for x in X if budget.seconds_left]
    return np.vstack([X[:0], *(x for x in results if x is not None)])


def random_point(moves: Moves, rng: np.random.Generator, budget: Budget) -> Solution:
    """A point that keeps all but the nonlinear constraints.

    It is uniform where such points are common. Otherwise it is a repaired draw, or any that exists.
    """
    if is_plainly_empty(moves, budget):
        return Solution.of_any_point(None)
    draws = draw(moves, _NUM_DRAWS, rng)
    for_repairs = budget.with_grace()
    feasible_first = np.argsort(~moves.domain.keeps_explicit(draws), kind="stable")
    for start in draws[feasible_first[:_NUM_REPAIRS]]:
        x = _repair(moves, start, rng, for_repairs)
        if x is not None:
            return Solution.of_any_point(x)
    return find_feasible_point(moves.domain, budget)


def random_accepted_point(domain: Domain, rng: np.random.Generator, budget: Budget) -> Solution:
    """A point that keeps the nonlinear constraints too, by rejection sampling."""
    moves = Moves(domain)
    for attempt in itertools.count(1):
        drawn = random_point(moves, rng, budget)
        if drawn.x is None or domain.keeps_nonlinear(drawn.x):
            return drawn
        if not budget.seconds_left:
            break
        if attempt == _REJECTIONS_BEFORE_LISTING:
            X = list_points(domain, budget.settings.max_listed_points)
            if X is not None:
                return _first_accepted(domain, rng.permutation(X[domain.keeps_explicit(X)]), budget)
    return Solution.of_any_point(None, is_finished=False)


def _first_accepted(domain: Domain, X: Floats, budget: Budget) -> Solution:
    for x in X:
        if domain.keeps_nonlinear(x):
            return Solution.of_any_point(x)
        if not budget.seconds_left:
            break
    return Solution.of_any_point(None, is_finished=bool(budget.seconds_left))


def _repair(moves: Moves, x: Floats, rng: np.random.Generator, budget: Budget) -> Floats | None:
    """Min-conflicts: take the move that most lowers the violation, until that is gone or stalls."""
    domain = moves.domain
    least_excess = math.inf
    patience = _REPAIR_PATIENCE
    x = projected(domain, x[None])[0]
    while not domain.keeps_explicit(x[None])[0]:
        singles = rng.permutation(np.flatnonzero(moves.changing(x[None])))[:_REPAIR_MOVES]
        if not (len(singles) and patience and budget.seconds_left):
            return None
        X = _after(moves, x, singles)
        excess = domain.excess(X)
        if excess.min() >= least_excess and len(singles) > 1:
            firsts, seconds = np.tril_indices(min(len(singles), _REPAIR_PAIRED_MOVES), -1)
            X = _after(moves, x, singles[firsts], singles[seconds])
            excess = domain.excess(X)
        if excess.min() > 0.999 * least_excess:
            patience -= 1
        least_excess = min(least_excess, excess.min())
        x = X[excess.argmin()]
    return x


def _after(moves: Moves, x: Floats, *sequences: Ints) -> Floats:
    """Row `i` is `x` after move `i` of each array in turn."""
    X = np.tile(x, (len(sequences[0]), 1))
    for numbers in sequences:
        X = moves.apply(X, numbers)
    return projected(moves.domain, X)
