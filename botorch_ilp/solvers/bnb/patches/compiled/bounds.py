"""Bound a patch: by its expansion if it is small, by chords if it is large, and else by both."""

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.patches.compiled import quadratic, rows, second_order, shrink
from botorch_ilp.solvers.bnb.patches.compiled.chords import bound_by_chords
from botorch_ilp.solvers.bnb.patches.compiled.expansion import expand
from botorch_ilp.solvers.bnb.patches.compiled.loadings import enclose_loadings
from botorch_ilp.solvers.bnb.patches.compiled.patch import Patch
from botorch_ilp.solvers.bnb.patches.compiled.projection import project
from botorch_ilp.solvers.bnb.patches.compiled.remainders import measure_remainders
from botorch_ilp.solvers.bnb.patches.compiled.work import Findings, PatchModel, PatchWork
from botorch_ilp.solvers.bnb.shared.compiled import box as boxes
from botorch_ilp.solvers.bnb.shared.compiled.node import (
    CUTOFF,
    EXCESS,
    FEWEST_CHANGES,
    HAS_LINE,
    MOST_CHANGES,
    SLOPE,
    SLOTS,
)
from botorch_ilp.solvers.jit.decorators import compiled

# How a line is bounded: by chords, or by an expansion that takes the deviation to that order.
CHORDS, FIRST_ORDER, SECOND_ORDER = range(3)


@compiled
def prepare_expansion(model: PatchModel, patch: Patch, work: PatchWork, findings: Findings) -> int:
    """Expand, unless the last expansion still serves. Returns the highest order that it has."""
    columns, smooth, expanded = model.columns, model.smooth, work.expanded
    is_stale, (sums, centres) = expanded.size[0] < 0, smooth.loadings.shape
    for column, centre in enumerate(patch.centre):
        for level in range(columns.starts[column], columns.starts[column + 1]):
            if patch.allowed[level] and level != centre and expanded.direction_of[level] < 0:
                is_stale = True
    if is_stale:
        expand(smooth, columns, patch, work.middles, expanded)
        n, work.shell[0] = expanded.size[0], -1.0
        findings.cost[0] += (n + 2) * centres * (sums + n * (1 + len(smooth.forms)) + 100) / 6
        if smooth.is_damped:
            project(smooth, expanded, work.projection, work.remainders)
            findings.cost[0] += (n + 20) * centres * (centres + sums + n) / 6
    measure_remainders(smooth, patch, expanded, work.remainders)
    if not len(work.second.images) or expanded.size[0] > len(work.middles):
        return FIRST_ORDER
    if is_stale:
        second_order.expand_pairs(smooth, patch.pinned, expanded, work.second)
        count = 0
        for value in patch.pinned:
            count += value == np.inf
        findings.cost[0] += count * (count + 1) * centres * (sums + 20) / 12
    second_order.shorten_remainders(smooth, work.second, work.remainders)
    return SECOND_ORDER


@compiled
def bound_line(
    model: PatchModel, patch: Patch, work: PatchWork, findings: Findings, method: int, cutoff: float
) -> float:
    features, columns, smooth, _, _ = model
    middles, expanded, remainders, floor = (
        work.middles,
        work.expanded,
        work.remainders,
        work.floor[0],
    )
    if method == CHORDS:
        findings.cost[0] += features.loadings.size + columns.table.size + 60 * len(features.error)
        return bound_by_chords(features, columns, patch, middles, work.chords)
    n, own = expanded.size[0], work.quadratic
    has_pairs = patch.box[SLOPE] or patch.box[SLOPE - SLOTS]  # The mean's, or the deviation's.
    findings.cost[0] += 500 + n * (n + 30 * patch.head[MOST_CHANGES]) * (2 if has_pairs else 0.2)
    constant = quadratic.start_quadratic(features, columns, patch, middles, expanded, own)
    if method == SECOND_ORDER:
        return constant + second_order.bound_by_second_order(
            smooth, floor, patch, middles, expanded, work.second, remainders, own
        )
    return quadratic.bound_by_expansion(
        smooth, floor, patch, middles, expanded, remainders, own, constant, cutoff
    )


