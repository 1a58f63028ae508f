"""How one pick is to be made, and why."""

import math
from dataclasses import dataclass
from enum import Enum, auto

from botorch_ilp.arguments.values import too_large
from botorch_ilp.picking.batch import Batch
from botorch_ilp.picking.choice_rows import ChoiceRows
from botorch_ilp.picking.grid import Grid
from botorch_ilp.picking.pick import WHOLE_BATCH
from botorch_ilp.picking.reach import is_out_of_reach
from botorch_ilp.problem.status import Status
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.held import holds_pending


class Route(Enum):
    PROVE = auto()  # by a solver, from the evaluator's formula
    SCREEN = auto()  # every point of a list, by its ceilings
    CALL = auto()  # every point of a list, by the function itself
    CLIMB = auto()  # by the local search alone


@dataclass(frozen=True, eq=False)
class PickPlan:
    """The routes to try in turn, until one proves the pick.

    Attributes:
        unsupported_reason: The part that no solver can encode, if that is why none is tried.
        ending: The status of a pick that the local search alone has made.
        wants_draft: Whether even a single pick needs a point in hand first.
    """

    routes: tuple[Route, ...]
    unsupported_reason: str = ""
    ending: Status = Status.TIME_LIMIT
    wants_draft: bool = False

    @classmethod
    def without_proof(
        cls, unsupported_reason: str, ending: Status = Status.NOT_PROVABLE
    ) -> "PickPlan":
        return cls((Route.CLIMB,), unsupported_reason, ending, wants_draft=True)


def make_plan(batch: Batch, place: Grid | ChoiceRows) -> PickPlan:
    """Under a named solver too, a Monte Carlo function that has no formula is screened."""
    options = batch.request.options
    if isinstance(place, ChoiceRows):
        is_conditioned = len(batch.pending) and not holds_pending(batch.request.acq_function)
        is_few = (
            options.falls_back
            and len(place.rows) <= options.budget.settings.max_rows_called_directly
            and not is_conditioned
        )
        return PickPlan(
            (Route.CALL,) if is_few or not len(place.rows) else (Route.SCREEN, Route.CALL)
        )
    if options.solver == "local_search":
        return PickPlan.without_proof("", Status.NOT_ATTEMPTED)
    if not (unsupported_reason := _obstacle(batch, place)):
        if is_out_of_reach(batch, place):
            ending = Status.OUT_OF_REACH if options.falls_back else Status.TIME_LIMIT
            return PickPlan.without_proof("", ending)
        # Where the function is nearly flat, a small grid is quicker to list than to bound.
        return PickPlan(
            (Route.PROVE, Route.SCREEN, Route.CALL) if options.falls_back else (Route.PROVE,)
        )
    if (listed := place.listed) is None:
        return PickPlan.without_proof(unsupported_reason)
    may_be_cut = listed.count > listed.chunk and options.budget.limit < math.inf
    return PickPlan(
        (Route.SCREEN, Route.CALL, Route.CLIMB), unsupported_reason, wants_draft=may_be_cut
    )


def plan_for_later_picks(plan: PickPlan, batch: Batch, grid: Grid) -> PickPlan:
    """As far as this pick tells: reading the function anew may take more time than is left."""
    unsupported_reason, is_provable = batch.evaluator.later_obstacle, not plan.unsupported_reason
    if (
        unsupported_reason
        and is_provable
        and plan.ending is not Status.NOT_ATTEMPTED
        and grid.listed is None
    ):
        return PickPlan.without_proof(unsupported_reason)
    return plan


def plan_for_a_whole_batch(empty: Batch) -> PickPlan:
    is_wanted = empty.request.options.solver != "local_search"
    return PickPlan.without_proof(
        WHOLE_BATCH, Status.NOT_PROVABLE if is_wanted else Status.NOT_ATTEMPTED
    )


def _obstacle(batch: Batch, grid: Grid) -> str:
    evaluator, falls_back = batch.evaluator, batch.request.options.falls_back
    if evaluator.quantities is None:
        return evaluator.unsupported_reason
    if unsupported_reason := grid.unsupported_reason(evaluator.quantities) or evaluator.opaque_part:
        if not falls_back:
            raise UnreadableError(unsupported_reason)
    elif evaluator.formula is None:
        unsupported_reason = evaluator.unsupported_reason
    elif (
        (unsupported_reason := grid.excess_size(evaluator.formula, batch.domain))
        and (evaluator.is_exact or batch.domain.is_mixture)
        and not falls_back
    ):
        raise too_large(unsupported_reason)
    return unsupported_reason
