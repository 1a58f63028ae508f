"""Bound a node that holds an interval of each column, at a cost that no column's width changes.

The lines, the box and the goals are those of the shell search. A line over the `q_k` is a quadratic
in a wide column's coordinate, so its maximum has a closed form, like the range of each `q_k`.
"""

from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.arrays import Bools, Floats, Ints
from botorch_ilp.problem.sparse_constraints import SparseConstraints
from botorch_ilp.solvers.bnb.compiled import box as boxes
from botorch_ilp.solvers.bnb.compiled.bound import linearise, overestimate
from botorch_ilp.solvers.bnb.compiled.goals.hooks import Goal, aim, ceiling, score
from botorch_ilp.solvers.bnb.compiled.model import Features
from botorch_ilp.solvers.bnb.compiled.node import CEILING, CUTOFF, EXCESS, HEAD, SLOPE, Chords
from botorch_ilp.solvers.bnb.compiled.visit import visit
from botorch_ilp.solvers.jit.decorators import compiled, inlined
from botorch_ilp.solvers.jit.vectors import add_multiple, assign, dot, fill


class Columns(NamedTuple):
    """A narrow column has a row for each level, and a wide one the three of its quadratic."""

    is_wide: Bools
    offsets: Ints  # d: a wide column's first row, or what turns a narrow one's levels into rows
    table: Floats
    linear: Floats  # each row's part of the mean
    coordinates: Floats  # L
    drift: Floats  # R


class Pool(NamedTuple):
    """Nodes, one in each row."""

    heads: Floats  # the head, and then the box
    firsts: Ints  # the first and the last level of each column's interval
    lasts: Ints


class Batch(NamedTuple):
    nodes: Ints
    vacancies: Ints  # a free row of the pool for each node's second half
    centres: Ints  # each node's middle point,
    scores: Floats  # and its score if that beats the target


class Scratch(NamedTuple):
    chords: Chords
    spreads: Floats  # d x R: how far each column can move each q
    spare: Floats  # 2 x R
    origin: Floats  # R zeros
    tangent: Floats
    touched: Floats
    visited: Floats
    renewals: Ints


@compiled
def may_hold(limits: SparseConstraints, firsts: Ints, lasts: Ints, counting_rows: int) -> bool:
    """False if some row fails at every point of the intervals. For one point it is exact."""
    for row in range(len(limits.coefficients)):
        least = most = 0.0
        for i in range(len(firsts)):
            low = limits.coefficients[row, i] * limits.values[firsts[i]]
            high = limits.coefficients[row, i] * limits.values[lasts[i]]
            least, most = least + min(low, high), most + max(low, high)
        if most < limits.sum_bounds[row, 0] or least > limits.sum_bounds[row, 1]:
            return False
    for row in range(counting_rows):
        sure, possible, counted = 0, 0, -1
        for run in range(limits.run_starts[row], limits.run_starts[row + 1]):
            i, first, last = limits.runs[run, 0], limits.runs[run, 1], limits.runs[run, 2]
            sure += first <= firsts[i] and lasts[i] <= last
            if i != counted and first <= lasts[i] and firsts[i] <= last:
                possible, counted = possible + 1, i
        if possible < limits.count_bounds[row, 0] or sure > limits.count_bounds[row, 1]:
            return False
    return True


@compiled
def peak(slope: float, bend: float, start: float, end: float) -> float:
    """The maximum of `slope * t + bend * t^2` from `start` to `end`."""
    top = min(max(slope / max(-2 * bend, 1e-300), start), end)
    ends = max(start * (slope + bend * start), end * (slope + bend * end))
    return max(ends, top * (slope + bend * top))


@compiled
def sum_point(columns: Columns, point: Ints, q: Floats) -> float:
    """Set `q`, and return the linear part of the mean."""
    fill(q, 0.0)
    total = 0.0
    for i in range(len(point)):
        row, power = columns.offsets[i] + (0 if columns.is_wide[i] else point[i]), 1.0
        for n in range(3 if columns.is_wide[i] else 1):
            add_multiple(q, power, columns.table[row + n])
            total += power * columns.linear[row + n]
            power *= columns.coordinates[point[i]]
    for r in range(len(q)):
        q[r] = q[r] if q[r] > columns.drift[r] / 16 else 0.0  # As in the shell search.
    return total


@compiled
def distance_ranges(columns: Columns, firsts: Ints, lasts: Ints, scratch: Scratch) -> None:
    low, high, table, least = (
        scratch.chords.low,
        scratch.chords.high,
        columns.table,
        scratch.spare[0],
    )
    fill(low, 0.0)
    assign(high, columns.drift)
    for i in range(len(firsts)):
        row, most = columns.offsets[i], scratch.spreads[i]
        if columns.is_wide[i]:
            start, end = columns.coordinates[firsts[i]], columns.coordinates[lasts[i]]
            heights, slopes, bends = table[row], table[row + 1], table[row + 2]
            for r in range(len(low)):
                least[r] = heights[r] - peak(-slopes[r], -bends[r], start, end)
                most[r] = heights[r] + peak(slopes[r], bends[r], start, end)
        else:
            fill(least, np.inf)
            fill(most, -np.inf)
            for level in range(row + firsts[i], row + lasts[i] + 1):
                for r in range(len(low)):
                    least[r], most[r] = (
                        min(least[r], table[level, r]),
                        max(most[r], table[level, r]),
                    )
        add_multiple(low, 1.0, least)
        add_multiple(high, 1.0, most)
        add_multiple(most, -1.0, least)
    for r in range(len(low)):
        low[r] = max(low[r] - columns.drift[r], 0.0)


