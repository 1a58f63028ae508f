"""An upper bound on a Monte Carlo improvement with many pending points, at a cost linear in them.

BoTorch samples a candidate point first and the `P` pending points after it, so their samples depend
on the candidate. Computing them all costs `P^2` for each candidate and each of `S` samples. Only
the *leaders* matter much: the few pending points that can be the best in that sample.

Take one sample, and condition on the baseline. Let `z0` be the candidate's base sample, `z` those
of the pending points, and `F` the Cholesky factor of their covariance. Let `l` be the candidate's
loadings on them, and `sigma_j` its deviation given the first `j` of them. The closed form in
`bordered_identity_factors` then gives the sample of pending point `j`, counted from 0, as

    centre_j + shift_j z0 + F_j . r,    shift = F l / sigma_0,

    r_j = (sigma_(j+1) / sigma_j - 1) z_j - l_j sum_(k < j) l_k z_k / (sigma_k sigma_(k+1)).

The *centre* is the sample that the pending point would have without the candidate. The *remainder*
`r` is of the second order in `l`, and a running sum gives it in `P` steps. By the Cauchy-Schwarz
inequality, no pending point lies further above its centre than

    max_rise = max_j (shift_j z0) + max_j |F_j| |r|.

So the pending points are computed exactly in falling order of their centres, until
`centre + max_rise` no longer beats the best value. That sum stands in for each of the others.
`improvement.py` says why upper bounds on these values give an upper bound on the function.

All values here are improvements: the objective less the sample's threshold.
"""

import math
from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.acquisitions.improvement import SampledImprovement
from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.gp.factors import remaining_deviations
from botorch_ilp.solvers.jit.cache import entry_point
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.smoothing import ramp
from botorch_ilp.solvers.jit.vectors import add_multiple, assign, fill
from botorch_ilp.solvers.lists.compiled import hooks
from botorch_ilp.solvers.lists.compiled.improvement import BELOW_ALL, weight_bound

# With fewer pending points than this, it is as fast to compute all their samples.
_MIN_PENDING_POINTS = 3
# The number of candidates that are bounded together, and share their leaders.
_CHUNK_SIZE = 64
# Pending points that do not lead are bounded in groups, each this many times as large as the last.
_GROUP_GROWTH = 3
# If the pending points' mean improvement exceeds this many times the temperature `tau`, then the
# samples that do not improve add next to nothing to it, and may be bounded roughly.
_LARGE_IMPROVEMENT = 1e3
# A value does not improve if it is more than this many times `tau` below the threshold.
_NO_IMPROVEMENT = 10
# Added to a floor under a variance, since that floor may be zero.
_TINY = 1e-300


class PendingPoints(NamedTuple):
    """What is the same for every candidate."""

    factor: Floats  # P x P: `F`, in the objective's units
    max_row_length: float  # `max_j |F_j|`
    base: Floats  # S x (1 + P): `z0`, and then `z`
    order: Ints  # S x P: the pending points, in falling order of their centres
    centres: Floats  # S x P: in that order
    negligible_value: float  # A pending point that cannot exceed this is not computed exactly.
    tau: float  # The temperature of the positive part.
    tau_max: float  # That of the maximum over the batch, at most 1.


class Candidates(NamedTuple):
    """A chunk of `n`. With these, `r_j = diagonal_j z_j - loadings_j sum_(k < j) steps_k z_k`."""

    values: Floats  # S x n: the candidates' improvements
    diagonal: Floats  # P x n: `sigma_(j+1) / sigma_j - 1`
    loadings: Floats  # P x n: `l_j`
    steps: Floats  # P x n: `l_j / (sigma_j sigma_(j+1))`
    shifts: Floats  # P x n: `shift_j`
    shift_range: Floats  # 2 x n: the minimum and the maximum of each candidate's shifts


class Buffers(NamedTuple):
    """The arrays that the compiled code writes. All but `totals` describe the current sample."""

    remainders: Floats  # P x n: `r`
    running_sums: Floats  # n: `sum_(k < j) steps_k z_k`
    squared_lengths: Floats  # n: `|r|^2`
    max_rise: Floats  # n
    exact_values: Floats  # (1 + P) x n: the candidate's, and then the leaders'
    best_exact: Floats  # n: the largest of those
    largest_term: Floats  # n: an upper bound on every smoothed improvement in the batch
    weight_sums: Floats  # n: an upper bound on the other terms' weights in the smooth maximum
    totals: Floats  # n: the result, which must start at zero


