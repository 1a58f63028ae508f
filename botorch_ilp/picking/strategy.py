"""Decide which way a call goes, and why. Nothing else decides that.

To *read* an acquisition function is to rebuild it in NumPy from its model's parameters. A solver
needs an exact *formula* from that. Under `solver="auto"` or `"local_search"`, a function that has
none may be treated as a black box. The *named* solvers, `"bnb"` and `"highs"`, refuse it instead.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto

from botorch_ilp.arguments.values import too_large
from botorch_ilp.picking.batch import Batch
from botorch_ilp.picking.choice_rows import ChoiceRows
from botorch_ilp.picking.grid import Grid
from botorch_ilp.picking.out_of_reach import is_out_of_reach
from botorch_ilp.picking.pick import WHOLE_BATCH
from botorch_ilp.problem.status import Status
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.acquisitions.families import is_known
from botorch_ilp.reading.held import accepts_pending
from botorch_ilp.reading.thompson import thompson_samplers

# Past this many picks, a whole local search for each would take too long.
_MAX_FULL_SEARCHES = 8


class Method(Enum):
    """To *screen* points is to bound each cheaply, and call the function on those that can win."""

    # Pick by pick from `choices`, in `choice_rows.py`.
    CALL_CHOICES = auto()  # Call the function on every row.
    SCREEN_CHOICES = auto()
    # The batch as a whole, in `joint.py`. Nothing is proved.
    REFINE_GREEDY_BATCH = auto()
    SEARCH_WHOLE_BATCHES = auto()  # The function has no value for one point.
    # A greedy batch first, and then pick by pick, in `proofs.py`.
    PROVE = auto()  # By branch and bound, or by HiGHS.
    SCREEN_GRID = auto()
    LOCAL_SEARCH = auto()  # The greedy batch's point is returned without a proof.


@dataclass(frozen=True, eq=False)
class Strategy:
    """How a pick is made.

    Attributes:
        unsupported_reason: The part that no solver can encode, if that is why none is tried.
        unproved_status: The status of a pick that only the local search has made.
        needs_greedy_point: Whether even a single pick must have a point in hand first.
        uses_shortlist: Whether the greedy batch's later picks search only from the best points
            met so far. That is enough if a screen follows, or in a large batch that is proved or
            scored by samples.
    """

    method: Method
    unsupported_reason: str = ""
    unproved_status: Status = Status.TIME_LIMIT
    needs_greedy_point: bool = True
    uses_shortlist: bool = False


def choose_strategy(batch: Batch, place: Grid | ChoiceRows, needs_whole_batches: bool) -> Strategy:
    """The strategy for the pick after `batch`. The first pick's also says which loop a call takes.

    Later picks ask again, since pending points can take a function's formula away. Raises
    `UnreadableError` at a part of the function that cannot be read.
    """
    request = batch.request
    options = request.options

    # Every row of a list can be looked at, so every pick from one is proved.
    if isinstance(place, ChoiceRows):
        is_few = len(place.rows) <= options.budget.settings.max_rows_called_directly
        # An analytic function knows no pending points, but our reading of it does.
        needs_reading = len(batch.pending) and not accepts_pending(request.acq_function)
        may_just_call = is_few and options.allows_black_box and not needs_reading
        if may_just_call or not len(place.rows):
            return Strategy(Method.CALL_CHOICES)
        return Strategy(Method.SCREEN_CHOICES)

    function = batch.function
    is_large = request.q > _MAX_FULL_SEARCHES
    is_large_and_sampled = is_large and function.is_monte_carlo
    wants_proof = options.solver != "local_search"

    def without_proof(method: Method, reason: str, status: Status) -> Strategy:
        status = status if wants_proof else Status.NOT_ATTEMPTED
        return Strategy(method, reason, status, uses_shortlist=is_large_and_sampled)

    if needs_whole_batches:
        return without_proof(Method.SEARCH_WHOLE_BATCHES, WHOLE_BATCH, Status.NOT_PROVABLE)
    if request.sequential is False:
        return without_proof(Method.REFINE_GREEDY_BATCH, WHOLE_BATCH, Status.NOT_PROVABLE)
    if not wants_proof:
        return without_proof(Method.LOCAL_SEARCH, "", Status.NOT_ATTEMPTED)

    reason = check_encodable(batch, place)
    if not reason and _is_quicker_to_list(batch, place):
        return _screen_grid(batch, place, "")
    if not reason and is_out_of_reach(batch, place):  # A forecast says that it would take too long.
        # A named solver gets here only if the limit is too short even to set the proof up.
        status = Status.OUT_OF_REACH if options.allows_black_box else Status.TIME_LIMIT
        return without_proof(Method.LOCAL_SEARCH, "", status)
    if not reason:  # A single proof's own schedule finds a point first.
        return Strategy(Method.PROVE, needs_greedy_point=False, uses_shortlist=is_large)

    # No solver can encode it, but a small grid can be listed, under a named solver too.
    if place.listed is None:
        return without_proof(Method.LOCAL_SEARCH, reason, Status.NOT_PROVABLE)
    return _screen_grid(batch, place, reason)


def _is_quicker_to_list(batch: Batch, grid: Grid) -> bool:
    """Patches of several outputs prune little on a grid, so they take one only when asked to."""
    formula = batch.function.formula
    assert formula is not None
    is_free = batch.request.options.allows_black_box
    return is_free and formula.needs_every_range and grid.listed is not None


def _screen_grid(batch: Batch, grid: Grid, reason: str) -> Strategy:
    listed = grid.listed
    assert listed is not None
    # The first chunk of a list is screened whatever the time, but later ones may be cut off.
    has_limit = batch.request.options.budget.limit < math.inf
    may_run_out_of_time = listed.count > listed.chunk and has_limit
    return Strategy(
        Method.SCREEN_GRID, reason, needs_greedy_point=may_run_out_of_time, uses_shortlist=True
    )


def forecast_for_later_picks(strategy: Strategy, batch: Batch, grid: Grid) -> Strategy:
    """What this pick's `strategy` tells of theirs. Reading the function anew would be slow."""
    reason = batch.function.later_unsupported_reason
    wants_proof = strategy.unproved_status is not Status.NOT_ATTEMPTED
    if reason and wants_proof and not strategy.unsupported_reason and grid.listed is None:
        return Strategy(Method.LOCAL_SEARCH, reason, Status.NOT_PROVABLE)
    return strategy


