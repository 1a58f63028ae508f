"""What a run has asked for and been told."""

from dataclasses import dataclass, replace

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.region import same_value


@dataclass(frozen=True)
class Step:
    """How one point after the starting ones was chosen.

    Attributes:
        margin: The margin that it keeps, after any lowering.
        value: Its acquisition value.
        bound: An acquisition value that no feasible point exceeds.
        gap: `bound - value`.
        certified: Whether it is proved optimal.
        seconds: The optimiser's time.
    """

    margin: int
    value: float
    bound: float
    gap: float
    certified: bool
    seconds: float


@dataclass(frozen=True, eq=False)
class Record:
    """Never changed in place, so that an interruption leaves either the old one or the new."""

    X: Floats
    Y: Floats
    pending: Floats
    steps: tuple[Step, ...] = ()

    @property
    def num_points(self) -> int:
        return len(self.X) + len(self.pending)

    def ranking(self, maximize: bool) -> np.ndarray:
        """The rows that did not fail, the best first."""
        rows = np.flatnonzero(np.isfinite(self.Y))
        return rows[np.argsort(-self.Y[rows] if maximize else self.Y[rows], kind="stable")]

    def asked(self, x: Floats, step: Step | None) -> "Record":
        steps = self.steps if step is None else (*self.steps, step)
        return replace(self, pending=np.vstack([self.pending, x]), steps=steps)

    def told(self, X: Floats, Y: Floats) -> "Record":
        is_answered = np.any(np.all(same_value(self.pending[:, None], X), axis=2), axis=1)
        return replace(
            self,
            X=np.vstack([self.X, X]),
            Y=np.concatenate([self.Y, Y]),
            pending=self.pending[~is_answered],
        )
