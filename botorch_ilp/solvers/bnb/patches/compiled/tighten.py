"""Tighten a patch's *box*, which has a range for each quantity, before a line is drawn for it.

The narrower the box, the closer the line follows the acquisition function. An end of a range is
bounded like any line: `set_line_to_end` makes the line that quantity, or minus that quantity. The
end `j` is the top of quantity `j`, and the end `-j` is its bottom.

Each function returns False if a range becomes empty, so that the patch holds no point.
"""

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.patches.compiled.bounds import (
    CHORDS,
    FIRST_ORDER,
    SECOND_ORDER,
    bound_line,
)
from botorch_ilp.solvers.bnb.patches.compiled.loadings import enclose_loadings
from botorch_ilp.solvers.bnb.patches.compiled.patch import Patch
from botorch_ilp.solvers.bnb.patches.compiled.tangents import guess_tangents
from botorch_ilp.solvers.bnb.patches.compiled.work import Findings, PatchModel, PatchWork
from botorch_ilp.solvers.bnb.shared.compiled.box import (
    plan_tightening,
    set_line_to_end,
    tighten_end,
)
from botorch_ilp.solvers.bnb.shared.compiled.node import (
    EXCESS,
    HAS_LINE,
    MAX_CHANGES,
    MIN_CHANGES,
)
from botorch_ilp.solvers.jit.decorators import compiled


@compiled
def tighten_by_chords(
    model: PatchModel, priorities: Floats, patch: Patch, work: PatchWork, findings: Findings
) -> bool:
    """Each end costs a whole bound, so only those that `plan_tightening` chooses are tightened."""
    box = patch.box
    first_deviation = len(model.features.constants) - len(model.features.least_sigmas)
    num_ends = plan_tightening(box, priorities, patch.head[EXCESS], first_deviation, work.ends)
    for end in work.ends[:num_ends]:
        set_line_to_end(box, end)
        patch.head[HAS_LINE] = 0.0
        bound = bound_line(model, patch, work, findings, CHORDS, np.inf)
        if not tighten_end(box, end, bound):
            return False
    return True


@compiled
def tighten_by_expansion(
    model: PatchModel, patch: Patch, work: PatchWork, findings: Findings, method: int
) -> bool:
    """Enclose the loadings anew, and tighten the deviation's range if it may have changed much.

    This also sets what the bounds by the expansion need: the floor, the tangents and the rounding
    error of the variance.
    """
    floors = model.features.least_sigmas
    has_deviation = len(floors) > 0
    work.floor[0] = floors[0] if has_deviation else 0.0

    min_changes = patch.head[MIN_CHANGES]
    max_changes = patch.head[MAX_CHANGES]
    is_new_shell = min_changes != work.tangents_shell[0] or max_changes != work.tangents_shell[1]
    if is_new_shell:
        guess_tangents(patch, work.expanded, work.remainders, work.quadratic)
        work.tangents_shell[0] = min_changes
        work.tangents_shell[1] = max_changes

    pair_sums = work.second.sums if method == SECOND_ORDER else work.second.sums[:0]
    enclose_loadings(model.smooth, patch, work.expanded, work.remainders, pair_sums, work.top_gains)
    if has_deviation and (is_new_shell or method == SECOND_ORDER):
        return tighten_deviation(model, patch, work, findings, method)
    return True


@compiled
def tighten_deviation(
    model: PatchModel, patch: Patch, work: PatchWork, findings: Findings, method: int
) -> bool:
    """Tighten both ends by the expansion. Only the first order can bound the bottom."""
    box = patch.box
    deviation = len(model.features.constants) - 1
    patch.head[HAS_LINE] = 0.0

    set_line_to_end(box, -deviation)
    bottom = -bound_line(model, patch, work, findings, FIRST_ORDER, np.inf)
    if bottom > model.smooth.floored_below:
        work.floor[0] = 0.0

    set_line_to_end(box, deviation)
    top = bound_line(model, patch, work, findings, FIRST_ORDER, np.inf)
    if method == SECOND_ORDER:
        top = min(top, bound_line(model, patch, work, findings, SECOND_ORDER, np.inf))
    return tighten_end(box, -deviation, -bottom) and tighten_end(box, deviation, top)