@compiled
def tighten_deviation(
    model: PatchModel, patch: Patch, work: PatchWork, findings: Findings, method: int
) -> bool:
    """From both sides, by the expansion. False if its range becomes empty."""
    box, deviation = patch.box, len(model.features.constants) - 1
    patch.head[HAS_LINE] = 0.0
    boxes.point_at_end(box, -deviation)
    bottom = -bound_line(model, patch, work, findings, FIRST_ORDER, np.inf)
    if bottom > model.smooth.floored_below:
        work.floor[0] = 0.0
    boxes.point_at_end(box, deviation)
    top = bound_line(model, patch, work, findings, FIRST_ORDER, np.inf)
    if method == SECOND_ORDER:
        top = min(top, bound_line(model, patch, work, findings, SECOND_ORDER, np.inf))
    return boxes.tighten_end(box, -deviation, -bottom) and boxes.tighten_end(box, deviation, top)


@compiled
def tighten_by_turns(
    model: PatchModel, priorities: Floats, patch: Patch, work: PatchWork, findings: Findings
) -> bool:
    box, ends = patch.box, work.ends
    first_deviation = len(model.features.constants) - len(model.features.least_sigmas)
    count = boxes.plan_tightening(box, priorities, patch.head[EXCESS], first_deviation, ends)
    for end in ends[:count]:
        boxes.point_at_end(box, end)
        patch.head[HAS_LINE] = 0.0
        bound = bound_line(model, patch, work, findings, CHORDS, np.inf)
        if not boxes.tighten_end(box, end, bound):
            return False
    return True


@compiled
def tighten_box(
    model: PatchModel,
    priorities: Floats,
    patch: Patch,
    work: PatchWork,
    findings: Findings,
    method: int,
) -> bool:
    """False if a range becomes empty."""
    features = model.features
    if method == CHORDS:
        return tighten_by_turns(model, priorities, patch, work, findings)
    head, has_deviation = patch.head, len(features.least_sigmas) > 0
    work.floor[0] = features.least_sigmas[0] if has_deviation else 0.0
    is_new = head[FEWEST_CHANGES] != work.shell[0] or head[MOST_CHANGES] != work.shell[1]
    if is_new:
        quadratic.guess_tangents(patch, work.expanded, work.remainders, work.quadratic)
        work.shell[0], work.shell[1] = head[FEWEST_CHANGES], head[MOST_CHANGES]
    pairs = work.second.images if method == SECOND_ORDER else work.second.images[:0]
    enclose_loadings(
        model.smooth, patch, work.expanded, work.remainders, pairs, work.quadratic.largest
    )
    if has_deviation and (is_new or method == SECOND_ORDER):
        return tighten_deviation(model, patch, work, findings, method)
    return True


@compiled
def bound_and_shrink(
    model: PatchModel, patch: Patch, work: PatchWork, findings: Findings, method: int
) -> float:
    """A bound on the goal's line. The parts of the patch that it rules out are dropped."""
    cutoff = patch.head[CUTOFF]
    bound = bound_line(model, patch, work, findings, method, cutoff)
    if bound <= cutoff:
        return bound
    rules, columns, middles = model.rules, model.columns, work.middles
    slopes = work.chords.slopes if method == CHORDS else work.quadratic.slopes
    bends = work.chords.bends if method == CHORDS else work.quadratic.bends
    for row in range(len(rules.coefficients)):
        bound -= rows.price_row(rules, row, columns, patch, work.values, middles, slopes, bends)
    if bound <= cutoff:
        return bound
    shrink.cut_ends(patch, middles, slopes, bends, bound - cutoff)
    if method == CHORDS:
        shrink.drop_by_chords(columns, patch, work.chords.gains, bound - cutoff)
    return bound


@compiled
def bound_patch(
    model: PatchModel,
    patch: Patch,
    work: PatchWork,
    findings: Findings,
    method: int,
    has_chords: bool,
) -> float:
    """The least of the bounds, from `method` down, as far as one of them prunes the patch."""
    bound, cutoff = np.inf, patch.head[CUTOFF]
    if method == SECOND_ORDER:
        bound = bound_and_shrink(model, patch, work, findings, SECOND_ORDER)
    if bound > cutoff and method != CHORDS:
        bound = min(bound, bound_and_shrink(model, patch, work, findings, FIRST_ORDER))
        if bound > cutoff and quadratic.move_tangents(
            work.expanded, work.remainders, work.quadratic
        ):
            bound = min(bound, bound_and_shrink(model, patch, work, findings, FIRST_ORDER))
        shrink.drop_by_expansion(patch, work.expanded, work.quadratic)
    if bound > cutoff and has_chords:
        bound = min(bound, bound_and_shrink(model, patch, work, findings, CHORDS))
    return bound