def takes_whole_batches_only(empty: Batch, place: Grid | ChoiceRows) -> bool:
    """Whether a function that we do not know has a value for `q` points, but none for one."""
    request = empty.request
    if isinstance(place, ChoiceRows) or request.sequential is True:
        return False
    if is_known(request.acq_function) or thompson_samplers(request.acq_function):
        return False
    # Each try has a `branch`, a copy of its own, since
    # a function may keep what its first call teaches it.
    native = empty.inspection.native
    if native.branch().can_evaluate(place.probe):
        return False
    return native.branch().can_evaluate(place.some_points(request.q)[None])


def check_encodable(batch: Batch, grid: Grid) -> str:
    """The part that no solver can encode, or an empty string.

    Under a named solver, a model that cannot be tabulated or is too large raises an error here. A
    function that merely lacks a formula does not, since a screen may prove it.
    """
    function = batch.function
    allows_black_box = batch.request.options.allows_black_box
    if function.quantities is None:  # It could not be read.
        return function.unsupported_reason
    reason = grid.unsupported_reason(function.quantities) or function.opaque_reason
    if reason:
        if not allows_black_box:
            raise UnreadableError(reason)
        return reason
    if function.formula is None:
        return function.unsupported_reason
    reason = grid.excess_size(function.formula, batch.domain)
    may_be_screened = function.is_monte_carlo and not batch.domain.is_mixture
    if reason and not (allows_black_box or may_be_screened):
        raise too_large(reason)
    return reason
