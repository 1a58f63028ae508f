"""An upper bound on a Monte Carlo hypervolume improvement: qEHVI, qNEHVI and their logarithms.

In each of `S` samples, `B` disjoint boxes hold the region of the `M` objectives that nothing
dominates yet. BoTorch finds what a batch of `Q` points dominates there by inclusion and exclusion:

    sum over the subsets T of the batch of (-1)^(|T| + 1) * feasibility(T) * volume(T)

    volume(T) = sum over the boxes of prod_m min((corner_m - lower_m)+, upper_m - lower_m)

Here `corner` is the minimum of the objectives over `T`, and `feasibility(T)` is the product of a
smooth step for each point of `T` and each outcome constraint. Both factors rise with the outcomes.
So the sum is bounded by an upper bound on each term that is added, at the highest outcomes, and a
lower bound on each that is subtracted, at the lowest.

The logarithmic functions smooth the positive part and both minima. A smooth minimum of `k` positive
numbers lies between `min / k^tau_max` and `min`, and the smooth positive part lies between the
plain one and `ramp`, an upper bound from `jit/smoothing.py`. The plain functions have `tau` and
`tau_max` of zero, where `ramp` is the plain positive part. Hence:

- An added volume is at most the one with `ramp` and plain minima.
- A subtracted volume is at least the plain one, over `(2 |T|)^tau_max` for each objective.

Both kinds of term take the same steps. Those are exact but for a floor of 1e-60 under the sigmoid.
That can lower the bound by 1e-60 of a volume.

The result is raised by a share of itself, for rounding. `Listed` also checks it against BoTorch's
value at every row that it scores.
"""

from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.acquisitions.hypervolume import SampledHypervolume
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.jit.cache import entry_point
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.smoothing import multiply_by_steps, ramp
from botorch_ilp.solvers.jit.vectors import fill
from botorch_ilp.solvers.lists.compiled import hooks


class Buffers(NamedTuple):
    """The arrays that `sum_volumes` writes, for `n` batches."""

    corner: Floats  # M x n: that of one subset in one sample
    box_volumes: Floats  # n: what the corner dominates in one box
    terms: Floats  # n: what it dominates in all the boxes, times the subset's feasibility
    totals: Floats  # n: the result, which must start at zero


@compiled
def add_volumes(
    corner: Floats, lower: Floats, upper: Floats, tau: float, box_volumes: Floats, sums: Floats
) -> None:
    """Add to the `n` sums the volume that each of `M x n` corners dominates within the boxes.

    `lower` and `upper` are the boxes' `B x M` ends. The positive part is `ramp` at `tau`.
    """
    for b in range(len(lower)):
        is_empty = False
        for m in range(len(corner)):
            is_empty |= upper[b, m] <= lower[b, m]
        if is_empty:
            continue
        fill(box_volumes, 1.0)
        for m in range(len(corner)):
            start = lower[b, m]
            width = upper[b, m] - lower[b, m]
            ends = corner[m]
            for i in range(len(box_volumes)):
                box_volumes[i] *= min(ramp(ends[i] - start, tau), width)
        for i in range(len(box_volumes)):
            sums[i] += box_volumes[i]


@compiled
def sum_volumes(
    low: Floats,
    high: Floats,
    boxes: Floats,
    etas: Floats,
    tau: float,
    tau_max: float,
    is_fat: bool,
    buffers: Buffers,
) -> None:
    """Add the module's bound for every sample to `buffers.totals`.

    `low` and `high` bound the `outcomes x Q x S x n` samples: the objectives, and then the slack of
    each constraint. `boxes` is `2 x S x B x M`. `etas` are the constraints' temperatures.
    `is_fat` says whether their steps are `fatmoid` or sigmoids.
    """
    corner = buffers.corner
    terms = buffers.terms
    totals = buffers.totals
    num_objectives = len(corner)
    num_points = high.shape[1]
    for subset in range(1, 2**num_points):  # Bit `q` says whether the subset has point `q`.
        size = 0
        for q in range(num_points):
            size += (subset >> q) & 1
        is_added = size % 2 == 1
        outcomes = high if is_added else low
        subset_tau = tau if is_added else 0.0
        factor = 1.0 if is_added else -((2.0 * size) ** (-tau_max * num_objectives))
        for s in range(high.shape[2]):
            for m in range(num_objectives):
                fill(corner[m], np.inf)
                for q in range(num_points):
                    if (subset >> q) & 1:
                        for i in range(len(totals)):
                            corner[m, i] = min(corner[m, i], outcomes[m, q, s, i])
            fill(terms, 0.0)
            add_volumes(corner, boxes[0, s], boxes[1, s], subset_tau, buffers.box_volumes, terms)
            for q in range(num_points):
                if (subset >> q) & 1:
                    for c in range(len(etas)):
                        slacks = outcomes[num_objectives + c, q, s]
                        multiply_by_steps(terms, slacks, etas[c], is_fat)
            for i in range(len(totals)):
                totals[i] += factor * terms[i]


@hooks.upper_bounds.register
def _upper_bounds(
    function: SampledHypervolume, low: Floats, high: Floats, rounding: float
) -> Floats:
    smoothing = function.smoothing
    _, num_samples, _, num_objectives = function.boxes.shape
    n = high.shape[-1]
    buffers = Buffers(
        corner=np.zeros((num_objectives, n)),
        box_volumes=np.zeros(n),
        terms=np.zeros(n),
        totals=np.zeros(n),
    )
    etas = np.array(smoothing.etas, dtype=float)
    entry_point(sum_volumes, "lists", "hypervolume screen")(
        low, high, function.boxes, etas, smoothing.tau, smoothing.tau_max, smoothing.is_fat, buffers
    )
    # Where the function includes what the pending points have improved, that is `earlier`.
    means = buffers.totals.clip(min=0) / num_samples + function.earlier
    return hooks.as_values(means, smoothing, rounding)