@compiled
def maximise(columns: Columns, firsts: Ints, lasts: Ints, slopes: Floats, weight: float) -> float:
    """The most that `slopes . q`, and `weight` times the mean's linear part, reach."""
    total, table, linear = 0.0, columns.table, columns.linear
    for i in range(len(firsts)):
        row, best = columns.offsets[i], -np.inf
        if columns.is_wide[i]:
            slope = dot(slopes, table[row + 1]) + weight * linear[row + 1]
            bend = dot(slopes, table[row + 2]) + weight * linear[row + 2]
            best = dot(slopes, table[row]) + weight * linear[row]
            best += peak(slope, bend, columns.coordinates[firsts[i]], columns.coordinates[lasts[i]])
        else:
            for level in range(row + firsts[i], row + lasts[i] + 1):
                best = max(best, dot(slopes, table[level]) + weight * linear[level])
        total += best
    return total


@compiled
def choose_column(firsts: Ints, lasts: Ints, spreads: Floats, slopes: Floats) -> int:
    """The one that moves the weighted features most, or -1 if the node is one point."""
    chosen, most = -1, -1.0
    for i in range(len(firsts)):
        merit = 0.0
        for r in range(len(slopes)):
            merit += abs(slopes[r]) * spreads[i, r]
        if firsts[i] < lasts[i] and merit > most:
            chosen, most = i, merit
    return chosen


@inlined
def bound_node(
    features: Features,
    columns: Columns,
    goal: Goal,
    node: Floats,
    firsts: Ints,
    lasts: Ints,
    scratch: Scratch,
) -> float:
    """By how much the node's bound exceeds its cutoff, or 0 if it can be pruned."""
    head, box, chords = node[:HEAD], node[HEAD:], scratch.chords
    distance_ranges(columns, firsts, lasts, scratch)
    first_deviation = len(scratch.visited) - len(features.least_sigmas)
    count = boxes.plan_renewals(box, goal.stakes, head[EXCESS], first_deviation, scratch.renewals)
    bound = np.inf
    for line in range(count + 1):
        if line < count:
            boxes.point_at_end(box, scratch.renewals[line])
        else:
            aim(goal, head, box)
        bound = linearise(features, box, scratch.touched, chords.weights)
        bound += overestimate(
            features, columns.drift, scratch.origin, scratch.tangent, chords, False
        )
        bound += maximise(columns, firsts, lasts, chords.slopes, box[SLOPE])
        if line < count and not boxes.renew_end(box, scratch.renewals[line], bound):
            return 0.0
    head[EXCESS] = max(bound - head[CUTOFF], 0.0)
    if head[EXCESS]:
        head[CEILING] = min(head[CEILING], ceiling(goal, head, box, bound))
    return head[EXCESS]


@inlined
def expand(
    features: Features,
    columns: Columns,
    limits: SparseConstraints,
    goal: Goal,
    pool: Pool,
    batch: Batch,
    scratch: Scratch,
) -> None:
    """Visit each node's centre, and then prune the node or halve it. A free row has no ceiling."""
    for n in range(len(batch.nodes)):
        at, other, centre = batch.nodes[n], batch.vacancies[n], batch.centres[n]
        node, firsts, lasts = pool.heads[at], pool.firsts[at], pool.lasts[at]
        excess, column = 0.0, -1
        if may_hold(limits, firsts, lasts, limits.num_pruning):
            for i in range(len(centre)):
                centre[i] = (firsts[i] + lasts[i]) // 2
            linear = sum_point(columns, centre, scratch.spare[0])
            visit(features, scratch.tangent, scratch.touched, scratch.spare, scratch.visited, 1.0)
            scratch.visited[0] += linear
            found = score(goal, scratch.visited)
            if found > goal.target and may_hold(limits, centre, centre, len(limits.count_bounds)):
                batch.scores[n] = found
            excess = bound_node(features, columns, goal, node, firsts, lasts, scratch)
        if excess > 0:
            column = choose_column(firsts, lasts, scratch.spreads, scratch.chords.slopes)
        if column < 0:
            node[CEILING] = -np.inf
            continue
        half = pool.heads[other]
        assign(half, node)
        for i in range(len(centre)):
            pool.firsts[other, i], pool.lasts[other, i] = firsts[i], lasts[i]
        if not boxes.split_box(half[:HEAD], half[HEAD:], node[:HEAD], node[HEAD:], excess):
            lasts[column], pool.firsts[other, column] = centre[column], centre[column] + 1
