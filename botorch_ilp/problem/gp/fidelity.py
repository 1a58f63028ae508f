"""A factor of a kernel's term that depends on the fidelities of the two points.

Where the search fixes the fidelity, the factor is one number for each observation, as a task's is.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints

# The factor is differenced over this step. Fidelities lie between 0 and 1.
_DIFFERENCE_STEP = 1e-6


@dataclass(frozen=True, eq=False)
class FidelityFactor:
    """A symmetric `function(s, t)` of the values in `columns`, which are on its last axis."""

    columns: Ints
    function: Callable[[Floats, Floats], Floats]

    def at(self, X: Floats, Y: Floats) -> Floats:
        """`...`, for `... x d` points that broadcast against each other."""
        return self.function(X[..., self.columns], Y[..., self.columns])


def nudged(X: Floats, column: int) -> tuple[Floats, Floats]:
    """The `... x d` points a step down and a step up in one fidelity, for a difference.

    No step crosses 0 or 1, where BoTorch's kernels have a kink or end.
    """
    values = X[..., column]
    down = X.copy()
    up = X.copy()
    down[..., column] = np.maximum(values - _DIFFERENCE_STEP, np.where(values < 0, -np.inf, 0))
    up[..., column] = np.minimum(values + _DIFFERENCE_STEP, np.where(values > 1, np.inf, 1))
    return down, up
