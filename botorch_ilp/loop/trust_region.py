"""The trust region of `acquisition="auto"`. It follows from the record, and keeps no state."""

import numpy as np

from botorch_ilp.problem.arrays import Floats

_RADII = (8, 4, 2)
_PATIENCE = 10


def trust_radius(d: int, y: Floats, n_initial: int) -> int:
    """How many columns may differ from the best point's, given the outcomes to maximise."""
    failures = len(y) - 1 - max(int(np.where(np.isfinite(y), y, -np.inf).argmax()), n_initial - 1)
    return _RADII[max(failures, 0) // _PATIENCE % len(_RADII)]
