"""One candidate, and the verdict on it."""

import math
from dataclasses import dataclass, replace

from botorch_ilp.arguments.search_space import SearchSpace
from botorch_ilp.picking.checks import Checked
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.status import Status

# The unsupported reason of a batch that is optimised jointly.
WHOLE_BATCH = "a batch as a whole"
_LOCAL = "The candidates come from a local search and are not proved optimal"
_CUT = "The time also ran out during the search for the points themselves."
_CUT_SHORT = "`time_limit` cut the local search short. Raise it for better candidates."
_CAUSES = {
    Status.TIME_LIMIT: "`time_limit` ended the search. Raise it for a proof.",
    Status.OUT_OF_REACH: (
        "a proof was out of reach within `time_limit`, so the search ended once the point had "
        'stopped improving. Raise it or pass solver="bnb" to try for longer, or narrow the space '
        'with `trust_region`. With solver="local_search", no proof is tried or warned of.'
    ),
    Status.ROUNDING: "rounding exceeds the tolerance. Give the model more noise for a proof.",
}


@dataclass(frozen=True, eq=False)
class Pick:
    """One point of a batch.

    Attributes:
        x: In the model's columns.
        value: Its acquisition value.
        bound: A value that no feasible point exceeds.
        unsupported_reason: The part that kept it from a solver, if any did.
        row: Its index in `choices`, if there are any.
        is_cut: Whether the time ran out during the search for the point itself.
    """

    x: Floats
    value: float
    bound: float
    status: Status
    solver: str = "local_search"
    nodes: int = 0
    unsupported_reason: str = ""
    row: int | None = None
    is_cut: bool = False

    def given_up(self) -> "Pick":
        """For a call that ends well within its limit. A pick's share ran out, and not the time."""
        if self.status is Status.TIME_LIMIT:
            return replace(self, status=Status.OUT_OF_REACH)
        return self


def message(pick: Pick, space: SearchSpace, is_any_cut: bool) -> str:
    """Why the pick is not proved, and what to try. `is_any_cut` is about its whole batch."""
    if pick.status is Status.OPTIMAL:
        return ""
    if pick.status is Status.NOT_A_NUMBER:
        return "The acquisition function is NaN or infinite, so nothing is proved."
    if pick.status is Status.NOT_ATTEMPTED:
        return _CUT_SHORT if is_any_cut else ""
    if pick.status is not Status.NOT_PROVABLE:
        reason = (
            "The candidates are feasible but not proved optimal, with a gap of "
            f"{pick.bound - pick.value:.3g} to the upper bound: {_CAUSES[pick.status]}"
        )
    elif space.scale.widths.any() or pick.unsupported_reason == WHOLE_BATCH:
        reason = f"{_LOCAL}: the integer program cannot encode {pick.unsupported_reason}."
    else:
        reason = (
            f"{_LOCAL}: the space is too large to enumerate, and the integer program cannot encode "
            f"{pick.unsupported_reason}. "
            "Candidates that are listed as `choices` are always searched in full."
        )
    return f"{reason} {_CUT}" if is_any_cut else reason


def verdict(checked: Checked, bound: float, ending: Status) -> tuple[float, Status]:
    """The bound to report and the status, judged by the value that the caller is given.

    `ending` is `OPTIMAL` if the search finished. The check has found the function's value and
    ours to differ by rounding alone, and where that matters the bound is widened by as much.
    """
    if math.isnan(checked.value) or (math.isinf(checked.value) and ending is not Status.OPTIMAL):
        return math.inf, Status.NOT_A_NUMBER
    if checked.value == bound:
        return bound, ending
    difference = abs(checked.value - checked.ours)
    if difference > checked.allowed_gap:
        bound += 2 * difference
    elif bound - checked.value <= checked.allowed_gap:
        return max(bound, checked.value), Status.OPTIMAL
    return bound, Status.ROUNDING if ending is Status.OPTIMAL else ending
