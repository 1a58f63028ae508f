"""What a local search needs of a function."""

from typing import Protocol

from botorch_ilp.problem.arrays import Floats


class Scorer(Protocol):
    """Each method takes `n x d` values. The last two may raise `NoGradientError`."""

    def scores(self, X: Floats) -> Floats:
        """They rise with the acquisition value."""

    def gradients(self, X: Floats) -> tuple[Floats, Floats]:
        """The scores, and their `n x d` gradients."""

    def rates(self, X: Floats) -> Floats:
        """`n x d`: one over each column's lengthscale there, or zero if it is not known."""