@compiled
def bound_rise(pending: PendingPoints, candidates: Candidates, s: int, buffers: Buffers) -> None:
    """Set `remainders` and `max_rise` for sample `s`, by the module's formulas."""
    base = pending.base[s]
    running_sums = buffers.running_sums
    squared_lengths = buffers.squared_lengths
    max_rise = buffers.max_rise
    fill(running_sums, 0.0)
    fill(squared_lengths, 0.0)
    for j in range(len(buffers.remainders)):
        r = buffers.remainders[j]
        diagonal = candidates.diagonal[j]
        loadings = candidates.loadings[j]
        steps = candidates.steps[j]
        z = base[j + 1]
        for i in range(len(r)):
            r[i] = diagonal[i] * z - loadings[i] * running_sums[i]
            running_sums[i] += steps[i] * z
            squared_lengths[i] += r[i] * r[i]
    z0 = base[0]
    extreme_shifts = candidates.shift_range[int(z0 > 0)]  # Those that maximise `shift * z0`.
    for i in range(len(max_rise)):
        from_remainder = pending.max_row_length * math.sqrt(squared_lengths[i])
        max_rise[i] = from_remainder + extreme_shifts[i] * z0


@compiled
def find_leaders(pending: PendingPoints, candidates: Candidates, s: int, buffers: Buffers) -> int:
    """Set `exact_values` and `best_exact` for sample `s`, and return the number of leaders.

    A pending point leads if it may be the best for any candidate of the chunk.
    """
    num_pending = len(buffers.remainders)
    best_exact = buffers.best_exact
    max_rise = buffers.max_rise
    negligible_value = pending.negligible_value
    assign(buffers.exact_values[0], candidates.values[s])
    assign(best_exact, candidates.values[s])
    for rank in range(num_pending):
        j = pending.order[s, rank]
        centre = pending.centres[s, rank]
        num_led = 0  # A count vectorises, which a loop that ends early would not.
        for i in range(len(best_exact)):
            num_led += centre + max_rise[i] > max(best_exact[i], negligible_value)
        if not num_led:
            return rank
        values = buffers.exact_values[rank + 1]
        fill(values, centre)
        add_multiple(values, pending.base[s, 0], candidates.shifts[j])
        for k in range(j + 1):
            add_multiple(values, pending.factor[j, k], buffers.remainders[k])
        for i in range(len(best_exact)):
            best_exact[i] = max(best_exact[i], values[i])
    return num_pending


@compiled
def sum_improvements(pending: PendingPoints, candidates: Candidates, buffers: Buffers) -> None:
    """Add an upper bound on the value of every sample to `buffers.totals`.

    A point's *term* is its smoothed improvement, which is at most both the `ramp` of any upper
    bound on its value and `largest_term`. For `tau_max <= 1`, the smooth maximum of the terms is at
    most `largest_term * (1 + tau_max * W)`, where `W` adds up the weights of all but the largest.

    The loops below add the weights of all `1 + P` terms. If the largest is an exact one, its weight
    of 1 is among those, so the sum starts at -1. Otherwise it starts at `P`, a bound on `W`.
    """
    num_pending = len(buffers.remainders)
    tau = pending.tau
    tau_max = pending.tau_max
    best_exact = buffers.best_exact
    max_rise = buffers.max_rise
    largest_term = buffers.largest_term
    weight_sums = buffers.weight_sums
    n = len(best_exact)
    for s in range(len(candidates.values)):
        bound_rise(pending, candidates, s, buffers)
        num_leaders = find_leaders(pending, candidates, s, buffers)
        next_centre = pending.centres[s, num_leaders] if num_leaders < num_pending else BELOW_ALL
        for i in range(n):
            bound_on_others = next_centre + max_rise[i]
            largest_term[i] = ramp(max(best_exact[i], bound_on_others), tau)
            weight_sums[i] = num_pending if bound_on_others > best_exact[i] else -1.0

        if tau_max:
            for k in range(num_leaders + 1):
                values = buffers.exact_values[k]
                for i in range(n):
                    term = min(ramp(values[i], tau), largest_term[i])
                    weight_sums[i] += weight_bound(largest_term[i], term, tau_max)
            # Each group of the other pending points takes the bound of its first, highest member.
            first = num_leaders
            group_size = 1
            while first < num_pending:
                centre = pending.centres[s, first]
                num_members = min(group_size, num_pending - first)
                for i in range(n):
                    term = min(ramp(centre + max_rise[i], tau), largest_term[i])
                    weight_sums[i] += num_members * weight_bound(largest_term[i], term, tau_max)
                first += group_size
                group_size *= _GROUP_GROWTH

        for i in range(n):
            buffers.totals[i] += largest_term[i] * (1 + tau_max * weight_sums[i])


@hooks.bounds_from_moments.register
def _bounds_from_moments(
    function: SampledImprovement, moments: Floats, rounding: float
) -> Floats | None:
    matrix = function.outcomes.matrix
    is_affine_in_one_output = matrix is not None and matrix.shape == (1, 2)
    if not is_affine_in_one_output or function.smoothing.etas:
        return None
    if function.sampler.num_after >= _MIN_PENDING_POINTS and function.smoothing.tau_max <= 1:
        return leader_bounds(function, moments, rounding)
    return None


