"""A ceiling on an improvement that many pending points follow, at a cost that is linear in them.

The point moves their base samples from `z` to `z + first * z0 + r`, where `r` is of the second
order and has a recurrence. Follower `j` is then at `centre_j + shift_j * z0 + F_j . r`, which is at
most `reach` above its centre. So only those that lead in a sample need their exact values.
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
from botorch_ilp.solvers.lists.compiled.improvement import pareto

_CHUNK, _FEWEST_FOLLOWERS = 64, 3
# Samples that do not improve are bounded roughly, once the others add so many times `tau`.
_NEGLIGIBLE = 1e3


class Followers(NamedTuple):
    """`E` pending points, as improvements on each sample's threshold."""

    factor: Floats  # E x E: `F`
    longest: float  # of its rows
    base: Floats  # S x (1 + E): `z0`, then `z`
    order: Ints  # S x E: by falling centre
    centres: Floats  # S x E, in that order
    floor: float  # No exact value is needed below this.
    tau: float
    tau_max: float


class Points(NamedTuple):
    """A chunk of `n`. Entry `j` of `r` is `shrink_j z_j - shared_j * sum_{k < j} step_k z_k`."""

    samples: Floats  # S x n: their own improvements
    shrink: Floats  # E x n
    shared: Floats
    step: Floats
    shifts: Floats
    extremes: Floats  # 2 x n: the least and the most of the shifts


class Scratch(NamedTuple):
    r: Floats  # E x n
    values: Floats  # (1 + E) x n: the point's, and then the leaders'
    running: Floats  # n: the recurrence's sum
    reach: Floats  # n
    best: Floats  # n
    top: Floats  # n: the ramp of the highest value
    rivals: Floats  # n: the sum of the others' weights in the smooth maximum
    totals: Floats  # n


@compiled
def find_reach(followers: Followers, points: Points, s: int, scratch: Scratch) -> None:
    z, running, reach = followers.base[s], scratch.running, scratch.reach
    fill(running, 0.0)
    fill(reach, 0.0)
    for j in range(len(scratch.r)):
        r, shrink, shared, step = scratch.r[j], points.shrink[j], points.shared[j], points.step[j]
        draw = z[j + 1]
        for i in range(len(r)):
            r[i] = shrink[i] * draw - shared[i] * running[i]
            running[i] += step[i] * draw
            reach[i] += r[i] * r[i]
    own, shifts = z[0], points.extremes[int(z[0] > 0)]
    for i in range(len(reach)):
        reach[i] = followers.longest * math.sqrt(reach[i]) + shifts[i] * own


@compiled
def find_leaders(followers: Followers, points: Points, s: int, scratch: Scratch) -> int:
    """Set exact values until no other follower can be the best. Returns their number."""
    best, reach, floor = scratch.best, scratch.reach, followers.floor
    assign(scratch.values[0], points.samples[s])
    assign(best, points.samples[s])
    for k in range(len(scratch.r)):
        j, centre, can_lead = followers.order[s, k], followers.centres[s, k], 0
        for i in range(len(best)):
            can_lead += centre + reach[i] > max(best[i], floor)
        if not can_lead:
            return k
        values = scratch.values[k + 1]
        fill(values, centre)
        add_multiple(values, followers.base[s, 0], points.shifts[j])
        for column in range(j + 1):
            add_multiple(values, followers.factor[j, column], scratch.r[column])
        for i in range(len(best)):
            best[i] = max(best[i], values[i])
    return len(scratch.r)


