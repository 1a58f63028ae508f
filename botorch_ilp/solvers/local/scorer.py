"""What a local search needs of a function."""

from collections.abc import Callable
from typing import Protocol

from botorch_ilp.problem.arrays import Floats, Ints

# Takes the arguments of `Nearby.moments`, and gives scores.
NearbyScores = Callable[[Floats, Ints, Ints, Ints], Floats]


class Scorer(Protocol):
    """Each method takes `n x d` values. Gradients and rates may raise `NoGradientError`."""

    def scores(self, X: Floats) -> Floats:
        """They rise with the acquisition value."""

    def gradients(self, X: Floats) -> tuple[Floats, Floats]:
        """The scores, and their `n x d` gradients."""

    def rates(self, X: Floats) -> Floats:
        """`n x d`: one over each column's lengthscale there, or zero if it is not known."""

    def nearby(self, probes: Floats) -> NearbyScores | None:
        """A quicker way to score neighbours, if there is one. The probes are those of `Nearby`."""