def leader_bounds(function: SampledImprovement, moments: Floats, rounding: float) -> Floats:
    """An upper bound on the value of each of `n` candidates, raised by the fraction `rounding`.

    The function has no constraints, and its objective is affine in one output. With `B` baseline
    points, `moments` is `n x (1 + B + P + 1)`: each candidate's mean, its loadings on the baseline
    and on the pending points, and the variance that those leave.
    """
    sampler = function.sampler
    pending = _pending_points(function)
    num_linear = 1 + sampler.num_before  # The mean and the loadings on the baseline.
    variances = np.maximum(moments[:, -1], sampler.unsure_variances[0] + _TINY)
    loadings = moments[:, num_linear:-1].T  # P x n
    sigmas = remaining_deviations(loadings.T, variances).T  # (P + 1) x n
    diagonal = sigmas[1:] / sigmas[:-1] - 1
    steps = loadings / (sigmas[:-1] * sigmas[1:])
    shifts = pending.factor @ (loadings / sigmas[0])
    shift_range = np.array([shifts.min(axis=0), shifts.max(axis=0)])

    # A candidate's `S` improvements are `basis @ (mean, baseline loadings, sigma_0, 1)`.
    weight, offset = _objective_weight_and_offset(function)
    weighted_base = weight * sampler.base_with_constant[0, : num_linear + 1].T
    basis = np.column_stack([weighted_base, offset - function.thresholds])
    coefficients = np.vstack([moments[:, :num_linear].T, sigmas[0], np.ones(len(moments))])

    # Candidates that move the pending points about as far need about as many leaders.
    order = np.argsort(sigmas[-1] / sigmas[0])
    totals = np.empty(len(moments))
    for chunk in np.split(order, range(_CHUNK_SIZE, len(order), _CHUNK_SIZE)):
        candidates = Candidates(
            values=basis @ coefficients[:, chunk],
            diagonal=diagonal.take(chunk, axis=1),
            loadings=loadings.take(chunk, axis=1),
            steps=steps.take(chunk, axis=1),
            shifts=shifts.take(chunk, axis=1),
            shift_range=shift_range.take(chunk, axis=1),
        )
        buffers = _new_buffers(sampler.num_after, len(chunk))
        entry_point(sum_improvements, "lists", "batch screen")(pending, candidates, buffers)
        totals[chunk] = buffers.totals
    return hooks.as_values(totals / len(function.thresholds), function.smoothing, rounding)


def _objective_weight_and_offset(function: SampledImprovement) -> tuple[float, float]:
    """The two numbers in `objective = weight * output + offset`."""
    assert function.outcomes.matrix is not None
    weight, offset = function.outcomes.matrix[0]
    return weight, offset


def _pending_points(function: SampledImprovement) -> PendingPoints:
    sampler = function.sampler
    smoothing = function.smoothing
    num_baseline = sampler.num_before
    weight, offset = _objective_weight_and_offset(function)
    (base,) = sampler.base  # Its rows are for the baseline, the candidate and the pending points.
    base_without_candidate = np.delete(base, num_baseline, axis=0)
    samples = sampler.means[0, :, None] + sampler.factors[0] @ base_without_candidate
    centres = (weight * samples[num_baseline:] + offset - function.thresholds).T  # S x P
    order = np.argsort(-centres, axis=1)
    factor = weight * sampler.factors[0, num_baseline:, num_baseline:]

    mean_improvement = centres.max(axis=1).clip(min=0).mean()
    if mean_improvement > _LARGE_IMPROVEMENT * smoothing.tau:
        negligible_value = -_NO_IMPROVEMENT * smoothing.tau
    else:
        negligible_value = BELOW_ALL
    return PendingPoints(
        factor=np.ascontiguousarray(factor),
        max_row_length=float(np.linalg.norm(factor, axis=1).max()),
        base=np.ascontiguousarray(base[num_baseline:].T),
        order=np.ascontiguousarray(order),
        centres=np.ascontiguousarray(np.take_along_axis(centres, order, axis=1)),
        negligible_value=negligible_value,
        tau=smoothing.tau,
        tau_max=smoothing.tau_max,
    )


def _new_buffers(num_pending: int, n: int) -> Buffers:
    return Buffers(
        remainders=np.zeros((num_pending, n)),
        running_sums=np.zeros(n),
        squared_lengths=np.zeros(n),
        max_rise=np.zeros(n),
        exact_values=np.zeros((1 + num_pending, n)),
        best_exact=np.zeros(n),
        largest_term=np.zeros(n),
        weight_sums=np.zeros(n),
        totals=np.zeros(n),
    )