@compiled
def sum_leaders(followers: Followers, points: Points, scratch: Scratch) -> None:
    """Followers that do not lead enter the smooth maximum in ever larger groups, at their tops."""
    count, tau, tau_max = len(scratch.r), followers.tau, followers.tau_max
    best, reach, top, rivals = scratch.best, scratch.reach, scratch.top, scratch.rivals
    for s in range(len(points.samples)):
        find_reach(followers, points, s, scratch)
        leaders = find_leaders(followers, points, s, scratch)
        highest = followers.centres[s, leaders] if leaders < count else -1e150
        for i in range(len(best)):
            top[i] = ramp(max(best[i], highest + reach[i]), tau)
            rivals[i] = count if highest + reach[i] > best[i] else -1.0
        if tau_max:
            for k in range(leaders + 1):
                values = scratch.values[k]
                for i in range(len(best)):
                    rivals[i] += pareto(top[i], min(ramp(values[i], tau), top[i]), tau_max)
            k, size = leaders, 1
            while k < count:
                centre, members = followers.centres[s, k], min(size, count - k)
                for i in range(len(best)):
                    height = min(ramp(centre + reach[i], tau), top[i])
                    rivals[i] += members * pareto(top[i], height, tau_max)
                k, size = k + size, 3 * size
        for i in range(len(best)):
            scratch.totals[i] += top[i] * (1 + tau_max * rivals[i])


@hooks.bounds_from_moments.register
def _(function: SampledImprovement, moments: Floats, slack: float) -> Floats | None:
    return leader_bounds(function, moments, slack) if has_leaders(function) else None


def has_leaders(function: SampledImprovement) -> bool:
    matrix, sampler = function.outcomes.matrix, function.sampler
    is_plain = matrix is not None and matrix.shape == (1, 2) and not function.smoothing.etas
    return is_plain and sampler.num_after >= _FEWEST_FOLLOWERS and function.smoothing.tau_max <= 1


def leader_bounds(function: SampledImprovement, moments: Floats, slack: float) -> Floats:
    sampler, followers = function.sampler, _followers(function)
    assert function.outcomes.matrix is not None
    (weight, offset), count = function.outcomes.matrix[0], sampler.num_after
    known = 1 + sampler.num_before  # The mean and the loadings on the baseline.
    variances = np.maximum(moments[:, -1], sampler.unsure_variances[0] + 1e-300)
    shared = moments[:, known:-1].T
    sigmas = remaining_deviations(shared.T, variances).T
    shifts, steps = followers.factor @ (shared / sigmas[0]), shared / (sigmas[:-1] * sigmas[1:])
    rows = (
        sigmas[1:] / sigmas[:-1] - 1,
        shared,
        steps,
        shifts,
        np.array([shifts.min(axis=0), shifts.max(axis=0)]),
    )
    basis = weight * sampler.base_with_constant[0, : known + 1].T
    basis = np.column_stack([basis, offset - function.thresholds])
    own = np.vstack([moments[:, :known].T, sigmas[0], np.ones(len(moments))])
    # Points that move the followers alike need the same leaders.
    order, totals = np.argsort(sigmas[-1] / sigmas[0]), np.empty(len(moments))
    for chunk in np.split(order, range(_CHUNK, len(order), _CHUNK)):
        points = Points._make([basis @ own[:, chunk], *(row.take(chunk, axis=1) for row in rows)])
        shapes = [(count, len(chunk)), (1 + count, len(chunk))] + [(len(chunk),)] * 6
        scratch = Scratch._make(map(np.zeros, shapes))
        entry_point(sum_leaders, "lists", "batch screen")(followers, points, scratch)
        totals[chunk] = scratch.totals
    return hooks.as_values(totals / len(function.thresholds), function.smoothing, slack)


def _followers(function: SampledImprovement) -> Followers:
    sampler, smoothing = function.sampler, function.smoothing
    assert function.outcomes.matrix is not None
    weight, offset = function.outcomes.matrix[0]
    before = sampler.num_before
    (base,) = sampler.base
    samples = sampler.means[0, :, None] + sampler.factors[0] @ np.delete(base, before, axis=0)
    centres = (weight * samples[before:] + offset - function.thresholds).T
    order, factor = np.argsort(-centres, axis=1), weight * sampler.factors[0, before:, before:]
    has_gain = centres.max(axis=1).clip(min=0).mean() > _NEGLIGIBLE * smoothing.tau
    return Followers(
        np.ascontiguousarray(factor),
        float(np.linalg.norm(factor, axis=1).max()),
        np.ascontiguousarray(base[before:].T),
        np.ascontiguousarray(order),
        np.ascontiguousarray(np.take_along_axis(centres, order, axis=1)),
        -10 * smoothing.tau if has_gain else -1e150,
        smoothing.tau,
        smoothing.tau_max,
    )
