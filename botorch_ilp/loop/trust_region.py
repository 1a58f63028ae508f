"""The trust region of `acquisition="auto"`. It follows from the record, and keeps no state."""

import numpy as np

from botorch_ilp.loop.plan import Plan
from botorch_ilp.loop.record import Record

# The radius takes the next value after this many results without a new best, and then starts again.
_RADII, _PATIENCE = (8, 4, 2), 10
# On a grid of up to this many bits, proofs are short and a region finds no better points.
_FEW_BITS = 16


def trust_radius(plan: Plan, record: Record, centre_row: int) -> int:
    """How many columns may differ from the best point's. It is `d` where there is no region."""
    is_own = plan.space.choices is None and plan.space.trust_region is None and len(plan.signs) == 1
    if not is_own or np.log2(plan.grid.sizes[~plan.grid.is_continuous]).sum() <= _FEW_BITS:
        return plan.d
    failures = max(len(record.Y) - max(centre_row + 1, plan.n_initial), 0)
    return _RADII[failures // _PATIENCE % len(_RADII)]
