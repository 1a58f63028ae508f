"""One candidate, and why it may not be proved."""

import math
from dataclasses import dataclass

from botorch_ilp.problem.arrays import Floats

NOT_A_NUMBER = "The acquisition function is NaN or infinite, so nothing is proved."
OUT_OF_TIME = "`time_limit` ended the search. Raise it for a proof."
OUT_OF_REACH = (
    "a proof was out of reach within `time_limit`, so the search ended once the point had stopped "
    "improving. Raise it to try for longer, or narrow the space with `trust_region`."
)
ROUNDING = "rounding exceeds the tolerance. Give the model more noise for a proof."


@dataclass(frozen=True, eq=False)
class Pick:
    """A point in the model's columns, its acquisition value, and a value that none exceeds.

    `message` is empty if it is proved. `row` is its index in `choices`, if there are any.
    """

    x: Floats
    value: float
    bound: float
    message: str
    solver: str
    nodes: int
    row: int | None = None


def with_gap(value: float, bound: float, cause: str) -> str:
    if not math.isfinite(value):
        return NOT_A_NUMBER
    return (
        f"The candidates are feasible but not proved optimal, with a gap of {bound - value:.3g} "
        f"to the upper bound: {cause}"
    )


def from_local_search(obstacle: str) -> str:
    return (
        "The candidates come from a local search and are not proved optimal: the space is too "
        f"large to enumerate, and the integer program cannot encode {obstacle}. Candidates that "
        "are listed as `choices` are always searched in full."
    )
