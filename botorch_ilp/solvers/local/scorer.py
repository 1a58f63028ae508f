"""What a local search needs of a function."""

from collections.abc import Callable
from dataclasses import dataclass

from botorch_ilp.problem.arrays import Floats


@dataclass(frozen=True, eq=False)
class Scorer:
    """Functions of `n x d` values.

    Attributes:
        scores: Rise with the acquisition value.
        gradient: One point's score and its gradient, or `None` if that cannot be had. Without it,
            differences of the scores serve.
    """

    scores: Callable[[Floats], Floats]
    gradient: Callable[[Floats], tuple[float, Floats] | None] | None = None
