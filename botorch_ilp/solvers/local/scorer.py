"""What a local search needs of a function."""

from collections.abc import Callable
from typing import Protocol

from botorch_ilp.problem.arrays import Floats, Ints

# Takes the arguments of `Nearby.moments`, and gives scores.
NearbyScores = Callable[[Floats, Ints, Ints, Ints], Floats]


class Scorer(Protocol):
    """Each method takes `n x d` points. Those that need autograd may raise `NoGradientError`."""

    def scores(self, X: Floats) -> Floats:
        """`n` numbers that rise with the acquisition value."""

    def value_and_grad(self, X: Floats) -> tuple[Floats, Floats]:
        """The scores, and their `n x d` gradients."""

    def inverse_lengthscales(self, X: Floats) -> Floats:
        """`n x d`: one over each column's lengthscale there, or zero if it is not known."""

    def start_ranks(self, X: Floats) -> Floats | None:
        """`n` numbers that say better than the scores where to start, if there are any."""

    def nearby(self, probes: Floats) -> NearbyScores | None:
        """A quicker way to score neighbours, if there is one. The probes are those of `Nearby`."""
