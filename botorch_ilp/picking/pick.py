"""One candidate."""

from dataclasses import dataclass

from botorch_ilp.problem.arrays import Floats


@dataclass(frozen=True, eq=False)
class Pick:
    """A point in the model's columns, its acquisition value, and a value that none exceeds.

    `row` is its index in `choices`, if there are any.
    """

    x: Floats
    value: float
    bound: float
    is_certified: bool
    solver: str
    nodes: int
    row: int | None = None
