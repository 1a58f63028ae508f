"""Maximise a function that can only be evaluated: by enumeration, or else by local search."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.problem import Domain, Solution
from botorch_ilp.solvers.local.lockstep import Lockstep
from botorch_ilp.solvers.pool.enumeration import list_points
from botorch_ilp.solvers.pool.screening import screen
from botorch_ilp.solvers.settings import Settings

_BATCH = 2048
# Without a proof to be had, rounds of restarts go on until this many have brought nothing.
_IDLE_RESTARTS = 2
_MOST_RESTARTS = 50
_FINALISTS = 8


@dataclass(frozen=True, eq=False)
class Evaluator:
    """Functions of `n x d` values.

    Attributes:
        values: The acquisition function itself.
        ceilings: At least its values, and much cheaper. They are infinite where it must be asked.
        estimates: Nearly its values, everywhere, and as cheap.
    """

    values: Callable[[Floats], Floats]
    ceilings: Callable[[Floats], Floats] | None = None
    estimates: Callable[[Floats], Floats] | None = None


def solve_by_evaluation(
    domain: Domain, evaluator: Evaluator, hints: Callable[[], Ints], settings: Settings
) -> Solution:
    """The bound is infinite unless every feasible point was covered."""
    points = list_points(domain.space, domain.constraints)
    if points is None:
        return _search_locally(domain, evaluator, hints(), settings)
    return _best_of(points, domain, evaluator, settings)


def _best_of(
    points: Ints,
    domain: Domain,
    evaluator: Evaluator,
    settings: Settings,
    floor: float | None = None,
) -> Solution:
    values, first_pass = domain.space.values, evaluator.ceilings or evaluator.values
    batches = [np.empty(0)]
    for first in range(0, len(points), _BATCH):
        if first and not settings.seconds_left:
            break
        batches.append(first_pass(values[points[first : first + _BATCH]]))
    ceilings = np.concatenate(batches)
    best = screen(
        ceilings,
        evaluator.ceilings and (lambda rows: evaluator.values(values[points[rows]])),
        accepts=lambda row: domain.is_accepted(points[row]),
        is_overdue=lambda: not settings.seconds_left,
        floor=floor,
    )
    bound = best.value if best.is_complete and len(ceilings) == len(points) else math.inf
    point = None if best.row is None else points[best.row]
    return Solution(point, best.value, bound, len(ceilings), "enumeration")


def _search_locally(
    domain: Domain, evaluator: Evaluator, hints: Ints, settings: Settings
) -> Solution:
    space, estimate = domain.space, evaluator.estimates or evaluator.values
    search = Lockstep(
        space, domain.constraints, lambda points: estimate(space.values[points]), settings
    )
    if not search.start(hints):
        return search.failure
    idle = 0
    for _ in range(_MOST_RESTARTS if evaluator.estimates else 0):
        idle = 0 if search.restart() else idle + 1
        if idle == _IDLE_RESTARTS or not settings.seconds_left:
            break
    point, value = _finalist(search, domain, evaluator)
    for _ in range(_MOST_RESTARTS):
        if point is None and settings.seconds_left:
            search.start(hints[:0])
            point, value = _finalist(search, domain, evaluator)
    # The climbs know nothing of `accepts`, so the last steps are taken among accepted points.
    while point is not None and domain.accepts and settings.seconds_left:
        step = _best_of(
            search.neighbours(point, with_pairs=True), domain, evaluator, settings, value
        )
        if step.point is None:
            break
        point, value = step.point, step.score
    return Solution(point, value, math.inf, 0, "local_search")


def _finalist(search: Lockstep, domain: Domain, evaluator: Evaluator) -> tuple[Ints | None, float]:
    """The best of the points that the climbs scored, by the function itself."""
    points, estimates = search.scored()
    accepted = screen(
        estimates,
        None,
        accepts=lambda row: domain.is_accepted(points[row]),
        is_overdue=lambda: not search.settings.seconds_left,
    )
    if accepted.row is None or evaluator.estimates is None:
        return None if accepted.row is None else points[accepted.row], accepted.value
    finalists = points[[accepted.row] if domain.accepts else np.argsort(-estimates)[:_FINALISTS]]
    values = evaluator.values(domain.space.values[finalists])
    return finalists[values.argmax()], float(values.max())
