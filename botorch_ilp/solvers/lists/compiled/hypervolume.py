"""A ceiling on a Monte Carlo hypervolume improvement."""

import numpy as np

from botorch_ilp.problem.acquisitions.hypervolume import SampledHypervolume
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.jit.cache import entry_point
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.smoothing import multiply_by_steps, ramp
from botorch_ilp.solvers.jit.vectors import fill
from botorch_ilp.solvers.lists.compiled import hooks


@compiled
def add_volumes(
    corner: Floats, lower: Floats, upper: Floats, tau: float, volumes: Floats, totals: Floats
) -> None:
    """Add what each of `M x n` corners dominates in the boxes."""
    for b in range(len(lower)):
        is_empty = False
        for m in range(len(corner)):
            is_empty |= upper[b, m] <= lower[b, m]
        if is_empty:
            continue
        fill(volumes, 1.0)
        for m in range(len(corner)):
            start, length, ends = lower[b, m], upper[b, m] - lower[b, m], corner[m]
            for i in range(len(volumes)):
                volumes[i] *= min(ramp(ends[i] - start, tau), length)
        for i in range(len(volumes)):
            totals[i] += volumes[i]


@compiled
def sum_volumes(
    low: Floats,
    high: Floats,
    boxes: Floats,
    etas: Floats,
    tau: float,
    tau_max: float,
    is_fat: bool,
    rows: Floats,
) -> None:
    """Inclusion and exclusion over the joint points, into `rows[0]`. The other rows are scratch.

    A smooth minimum of `k` terms lies between `min / k^tau_max` and `min`. Volumes that are added
    take the upper end, and those that are taken away take the lower.
    """
    totals, volumes, subtotals, corner = rows[0], rows[1], rows[2], rows[3:]
    objectives, points = len(corner), high.shape[1]
    for subset in range(1, 2**points):
        size = 0
        for q in range(points):
            size += subset >> q & 1
        outcomes = high if size % 2 else low
        factor = 1.0 if size % 2 else -((2.0 * size) ** (-tau_max * objectives))
        for s in range(high.shape[2]):
            for m in range(objectives):
                fill(corner[m], np.inf)
                for q in range(points):
                    if subset >> q & 1:
                        for i in range(len(totals)):
                            corner[m, i] = min(corner[m, i], outcomes[m, q, s, i])
            fill(subtotals, 0.0)
            add_volumes(corner, boxes[0, s], boxes[1, s], tau * (size % 2), volumes, subtotals)
            for q in range(points):
                if subset >> q & 1:
                    for c in range(len(etas)):
                        slacks = outcomes[objectives + c, q, s]
                        multiply_by_steps(subtotals, slacks, etas[c], is_fat)
            for i in range(len(totals)):
                totals[i] += factor * subtotals[i]


@hooks.upper_bounds.register
def _ceilings(function: SampledHypervolume, low: Floats, high: Floats, slack: float) -> Floats:
    smoothing, (_, samples, _, objectives) = function.smoothing, function.boxes.shape
    rows, etas = np.zeros((3 + objectives, high.shape[-1])), np.array(smoothing.etas, dtype=float)
    arguments = smoothing.tau, smoothing.tau_max, smoothing.is_fat
    entry_point(sum_volumes, "lists", "hypervolume screen")(
        low, high, function.boxes, etas, *arguments, rows
    )
    return hooks.as_values(rows[0].clip(min=0) / samples + function.earlier, smoothing, slack)
