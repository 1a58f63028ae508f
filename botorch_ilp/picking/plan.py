"""How one pick is to be made, and why."""

from dataclasses import dataclass
from enum import Enum, auto

from botorch_ilp.arguments.values import too_large
from botorch_ilp.picking.evaluators import Evaluator
from botorch_ilp.picking.grid import Grid
from botorch_ilp.problem.domain import Domain
from botorch_ilp.problem.unreadable import UnreadableError


class Route(Enum):
    PROVE = auto()  # by a solver, from the evaluator's formula
    SCREEN = auto()  # every point of a list, by its ceilings
    CLIMB = auto()  # by the local search alone


@dataclass(frozen=True, eq=False)
class Plan:
    """`obstacle` is the part that no solver can encode, unless the route is `PROVE`."""

    route: Route
    evaluator: Evaluator
    domain: Domain
    obstacle: str = ""


def plan_on(grid: Grid, domain: Domain, evaluator: Evaluator, solver: str) -> Plan:
    """Under a named solver too, a Monte Carlo function that has no formula is screened."""
    if evaluator.quantities is None:
        obstacle = evaluator.obstacle
    elif obstacle := grid.obstacle(evaluator.quantities) or evaluator.opaque_part:
        if solver != "auto":
            raise UnreadableError(obstacle)
    elif evaluator.formula is None:
        obstacle = evaluator.obstacle
    elif obstacle := grid.excess_size(evaluator.formula, domain):
        if solver != "auto" and evaluator.is_exact:
            raise too_large(obstacle)
    else:
        return Plan(Route.PROVE, evaluator, domain)
    return Plan(Route.CLIMB if grid.points is None else Route.SCREEN, evaluator, domain, obstacle)
